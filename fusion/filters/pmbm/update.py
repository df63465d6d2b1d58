"""The update of a Poisson multi-Bernoulli mixture on a scan of detections."""

import numpy as np

from fusion.arrays import Flags, Floats, Indices, ranks_of
from fusion.filters.base import track_labels
from fusion.filters.pmbm.association import Edges, associate
from fusion.filters.pmbm.reduction import simplify
from fusion.filters.pmbm.state import Budget, Forest, leaf_probabilities
from fusion.filters.undetected import joint_posterior
from fusion.filters.updater import LIGHTEST, SETTLED_EXISTENCE, Hypotheses, may_mislead, merged_if_settled
from fusion.kernels import association
from fusion.kernels.global_hypotheses import ABSENT
from fusion.kernels.hypotheses import MISSED
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel

_FEWEST_COMPONENTS = 8  # allowed to a leaf, however unlikely
# A limit binds if drawing among what it cannot hold gives a probability this variance, or it drops this many targets.
_BINDING_VARIANCE, _BINDING_TARGETS = 0.01, 0.5
_LEAST = 1e-200


def update(
    forest: Forest, prior: Prior, budget: Budget, model: DetectionModel, measurement: Floats, stream: Stream
) -> Forest:
    grown = grow(forest, prior, budget, model, measurement, stream)
    return _simplified(grown, budget, stream.child("merge"))


def grow(
    forest: Forest, prior: Prior, budget: Budget, model: DetectionModel, measurement: Floats, stream: Stream
) -> Forest:
    """The posterior, less the leaves that are given up. Those go back to the undetected targets."""
    count, hypotheses = len(measurement), Hypotheses(forest.density, model, measurement)
    owners = forest.density.owners[hypotheses.components]
    edge_of, leaves, detections, ratios, misses = association.edges(
        owners, hypotheses.detections, hypotheses.weights, len(forest.labels), count
    )
    edges = Edges(leaves, detections, ratios)
    claims = np.bincount(edges.detections, forest.marginal_existence[edges.leaves] * edges.ratios, count).astype(float)
    new, undetected = forest.undetected.update(
        prior, model, measurement, budget.components, claims, stream.child("births")
    )
    new_odds = np.bincount(new.detections, new.weights, count).astype(float)
    children = associate(forest, edges, misses, new_odds, budget, stream.child("associate"))

    # Each way in which a component explains the scan: its leaf, and the probability that a target took it
    first_new, is_miss = len(children.parents), hypotheses.detections == MISSED
    labels = np.concatenate([forest.labels[children.parents], track_labels(stream, np.arange(count))])
    masses, track_of = children.probabilities * children.existence, ranks_of(labels)[1]
    leaves = np.concatenate(
        [np.where(is_miss, owners, np.append(children.of_edges, 0)[edge_of]), first_new + new.detections]
    )
    weights = np.concatenate([hypotheses.weights * np.append(children.edge_factors, 1.0)[edge_of], new.weights])
    totals = np.maximum(np.bincount(leaves, weights, len(labels)), _LEAST)
    weights *= (masses / totals)[leaves]

    is_kept, crowded_out = _survivors(track_of, children.existence, masses, budget)
    limits = _limits(track_of, masses, budget.components) * is_kept
    chosen, shares, sizes = association.prune_each(stream.child("thin").key, leaves, weights, limits, LIGHTEST)
    density = joint_posterior(hypotheses, new, chosen, shares)._replace(sizes=sizes[is_kept])
    if may_mislead(model, prior):
        old = len(misses)
        missed = masses[:old] * misses / totals[:old] * (misses < 0.5)
        is_surprising = (np.bincount(track_of[:old], missed)[track_of[:old]] > 0.5) & (missed > masses[:old] / 2)
        density = density.with_escapes(np.flatnonzero(is_surprising[is_kept[:old]]))
    pruned = np.flatnonzero(~is_kept[leaves])
    drawn, returned = undetected.drawn_to_return(weights[pruned], stream.child("return"))
    undetected = undetected.with_pruned(prior, joint_posterior(hypotheses, new, pruned[drawn], returned))

    numbers = np.where(is_kept, np.cumsum(is_kept) - 1, ABSENT)
    binding = {
        "hypotheses": children.variance > _BINDING_VARIANCE,
        "components": _is_starved(leaves, weights, masses, limits),
        "max_tracks": crowded_out > _BINDING_TARGETS,
    }
    return Forest(
        labels[is_kept],
        children.existence[is_kept],
        density,
        tuple(cluster.renumbered(numbers) for cluster in children.clusters),
        undetected,
        tuple(key for key, binds in binding.items() if binds),
    )


def _survivors(track_of: Indices, existence: Floats, masses: Floats, budget: Budget) -> tuple[Flags, float]:
    """Which leaves are kept, and the expected number of targets in the tracks that `max_tracks` leaves out."""
    totals = np.bincount(track_of, masses)
    is_likely, crowded_out = totals >= budget.prune_below, 0.0
    if is_likely.sum() > budget.max_tracks:
        least = np.argsort(-totals, kind="stable")[budget.max_tracks :]
        is_likely[least], crowded_out = False, float(totals[least].sum())
    return is_likely[track_of] & (existence >= budget.prune_below) & (masses > _LEAST), crowded_out


def _limits(track_of: Indices, masses: Floats, most: int) -> Indices:
    """A leaf's components go with the root of its share of its track, which evens out the error of drawing them."""
    shares = masses / np.maximum(np.bincount(track_of, masses)[track_of], _LEAST)
    return np.maximum(np.ceil(most * np.sqrt(shares)).astype(np.int64), min(_FEWEST_COMPONENTS, most))


def _is_starved(leaves: Indices, weights: Floats, masses: Floats, limits: Indices) -> bool:
    """Whether a likely leaf has so much weight beyond its heaviest components that drawing among it matters."""
    is_tight = (masses > SETTLED_EXISTENCE) & (limits > 0) & (limits * _BINDING_VARIANCE < 1)
    for leaf in np.flatnonzero(is_tight).tolist():
        beyond = np.sort(weights[leaves == leaf])[: -limits[leaf]].sum()
        if beyond / masses[leaf] / limits[leaf] > _BINDING_VARIANCE:
            return True
    return False


def _simplified(forest: Forest, budget: Budget, stream: Stream) -> Forest:
    labels, existence, density = forest[:3]
    if not len(labels):
        return forest._replace(clusters=())
    clusters, into, probabilities = simplify(list(forest.clusters), labels, existence, density)
    track_of = ranks_of(labels)[1]
    if forest.clusters:
        masses: Floats = np.bincount(into, probabilities * existence, len(labels)).astype(float)
        is_kept, owners = masses > 0, density.owners
        limits = _limits(track_of, masses, budget.components) * is_kept
        weights = density.weights * (probabilities * existence)[owners]
        chosen, shares, sizes = association.prune_each(stream.key, into[owners], weights, limits, LIGHTEST)
        density = density.take(chosen)._replace(weights=shares, sizes=sizes[is_kept])
        numbers = np.where(is_kept, np.cumsum(is_kept) - 1, ABSENT)
        clusters = [cluster.renumbered(numbers) for cluster in clusters]
        labels, masses, track_of = labels[is_kept], masses[is_kept], track_of[is_kept]
        existence = np.minimum(masses / leaf_probabilities(clusters, np.ones(len(labels))), 1)
    else:
        masses = existence
    density = merged_if_settled(
        density, np.asarray(density.sizes), np.bincount(track_of, masses).astype(float)[track_of]
    )
    return forest._replace(labels=labels, existence=existence, density=density, clusters=tuple(clusters))
