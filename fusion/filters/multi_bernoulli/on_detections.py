"""Tracks as mixtures of Gaussians, updated on detections (Williams, 2015: the track-oriented marginal filter)."""

from typing import cast

import numpy as np

from fusion.arrays import Flags, Floats, Indices
from fusion.densities.base import starts_of
from fusion.densities.mixture import Mixture
from fusion.filters.multi_bernoulli.association import association_probabilities
from fusion.filters.multi_bernoulli.tracks import Budget, Tracks, relabelled, survivors
from fusion.filters.updater import LIGHTEST, Hypotheses
from fusion.kernels import association, merging
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel

# A track this likely merges components within this many standard deviations. A new one needs them all, to follow the
# curve that its first detection leaves.
_SETTLED_EXISTENCE, _ALIKE = 0.5, 0.7
_HIGHEST_ODDS = 1e150  # so that the product of two does not overflow


def update_on_detections(
    tracks: Tracks, prior: Prior, budget: Budget, model: DetectionModel, measurement: Floats, stream: Stream
) -> Tracks:
    """Track i has the existence r_i. Its `Hypotheses` sum to m_i for a miss, and to L_ij for detection j. The u
    undetected targets explain that detection with e_j = u L_0j, where L_0j is that sum for the birth density.

    Beside clutter, track i going without a detection has the weight 1 - r_i + r_i m_i, detection j going without a
    track 1 + e_j, and the two together r_i L_ij. Data association turns these into the probabilities p_i0, p_0j and
    p_ij. Track i then exists with probability p_i0 r_i m_i / (1 - r_i + r_i m_i) + sum over j of p_ij, and detection j
    starts a track that exists with probability p_0j e_j / (1 + e_j).

    In the arrays, the undetected targets are owner number `old`, and the new track of detection j is `old + j`.
    """
    old, count = len(tracks.labels), len(measurement)
    mixture = cast(Mixture, tracks.density or Mixture.empty(prior.layout))
    covered = mixture.with_births(prior, budget.size, (1.0, 1.0), stream)
    owners = mixture.owners
    hypotheses = Hypotheses.with_births(covered, budget.size, prior, model, measurement, tracks.existence[owners])
    owners = np.append(owners, old).take(hypotheses.components, mode="clip")
    edge_of, edge_owners, edge_detections, ratios, misses = association.edges(
        owners, hypotheses.detections, hypotheses.weights, old + 1, count
    )
    known = int(np.searchsorted(edge_owners, old))  # the edges of tracks come before those of births
    track_of, detection_of, existence = edge_owners[:known], edge_detections[:known], tracks.existence

    new_target_odds = np.zeros(count)
    new_target_odds[edge_detections[known:]] = tracks.undetected * ratios[known:]
    undetected_weight = (1 - existence) + existence * misses[:old] + 1e-300
    odds = np.minimum(
        existence[track_of] * ratios[:known] / (undetected_weight[track_of] * (1 + new_target_odds[detection_of])),
        _HIGHEST_ODDS,
    )
    p_paired, p_undetected, p_unclaimed = association_probabilities(track_of, detection_of, odds, old, count)

    # What turns a hypothesis's weight into the probability that its track exists and took it
    edge_factors = np.concatenate(
        [
            p_paired / np.maximum(ratios[:known], 1e-300),
            (tracks.undetected * p_unclaimed / (1 + new_target_odds))[edge_detections[known:]],
        ]
    )
    miss_factors = existence * p_undetected / undetected_weight
    owners, weights, totals = association.credit_tracks(
        (owners, hypotheses.detections, hypotheses.weights), edge_of, edge_factors, miss_factors, count
    )
    posterior = np.minimum(totals, 1)

    kept = survivors(posterior, budget.prune_below, budget.max_tracks)
    limits = np.zeros(len(posterior), np.int64)
    limits[kept] = budget.size
    chosen, shares, sizes = association.prune_each(stream.child("thin").key, owners, weights, limits, LIGHTEST)
    density = _merged(hypotheses.posterior(chosen, shares), sizes[kept], posterior[kept] > _SETTLED_EXISTENCE)
    labels, next_label = relabelled(tracks, kept)
    return Tracks(labels, posterior[kept], density, tracks.undetected * float(misses[old]), next_label)


def _merged(density: Mixture, sizes: Indices, settled: Flags) -> Mixture:
    if settled.any():
        groups, sizes = merging.cluster_each(density.rows, *density.components, starts_of(sizes), settled, _ALIKE)
        density = density.pooled(groups)
    return density._replace(sizes=sizes)
