"""Keeping clusters small: alike hypotheses are merged, and tracks that no longer depend on each other are parted."""

import numpy as np

from fusion.arrays import Floats, Indices, ranks_of
from fusion.densities.mixture import Mixture
from fusion.filters.pmbm.state import Cluster, leaf_probabilities
from fusion.kernels import merging
from fusion.kernels.global_hypotheses import ABSENT, dependent_parts, pool_equal_rows

# Leaves are alike if they lie within this many standard deviations, and their existence rounds to the same tenth.
_ALIKE, _EXISTENCE_STEPS = 0.4, 10
# Tracks whose squared correlations sum to less are independent. Drawing a few hundred hypotheses gives about this.
_INDEPENDENT = 0.01


def simplify(
    clusters: list[Cluster], labels: Indices, existence: Floats, density: Mixture
) -> tuple[list[Cluster], Indices, Floats]:
    """The new clusters, the leaf that each old leaf is merged into, and the old leaves' probabilities.

    Leaves keep their numbers: one of each merged set stands for it.
    """
    probabilities, into = leaf_probabilities(clusters, np.ones(len(labels))), np.arange(len(labels))
    if not clusters:
        return [], into, probabilities
    pooled, parted = density.pooled(density.owners), []
    moments = np.ascontiguousarray(pooled.means.T), np.ascontiguousarray(pooled.covariances.transpose(2, 0, 1))
    steps, kinds = np.rint(existence * _EXISTENCE_STEPS).astype(np.int64), np.full(len(labels) + 1, ABSENT)
    for weights, table in clusters:
        leaves = np.bincount(table.ravel() - ABSENT)[1:].nonzero()[0]
        if not len(leaves):
            continue
        own = pooled.take(leaves)
        kinds[leaves] = merging.cluster(
            own.rows, probabilities[leaves], own.means, own.covariances, steps[leaves], len(leaves), 0.0, _ALIKE
        )
        tracks = ranks_of(labels[leaves])[1]
        _, firsts, sets = np.unique(kinds[leaves] * len(leaves) + tracks, return_index=True, return_inverse=True)
        into[leaves] = leaves[firsts][sets]
        cluster = _one_for_each_set(Cluster(weights, table).renumbered(into), kinds)
        now = leaf_probabilities([cluster], np.zeros(len(labels)))[into[leaves]]
        probabilities[leaves] *= now / np.bincount(sets, probabilities[leaves])[sets]
        parts = dependent_parts(*cluster, existence, *moments, _INDEPENDENT)
        for part in sorted(set(parts.tolist())):
            own_table = cluster.leaves[:, parts == part]
            if own_table.shape[1] > 1 and len((made := Cluster(cluster.weights, own_table).distinct()).weights) > 1:
                parted.append(made)
                continue
            for first in own_table.max(axis=0).tolist():
                into[leaves[labels[leaves] == labels[first]]] = first
    return parted, into, probabilities


def _one_for_each_set(cluster: Cluster, kinds: Indices) -> Cluster:
    """Hypotheses that differ only in which track is which describe one set of targets. The heaviest names them."""
    distinct = cluster.distinct()
    rows, totals = pool_equal_rows(distinct.weights, np.sort(kinds[distinct.leaves], axis=1))
    table = distinct.leaves[rows]
    return Cluster(totals, table.compress(table.max(axis=0) != ABSENT, axis=1))
