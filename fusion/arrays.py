"""Array types."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Row numbers, from 0. numba compiles a kernel for each length of tuple, so loops over them are unrolled.
Rows = tuple[int, ...]


def lengths(vectors: Floats) -> Floats:
    """Of each column."""
    return reduce(np.hypot, vectors)
