"""Targets and tracks, assigned to each other step by step."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from fusion.arrays import Flags, Floats, Indices, lengths, ranks_of
from fusion.kernels.boxes import points_in_boxes
from fusion.kernels.compile import BLOCK
from fusion.kernels.threads import joined, over_blocks
from fusion.metrics import assign, ospa_of_distances
from fusion.scoring.matching import best_matching

_HIGHEST_PLAIN_ORDER = 16  # above it, powers of a distance could overflow
_HIGHEST_SPARSE_ORDER = 4  # above it, what a pair saves of the cutoff's power would round its own away
_MOST_DENSE = 4000  # pairs at one step


def gospa_order(order: float) -> float:
    return 1 if order > _HIGHEST_PLAIN_ORDER else order


class Points(NamedTuple):
    """Targets or declared tracks, one entry for each at each step, sorted by step."""

    steps: Indices
    owners: Indices  # which target or track, counted from 0
    positions: Floats  # (n, dimensions)


class _Pairs(NamedTuple):
    """Entries of the truth and of the tracks, in the order of the first."""

    targets: Indices
    tracks: Indices
    distances: Floats

    @classmethod
    def join(cls, parts: Sequence["_Pairs"]) -> "_Pairs":
        whole = cls(*map(joined, zip(*parts, strict=True)))
        if (whole.targets[1:] >= whole.targets[:-1]).all():
            return whole
        order = np.argsort(whole.targets, kind="stable")
        return cls(whole.targets[order], whole.tracks[order], whole.distances[order])


class NearPairs(NamedTuple):
    """Each target and track that are within the cutoff at a step, in the order of the truth's entries."""

    steps: Indices
    entries: Indices  # of the truth
    track_entries: Indices
    targets: Indices
    tracks: Indices  # counted from 0
    distances: Floats

    def distinct(self) -> tuple[Indices, Indices, Indices]:
        """The target and the track of each pair that is ever near, and which of those each of these is."""
        width = self.tracks.max(initial=0) + 1
        pairs, numbers = ranks_of(self.targets * width + self.tracks)
        return pairs // width, pairs % width, numbers


