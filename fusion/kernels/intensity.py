"""Evaluating the intensity of undetected targets. See `densities.cohorts`."""

import math

import numpy as np

from fusion.arrays import Floats, Indices, Rows
from fusion.kernels.compile import inline, kernel
from fusion.kernels.elementary import exp
from fusion.kernels.inverse import FARTHEST, truncated

DEPTH = 7  # halvings of a cohort, which leave eight of its thousand probes in each part
_PRIOR_PROBES = 3.0  # a part's level is drawn towards that of the larger part round it, as if by this many probes
_LOGISTIC = 1.7  # makes the logistic function fit the normal distribution, so that the parts hold alike


@inline
def _leaf(d: int, position: Floats, centre: Floats, scale: Floats, places: Indices) -> int:
    """The node that holds a position, in a tree that halves the axes in turn. Node n has the children 2n and 2n + 1.

    The bits of an axis's place, from the highest, say which half it takes each time.
    """
    axes = 0
    for axis in range(d):
        if scale[axis] > 0.0:
            fraction = 1 / (1 + exp(min(-_LOGISTIC * (position[axis] - centre[axis]) / scale[axis], 50.0)))
            places[axes], axes = min(int(fraction * (1 << DEPTH)), (1 << DEPTH) - 1), axes + 1
    node, axis, bit = 1, 0, DEPTH - 1
    for _ in range(DEPTH):
        node = 2 * node + (places[axis] >> bit & 1 if axes else 0)
        axis, bit = (axis + 1, bit) if axis + 1 < axes else (0, bit - 1)
    return node


@kernel
def local_levels(probes: Floats, levels: Floats, seen: Floats, centres: Floats, scales: Floats) -> Floats:
    """For each cohort and each leaf of its tree, the mean level of the probes there, weighted by `seen`.

    `levels` and `seen` have a row for each cohort, and `probes` has the cohorts' states side by side.
    """
    (cohorts, count), d = levels.shape, scales.shape[1]
    out, position, places = np.empty((cohorts, 1 << DEPTH)), np.empty(d), np.zeros(d, np.int64)
    for k in range(cohorts):
        sums, counts, overall, surest = np.zeros(2 << DEPTH), np.zeros(2 << DEPTH), 0.0, 1e-300
        centre, scale = centres[k], scales[k]
        for i in range(count):
            overall, surest = overall + levels[k, i] / count, max(surest, seen[k, i])
        for i in range(count):
            if seen[k, i] > 0.0:
                for axis in range(d):
                    position[axis] = probes[axis, k * count + i]
                node = _leaf(d, position, centre, scale, places)
                sums[node] += levels[k, i] * seen[k, i] / surest
                counts[node] += seen[k, i] / surest
        for node in range((2 << DEPTH) - 1, 1, -1):
            sums[node // 2] += sums[node]
            counts[node // 2] += counts[node]
        sums[1] = sums[1] / counts[1] if counts[1] else overall
        for node in range(2, 2 << DEPTH):
            sums[node] = (sums[node] + _PRIOR_PROBES * sums[node // 2]) / (counts[node] + _PRIOR_PROBES)
        for leaf in range(1 << DEPTH):
            out[k, leaf] = sums[(1 << DEPTH) + leaf]
    return out


@inline
def _confine(mean: Floats, covariance: Floats, row: int, centre: float, half: float, gain: Floats) -> float:
    """Multiply a Gaussian by a density that is uniform in one row within `half` of `centre`, and return the integral.

    Only the rows before that one are brought up to date. One that is fixed on both sides counts 1.
    """
    variance, apart = covariance[row, row], centre - mean[row]
    if not variance > 0.0:
        return (abs(apart) <= half) / (2 * half) if half else 1.0
    if abs(apart) < half and (half - abs(apart)) ** 2 > FARTHEST**2 * variance:  # as most are
        return 1 / (2 * half)
    if half:
        mass, middle, width = truncated(mean[row], math.sqrt(variance), centre - half, centre + half)
        integral, shift, lost = mass / (2 * half), middle - mean[row], variance - width * width
    else:
        integral, shift, lost = (
            math.exp(-0.5 * apart**2 / variance) / math.sqrt(2 * math.pi * variance),
            apart,
            variance,
        )
    for a in range(row if shift or lost else 0):
        gain[a] = covariance[a, row] / variance
        mean[a] += gain[a] * shift
        for b in range(a + 1):
            covariance[a, b] = covariance[b, a] = covariance[a, b] - gain[a] * gain[b] * lost
    return integral


@kernel
def times_cohorts(
    rows: Rows, cells: Floats, means: Floats, covariances: Floats, half_sides: Floats, scales: Floats, levels: Floats
) -> tuple[Floats, Floats, Floats]:
    """The integral, mean and covariance of the intensity times each cell's Gaussian in position.

    A row of `cells` holds a mean c and then a covariance C. A target of a cohort is at u + g with velocity v, for u
    uniform within `half_sides` and (g, v) normal. With n drawn from N(0, C), the product is the law of (c - n, v) given
    that g + n lies within `half_sides` of c. The cohorts are weighted by their `local_levels`, and pooled.
    """
    size, cohorts = len(rows), means.shape[1]
    d, count = size // 2, len(cells)
    weights, new_means, new_covariances = np.zeros(count), np.empty((size, count)), np.empty((size, size, count))
    mean, covariance, gain = np.empty(size + d), np.zeros((size + d, size + d)), np.empty(size + d)
    pooled_mean, pooled, places = np.empty(size), np.empty((size, size)), np.zeros(d, np.int64)
    centre, scale = np.empty(d), np.empty(d)
    for i in range(count):
        for k in range(cohorts):
            for a in range(d):
                centre[a], scale[a] = means[a, k], scales[k, a]
                mean[a], mean[d + a], mean[size + a] = cells[i, a], means[d + a, k], means[a, k]
                for b in range(d):
                    own = cells[i, d + a * d + b]
                    covariance[a, b], covariance[d + a, d + b] = own, covariances[d + a, d + b, k]
                    covariance[a, d + b] = covariance[d + b, a] = 0.0
                    covariance[a, size + b] = covariance[size + b, a] = -own
                    covariance[d + a, size + b] = covariance[size + b, d + a] = covariances[d + a, b, k]
                    covariance[size + a, size + b] = covariances[a, b, k] + own
            weight = 1.0
            for a in range(d - 1, -1, -1):
                weight *= _confine(mean, covariance, size + a, cells[i, a], half_sides[a], gain)
            leaf = _leaf(d, mean, centre, scale, places) - (1 << DEPTH) if levels.shape[1] > 1 else 0
            weight = weight * levels[k, leaf] if weight > 0.0 else 0.0
            if weight or not k:
                is_first = not weights[i]
                weights[i] += weight
                share = 1.0 if is_first else weight / weights[i]
                for a in range(size):
                    gain[a] = 0.0 if is_first else mean[a] - pooled_mean[a]
                    pooled_mean[a] = mean[a] - (1 - share) * gain[a]
                    for b in range(a + 1):
                        before = 0.0 if is_first else (1 - share) * (pooled[a, b] + share * gain[a] * gain[b])
                        pooled[a, b] = before + share * covariance[a, b]
        for a in range(size):
            new_means[a, i] = pooled_mean[a]
            for b in range(a):
                new_covariances[a, b, i] = new_covariances[b, a, i] = pooled[a, b]
            new_covariances[a, a, i] = max(pooled[a, a], 0.0)
    return weights, new_means, new_covariances
