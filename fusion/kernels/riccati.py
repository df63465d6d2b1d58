"""The posterior Cramér-Rao recursion, on many paths at once."""

import math

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.compile import inline, kernel
from fusion.kernels.gaussians import add_dot, add_product, predict

_CHUNK = 128  # paths, which keeps the working set in the fastest cache


@inline
def _absorb(covariance: Floats, information: Floats, direction: Floats, gain: Floats, scale: Floats) -> None:
    """Add information one Cholesky column at a time, which inverts nothing. Its lower triangle is used up."""
    for pivot in range(4):
        strength, variance = information[pivot, pivot], covariance[pivot, pivot]
        for i in range(len(scale)):
            scale[i] = 1.0 / math.sqrt(strength[i]) if strength[i] * variance[i] > 1e-12 else 0.0
        for row in range(4):
            for i in range(len(scale)):
                direction[row, i], gain[row, i] = (information[row, pivot, i] * scale[i] if row >= pivot else 0.0, 0.0)
        for row in range(4):
            add_dot(gain[row], 1.0, covariance[row], direction)
            for column in range(pivot + 1, row + 1):
                add_product(information[row, column], -1.0, direction[row], direction[column])
        for i in range(len(scale)):
            scale[i] = 1.0
        add_dot(scale, 1.0, direction, gain)
        for row in range(4):
            for i in range(len(scale)):
                direction[row, i] = gain[row, i] / scale[i]
            for column in range(4):
                add_product(covariance[row, column], -1.0, direction[row], gain[column])


@kernel
def position_variances(start: Floats, matrices: Floats, noises: Floats, information: Floats) -> Floats:
    """The position trace of P <- ((F P F' + Q)^-1 + J)^-1, for information of shape (4, 4, steps, paths)."""
    steps, paths = information.shape[2:]
    out = np.empty((steps, paths))
    for first in range(0, paths, _CHUNK):
        count = min(_CHUNK, paths - first)
        covariance, rest = np.empty((4, 4, count)), np.empty((4, 4, count))
        direction, gain, scale = np.zeros((4, count)), np.empty((4, count)), np.empty(count)
        for row in range(4):
            for column in range(4):
                for i in range(count):
                    covariance[row, column, i] = start[row, column]
        for step in range(steps):
            covariance = predict(matrices[step], noises[step], direction, covariance)[1]
            for row in range(4):
                for column in range(row + 1):
                    source, copy = information[row, column, step][first:], rest[row, column]
                    for i in range(count):
                        copy[i] = source[i]
            _absorb(covariance, rest, direction, gain, scale)
            for i in range(count):
                out[step, first + i] = covariance[0, 0, i] + covariance[1, 1, i]
    return out
