"""From hypotheses to single tracks. In a cluster, each hypothesis's leaves are matched to those of the others, and
then averaged over them."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from fusion.arrays import Floats, Indices
from fusion.densities.mixture import Mixture
from fusion.filters.base import Estimates
from fusion.filters.pmbm.state import Cluster, Forest
from fusion.kernels.alignment import align, all_moments
from fusion.kernels.global_hypotheses import ABSENT
from fusion.state import LAYOUT_OF_SIZE

_ALIKE = 0.5  # standard deviations, within which the components of a column are merged


def likelier_than(least: float, forest: Forest) -> Estimates:
    if not len(forest.labels):
        return Estimates(forest.labels, forest.existence, np.empty((0, 0)), np.empty((0, 0, 0)))
    means, covariances = forest.density.moments()
    is_alone, parts = np.ones(len(forest.labels), bool), []
    for cluster in forest.clusters:
        is_alone[cluster.leaves[cluster.leaves != ABSENT]] = False
        names, table = _columns(cluster, forest, means, covariances)
        parts.append((names, *all_moments(cluster.weights, table, forest.existence, means, covariances)))
    parts.append((forest.labels[is_alone], forest.existence[is_alone], means[is_alone], covariances[is_alone]))
    labels, existence, means, covariances = map(np.concatenate, zip(*parts, strict=True))
    chosen = np.flatnonzero(existence > least)
    chosen = chosen[np.argsort(labels[chosen])]
    return Estimates(labels[chosen], np.minimum(existence[chosen], 1), means[chosen], covariances[chosen])


def made_independent(forest: Forest, labels: Sequence[int], components: int) -> Forest:
    """With each cluster that holds one of these labels replaced by its tracks."""
    is_named = np.append(np.isin(forest.labels, labels), False)
    touched = [cluster for cluster in forest.clusters if is_named[cluster.leaves].any()]
    if not touched:
        return forest
    moments, is_kept = forest.density.moments(), np.ones(len(forest.labels), bool)
    names, existence, parts = [], [], []
    for cluster in touched:
        is_kept[cluster.leaves[cluster.leaves != ABSENT]] = False
        own_names, table = _columns(cluster, forest, *moments)
        for name, column in zip(own_names.tolist(), table.T, strict=True):
            masses = np.bincount(column - ABSENT, cluster.weights, len(is_kept) + 1)[1:] * forest.existence
            if total := masses.sum():
                leaves = np.flatnonzero(masses)
                own = forest.density.of_targets(leaves)
                parts.append(own.scaled(masses[leaves][own.owners] / total).merged(components, _ALIKE))
                names.append(name)
                existence.append(min(total, 1.0))
    others = tuple(cluster for cluster in forest.clusters if not is_named[cluster.leaves].any())
    density = Mixture.side_by_side(parts, LAYOUT_OF_SIZE[len(forest.density.means)])
    return forest._replace(clusters=others).with_leaves(
        is_kept, np.array(names, np.int64), np.array(existence), density
    )


def _columns(cluster: Cluster, forest: Forest, means: Floats, covariances: Floats) -> tuple[Indices, Indices]:
    """The labels of its aligned columns, and their leaves. Labels go where they most probably belong, which changes
    less often than the best hypothesis does."""
    (weights, leaves), table, leaning = cluster, cluster.leaves.copy(), cluster.weights / 2
    labels, existence = forest[:2]
    leaning[weights.argmax()] += 0.5  # where names are evenly in doubt, all columns would start alike
    for each in (leaning, weights):
        align(each, table, existence, means, covariances, 0.0)
    names, masses = labels[leaves.max(axis=0)], weights[:, None] * np.append(existence, 0.0)[table]
    shares = np.einsum("gc,gcn->cn", masses, labels[table][:, :, None] == names)
    return names[linear_sum_assignment(shares, maximize=True)[1]], table
