"""Array types, and two things that NumPy does too slowly."""

from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Row numbers, from 0. numba compiles a kernel for each length of tuple, so loops over them are unrolled.
Rows = tuple[int, ...]

_FEW = 500  # values, which are sorted sooner than they are counted


def lengths(vectors: Floats) -> Floats:
    """Of each column."""
    return reduce(np.hypot, vectors)


def ranks_of(values: Indices) -> tuple[Indices, Indices]:
    """The distinct values in order, and the place of each value among them: `np.unique`, but several times sooner."""
    if not len(values):
        return values, values
    if len(values) > _FEW and values.min() >= 0 and values.max() < 4 * len(values):
        is_present = np.bincount(values) > 0
        return is_present.nonzero()[0], (is_present.cumsum() - 1).take(values)
    order, ranks, is_new = values.argsort(), np.empty(len(values), np.int64), np.empty(len(values), bool)
    rising = values[order]
    is_new[0], is_new[1:] = True, rising[1:] != rising[:-1]
    ranks[order] = is_new.cumsum() - 1
    return rising[is_new], ranks
