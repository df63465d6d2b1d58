"""Reducing a mixture of Gaussians without changing its mean or covariance."""

import numpy as np

from fusion.arrays import Flags, Floats, Indices, Rows
from fusion.kernels.algebra import square_root
from fusion.kernels.compile import inline, kernel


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


@kernel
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
    groups, offset, group = np.full(len(weights), -1), np.empty(len(rows)), 0
    while group < limit:
        leader = -1
        for i in range(len(weights)):
            if groups[i] < 0 and weights[i] >= least and (leader < 0 or weights[i] > weights[leader]):
                leader = i
        if leader < 0:
            break
        root = square_root(covariances[:, :, leader].copy())
        takes_all, x = group == limit - 1, means[0]
        farthest = reach * root[0, 0] if root[0, 0] > 0.0 and not takes_all else np.inf  # along x, which rules out most
        for i in range(len(weights)):
            if abs(x[i] - x[leader]) > farthest or groups[i] >= 0:
                continue
            alike = modes[i] == modes[leader]
            for row in range(len(rows)):
                offset[row] = means[row, i] - means[row, leader]
                alike = alike and covariances[row, row, i] <= (1 + reach) ** 2 * covariances[row, row, leader]
                alike = alike and covariances[row, row, leader] <= (1 + reach) ** 2 * covariances[row, row, i]
            alike = alike and _whitened_square(rows, root, offset) <= reach**2
            if i == leader or takes_all or alike:
                groups[i] = group
        group += 1
    for i in range(len(weights)):
        if groups[i] < 0:
            groups[i], group = group, group + 1
    return groups


@kernel
def merge(
    rows: Rows,
    weights: Floats,
    means: Floats,
    covariances: Floats,
    modes: Indices,
    limit: int,
    least: float,
    reach: float,
) -> tuple[Floats, Floats, Floats, Indices]:
    """One component for each group that `cluster` finds."""
    groups = cluster(rows, weights, means, covariances, modes, limit, least, reach)
    if groups.max() + 1 == len(weights):
        return weights, means, covariances, modes
    return pool(rows, weights, means, covariances, modes, groups)


@kernel
def cluster_each(
    rows: Rows,
    weights: Floats,
    means: Floats,
    covariances: Floats,
    modes: Indices,
    starts: Indices,
    wanted: Flags,
    reach: float,
) -> tuple[Indices, Indices]:
    """`cluster` within each wanted range of components. Also returns how many groups each range has."""
    groups, counts, used = np.empty(len(weights), np.int64), np.zeros(len(wanted), np.int64), 0
    for k in range(len(wanted)):
        start, stop = starts[k], starts[k + 1]
        own = np.arange(stop - start)
        if wanted[k]:
            gaussians = means[:, start:stop].copy(), covariances[:, :, start:stop].copy()
            own = cluster(rows, weights[start:stop], *gaussians, modes[start:stop], stop - start, 0.0, reach)
        for i in range(len(own)):
            groups[start + i], counts[k] = used + own[i], max(counts[k], own[i] + 1)
        used += counts[k]
    return groups, counts


@kernel
def pool(
    rows: Rows, weights: Floats, means: Floats, covariances: Floats, modes: Indices, groups: Indices
) -> tuple[Floats, Floats, Floats, Indices]:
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
        for column in range(row + 1):
            for i in range(len(weights)):
                own[i] = shares[i] * (covariances[row, column, i] + apart[row, i] * apart[column, i])
            for i in range(len(weights)):
                pooled[row, column, np.uint64(groups[i])] += own[i]
            for g in range(count if column < row else 0):
                pooled[column, row, g] = pooled[row, column, g]
    return totals, centres, pooled, group_modes
