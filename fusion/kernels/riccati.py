"""The posterior Cramér-Rao recursion, on many paths at once."""

import math

import numpy as np

from fusion.arrays import Floats, Rows
from fusion.kernels.algebra import add_dot, add_product
from fusion.kernels.compile import inline, kernel
from fusion.kernels.gaussians import predict_block

_CHUNK = 128  # paths, which keeps the working set in the fastest cache
_NEGLIGIBLE = 1e-12  # information this small beside what is known is rounding error


@inline
def _add_information(
    rows: Rows, covariance: Floats, information: Floats, direction: Floats, gain: Floats, scale: Floats
) -> None:
    """Add information one Cholesky column at a time, which inverts nothing. Its lower triangle is used up."""
    for pivot in range(len(rows)):
        strength, variance = information[pivot, pivot], covariance[pivot, pivot]
        for i in range(len(scale)):
            scale[i] = 1.0 / math.sqrt(strength[i]) if strength[i] * variance[i] > _NEGLIGIBLE else 0.0
        for row in range(len(rows)):
            for i in range(len(scale)):
                direction[row, i], gain[row, i] = (information[row, pivot, i] * scale[i] if row >= pivot else 0.0, 0.0)
        for row in range(len(rows)):
            add_dot(rows, gain[row], 1.0, covariance[row], direction)
            for column in range(pivot + 1, row + 1):
                add_product(information[row, column], -1.0, direction[row], direction[column])
        for i in range(len(scale)):
            scale[i] = 1.0
        add_dot(rows, scale, 1.0, direction, gain)
        for row in range(len(rows)):
            for i in range(len(scale)):
                direction[row, i] = gain[row, i] / scale[i]
            for column in range(len(rows)):
                add_product(covariance[row, column], -1.0, direction[row], gain[column])


@kernel
def position_variances(rows: Rows, start: Floats, matrices: Floats, noises: Floats, information: Floats) -> Floats:
    """The position trace of P <- ((F P F' + Q)^-1 + J)^-1, for information J of shape (size, size, steps, paths)."""
    size, (steps, paths) = len(rows), information.shape[2:]
    out = np.zeros((steps, paths))
    for first in range(0, paths, _CHUNK):
        count = min(_CHUNK, paths - first)
        covariance, rest = np.empty((size, size, count)), np.empty((size, size, count))
        direction, gain, scale = np.zeros((size, count)), np.empty((size, count)), np.empty(count)
        for row in range(len(rows)):
            for column in range(len(rows)):
                for i in range(count):
                    covariance[row, column, i] = start[row, column]
        for step in range(steps):
            predict_block(0, count, rows, matrices[step], noises[step], (direction, covariance), (gain, rest))
            covariance, rest = rest, covariance
            for row in range(len(rows)):
                for column in range(row + 1):
                    source, copy = information[row, column, step][first:], rest[row, column]
                    for i in range(count):
                        copy[i] = source[i]
            _add_information(rows, covariance, rest, direction, gain, scale)
            for axis in range(size // 2):
                for i in range(count):
                    out[step, first + i] += covariance[axis, axis, i]
    return out
