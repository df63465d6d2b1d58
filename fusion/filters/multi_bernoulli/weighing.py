"""Clouds of particles weighed on one frame, each against what the others explain of it.

Targets far apart update independently (Vo, Vo, Pham and Suter, 2010). Where signatures overlap, tracks take turns, the
likeliest first.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import expit

from fusion.arrays import Floats, Indices
from fusion.densities.annealing import ONE_MODE, anneal, effective_sizes
from fusion.densities.base import columns_of, starts_of
from fusion.densities.particles import Particles, gather
from fusion.filters.multi_bernoulli.explained import PAINTED, Explained
from fusion.kernels import clouds
from fusion.kernels.resampling import resample_each
from fusion.prior import Prior
from fusion.random import Stream

SIGNIFICANT = 0.03  # the existence from which a track's signal is allowed for by others
_ORDERED_TURNS = 4  # beyond these, a track takes any free turn, or a chain of overlaps would take one turn each
# A cloud is annealed if it has fewer effective particles than this share of it, plus this number.
_STARVED_SHARE, _STARVED = 0.05, 4.0
_SWEEPS = 2  # over bright tracks that overlap or do not fit
_LARGEST_GROUP = 3  # of those, that is annealed as one
_COLLAPSED = 0.1  # of the variance of position that each had alone
_SURE = 0.99  # the existence from which they are
_LOG_ODDS_OF_MISFIT = 7.0  # that the likeliest of some tracks keeps, however badly it fits
_FEWEST_NEAR = 12  # particles within a footprint of the best, for annealing to start from


class Weighing:
    """A particle's weight is multiplied by its likelihood ratio given the others' signal, and the odds r / (1 - r) of
    its track's existence by the weighted mean of those ratios."""

    def __init__(
        self, explained: Explained, prior: Prior, predicted: Particles, log_odds: Floats, stream: Stream
    ) -> None:
        self._explained, self._prior, self._stream = explained, prior, stream
        self._predicted, self._prior_odds = predicted, log_odds
        self.states, self.starts, self.log_odds = predicted.states, predicted.starts, log_odds.copy()
        self.weights = predicted.normalised_weights()
        self.is_annealed = np.zeros(len(log_odds), bool)  # its `states` are then new ones
        self._painted: dict[int, tuple[Floats, float]] = {}

    @property
    def existence(self) -> Floats:
        return expit(self.log_odds)

    def weigh(self, tracks: Indices, *, are_new: bool, may_anneal: bool = True) -> None:
        if not len(tracks):
            return
        explained, (columns, starts) = self._explained, columns_of(self.starts, tracks)
        log_ratio = partial(
            explained.model.log_likelihood_ratio, explained.frame(for_new=are_new), signal=explained.signal
        )
        log_weights = log_ratio(states := gather(self._predicted.states, columns))
        if self._predicted.log_weights is not None:
            log_weights += self._predicted.log_weights[columns]
        if self.is_annealed[tracks].any():
            self.states[:, columns], self.is_annealed[tracks] = states, False
        weights, log_means = clouds.normalise(log_weights, starts)
        self.weights[columns], self.log_odds[tracks] = weights, self._prior_odds[tracks] + log_means
        if may_anneal and not self._prior.is_on_lattice:
            is_starved = effective_sizes(weights, starts) < _STARVED_SHARE * np.diff(starts) + _STARVED
            if len(starved := tracks[is_starved & np.isfinite(log_means)]):
                self._anneal(starved, log_ratio)

    def _anneal(self, tracks: Indices, log_ratio: Callable[[Floats], Floats]) -> None:
        """From the part of each cloud round its best particle, unless the posterior has modes elsewhere too."""
        columns, starts = columns_of(self.starts, tracks)
        weights, states, sizes = self.weights[columns], gather(self.states, columns), np.diff(starts)
        best = [first + weights[first:last].argmax() for first, last in pairwise(starts.tolist())]
        is_near = self._explained.footprints_apart(states, np.repeat(best, sizes)) <= 1
        shares, counts = (np.add.reduceat(each, starts[:-1]) for each in (weights * is_near, is_near * 1))
        if not (is_fit := (shares > ONE_MODE) & (counts >= np.minimum(_FEWEST_NEAR, sizes))).any():
            return
        tracks = tracks[is_fit]
        predicted = self._clouds(tracks).reweighted(np.where(is_near, 0.0, -np.inf)[is_fit.repeat(sizes)])
        log_masses = clouds.normalise(np.asarray(predicted.log_weights), predicted.starts)[1]
        annealed = anneal(self._prior, predicted, log_ratio, sizes[is_fit], self._stream.child("anneal", tracks[0]))
        self.log_odds[tracks] = self._prior_odds[tracks] + log_masses + self._replace(tracks, annealed)

    def _clouds(self, tracks: Indices) -> Particles:
        """As predicted."""
        (columns, starts), logs = columns_of(self.starts, tracks), self._predicted.log_weights
        states = gather(self._predicted.states, columns)
        return Particles(self._prior.layout, states, None if logs is None else logs[columns], np.diff(starts))

    def _replace(self, tracks: Indices, annealed: Particles) -> Floats:
        """Returns the log of their mean weights."""
        if self.states is self._predicted.states:
            self.states = self.states.copy()
        columns, starts = columns_of(self.starts, tracks)
        self.states[:, columns], self.is_annealed[tracks] = annealed.states, True
        self.weights[columns], log_means = clouds.normalise(np.asarray(annealed.log_weights), starts)
        return log_means

    def paint(self, tracks: Indices) -> None:
        if not len(tracks):
            return
        states, existence = self._explained.as_seen(self._drawn(tracks, PAINTED)), expit(self.log_odds[tracks])
        self._explained.add(states, existence, 1)
        own = states.reshape(len(states), -1, PAINTED).transpose(1, 0, 2)
        self._painted.update(zip(tracks.tolist(), zip(own, existence.tolist(), strict=True), strict=True))

    def _drawn(self, tracks: Indices, count: int) -> Floats:
        """From each of some sorted tracks."""
        sizes = np.zeros(len(self.log_odds), np.int64)
        sizes[tracks] = count
        return gather(self.states, resample_each(self._stream.key, self.weights, self.starts, starts_of(sizes)))

    def _erase(self, tracks: Indices) -> None:
        if painted := [self._painted.pop(each) for each in tracks.tolist() if each in self._painted]:
            states, existence = zip(*painted, strict=True)
            self._explained.add(np.hstack(states), np.array(existence), -1)

    def weigh_in_turn(self, tracks: Indices, *, are_new: bool) -> Indices:
        """Returns those that overlap another."""
        if not len(tracks):
            return tracks
        tracks = tracks[np.argsort(-self.log_odds[tracks], kind="stable")]
        pairs = self._pairs(tracks)
        for batch in _batches(tracks, pairs):
            self._erase(batch)
            self.weigh(batch, are_new=are_new)
            self.paint(batch)
        return np.sort(tracks[np.unique(np.array(pairs, np.int64))])

    def _pairs(self, tracks: Indices) -> list[tuple[int, int]]:
        """Their places among `tracks`."""
        return self._explained.overlapping(self._means(tracks))

    def _means(self, tracks: Indices) -> Floats:
        rows = min(self._prior.layout.intensity + 1, self._prior.rows)
        return np.ascontiguousarray(clouds.moments(self.states, self.weights, self.starts, tracks, rows)[0].T)

    def weigh_established(self, tracks: Indices) -> None:
        self.paint(tracks)
        overlapping = self.weigh_in_turn(tracks, are_new=False)
        if self._explained.is_bright:  # what they leave over would start tracks
            self.weigh_in_turn(overlapping, are_new=False)

    def settle(self) -> None:
        """In a bright frame, once all are painted: fit again those that overlap, together if they are few. Then widen
        those that still do not fit, as when two targets are too close to tell apart or one has another shape."""
        if not (self._explained.is_bright and len(tracks := np.flatnonzero(self.existence > SIGNIFICANT))):
            return
        tracks = tracks[np.argsort(-self.log_odds[tracks], kind="stable")]
        pairs = np.array(self._pairs(tracks), np.int64).reshape(-1, 2)
        overlapping, leaders = np.sort(tracks[np.unique(pairs)]), np.delete(tracks, pairs[:, 1])
        self._anneal_together(overlapping[self.existence[overlapping] > _SURE])
        least = np.minimum(self.log_odds[leaders], _LOG_ODDS_OF_MISFIT)
        for _ in range(_SWEEPS):
            if not len(misfits := tracks[self._explained.allow_for_misfit(self._means(tracks))]):
                break
            self.weigh_in_turn(misfits, are_new=False)
        self.log_odds[leaders] = np.maximum(self.log_odds[leaders], least)  # something is there, whatever its shape

    def admit(self, tracks: Indices, born: Particles, log_odds: Floats) -> None:
        """Weigh tracks that were too unlikely to be painted, and new ones. Those that turn out likely take turns."""
        tracks = np.concatenate([tracks, len(self.log_odds) + np.arange(len(log_odds))])
        self._predicted = Particles.join([self._predicted, born])
        self.states = np.hstack([self.states, born.states]) if self.is_annealed.any() else self._predicted.states
        self._prior_odds, self.log_odds = np.append(self._prior_odds, log_odds), np.append(self.log_odds, log_odds)
        self.weights = np.concatenate([self.weights, np.empty(born.states.shape[1])])
        self.starts, self.is_annealed = (
            self._predicted.starts,
            np.append(self.is_annealed, np.zeros(len(log_odds), bool)),
        )
        self.weigh(tracks, are_new=True, may_anneal=False)
        likely = tracks[self.existence[tracks] > SIGNIFICANT]
        if self._explained.is_bright and len(likely) > 1:  # the order would depend on whose particle fell nearest
            self.weigh(likely, are_new=True)
        self.weigh_in_turn(likely, are_new=True)

    def _anneal_together(self, tracks: Indices) -> None:
        """Turns settle which bright tracks exist, but not how far each can trade its place for its neighbour's."""
        groups = np.arange(len(tracks))
        for first, second in self._pairs(tracks) if len(tracks) else ():
            groups[groups == groups[second]] = groups[first]
        for group in (tracks[groups == each] for each in np.unique(groups)):
            if 1 < len(group) <= _LARGEST_GROUP and self.is_annealed[group].any():
                self._anneal_group(group)

    def _anneal_group(self, group: Indices) -> None:
        explained, prior, stream = self._explained, self._prior, self._stream.child("together", int(group[0]))
        self._erase(group)
        frame, sizes = explained.frame(), np.diff(self.starts)[group]
        size, generator = 4 * int(sizes.max()), stream.generator()
        drawn = [self._clouds(each[None]).sample(size, stream.child(each)) for each in group]
        stacked = Particles(prior.layout, np.vstack([generator.permutation(each, axis=1) for each in drawn]))

        def log_ratio(states: Floats) -> Floats:
            return explained.model.joint_log_likelihood_ratio(frame, np.split(states, len(group)), explained.signal)

        joint = anneal(prior, stacked, log_ratio, np.array([size]), stream)
        # Left free, its neighbours can only widen a track. One that narrows shows that the annealing has collapsed.
        alone = clouds.moments(self.states, self.weights, self.starts, group, 2)[1].trace(axis1=1, axis2=2)
        drawn = np.split(joint.sample(size, stream.child("kept")), len(group))
        if all(each[:2].var(axis=1).sum() > _COLLAPSED * least for each, least in zip(drawn, alone, strict=True)):
            for slot, (track, count) in enumerate(zip(group, sizes.tolist(), strict=True)):
                states = joint.sample(count, stream.child("kept"))[slot * prior.rows : (slot + 1) * prior.rows]
                self._replace(track[None], Particles(prior.layout, states, np.zeros(count)))
        self.paint(group)


def _batches(tracks: Indices, pairs: list[tuple[int, int]]) -> Iterator[Indices]:
    """Tracks that do not overlap can go together. Each goes after the earlier ones that it overlaps."""
    taken: dict[int, set[int]] = {}
    turns = np.zeros(len(tracks), np.int64)
    for first, second in pairs:
        used = taken.setdefault(second, set())
        used.add(int(turns[first]))
        free = set(range(_ORDERED_TURNS, _ORDERED_TURNS + len(used) + 1)) - used
        turns[second] = max(used) + 1 if max(used) + 1 < _ORDERED_TURNS else min(free)
    for turn in np.unique(turns).tolist():
        yield np.sort(tracks[turns == turn])
