"""Small dense matrices inside kernels."""

import math

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.compile import inline, kernel

Four = tuple[float, float, float, float]


@inline
def four(vector: Floats) -> Four:
    """Held in registers, where a write to another array cannot be suspected of changing them."""
    return vector[0], vector[1], vector[2], vector[3]


@inline
def dot(a: Four, b: Four) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3]


@inline
def four_rows(states: Floats, start: int, stop: int) -> tuple[Floats, Floats, Floats, Floats]:
    return states[0][start:stop], states[1][start:stop], states[2][start:stop], states[3][start:stop]


@kernel
def square_root(covariance: Floats) -> Floats:
    """The lower Cholesky factor, with zero columns where the matrix is singular."""
    size = len(covariance)
    root = np.zeros((size, size))
    for column in range(size):
        for row in range(column, size):
            rest = covariance[row, column]
            for k in range(column):
                rest -= root[row, k] * root[column, k]
            if row > column:
                root[row, column] = rest / root[column, column]
            elif rest > 1e-12 * covariance[row, row]:
                root[row, row] = math.sqrt(rest)
            else:
                break
    return root
