"""Compiled arithmetic. Each kernel has a plain twin in the tests, and none is public."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

# glibc hands large freed blocks back to the system, and every scan would then fault its arrays in afresh, which
# costs more than the arithmetic.
if sys.platform == "linux" and (_mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
    _mallopt(_M_MMAP_THRESHOLD, 32 << 20)
    _mallopt(_M_TRIM_THRESHOLD, 256 << 20)
