"""Keeping freed memory for the next scan."""

import ctypes
import sys
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h
_LARGEST_BLOCK = 32 << 20  # the most that glibc will take from the heap
_MOST_KEPT = 256 << 20  # the arrays of one scan of a million particles


@cache
def keep_freed_memory() -> None:
    """glibc hands large freed blocks back to the system, and every scan would then fault its arrays in afresh, which
    costs more than the arithmetic. This holds for the whole process, so it is called only once filtering starts."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):  # musl has none
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_BLOCK)
        mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
