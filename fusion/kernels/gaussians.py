"""Kalman steps on many Gaussians at once: means are (4, n) and covariances (4, 4, n)."""

import math

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.algebra import dot, four
from fusion.kernels.compile import inline, kernel
from fusion.kernels.detections import STD


@inline
def add_product(total: Floats, scale: float, a: Floats, b: Floats) -> None:
    for i in range(len(total)):
        total[i] += scale * a[i] * b[i]


@inline
def add_dot(total: Floats, scale: float, a: Floats, b: Floats) -> None:
    """For each column, the dot product of two (4, n) arrays."""
    for i in range(len(total)):
        total[i] += scale * (a[0, i] * b[0, i] + a[1, i] * b[1, i] + a[2, i] * b[2, i] + a[3, i] * b[3, i])


@kernel
def predict(matrix: Floats, noise: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """F m and F P F' + Q."""
    count = means.shape[1]
    new_means, new_covariances, half = np.empty((4, count)), np.empty((4, 4, count)), np.empty((4, count))
    for row in range(4):
        f = four(matrix[row])
        for i in range(count):
            new_means[row, i] = dot(f, (means[0, i], means[1, i], means[2, i], means[3, i]))
        for k in range(4):
            p = covariances[k]
            for i in range(count):
                half[k, i] = dot(f, (p[0, i], p[1, i], p[2, i], p[3, i]))
        for column in range(row + 1):
            g, added = four(matrix[column]), noise[row, column]
            lower, upper = new_covariances[row, column], new_covariances[column, row]
            for i in range(count):
                lower[i] = dot(g, (half[0, i], half[1, i], half[2, i], half[3, i])) + added
            if column < row:
                for i in range(count):
                    upper[i] = lower[i]
    return new_means, new_covariances


@kernel
def expect(covariances: Floats, values: Floats, gradients: Floats, hessians: Floats) -> tuple[Floats, Floats, Floats]:
    """Mean and covariance of the noise-free measurement, and its covariance with the state.

    To second order, with J the gradients and H the Hessians: h + tr(H P) / 2, and
    J P J' + tr(H P H P) / 2 (Bar-Shalom, Li and Kirubarajan's second-order extended Kalman filter).
    """
    size, count = values.shape
    expected, spread = values.copy(), np.zeros((size, size, count))
    cross, curved = np.zeros((size, 4, count)), np.zeros((size, 4, 4, count))
    for a in range(size):
        for row in range(4):
            add_dot(cross[a, row], 1.0, covariances[row], gradients[a])
            add_dot(expected[a], 0.5, hessians[a, row], covariances[row])
            for column in range(4):
                add_dot(curved[a, row, column], 1.0, hessians[a, row], covariances[column])
        for b in range(a + 1):
            add_dot(spread[a, b], 1.0, cross[a], gradients[b])
            for row in range(4):
                for column in range(4):
                    add_product(spread[a, b], 0.5, curved[a, row, column], curved[b, column, row])
    return expected, spread, cross


@kernel
def factorise(spread: Floats, space: Floats, cross: Floats) -> Floats:
    """The Cholesky factor L of each innovation covariance, from the lower triangle of `spread`.

    `cross` is overwritten by C = L^-1 cross: an update adds C' L^-1 (z - h) and takes away C' C.
    """
    size, count = spread.shape[0], spread.shape[2]
    root = spread.copy()
    for a in range(size):
        for b in range(a + 1):
            entry, diagonal = root[a, b], root[b, b]
            for k in range(b):
                add_product(entry, -1.0, root[a, k], root[b, k])
            if b < a:
                for i in range(count):
                    entry[i] /= diagonal[i]
            else:
                noise = space[a, STD] ** 2
                for i in range(count):
                    entry[i] = math.sqrt(max(entry[i], 0.0) + noise)
        for row in range(4):
            for b in range(a):
                add_product(cross[a, row], -1.0, root[a, b], cross[b, row])
            for i in range(count):
                cross[a, row, i] /= root[a, a, i]
    return root


@kernel
def moments(weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of a mixture whose weights sum to 1."""
    mean, covariance = np.zeros(4), np.zeros((4, 4))
    for row in range(4):
        total = 0.0
        for i in range(len(weights)):
            total += weights[i] * means[row, i]
        mean[row] = total
        for column in range(row + 1):
            total, a, b = 0.0, mean[row], mean[column]
            for i in range(len(weights)):
                total += weights[i] * (covariances[row, column, i] + (means[row, i] - a) * (means[column, i] - b))
            covariance[row, column] = covariance[column, row] = total
    return mean, covariance
