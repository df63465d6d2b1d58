"""Reducing a mixture of Gaussians without changing its mean or covariance."""

import numpy as np

from fusion.arrays import Flags, Floats, Indices
from fusion.kernels.algebra import square_root
from fusion.kernels.compile import inline, kernel


@inline
def _whitened(root: Floats, vector: Floats) -> None:
    for row in range(4):
        for k in range(row):
            vector[row] -= root[row, k] * vector[k]
        vector[row] = vector[row] / root[row, row] if root[row, row] > 0.0 else 0.0


@kernel
def cluster(
    weights: Floats, means: Floats, covariances: Floats, modes: Indices, limit: int, least: float, reach: float
) -> Indices:
    """The group of each component. The heaviest one left gathers those of its mode and about its size that lie
    within `reach` standard deviations of it (after Vo and Ma, 2006). Group `limit` takes all the rest. Once none
    left weighs `least`, each stays alone."""
    groups, offset, group = np.full(len(weights), -1), np.empty(4), 0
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
            for row in range(4):
                offset[row] = means[row, i] - means[row, leader]
                alike = alike and covariances[row, row, i] <= (1 + reach) ** 2 * covariances[row, row, leader]
                alike = alike and covariances[row, row, leader] <= (1 + reach) ** 2 * covariances[row, row, i]
            if alike:
                _whitened(root, offset)
                alike = offset[0] ** 2 + offset[1] ** 2 + offset[2] ** 2 + offset[3] ** 2 <= reach**2
            if i == leader or takes_all or alike:
                groups[i] = group
        group += 1
    for i in range(len(weights)):
        if groups[i] < 0:
            groups[i], group = group, group + 1
    return groups


@kernel
def merge(
    weights: Floats, means: Floats, covariances: Floats, modes: Indices, limit: int, least: float, reach: float
) -> tuple[Floats, Floats, Floats, Indices]:
    """One component for each group that `cluster` finds."""
    groups = cluster(weights, means, covariances, modes, limit, least, reach)
    if groups.max() + 1 == len(weights):
        return weights, means, covariances, modes
    return pool(weights, means, covariances, modes, groups)


@kernel
def cluster_each(
    weights: Floats, means: Floats, covariances: Floats, modes: Indices, starts: Indices, wanted: Flags, reach: float
) -> tuple[Indices, Indices]:
    """`cluster` within each wanted range of components. Also returns how many groups each range has."""
    groups, counts, used = np.empty(len(weights), np.int64), np.zeros(len(wanted), np.int64), 0
    for k in range(len(wanted)):
        start, stop = starts[k], starts[k + 1]
        own = np.arange(stop - start)
        if wanted[k]:
            gaussians = means[:, start:stop].copy(), covariances[:, :, start:stop].copy()
            own = cluster(weights[start:stop], *gaussians, modes[start:stop], stop - start, 0.0, reach)
        for i in range(len(own)):
            groups[start + i], counts[k] = used + own[i], max(counts[k], own[i] + 1)
        used += counts[k]
    return groups, counts


@kernel
def pool(
    weights: Floats, means: Floats, covariances: Floats, modes: Indices, groups: Indices
) -> tuple[Floats, Floats, Floats, Indices]:
    """The weight, mean, covariance and mode of each group."""
    count = groups.max() + 1
    totals, centres, spreads = np.zeros(count), np.zeros((4, count)), np.zeros((4, 4, count))
    shares, group_modes = np.empty(len(weights)), np.zeros(count, np.int64)
    for i in range(len(weights)):
        totals[groups[i]] += weights[i] + 1e-300
        group_modes[groups[i]] = modes[i]
    for i in range(len(weights)):
        shares[i] = (weights[i] + 1e-300) / totals[groups[i]]
        for row in range(4):
            centres[row, np.uint64(groups[i])] += shares[i] * means[row, i]
    apart, own = np.empty((4, len(weights))), np.empty(len(weights))
    for row in range(4):
        for i in range(len(weights)):
            apart[row, i] = means[row, i] - centres[row, np.uint64(groups[i])]
        for column in range(row + 1):
            for i in range(len(weights)):
                own[i] = shares[i] * (covariances[row, column, i] + apart[row, i] * apart[column, i])
            for i in range(len(weights)):
                spreads[row, column, np.uint64(groups[i])] += own[i]
            for g in range(count if column < row else 0):
                spreads[column, row, g] = spreads[row, column, g]
    return totals, centres, spreads, group_modes
