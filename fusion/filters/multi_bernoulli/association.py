"""The probability that each track gave each detection."""

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.association import propagate_beliefs
from fusion.kernels.matchings import exact_marginals, loopy_clusters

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
    for cluster in range(found):
        own, seen = clusters[:tracks] == cluster, clusters[tracks:] == cluster
        rows, columns = np.flatnonzero(own), np.flatnonzero(seen)
        if min(len(rows), len(columns)) > _LARGEST_EXACT:
            continue
        from_own, to_seen = own[owners], seen[detections]
        inside = np.flatnonzero(from_own & to_seen)
        leaving, entering = np.flatnonzero(from_own & ~to_seen), np.flatnonzero(to_seen & ~from_own)
        claims = paired[leaving] / undetected[owners[leaving]]
        row_weights = 1 + np.bincount(owners[leaving], claims, tracks)
        messages = paired[entering] / unclaimed[detections[entering]]
        column_weights = 1 + np.bincount(detections[entering], messages, count)

        places = np.searchsorted(rows, owners[inside]), np.searchsorted(columns, detections[inside])
        log_odds = np.full((len(rows), len(columns)), -np.inf)
        with np.errstate(divide="ignore"):
            log_odds[places] = np.log(odds[inside] / row_weights[owners[inside]] / column_weights[detections[inside]])
        if len(columns) <= len(rows):
            pairs, rows_alone, columns_alone = exact_marginals(log_odds)
        else:
            pairs, columns_alone, rows_alone = exact_marginals(np.ascontiguousarray(log_odds.T))
            pairs = pairs.T
        paired[inside] = pairs[places]
        undetected[rows], unclaimed[columns] = rows_alone / row_weights[rows], columns_alone / column_weights[columns]
        paired[leaving] = claims * undetected[owners[leaving]]
    return paired, undetected, unclaimed
