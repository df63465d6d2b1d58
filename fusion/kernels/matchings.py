"""Exact association probabilities in the small clusters where belief propagation is overconfident.

When two tracks both fit two detections well, propagation gives the likelier pairing nearly all the probability, however
slight its lead. Two targets can then be swapped for good between sensors, which leaves two sure tracks on neither.
"""

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.compile import inline, kernel

NONE = -1
# Around a loop whose edges all have these odds, propagation is off by 0.01, and by less with lower ones.
_CONTESTED_ODDS = 1.0


@inline
def root_of(parents: Indices, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def loopy_clusters(owners: Indices, detections: Indices, odds: Floats, tracks: int, count: int) -> tuple[Indices, int]:
    """The cluster of each track and then of each detection, and how many clusters there are.

    Edges of high odds join a cluster. It counts only if they close a loop; other nodes get NONE.
    """
    parents, closed = np.arange(tracks + count), np.zeros(tracks + count, np.bool_)
    for i in range(len(odds)):
        if odds[i] > _CONTESTED_ODDS:
            a, b = root_of(parents, owners[i]), root_of(parents, tracks + detections[i])
            parents[b], closed[a] = a, closed[a] or closed[b] or a == b
    clusters, found = np.full(tracks + count, NONE), 0
    for node in range(tracks + count):
        root = root_of(parents, node)
        if closed[root] and clusters[root] == NONE:
            clusters[root], found = found, found + 1
        clusters[node] = clusters[root]
    return clusters, found


@kernel
def exact_marginals(log_odds: Floats) -> tuple[Floats, Floats, Floats]:
    """The probability of each pair of row and column, and of each row and each column going without.

    A matching weighs the product of its pairs' odds. They are summed forwards and backwards over the rows, with the set
    of columns that are taken as the state, so the cost doubles with each column.
    """
    rows, columns = log_odds.shape
    before = np.full((rows + 1, 1 << columns), -np.inf)
    before[0, 0] = 0.0
    for row in range(rows):
        for taken in range(1 << columns):
            total = before[row, taken]
            for column in range(columns):
                if taken >> column & 1 and log_odds[row, column] > -np.inf:
                    total = np.logaddexp(total, before[row, taken ^ 1 << column] + log_odds[row, column])
            before[row + 1, taken] = total
    whole = -np.inf
    for taken in range(1 << columns):
        whole = np.logaddexp(whole, before[rows, taken])
    pairs, rows_alone, columns_alone = np.zeros((rows, columns)), np.zeros(rows), np.zeros(columns)
    for taken in range(1 << columns):
        for column in range(columns):
            if not taken >> column & 1:
                columns_alone[column] += np.exp(before[rows, taken] - whole)
    after = np.zeros(1 << columns)
    for row in range(rows - 1, -1, -1):
        for taken in range(1 << columns):  # upwards, so that larger sets still hold the next row's sums
            rows_alone[row] += np.exp(before[row, taken] + after[taken] - whole)
            for column in range(columns):
                if not taken >> column & 1 and log_odds[row, column] > -np.inf:
                    rest = log_odds[row, column] + after[taken | 1 << column]
                    pairs[row, column] += np.exp(before[row, taken] + rest - whole)
                    after[taken] = np.logaddexp(after[taken], rest)
    return pairs, rows_alone, columns_alone
