"""Kalman steps on many Gaussians at once: means are (size, n) and covariances (size, size, n)."""

import math

import numpy as np

from fusion.arrays import Floats, Indices, Rows
from fusion.kernels.algebra import add_dot, add_product, column, dot, entries
from fusion.kernels.compile import CHUNK, kernel
from fusion.kernels.detections import STD
from fusion.kernels.draws import to_normal_pair, uniform
from fusion.kernels.threads import over_blocks

Gaussians = tuple[Floats, Floats]  # means and covariances

# Weiszfeld's iteration ends when the pull of the components is this small beside their whole weight.
_MOST_STEPS, _SETTLED = 40, 3e-3
# A stated error leaves out up to this much probability, of what lies beyond this many times the usual distance.
_LEFT_OUT, _FAR = 0.01, 7.0

# Of a birth component in position, as a share of the birth density's: a few hundred then overlap in the plane.
BIRTH_WIDTH = 0.1

# Of a lattice: Roberts's (2018) R2 sequence for x and y, and two more irrational numbers for z's pair
_LATTICE_STEPS = (0.7548776662466927, 0.5698402909980532, math.sqrt(2) - 1, math.sqrt(3) - 1)


def predict(rows: Rows, matrix: Floats, noise: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The Kalman prediction m' = F m, P' = F P F' + Q, for the transition `matrix` F and the `noise` covariance Q."""
    out = np.empty(means.shape), np.empty(covariances.shape)
    over_blocks(predict_block, means.shape[1], rows, matrix, noise, (means, covariances), out)
    return out


@kernel
def predict_block(
    start: int, stop: int, rows: Rows, matrix: Floats, noise: Floats, gaussians: Gaussians, out: Gaussians
) -> None:
    (means, covariances), size, half = gaussians, len(rows), np.empty((len(rows), min(stop - start, CHUNK)))
    for first in range(start, stop, CHUNK):
        count = min(stop - first, CHUNK)
        for row in range(size):
            f, moved = entries(rows, matrix[row]), out[0][row][first:]
            for i in range(count):
                moved[i] = dot(f, column(rows, means, first + i))
            for k in range(size):
                p = covariances[k]
                for i in range(count):
                    half[k, i] = dot(f, column(rows, p, first + i))
            for other in range(row + 1):
                g, added = entries(rows, matrix[other]), noise[row, other]
                lower, upper = out[1][row, other][first:], out[1][other, row][first:]
                for i in range(count):
                    lower[i] = dot(g, column(rows, half, i)) + added
                if other < row:
                    for i in range(count):
                        upper[i] = lower[i]


@kernel
def predict_measurement(
    rows: Rows, covariances: Floats, values: Floats, gradients: Floats, hessians: Floats
) -> tuple[Floats, Floats, Floats]:
    """The mean and covariance (lower triangle) of the noise-free measurement, and its covariance with the state.

    For quantities a and b with values h, gradients J and Hessians H at the mean, and a state covariance P, these are
    h_a + tr(H_a P) / 2, J_a P J_b' + tr(H_a P H_b P) / 2 and J_a P: the second-order extended Kalman filter
    (Bar-Shalom, Li and Kirubarajan, 2001).
    """
    size, (measured, count) = len(rows), values.shape
    expected, variances = values.copy(), np.zeros((measured, measured, count))
    cross, curved = np.zeros((measured, size, count)), np.empty((measured, size, size, count))
    for a in range(measured):
        for row in range(size):
            add_dot(rows, cross[a, row], 1.0, covariances[row], gradients[a])
            for other in range(size):
                entry, h, p = curved[a, row, other], hessians[a, row], covariances[other]
                for i in range(count):
                    entry[i] = dot(column(rows, h, i), column(rows, p, i))
        mean, own = expected[a], curved[a]
        for i in range(count):
            trace = own[0, 0, i]
            for row in range(1, size):
                trace += own[row, row, i]
            mean[i] += 0.5 * trace
        for b in range(a + 1):
            entry, theirs = variances[a, b], curved[b]
            add_dot(rows, entry, 1.0, cross[a], gradients[b])
            for row in range(size):
                for i in range(count):
                    total = own[row, 0, i] * theirs[0, row, i]
                    for k in range(1, size):
                        total += own[row, k, i] * theirs[k, row, i]
                    entry[i] += 0.5 * total
    return expected, variances, cross


@kernel
def factorise_innovation(variances: Floats, space: Floats, cross: Floats) -> Floats:
    """The Cholesky factor L of each innovation covariance S = `variances` + R, with R the sensor's noise.

    `cross` is overwritten by C = L^-1 cross, so that the Kalman gain is C' L^-1.
    """
    measured, count = variances.shape[0], variances.shape[2]
    root = variances.copy()
    for a in range(measured):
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
        for row in range(cross.shape[1]):
            for b in range(a):
                add_product(cross[a, row], -1.0, root[a, b], cross[b, row])
            for i in range(count):
                cross[a, row, i] /= root[a, a, i]
    return root


@kernel
def moments(weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """Mean and covariance of a mixture whose weights sum to 1."""
    size = len(means)
    mean, covariance = np.zeros(size), np.zeros((size, size))
    for row in range(size):
        total = 0.0
        for i in range(len(weights)):
            total += weights[i] * means[row, i]
        mean[row] = total
        for other in range(row + 1):
            total, a, b = 0.0, mean[row], mean[other]
            for i in range(len(weights)):
                total += weights[i] * (covariances[row, other, i] + (means[row, i] - a) * (means[other, i] - b))
            covariance[row, other] = covariance[other, row] = total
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
    birth_mean: Floats,
    birth_std: Floats,
    is_uniform: bool,
    models: int,
) -> tuple[Floats, Floats, Floats, Indices]:
    """A mixture scaled by the first share, followed by components that carry the second over the birth density.

    Each new component has `BIRTH_WIDTH` of the density's width in position and all of it in velocity, and the next of
    the motion's `models`. Their means lie on a randomly shifted lattice, which is even for any count,
    and are drawn inwards so that the whole has the density's covariance.
    """
    size, old, total = len(means), len(weights), len(weights) + births
    dimensions, shrink = size // 2, math.sqrt(1 - BIRTH_WIDTH**2)
    new_weights, new_modes = np.empty(total), np.empty(total, np.int64)
    new_means, new_covariances = np.empty((size, total)), np.empty((size, size, total))
    for i in range(old):
        new_weights[i], new_modes[i] = shares[0] * weights[i], modes[i]
    for row in range(size):
        _copy_then_fill(new_means[row], means[row], birth_mean[row])
        for other in range(size):
            variance = (birth_std[row] * (BIRTH_WIDTH if row < dimensions else 1.0)) ** 2 if row == other else 0.0
            _copy_then_fill(new_covariances[row, other], covariances[row, other], variance)
    steps, offsets = _LATTICE_STEPS, np.empty((2, births))
    for first in range(0, dimensions, 2):
        _lattice_pairs(
            uniform(key, first), uniform(key, first + 1), steps[first], steps[first + 1], is_uniform, offsets
        )
        for axis in range(first, min(first + 2, dimensions)):
            placed, own, std = new_means[axis][old:], offsets[axis - first], shrink * birth_std[axis]
            for i in range(births):
                placed[i] += std * own[i]
    mode = 0
    for i in range(old, total):
        new_weights[i], new_modes[i] = shares[1] / births, mode
        mode = mode + 1 if mode + 1 < models else 0
    return new_weights, new_means, new_covariances, new_modes


@kernel
def _lattice_pairs(first_u: float, first_v: float, step_u: float, step_v: float, is_uniform: bool, out: Floats) -> None:
    """Two rows of uniform or normal numbers, with mean 0 and variance 1."""
    for i in range(out.shape[1]):
        u, v = first_u + i * step_u, first_v + i * step_v
        u, v = u - np.floor(u), v - np.floor(v)
        a, b = to_normal_pair((np.uint64(np.int64(u * 2.0**32)) << np.uint64(32)) | np.uint64(np.int64(v * 2.0**32)))
        out[0, i] = (u - 0.5) * math.sqrt(12.0) if is_uniform else a
        out[1, i] = (v - 0.5) * math.sqrt(12.0) if is_uniform else b


@kernel
def _copy_then_fill(out: Floats, head: Floats, value: float) -> None:
    for i in range(len(head)):
        out[i] = head[i]
    rest = out[len(head) :]
    for i in range(len(rest)):
        rest[i] = value


@kernel
def median(rows: Rows, weights: Floats, means: Floats, variances: Floats, mean: Floats) -> Floats:
    """The state whose position has the least expected distance to the target's, by Weiszfeld's iteration from `mean`.

    A component counts as being at the root of its mean squared distance; `variances` are its position traces.
    """
    dimensions, centre, pulls = len(rows) // 2, mean.copy(), np.empty(len(weights))
    for _ in range(_MOST_STEPS):
        at, total, unsettled = entries(rows, centre), 0.0, 0.0
        for i in range(len(weights)):
            squared = variances[i] + 1e-30
            for axis in range(dimensions):
                squared += (means[axis, i] - at[axis]) ** 2
            pulls[i] = weights[i] / math.sqrt(squared)
        for i in range(len(weights)):
            total += pulls[i]
        for axis in range(dimensions):
            pull, here = 0.0, centre[axis]
            for i in range(len(weights)):
                pull += pulls[i] * (means[axis, i] - here)
            centre[axis], unsettled = here + pull / total, unsettled + pull * pull
        if unsettled < _SETTLED**2:
            break
    for row in range(dimensions, len(centre)):
        moment = 0.0
        for i in range(len(weights)):
            moment += pulls[i] * means[row, i]
        centre[row] = moment / total
    return centre


@kernel
def median_and_error(rows: Rows, weights: Floats, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
    """The `median` of a mixture, and the expected square of its error, less a small chance of being far away.

    Otherwise the chance that the target has been replaced by another would swell the error after every miss.
    """
    mean, error = moments(weights, means, covariances)
    variances = np.zeros(len(weights))
    for axis in range(len(rows) // 2):
        for i in range(len(weights)):
            variances[i] += covariances[axis, axis, i]
    centre = median(rows, weights, means, variances, mean)
    squares, nearness, far = variances.copy(), 0.0, 0.0
    for axis in range(len(rows) // 2):
        for i in range(len(weights)):
            squares[i] += (means[axis, i] - centre[axis]) ** 2
    for i in range(len(weights)):
        nearness += weights[i] / math.sqrt(squares[i] + 1e-30)
    least = (_FAR / nearness) ** 2
    for i in range(len(weights)):
        far += weights[i] if squares[i] > least else 0.0
    if far > 0.0:
        trimmed, left_out = np.empty(len(weights)), min(far, _LEFT_OUT)
        for i in range(len(weights)):
            trimmed[i] = weights[i] * (1 - left_out / far if squares[i] > least else 1.0) / (1 - left_out)
        mean, error = moments(trimmed, means, covariances)
    for row in range(len(rows)):
        for other in range(len(rows)):
            error[row, other] += (mean[row] - centre[row]) * (mean[other] - centre[other])
    return centre, error
