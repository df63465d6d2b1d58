"""Tracks as mixtures of Gaussians, updated on detections (Williams, 2015: the track-oriented marginal filter)."""

from typing import TYPE_CHECKING

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.densities.mixture import Branches, Mixture
from fusion.filters.multi_bernoulli.tracks import Tracks, relabelled, starts_of, survivors
from fusion.kernels import association, merging
from fusion.kernels.branches import MISSED
from fusion.motion import linear_models
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel

if TYPE_CHECKING:
    from fusion.filters.multi_bernoulli.filter import MultiBernoulli

_LIGHTEST = 1e-6
_SETTLED_EXISTENCE, _ALIKE = 0.5, 0.7  # a likely track merges components within this many standard deviations


def predict(tracks: Tracks, prior: Prior, gap: float) -> Tracks:
    moved = tracks._replace(
        density=tracks.density.predict(prior.motion, gap), sizes=tracks.sizes * len(linear_models(prior.motion))
    )
    if prior.region is None:
        return moved
    inside, owners = prior.region.contains(moved.density.means), moved.owners
    staying = np.minimum(np.bincount(owners, moved.density.weights * inside, len(tracks.sizes)), 1)
    shares = np.where(staying[owners] > 0, inside / np.maximum(staying[owners], 1e-300), 1.0)
    return moved._replace(existence=tracks.existence * staying, density=moved.density.scaled(shares))


def update(
    tracks: Tracks, settings: "MultiBernoulli", model: DetectionModel, measurement: Floats, stream: Stream
) -> Tracks:
    """The undetected targets branch beside the tracks, as owner number `old`. What they explain of detection j
    becomes the new track `old + j`."""
    old, count = len(tracks.labels), len(measurement)
    mixture = Mixture.empty() if tracks.density is None else tracks.density
    branches = Branches(
        mixture.with_births(settings.prior, settings.components, (1.0, 1.0), stream), model, measurement
    )
    owners = np.concatenate([tracks.owners, np.full(settings.components, old)])[branches.components]
    edge_of, edge_owners, edge_detections, ratios, misses = association.edges(
        owners, branches.detections, branches.weights, old + 1, count
    )
    known = int(np.searchsorted(edge_owners, old))  # the edges of tracks come before those of births
    track_of, detection_of, existence = edge_owners[:known], edge_detections[:known], tracks.existence

    # Relative to clutter: a detection without a track, a track without a detection, and the two together
    newcomer = np.zeros(count)
    newcomer[edge_detections[known:]] = tracks.undetected * ratios[known:]
    unseen = (1 - existence) + existence * misses[:old] + 1e-300
    odds = np.minimum(existence[track_of] * ratios[:known] / (unseen[track_of] * (1 + newcomer[detection_of])), 1e150)
    together, alone, free = association.propagate(track_of, detection_of, odds, old, count)

    # What turns a branch's weight into the probability that its track exists and took that branch
    edge_factors = np.concatenate(
        [
            together / np.maximum(ratios[:known], 1e-300),
            (tracks.undetected * free / (1 + newcomer))[edge_detections[known:]],
            [0],
        ]
    )
    is_miss = branches.detections == MISSED
    weights = branches.weights * np.where(
        is_miss, np.append(existence * alone / unseen, 0)[owners], edge_factors[edge_of]
    )
    owners = np.where(owners < old, owners, old + np.where(is_miss, count, branches.detections))
    posterior = np.minimum(np.bincount(owners, weights, old + count + 1), 1)

    kept = survivors(posterior, settings.prune_below, settings.max_tracks)
    limits = np.zeros(len(posterior), np.int64)
    limits[kept] = settings.components
    chosen, shares, sizes = association.thin_each(stream.child("thin").key, owners, weights, limits, _LIGHTEST)
    density, sizes = _merged(branches.grow(chosen, shares), sizes[kept], posterior[kept] > _SETTLED_EXISTENCE)
    labels, next_label = relabelled(tracks, kept)
    return Tracks(labels, posterior[kept], sizes, density, tracks.undetected * float(misses[old]), next_label)


def _merged(density: Mixture, sizes: Indices, settled: np.ndarray) -> tuple[Mixture, Indices]:
    if not settled.any():
        return density, sizes
    groups, sizes = merging.cluster_each(*density, starts_of(sizes), settled, _ALIKE)
    return density.pooled(groups), sizes


def moments(tracks: Tracks, chosen: Indices) -> tuple[Floats, Floats]:
    pooled = tracks.density.pooled(tracks.owners)
    return pooled.means.T[chosen], pooled.covariances.transpose(2, 0, 1)[chosen]


def sample(tracks: Tracks, count: int, stream: Stream) -> Floats:
    return tracks.density.scaled(tracks.existence[tracks.owners]).sample(count, stream)