class _Presence:
    """The steps at which each target, or each track, exists. They are numbered from 0 with no gaps."""

    def __init__(self, points: Points, steps: int) -> None:
        from scipy.sparse import csc_array

        self._numbers = ranks_of(points.owners)[1].astype(np.int32)
        self.lengths = np.bincount(self._numbers)
        starts = np.searchsorted(points.steps, np.arange(steps + 1)).astype(np.int32)
        by_step = (np.ones(len(self._numbers), np.int8), self._numbers, starts)
        self._table = csc_array(by_step, shape=(len(self.lengths), steps)).tocsr()

    def of(self, entries: Indices) -> Indices:
        return self._numbers[entries].astype(np.int64)

    def steps_with(self, others: "_Presence", own: Indices, theirs: Indices) -> Indices:
        """For each pair of one of these and one of the others, how many steps have both."""

        def count(start: int, stop: int) -> Indices:
            return np.diff(self._table[own[start:stop]].multiply(others._table[theirs[start:stop]]).indptr)

        return joined(over_blocks(count, len(own), block=max(16 * BLOCK // self._table.shape[1], 1)))


class Comparison:
    """The best assignment at every step, and all that follows from it."""

    def __init__(self, truth: Points, tracks: Points, steps: int, cutoff: float, order: float) -> None:
        self._truth, self._tracks, self._cutoff, self._order = truth, tracks, cutoff, order
        self.true_counts = np.bincount(truth.steps, minlength=steps)
        self.estimated_counts = np.bincount(tracks.steps, minlength=steps)
        # Entries of `truth` and of `tracks` that are assigned to each other, and their distances
        (self.targets, self.tracks, self.distances), self._near = self._pairs(order)
        self._steps = truth.steps[self.targets]
        self._paired = self._per_step(self._steps)

    def _distances(self, targets: Indices, tracks: Indices) -> Floats:
        return lengths((self._truth.positions.take(targets, axis=0) - self._tracks.positions.take(tracks, axis=0)).T)

    def _measured(self, pairs: Sequence[Indices]) -> _Pairs:
        targets, tracks = np.hstack([np.empty((2, 0), np.int64), *pairs])
        return _Pairs.join([_Pairs(targets, tracks, self._distances(targets, tracks))])

    def _pairs(self, order: float) -> tuple[_Pairs, _Pairs]:
        """Those that are assigned, and all within the cutoff."""
        firsts = np.array([np.cumsum(counts) - counts for counts in (self.true_counts, self.estimated_counts)])
        choices = self.true_counts * self.estimated_counts
        lone = firsts[:, choices == 1]
        is_near, steps = (apart := self._distances(*lone)) < self._cutoff, np.flatnonzero(choices > 1).tolist()
        alone = _Pairs(lone[0, is_near], lone[1, is_near], apart[is_near])
        if not steps:
            return alone, alone

        def of_steps(start: int, stop: int) -> list[_Pairs]:
            found = [self._pairs_at(step, firsts[:, step, None], order) for step in steps[start:stop]]
            return [self._measured(each) for each in zip(*found, strict=True)]

        at_once = max(BLOCK * len(steps) // len(self._truth.steps), 1)
        assigned, near = zip(*over_blocks(of_steps, len(steps), block=at_once), strict=True)
        return _Pairs.join([alone, *assigned]), _Pairs.join([alone, *near])

    def _pairs_at(self, step: int, first: Indices, order: float) -> tuple[Indices, Indices]:
        """Those assigned and those near, at a step whose entries of truth and tracks begin at `first`."""
        targets = self._truth.positions[first[0, 0] :][: self.true_counts[step]]
        tracks = self._tracks.positions[first[1, 0] :][: self.estimated_counts[step]]
        if len(targets) * len(tracks) > _MOST_DENSE and order <= _HIGHEST_SPARSE_ORDER:
            near = first + _within(targets, tracks, self._cutoff)
            gains = 1 - (self._distances(*near) / self._cutoff) ** order
            return near[:, best_matching(near[0], near[1], gains)], near
        distances = cdist(targets, tracks)
        return first + assign(distances, self._cutoff, order), first + np.nonzero(distances < self._cutoff)

    def _per_step(self, steps: Indices, values: Floats | None = None) -> Floats:
        return np.bincount(steps, values, len(self.true_counts)).astype(float)

    def false_tracks(self) -> Floats:
        return self.estimated_counts - self._paired

    def ospa(self) -> Floats:
        most, scaled = np.maximum(self.true_counts, self.estimated_counts), self.distances / self._cutoff
        unpaired = most - self._paired
        worst = (unpaired > 0).astype(float)
        np.maximum.at(worst, self._steps, scaled)
        if np.isinf(self._order):
            return self._cutoff * worst
        relative = scaled / np.maximum(worst, 1e-300)[self._steps]
        mean = (self._per_step(self._steps, relative**self._order) + unpaired) / np.maximum(most, 1)
        return self._cutoff * worst * mean ** (1 / self._order)

    def gospa(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The distance, then its localisation, missed and false parts."""
        order, steps, distances, paired = gospa_order(self._order), self._steps, self.distances, self._paired
        if order != self._order:
            targets, _, distances = self._pairs(order)[0]
            paired = self._per_step(steps := self._truth.steps[targets])
        penalty = self._cutoff**order / 2
        parts = (
            self._per_step(steps, distances**order),
            penalty * (self.true_counts - paired),
            penalty * (self.estimated_counts - paired),
        )
        return (parts[0] + parts[1] + parts[2]) ** (1 / order), *parts

    def ospa2(self) -> float:
        """OSPA between whole tracks and whole targets (Beard, Vo and Vo, 2020), with the run as the window.

        The distance between two of them is their distance capped at the cutoff, averaged over the steps at which
        either exists, and counting as the cutoff where only one does.
        """
        if not len(self._truth.steps) or not len(self._tracks.steps):
            return self._cutoff * bool(len(self._truth.steps) + len(self._tracks.steps))
        if np.ptp(self._truth.owners) == np.ptp(self._tracks.owners) == 0:
            either = np.count_nonzero(self.true_counts + self.estimated_counts)
            return float(self._cutoff - (self._cutoff - self._near.distances).sum() / either)
        targets, tracks = (_Presence(each, len(self.true_counts)) for each in (self._truth, self._tracks))
        counts = len(targets.lengths), len(tracks.lengths)
        pairs, numbers = ranks_of(targets.of(self._near.targets) * counts[1] + tracks.of(self._near.tracks))
        rows, columns = np.divmod(pairs, counts[1])
        together = targets.steps_with(tracks, rows, columns)
        savings = np.bincount(numbers, self._cutoff - self._near.distances)
        apart = np.maximum(self._cutoff - savings / (targets.lengths[rows] + tracks.lengths[columns] - together), 0)
        if self._order <= _HIGHEST_SPARSE_ORDER:
            costs = (apart / self._cutoff) ** self._order
            paired = costs[best_matching(rows, columns, 1 - costs)]
            return self._cutoff * float((paired.sum() + max(counts) - len(paired)) / max(counts)) ** (1 / self._order)
        distances = np.full(counts, self._cutoff, float)
        distances[rows, columns] = apart
        return ospa_of_distances(distances, self._cutoff, self._order)

    def first_steps(self, count: int, within: float) -> Indices:
        """For each target, the first step at which its track is within a distance: the number of steps if never."""
        first, close = np.full(count, len(self.true_counts)), self.targets[self.distances <= within]
        np.minimum.at(first, self._truth.owners[close], self._truth.steps[close])
        return first

    def near_pairs(self) -> NearPairs:
        entries, tracks, distances = self._near
        owners = self._truth.owners[entries], ranks_of(self._tracks.owners[tracks])[1]
        return NearPairs(self._truth.steps[entries], entries, tracks, *owners, distances)


def _within(targets: Floats, tracks: Floats, cutoff: float) -> Indices:
    """The places of the two in each pair that is nearer than the cutoff."""
    order = np.argsort(tracks[:, 0])
    starts, found = points_in_boxes(
        tracks[order], np.ascontiguousarray(targets.T), np.full((2, len(targets)), float(cutoff))
    )
    pairs = np.array([np.arange(len(targets)).repeat(np.diff(starts)), order[found]])
    return pairs[:, lengths((targets.take(pairs[0], axis=0) - tracks.take(pairs[1], axis=0)).T) < cutoff]


def hits_by_confidence(truth: Points, tracks: Points, confidence: Floats, cutoff: float) -> Flags:
    """Which tracks hold a target, if at each step the most confident chooses first and takes the nearest.

    Raising a threshold then never changes the verdict on a track that stays, so one pass gives a whole ROC curve.
    """
    hits = np.zeros(len(tracks.steps), bool)
    firsts, lasts = (np.searchsorted(truth.steps, tracks.steps, side=side) for side in ("left", "right"))
    lone = (lasts - firsts == 1) & (np.bincount(tracks.steps)[tracks.steps] == 1)
    hits[lone] = lengths((truth.positions[firsts[lone]] - tracks.positions[lone]).T) < cutoff
    free, contested = np.ones(len(truth.steps), bool), np.flatnonzero(~lone & (lasts > firsts))
    for own in np.split(contested, np.flatnonzero(np.diff(tracks.steps[contested])) + 1) if len(contested) else ():
        first = firsts[own[0]]
        pairs = _within(truth.positions[first : lasts[own[0]]], tracks.positions[own], cutoff)
        targets, holders = first + pairs[0], own[pairs[1]]
        distances = lengths((truth.positions[targets] - tracks.positions[holders]).T)
        order = np.lexsort((targets, distances, holders, -confidence[holders]))
        for target, track in zip(targets[order].tolist(), holders[order].tolist(), strict=True):
            if free[target] and not hits[track]:
                hits[track], free[target] = True, False
    return hits
