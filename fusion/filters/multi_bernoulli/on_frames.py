"""Tracks as clouds of particles, updated on raw frames.

Targets far apart update independently (Vo, Vo, Pham and Suter, 2010). Where signatures overlap, each track is
weighed against the signal that the others are expected to give, one after another, the likeliest first.
"""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit

from fusion.arrays import INTENSITY, KINEMATIC, Floats, Indices
from fusion.densities import cloud
from fusion.filters.multi_bernoulli.tracks import Tracks, members, relabelled, starts_of, survivors
from fusion.kernels import clouds
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.base import Measurement, Signature

if TYPE_CHECKING:
    from fusion.filters.multi_bernoulli.filter import MultiBernoulli

_SIGNIFICANT = 0.03  # the existence from which a track's signal is allowed for by others
_PAINTED = 16  # particles that stand for a track's signal
_FEWEST_SHARE = 1 / 8  # of `particles`, for a new or unlikely track
_BANDWIDTH = 0.3
_SUREST = 1 - 1e-9


def predict(tracks: Tracks, prior: Prior, start: float, end: float, stream: Stream) -> Tracks:
    """Particles that leave the region take their share of existence with them, and are replaced by ones that stay."""
    states = prior.move(tracks.density, start, end, stream)
    log_weights = np.zeros(states.shape[1])
    if not cloud.exclude_outside(states, log_weights, prior.region):
        return tracks._replace(density=states)
    starts = starts_of(tracks.sizes)
    leaving = np.unique(np.searchsorted(starts, np.flatnonzero(log_weights), side="right") - 1)
    columns, own_starts = members(starts, leaving)
    weights, log_staying = clouds.normalise(log_weights[columns], own_starts)
    states[:, columns] = states[:, columns[clouds.resample(stream.child("stay").key, weights, own_starts, own_starts)]]
    existence = tracks.existence.copy()
    existence[leaving] *= np.exp(log_staying)
    return tracks._replace(existence=existence, density=states)


class _Weighing:
    """Tracks on one frame. `signal`, which is shared, holds what the painted tracks are expected to give."""

    def __init__(
        self,
        scan: tuple[Signature, Measurement],
        signal: Floats,
        states: Floats,
        sizes: Indices,
        log_odds: Floats,
        stream: Stream,
    ) -> None:
        self._model, self._frame = scan
        self._signal, self._stream, self._prior_odds = signal, stream, log_odds
        self.states, self.starts, self.existence = states, starts_of(sizes), expit(log_odds)
        self.weights = (1 / sizes).repeat(sizes)
        self.log_importance: Floats | None = None
        self._painted = np.zeros((len(sizes), _PAINTED), np.int64)
        self._strengths = np.zeros(len(sizes))

    def weigh(self, tracks: Indices) -> None:
        columns, starts = members(self.starts, tracks)
        log_ratios = self._model.log_likelihood_ratio(self._frame, cloud.gather(self.states, columns), self._signal)
        if self.log_importance is not None:
            log_ratios += self.log_importance[columns]
        self.weights[columns], log_means = clouds.normalise(log_ratios, starts)
        self.existence[tracks] = expit(self._prior_odds[tracks] + log_means)

    def paint(self, tracks: Indices) -> None:
        sizes = np.zeros(len(self.existence), np.int64)
        sizes[tracks] = _PAINTED
        self._painted[tracks] = clouds.resample(self._stream.key, self.weights, self.starts, starts_of(sizes)).reshape(
            -1, _PAINTED
        )
        self._strengths[tracks] = self.existence[tracks] / _PAINTED
        self._add(tracks, 1.0)

    def _add(self, tracks: Indices, sign: float) -> None:
        if len(tracks := tracks[self._strengths[tracks] > 0]):
            states = cloud.gather(self.states, self._painted[tracks].ravel())
            self._model.add_signal(self._signal, states, sign * self._strengths[tracks].repeat(_PAINTED))

    def weigh_in_turn(self, tracks: Indices) -> None:
        for batch in self._batches(tracks):
            self._add(batch, -1.0)
            self.weigh(batch)
            self.paint(batch)

    def _batches(self, tracks: Indices) -> Iterator[Indices]:
        """Tracks that do not overlap can go together. Each goes after the likelier ones that it overlaps."""
        if not len(tracks):
            return
        tracks = tracks[np.argsort(-self.existence[tracks], kind="stable")]
        means = np.ascontiguousarray(clouds.moments(self.states, self.weights, self.starts, tracks, KINEMATIC)[0].T)
        pairs = KDTree(self._model.footprint_coordinates(means)).query_pairs(1.0, p=np.inf)
        taken: dict[int, set[int]] = {}
        turns = np.zeros(len(tracks), np.int64)
        for first, second in sorted(pairs):
            used = taken.setdefault(second, set())
            used.add(int(turns[first]))
            turns[second] = max(used) + 1 if max(used) < 3 else min(set(range(4, len(used) + 5)) - used)
        for turn in np.unique(turns).tolist():
            yield np.sort(tracks[turns == turn])

    def admit(self, tracks: Indices) -> None:
        """Weigh tracks too unlikely to be painted; those that turn out likely then take turns."""
        if len(tracks):
            self.weigh(tracks)
            self.weigh_in_turn(tracks[self.existence[tracks] > _SIGNIFICANT])


