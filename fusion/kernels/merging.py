"""Reducing a mixture of Gaussians without changing its mean or covariance."""

import math

import numpy as np

from fusion.arrays import Flags, Floats, Indices, Rows
from fusion.kernels.algebra import Vector, column, entries, write_square_root
from fusion.kernels.compile import inline, kernel
from fusion.kernels.elementary import cast_bits

Components = tuple[Floats, Floats, Floats, Indices]  # weights, means, covariances and modes

_PLACE = 2**24 - 1  # more than a mixture's components


@inline
def _factorise(rows: Rows, covariances: Floats, component: int, covariance: Floats, root: Floats) -> None:
    for a in range(len(rows)):
        for b in range(len(rows)):
            covariance[a, b] = covariances[a, b, component]
    write_square_root(len(rows), covariance, root)


@inline
def _whitened_square(rows: Rows, root: Floats, vector: Floats) -> float:
    """The squared Mahalanobis length of a vector, which is overwritten."""
    squared = 0.0
    for row in range(len(rows)):
        for k in range(row):
            vector[row] -= root[row, k] * vector[k]
        vector[row] = vector[row] / root[row, row] if root[row, row] > 0.0 else 0.0
        squared += vector[row] ** 2
    return squared


@inline
def _is_in_box(rows: Rows, means: Floats, i: int, centre: Vector, halves: Vector) -> bool:
    mean, is_inside = column(rows, means, i), True
    for row in range(len(rows)):
        is_inside &= abs(mean[row] - centre[row]) <= halves[row]
    return is_inside


