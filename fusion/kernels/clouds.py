"""Many small clouds of particles in one array. Cloud t has the columns from starts[t] to starts[t + 1]."""

import math

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.algebra import square_root
from fusion.kernels.compile import inline, kernel
from fusion.kernels.draws import fill_normal
from fusion.kernels.resampling import exponentiate, sum_of

_FEW = 30.0  # effective particles, below which a cloud no longer shows its own spread
_GAP_VARIANCE = 4.0  # over the number of particles: about the squared gap between them, as a share of their variance


@kernel
def normalise(log_weights: Floats, starts: Indices) -> tuple[Floats, Floats]:
    """Weights that sum to 1 in each cloud, and the log of each cloud's mean weight before."""
    weights, log_means = np.empty(len(log_weights)), np.empty(len(starts) - 1)
    for cloud in range(len(log_means)):
        start, stop = starts[cloud], starts[cloud + 1]
        own = weights[start:stop]
        peak = exponentiate(log_weights[start:stop], own[:0], own)
        mass = sum_of(own)
        log_means[cloud] = peak + math.log(mass / len(own)) if mass else -np.inf
        for i in range(len(own)):
            own[i] = own[i] / mass if mass else 1 / len(own)
    return weights, log_means


@inline
def _moments(states: Floats, start: int, weights: Floats, mean: Floats, covariance: Floats) -> None:
    for row in range(len(mean)):
        values, total = states[row][start:], 0.0
        for i in range(len(weights)):
            total += weights[i] * values[i]
        mean[row] = total
        for column in range(row + 1):
            covariance[row, column] = covariance[column, row] = _comoment(
                weights, values, total, states[column][start:], mean[column]
            )


@kernel
def _comoment(weights: Floats, first: Floats, first_mean: float, second: Floats, second_mean: float) -> float:
    total = 0.0
    for i in range(len(weights)):
        total += weights[i] * (first[i] - first_mean) * (second[i] - second_mean)
    return total


@kernel
def moments(states: Floats, weights: Floats, starts: Indices, clouds: Indices, rows: int) -> tuple[Floats, Floats]:
    """Means (clouds, rows) and covariances of the listed clouds."""
    means, covariances = np.empty((len(clouds), rows)), np.empty((len(clouds), rows, rows))
    for k in range(len(clouds)):
        start, stop = starts[clouds[k]], starts[clouds[k] + 1]
        _moments(states, start, weights[start:stop], means[k], covariances[k])
    return means, covariances


@kernel
def regularise(
    key: int, before: tuple[Floats, Floats, Indices], bandwidth: float, rows: int, after: Floats, new_starts: Indices
) -> None:
    """Draw resampled particles towards their mean and add as much noise as keeps the covariance (Liu and West, 2001).

    Where few particles carried the weight, their covariance is too small, so the gaps between them are added to it.
    """
    states, weights, starts = before
    mean, covariance, shrink = np.empty(rows), np.empty((rows, rows)), math.sqrt(1 - bandwidth**2)
    wide_mean, wide = np.empty(rows), np.empty((rows, rows))
    for cloud in range(len(starts) - 1):
        first, count = new_starts[cloud], new_starts[cloud + 1] - new_starts[cloud]
        if not count:
            continue
        own = weights[starts[cloud] : starts[cloud + 1]]
        _moments(states, starts[cloud], own, mean, covariance)
        concentration = _comoment(own, own, 0.0, np.ones(len(own)), 0.0)
        gaps = _GAP_VARIANCE * concentration / len(own) if concentration > 1 / _FEW else 0.0
        if gaps:
            _moments(states, starts[cloud], np.full(len(own), 1 / len(own)), wide_mean, wide)
        for row in range(rows):
            for column in range(rows):
                covariance[row, column] = bandwidth**2 * covariance[row, column] + (
                    gaps * wide[row, column] if gaps else 0.0
                )
        root, noise = square_root(covariance), np.empty(rows * count)
        fill_normal(0, len(noise), key ^ (cloud << 32), 0.0, 1.0, noise)
        for row in range(rows):
            values, centre = after[row][first : first + count], mean[row]
            for i in range(count):
                values[i] = centre + shrink * (values[i] - centre)
            for column in range(row + 1):
                scale, draws = root[row, column], noise[column * count :]
                for i in range(count):
                    values[i] += scale * draws[i]


@kernel
def peaks(values: Floats, level: float, reach: tuple[int, int, int]) -> Indices:
    """The flat indices of the cells of a three-dimensional array that exceed a level and their neighbours."""
    deep, high, wide = values.shape
    flat, found, count = values.ravel(), np.empty(values.size, np.int64), 0
    for cell in range(len(flat)):
        if flat[cell] <= level:
            continue
        a, b, c = cell // (high * wide), cell // wide % high, cell % wide
        highest = True
        for i in range(max(a - reach[0], 0), min(a + reach[0] + 1, deep)):
            for j in range(max(b - reach[1], 0), min(b + reach[1] + 1, high)):
                for k in range(max(c - reach[2], 0), min(c + reach[2] + 1, wide)):
                    other = (i * high + j) * wide + k
                    highest = highest and (flat[other] < flat[cell] or (flat[other] == flat[cell] and other >= cell))
        if highest:
            found[count] = cell
            count += 1
    return found[:count]
