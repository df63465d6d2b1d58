"""Kalman steps on many Gaussians at once: means are (4, n) and covariances (4, 4, n)."""

import math

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.algebra import dot, four
from fusion.kernels.compile import inline, kernel
from fusion.kernels.detections import STD
from fusion.kernels.draws import to_normal_pair, uniform

_MOST_STEPS, _SETTLED = 40, 3e-3
BIRTH_WIDTH = 0.1  # of a birth component in position, as a share of the birth density's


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
    cross, curved = np.zeros((size, 4, count)), np.empty((size, 4, 4, count))
    for a in range(size):
        for row in range(4):
            add_dot(cross[a, row], 1.0, covariances[row], gradients[a])
            for column in range(4):
                entry, h, p = curved[a, row, column], hessians[a, row], covariances[column]
                for i in range(count):
                    entry[i] = h[0, i] * p[0, i] + h[1, i] * p[1, i] + h[2, i] * p[2, i] + h[3, i] * p[3, i]
        mean, c = expected[a], curved[a]
        for i in range(count):
            mean[i] += 0.5 * (c[0, 0, i] + c[1, 1, i] + c[2, 2, i] + c[3, 3, i])
        for b in range(a + 1):
            add_dot(spread[a, b], 1.0, cross[a], gradients[b])
            for row in range(4):
                entry, u, v = spread[a, b], curved[a, row], curved[b]
                for i in range(count):
                    entry[i] += 0.5 * (
                        u[0, i] * v[0, row, i]
                        + u[1, i] * v[1, row, i]
                        + u[2, i] * v[2, row, i]
                        + u[3, i] * v[3, row, i]
                    )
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


@kernel
def with_births(
    weights: Floats,
    means: Floats,
    covariances: Floats,
    modes: Indices,
    shares: tuple[float, float],
    key: int,
    births: int,
    birth: Floats,
) -> tuple[Floats, Floats, Floats, Indices]:
    """A mixture scaled by the first share, followed by components that carry the second over the birth density.

    `birth` holds its four means, its four stds, whether position is uniform, and the number of motion models.
    The new means lie on a randomly shifted lattice (Roberts's R2 sequence), which is even for any count.
    """
    old, total = len(weights), len(weights) + births
    new_weights, new_modes = np.empty(total), np.empty(total, np.int64)
    new_means, new_covariances = np.empty((4, total)), np.empty((4, 4, total))
    for i in range(old):
        new_weights[i], new_modes[i] = shares[0] * weights[i], modes[i]
    for row in range(4):
        _copy_then_fill(new_means[row], means[row], birth[row])
        for column in range(4):
            variance = (birth[4 + row] * (BIRTH_WIDTH if row < 2 else 1.0)) ** 2 if row == column else 0.0
            _copy_then_fill(new_covariances[row, column], covariances[row, column], variance)
    x, y, shrink = new_means[0][old:], new_means[1][old:], math.sqrt(1 - BIRTH_WIDTH**2)
    first_u, first_v, is_uniform = uniform(key, 0), uniform(key, 1), birth[8] > 0
    x_std, y_std = shrink * birth[4], shrink * birth[5]
    for i in range(births):
        u, v = first_u + i * 0.7548776662466927, first_v + i * 0.5698402909980532
        u, v = u - np.floor(u), v - np.floor(v)
        a, b = to_normal_pair((np.uint64(np.int64(u * 2.0**32)) << np.uint64(32)) | np.uint64(np.int64(v * 2.0**32)))
        x[i] += x_std * ((u - 0.5) * math.sqrt(12.0) if is_uniform else a)
        y[i] += y_std * ((v - 0.5) * math.sqrt(12.0) if is_uniform else b)
    mode = 0
    for i in range(old, total):
        new_weights[i], new_modes[i] = shares[1] / births, mode
        mode = mode + 1 if mode + 1 < birth[9] else 0
    return new_weights, new_means, new_covariances, new_modes


@kernel
def _copy_then_fill(out: Floats, head: Floats, value: float) -> None:
    for i in range(len(head)):
        out[i] = head[i]
    rest = out[len(head) :]
    for i in range(len(rest)):
        rest[i] = value


@kernel
def median(weights: Floats, means: Floats, variances: Floats, mean: Floats) -> Floats:
    """The state whose position has the least expected distance to the target's, by Weiszfeld's iteration from `mean`.

    A component counts as being at the root of its mean squared distance; `variances` are its position traces.
    """
    x, y, centre, pulls = means[0], means[1], mean.copy(), np.empty(len(weights))
    for _ in range(_MOST_STEPS):
        at_x, at_y, total, to_x, to_y = centre[0], centre[1], 0.0, 0.0, 0.0
        for i in range(len(weights)):
            pulls[i] = weights[i] / math.sqrt((x[i] - at_x) ** 2 + (y[i] - at_y) ** 2 + variances[i] + 1e-30)
        for i in range(len(weights)):
            total, to_x, to_y = total + pulls[i], to_x + pulls[i] * (x[i] - at_x), to_y + pulls[i] * (y[i] - at_y)
        centre[0], centre[1] = at_x + to_x / total, at_y + to_y / total
        if to_x * to_x + to_y * to_y < _SETTLED**2:
            break
    for row in range(2, len(centre)):
        moment = 0.0
        for i in range(len(weights)):
            moment += pulls[i] * means[row, i]
        centre[row] = moment / total
    return centre


@kernel
def median_and_error(weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The `median` of a mixture, and the expected square of its error."""
    mean, error = moments(weights, means, covariances)
    variances = np.empty(len(weights))
    for i in range(len(weights)):
        variances[i] = covariances[0, 0, i] + covariances[1, 1, i]
    centre = median(weights, means, variances, mean)
    for row in range(4):
        for column in range(4):
            error[row, column] += (mean[row] - centre[row]) * (mean[column] - centre[column])
    return centre, error