def update(
    tracks: Tracks, settings: "MultiBernoulli", model: Signature, measurement: Measurement, stream: Stream
) -> Tracks:
    prior, signal = settings.prior, np.zeros(model.shape)
    states = np.empty((prior.rows, 0)) if tracks.density is None else tracks.density
    old = _Weighing(
        (model, measurement),
        signal,
        states,
        tracks.sizes,
        logit(np.minimum(tracks.existence, _SUREST)),
        stream.child("old"),
    )
    likely = np.flatnonzero(tracks.existence > _SIGNIFICANT)
    old.paint(likely)
    old.weigh_in_turn(likely)
    old.admit(np.flatnonzero(tracks.existence <= _SIGNIFICANT))
    new, undetected = _births(tracks.undetected, settings, (model, measurement), signal, stream.child("births"))

    existence = np.concatenate([old.existence, new.existence])
    kept = survivors(existence, settings.prune_below, settings.max_tracks)
    sizes = np.zeros(len(existence), np.int64)
    sizes[kept] = np.ceil(settings.particles * np.clip(4 * np.sqrt(existence[kept]), _FEWEST_SHARE, 1))
    states, known = np.empty((prior.rows, sizes.sum())), int(sizes[: len(old.existence)].sum())
    _renew(old, sizes[: len(old.existence)], states, 0, prior, stream.child("renew"))
    _renew(new, sizes[len(old.existence) :], states, known, prior, stream.child("start"))
    if not model.sees_velocity:  # one frame says nothing of it, so the few draws that survived need not stand for all
        states[2:KINEMATIC, known:] = prior.birth.velocity.draw(states.shape[1] - known, stream.child("velocity"))
    labels, next_label = relabelled(tracks, kept)
    return Tracks(labels, existence[kept], sizes[kept], states, undetected, next_label)


def _births(
    undetected: float, settings: "MultiBernoulli", scan: tuple[Signature, Measurement], signal: Floats, stream: Stream
) -> tuple[_Weighing, float]:
    """A new track at each peak of what the old ones leave unexplained, and the targets expected out of view."""
    (model, measurement), prior = scan, settings.prior
    shape, size = (1, *model.shape)[-3:], math.ceil(settings.particles * _FEWEST_SHARE)
    bright = model.bright_cells(measurement, prior, signal).reshape(shape)
    reach = np.array((False, *model.spreads_over_cells)[-3:]) & (np.array(shape) > 1)
    block = np.indices(2 * reach + 1).reshape(3, -1) - reach[:, None]
    probes = (stream.child("probes").uniform(512) * bright.size).astype(np.int64)
    log_shares = model.draw_in_cells(probes, prior, stream.child("shares"))[1]
    densest = min(max(float(log_shares.max()), -math.log(bright.size)), 0.0)  # the log of one cell's share of births
    level = math.log(settings.prune_below / max(undetected, 1e-300)) - densest - math.log(block.shape[1]) / 2
    peaks = clouds.peaks(bright, level, tuple(reach.astype(int).tolist()))
    peaks = peaks[survivors(bright.ravel()[peaks], -np.inf, settings.max_tracks)]

    turns = (np.arange(size) + int(stream.child("turn").fraction() * block.shape[1])) % block.shape[1]
    places = (np.array(np.unravel_index(peaks, shape))[:, :, None] + block[:, None, turns]).reshape(3, -1)
    states, log_importance = model.draw_in_cells(np.ravel_multi_index(tuple(places), shape, mode="clip"), prior, stream)
    log_importance[((places < 0) | (places >= np.array(shape)[:, None])).any(axis=0)] = -np.inf
    cloud.exclude_outside(states, log_importance, prior.region)
    log_odds = np.full(len(peaks), math.log(max(undetected, 1e-300) * block.shape[1]))
    new = _Weighing(scan, signal, states, np.full(len(peaks), size), log_odds, stream.child("new"))
    new.log_importance = log_importance
    new.admit(np.arange(len(peaks)))

    # Births in view that gave no peak are forgotten, like any track under `prune_below`.
    return new, undetected * max(1 - float(np.exp(log_shares).mean()) * bright.size, 0.0)


def _renew(weighed: _Weighing, sizes: Indices, out: Floats, offset: int, prior: Prior, stream: Stream) -> None:
    """Resample each track to its new size, and regularise, since little process noise would leave it all copies."""
    new_starts = starts_of(sizes)
    cloud.gather(weighed.states, clouds.resample(stream.key, weighed.weights, weighed.starts, new_starts), out, offset)
    before, rows = (weighed.states, weighed.weights, weighed.starts), KINEMATIC + prior.estimates_intensity
    clouds.regularise(stream.child("noise").key, before, _BANDWIDTH, rows, out, new_starts + offset)
    if prior.estimates_intensity:
        np.abs(out[INTENSITY, offset : offset + new_starts[-1]], out=out[INTENSITY, offset : offset + new_starts[-1]])


def moments(tracks: Tracks, chosen: Indices) -> tuple[Floats, Floats]:
    weights = (1 / tracks.sizes).repeat(tracks.sizes)
    return clouds.moments(tracks.density, weights, starts_of(tracks.sizes), chosen, INTENSITY + 1)


def sample(tracks: Tracks, count: int, stream: Stream) -> Floats:
    shares = (tracks.existence / tracks.sizes).repeat(tracks.sizes)
    return cloud.gather(tracks.density, stream.generator().choice(len(shares), count, p=shares / shares.sum()))
