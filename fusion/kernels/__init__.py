"""Compiled arithmetic. Each kernel has a plain twin in the tests, and none is public."""

import numpy as np

# glibc hands large freed blocks back to the system, and every scan would then fault its arrays in afresh, which
# costs more than the arithmetic. Freeing one block this large raises its threshold. The block is never touched.
np.empty(30 << 20, np.uint8)
