"""The probability that each track gave each detection."""

from itertools import pairwise

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.association import propagate_beliefs, sorted_by
from fusion.kernels.matchings import NONE, exact_marginals, loopy_clusters

# A cluster with more tracks and more detections than this is left to propagation: its sum would take milliseconds.
_LARGEST_EXACT = 8


def association_probabilities(
    owners: Indices, detections: Indices, odds: Floats, tracks: int, count: int
) -> tuple[Floats, Floats, Floats]:
    """As `propagate_beliefs`, but summed exactly in each small cluster with a loop.

    Edges that leave a cluster keep their propagated messages, which add to the weight of going without within it.
    """
    paired, undetected, unclaimed = propagate_beliefs(owners, detections, odds, tracks, count)
    clusters, found = loopy_clusters(owners, detections, odds, tracks, count)
    if not found:
        return paired, undetected, unclaimed
    of_tracks, of_detections = clusters[:tracks], clusters[tracks:]
    groups = (
        _members(each, found) for each in (of_tracks, of_detections, of_tracks[owners], of_detections[detections])
    )
    for cluster, (rows, columns, from_own, to_seen) in enumerate(zip(*groups, strict=True)):
        if min(len(rows), len(columns)) > _LARGEST_EXACT:
            continue
        stays = of_detections[detections[from_own]] == cluster
        inside, leaving, entering = from_own[stays], from_own[~stays], to_seen[of_tracks[owners[to_seen]] != cluster]
        claims = paired[leaving] / undetected[owners[leaving]]
        row_weights = 1 + np.bincount(np.searchsorted(rows, owners[leaving]), claims, len(rows))
        messages = paired[entering] / unclaimed[detections[entering]]
        column_weights = 1 + np.bincount(np.searchsorted(columns, detections[entering]), messages, len(columns))

        places = np.searchsorted(rows, owners[inside]), np.searchsorted(columns, detections[inside])
        log_odds = np.full((len(rows), len(columns)), -np.inf)
        with np.errstate(divide="ignore"):
            log_odds[places] = np.log(odds[inside] / row_weights[places[0]] / column_weights[places[1]])
        if len(columns) <= len(rows):
            pairs, rows_alone, columns_alone = exact_marginals(log_odds)
        else:
            pairs, columns_alone, rows_alone = exact_marginals(np.ascontiguousarray(log_odds.T))
            pairs = pairs.T
        paired[inside] = pairs[places]
        undetected[rows], unclaimed[columns] = rows_alone / row_weights, columns_alone / column_weights
        paired[leaving] = claims * undetected[owners[leaving]]
    return paired, undetected, unclaimed


def _members(clusters: Indices, count: int) -> list[Indices]:
    """Of each cluster, in order."""
    order, starts = sorted_by(clusters - NONE, count + 1)
    return [order[start:stop] for start, stop in pairwise(starts[1 : count + 2].tolist())]
