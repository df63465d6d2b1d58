"""Assignment among the few pairs that are near each other, so that scoring takes linear time."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from fusion.arrays import Floats, Indices, ranks_of

_DENSE = 64  # pairs, which one table solves sooner than they could be split


def best_matching(rows: Indices, columns: Indices, gains: Floats) -> Indices:
    """Of some distinct pairs with positive gains, those of the matching with the greatest sum."""
    if len(gains) <= _DENSE:
        return _by_table(rows, columns, gains)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    ends = np.array([rows - rows.min(), columns - columns.min() + np.ptp(rows) + 1])
    # A pair that gains more than its two best rivals together is in the best matching, whatever the rest do.
    is_sure, is_taken = (
        gains > _best_rivals(ends[0], gains) + _best_rivals(ends[1], gains),
        np.zeros(ends.max() + 1, bool),
    )
    is_taken[ends[:, is_sure]] = True
    rest, found = np.flatnonzero(~is_taken[ends].any(axis=0)), [np.flatnonzero(is_sure)]
    if 0 < len(rest) < len(gains) / 2:
        found.append(rest[best_matching(rows[rest], columns[rest], gains[rest])])
    elif len(rest):
        graph = coo_array((np.ones(len(rest)), ends[:, rest]), shape=(len(is_taken),) * 2)
        clusters = connected_components(graph, directed=False)[1][ends[0, rest]]
        order = np.argsort(clusters, kind="stable")
        starts = np.flatnonzero(np.diff(clusters[order])) + 1
        for own in np.split(rest[order], starts[np.diff(starts // _DENSE, prepend=0) > 0]):  # small ones share a table
            found.append(own[_by_table(rows[own], columns[own], gains[own])])
    return np.concatenate(found)


def _best_rivals(groups: Indices, gains: Floats) -> Floats:
    """For each pair, the greatest gain of the others in its group, or 0."""
    best, second = np.zeros((2, groups.max() + 1))
    np.maximum.at(best, groups, gains)
    is_best = gains == best[groups]
    is_best &= np.bincount(groups[is_best], minlength=len(best))[groups] == 1
    np.maximum.at(second, groups[~is_best], gains[~is_best])
    return np.where(is_best, second[groups], best[groups])


def _by_table(rows: Indices, columns: Indices, gains: Floats) -> Indices:
    if len(gains) < 2:
        return np.arange(len(gains))
    rows, columns = ranks_of(rows)[1], ranks_of(columns)[1]
    shape = (rows.max() + 1, columns.max() + 1)
    table, places = np.zeros(shape), np.full(shape, -1)
    table[rows, columns], places[rows, columns] = gains, np.arange(len(gains))
    chosen = places[linear_sum_assignment(table, maximize=True)]
    return chosen[chosen >= 0]