@kernel
def cluster_range(
    rows: Rows, start: int, stop: int, mixture: Components, limit: int, least: float, reach: float, groups: Indices
) -> int:
    """`cluster` some of the components into `groups`, and return how many groups they have."""
    weights, means, covariances, modes = mixture
    # A weight's bits rise with it. With the last few replaced by its place, one maximum of integers finds a leader.
    ranks, vector, group = np.empty(stop - start, np.int64), np.empty(len(rows)), 0
    own, covariance, root = groups[start:stop], np.empty((len(rows), len(rows))), np.empty((len(rows), len(rows)))
    words = np.zeros((stop - start + 7) // 8, np.int64)  # of flags, which are searched eight at a time
    is_near = words.view(np.bool_)
    for i in range(len(ranks)):
        weight = weights[np.uint64(start + i)]
        own[i], ranks[i] = -1, cast_bits(weight) & ~_PLACE | _PLACE - i if weight >= least else -1
    while group < limit:
        best = -1
        for i in range(len(ranks)):
            best = ranks[i] if ranks[i] > best else best
        if best < 0:
            break
        leader, takes_all = _PLACE - (best & _PLACE), group == limit - 1
        own[leader], ranks[leader], leader = group, -1, start + leader
        for row in range(len(rows)):
            variance = covariances[row, row, leader]
            vector[row] = reach * math.sqrt(variance) if variance > 0.0 and not takes_all else np.inf
        centre, halves, is_factorised = column(rows, means, leader), entries(rows, vector), False
        for i in range(len(own)):  # most leaders have none in the box round their ellipsoid
            is_near[i] = _is_in_box(rows, means, start + i, centre, halves) & (own[i] < 0)
        for word in range(len(words)):
            for i in range(8 * word, 8 * word + 8 if words[word] else 0):
                if not is_near[i]:
                    continue
                alike = modes[start + i] == modes[leader]
                for row in range(len(rows)):
                    variance, leaders = covariances[row, row, start + i], covariances[row, row, leader]
                    alike &= max(variance, leaders) <= (1 + reach) ** 2 * min(variance, leaders)
                    vector[row] = means[row, start + i] - centre[row]
                if alike and not is_factorised:
                    _factorise(rows, covariances, leader, covariance, root)
                    is_factorised = True
                if takes_all or (alike and _whitened_square(rows, root, vector) <= reach**2):
                    own[i], ranks[i] = group, -1
        group += 1
    for i in range(len(own)):
        if own[i] < 0:
            own[i], group = group, group + 1
    return group


def cluster(
    rows: Rows,
    weights: Floats,
    means: Floats,
    covariances: Floats,
    modes: Indices,
    limit: int,
    least: float,
    reach: float,
) -> Indices:
    """The group of each component.

    The heaviest component left leads a group (after Vo and Ma, 2006). Another joins it if it has the same mode, lies
    within a Mahalanobis distance `reach`, and has standard deviations within a factor 1 + `reach` of the leader's.
    Group `limit` takes all the rest. A component lighter than `least` leads only itself.
    """
    groups = np.empty(len(weights), np.int64)
    cluster_range(rows, 0, len(weights), (weights, means, covariances, modes), limit, least, reach, groups)
    return groups


def merge(
    rows: Rows,
    weights: Floats,
    means: Floats,
    covariances: Floats,
    modes: Indices,
    limit: int,
    least: float,
    reach: float,
) -> Components:
    """One component for each group that `cluster` finds."""
    mixture, groups = (weights, means, covariances, modes), np.empty(len(weights), np.int64)
    if cluster_range(rows, 0, len(weights), mixture, limit, least, reach, groups) == len(weights):
        return mixture
    return pool(rows, weights, means, covariances, modes, groups)


@kernel
def cluster_each(
    first: int,
    last: int,
    rows: Rows,
    mixture: Components,
    starts: Indices,
    wanted: Flags,
    reach: float,
    groups: Indices,
) -> Indices:
    """`cluster` within each wanted range of components, into `groups`. Returns how many groups each range has."""
    counts = np.empty(last - first, np.int64)
    for k in range(first, last):
        start, size = starts[k], starts[k + 1] - starts[k]
        if wanted[k] and size > 1:
            counts[k - first] = cluster_range(rows, start, start + size, mixture, size, 0.0, reach, groups)
            continue
        counts[k - first] = size
        for i in range(size):
            groups[start + i] = i
    return counts


@kernel
def pool(
    rows: Rows, weights: Floats, means: Floats, covariances: Floats, modes: Indices, groups: Indices
) -> Components:
    """Moment matching: each group becomes w = sum w_i, m = sum w_i m_i / w and
    P = sum w_i (P_i + (m_i - m)(m_i - m)') / w."""
    size, count = len(rows), groups.max() + 1
    totals, centres, pooled = np.zeros(count), np.zeros((size, count)), np.zeros((size, size, count))
    shares, group_modes = np.empty(len(weights)), np.zeros(count, np.int64)
    for i in range(len(weights)):
        totals[groups[i]] += weights[i] + 1e-300
        group_modes[groups[i]] = modes[i]
    for i in range(len(weights)):
        shares[i] = (weights[i] + 1e-300) / totals[groups[i]]
        for row in range(len(rows)):
            centres[row, np.uint64(groups[i])] += shares[i] * means[row, i]
    apart, own = np.empty((size, len(weights))), np.empty(len(weights))
    for row in range(len(rows)):
        for i in range(len(weights)):
            apart[row, i] = means[row, i] - centres[row, np.uint64(groups[i])]
        for other in range(row + 1):
            for i in range(len(weights)):
                own[i] = shares[i] * (covariances[row, other, i] + apart[row, i] * apart[other, i])
            for i in range(len(weights)):
                pooled[row, other, np.uint64(groups[i])] += own[i]
            for g in range(count if other < row else 0):
                pooled[other, row, g] = pooled[row, other, g]
    return totals, centres, pooled, group_modes


@kernel
def moments_each(
    first: int, last: int, rows: Rows, mixture: Components, starts: Indices, chosen: Indices, out: tuple[Floats, Floats]
) -> None:
    """As `pool`, for the ranges of components that are `chosen`. `out` has a mean and a covariance in each row."""
    (weights, means, covariances, _), (centres, pooled) = mixture, out
    for k in range(first, last):
        start, stop, total = np.uint64(starts[chosen[k]]), np.uint64(starts[chosen[k] + 1]), 0.0
        for a in range(len(rows)):
            centres[k, a] = 0.0
            for b in range(len(rows)):
                pooled[k, a, b] = 0.0
        for i in range(start, stop):
            total += weights[i] + 1e-300
        for i in range(start, stop):
            for a in range(len(rows)):
                centres[k, a] += (weights[i] + 1e-300) / total * means[a, i]
        centre = entries(rows, centres[k])
        for i in range(start, stop):
            share, mean = (weights[i] + 1e-300) / total, column(rows, means, i)
            for a in range(len(rows)):
                for b in range(a + 1):
                    pooled[k, a, b] += share * (covariances[a, b, i] + (mean[a] - centre[a]) * (mean[b] - centre[b]))
        for a in range(len(rows)):
            for b in range(a):
                pooled[k, b, a] = pooled[k, a, b]
