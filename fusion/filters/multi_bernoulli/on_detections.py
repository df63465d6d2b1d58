"""Tracks as mixtures of Gaussians, updated on detections (Williams, 2015: the track-oriented marginal filter)."""

from typing import cast

import numpy as np

from fusion.arrays import Floats
from fusion.densities.mixture import Mixture
from fusion.filters.multi_bernoulli.association import association_probabilities
from fusion.filters.multi_bernoulli.tracks import Budget, Tracks, binding_limits, labels_of, survivors
from fusion.filters.undetected import joint_posterior
from fusion.filters.updater import LIGHTEST, Hypotheses, may_mislead, merged_if_settled
from fusion.kernels import association
from fusion.kernels.compile import COSTLY_BLOCK
from fusion.kernels.threads import over_blocks
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel

_HIGHEST_ODDS = 1e150  # so that the product of two does not overflow


def update_on_detections(
    tracks: Tracks, prior: Prior, budget: Budget, model: DetectionModel, measurement: Floats, stream: Stream
) -> Tracks:
    """Track i has the existence r_i. Its `Hypotheses` sum to m_i for a miss, and to L_ij for detection j. The
    undetected targets explain that detection with the odds e_j.

    Beside clutter, track i going without a detection has the weight 1 - r_i + r_i m_i, detection j going without a
    track 1 + e_j, and the two together r_i L_ij. Data association turns these into the probabilities p_i0, p_0j and
    p_ij. Track i then exists with probability p_i0 r_i m_i / (1 - r_i + r_i m_i) + sum over j of p_ij, and detection j
    starts a track that exists with probability p_0j e_j / (1 + e_j). That track has the number `old + j`.
    """
    old, count, existence = len(tracks.labels), len(measurement), tracks.existence
    mixture = cast(Mixture, tracks.density or Mixture.empty(prior.layout))
    hypotheses = Hypotheses(mixture, model, measurement)
    owners = mixture.owners.take(hypotheses.components)
    edge_of, track_of, detection_of, ratios, misses = association.edges(
        owners, hypotheses.detections, hypotheses.weights, old, count
    )
    claims = existence[track_of] * ratios
    new, undetected = tracks.undetected.update(
        prior, model, measurement, budget.size, np.bincount(detection_of, claims, count).astype(float), stream
    )
    unclaimed_weight = 1 + np.bincount(new.detections, new.weights, count)
    undetected_weight = (1 - existence) + existence * misses + 1e-300
    odds = np.minimum(claims / (undetected_weight[track_of] * unclaimed_weight[detection_of]), _HIGHEST_ODDS)
    p_paired, p_undetected, p_unclaimed = association_probabilities(track_of, detection_of, odds, old, count)

    # The probability of each hypothesis: that its track exists and took it
    owners, weights, totals = association.share_out(
        (edge_of, owners, hypotheses.weights),
        (
            p_paired / np.maximum(ratios, 1e-300),
            existence * p_undetected / undetected_weight,
            p_unclaimed / unclaimed_weight,
        ),
        (new.detections, new.weights),
    )
    posterior = np.minimum(totals, 1)

    kept = survivors(posterior, budget.prune_below, budget.max_tracks)
    limits = np.zeros(len(posterior), np.int64)
    limits[kept] = budget.size
    key, by_owner = stream.child("thin").key, association.sorted_by(owners, len(limits))

    def reduced(start: int, stop: int) -> Mixture:
        chosen, shares, sizes = association.prune_owners(start, stop, key, by_owner, weights, limits, LIGHTEST)
        is_kept, density = limits[start:stop] > 0, joint_posterior(hypotheses, new, chosen, shares)
        return merged_if_settled(density, sizes[is_kept], posterior[start:stop][is_kept])

    density = Mixture.side_by_side(over_blocks(reduced, len(limits), block=COSTLY_BLOCK), prior.layout)
    if may_mislead(model, prior):
        is_surprising = (existence * p_undetected * misses / undetected_weight > 0.5) & (misses < 0.5)
        density = density.with_escapes(np.flatnonzero(is_surprising[kept[kept < old]]))
    pruned = np.flatnonzero((limits == 0).take(owners))
    drawn, masses = undetected.drawn_to_return(weights[pruned], stream.child("return"))
    undetected = undetected.with_pruned(prior, joint_posterior(hypotheses, new, pruned[drawn], masses))
    labels = labels_of(tracks, kept, stream)
    binding = binding_limits(posterior, kept, budget)
    return Tracks(labels, posterior[kept], density, undetected, binding, True, tracks.intensities)
