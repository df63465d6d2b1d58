"""The posterior Cramér-Rao recursion along many paths."""

import math

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.compile import inline, kernel


@inline
def _multiply(a: Floats, b: Floats, out: Floats) -> None:
    """out = a b'."""
    for row in range(4):
        for column in range(4):
            total = 0.0
            for k in range(4):
                total += a[row, k] * b[column, k]
            out[row, column] = total


@inline
def _absorb(covariance: Floats, information: Floats, direction: Floats, gain: Floats) -> None:
    """Add information one Cholesky column at a time, which inverts nothing. `information` is used up."""
    for pivot in range(4):
        strength = information[pivot, pivot]
        if strength * covariance[pivot, pivot] < 1e-12:
            continue
        scale = 1.0 / math.sqrt(strength)
        for row in range(4):
            direction[row] = information[row, pivot] * scale if row >= pivot else 0.0
        variance = 1.0
        for row in range(4):
            gain[row] = 0.0
            for column in range(4):
                gain[row] += covariance[row, column] * direction[column]
                information[row, column] -= direction[row] * direction[column]
            variance += direction[row] * gain[row]
        for row in range(4):
            for column in range(4):
                covariance[row, column] -= gain[row] * gain[column] / variance


@kernel
def covariances(start: Floats, matrices: Floats, noises: Floats, information: Floats) -> Floats:
    """P <- ((F P F' + Q)^-1 + J)^-1 at each step, for information of shape (paths, steps, 4, 4)."""
    out = np.empty(information.shape)
    half, rest, direction, gain = np.empty((4, 4)), np.empty((4, 4)), np.empty(4), np.empty(4)
    for path in range(information.shape[0]):
        for step in range(information.shape[1]):
            current = out[path, step]
            _multiply(matrices[step], out[path, step - 1] if step else start, half)
            _multiply(half, matrices[step], current)
            for row in range(4):
                for column in range(row + 1):
                    current[row, column] += noises[step, row, column]
                    current[column, row] = current[row, column]
                    rest[row, column] = rest[column, row] = information[path, step, row, column]
            _absorb(current, rest, direction, gain)
    return out
