"""Many tracks in a few flat arrays, so that one kernel call serves them all."""

from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices


class Tracks(NamedTuple):
    labels: Indices
    existence: Floats
    sizes: Indices  # how many components or particles each has
    density: Any  # those of all tracks, in order: a Mixture, or states
    undetected: float  # the expected number of targets that have no track; they have the birth density
    next_label: int

    @property
    def owners(self) -> Indices:
        return np.arange(len(self.sizes)).repeat(self.sizes)


def starts_of(sizes: Indices) -> Indices:
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, out=starts[1:])
    return starts


def members(starts: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """The columns of some tracks, and where each track starts among those."""
    sizes = starts[chosen + 1] - starts[chosen]
    own_starts = starts_of(sizes)
    return np.arange(own_starts[-1]) + (starts[chosen] - own_starts[:-1]).repeat(sizes), own_starts


def survivors(existence: Floats, prune_below: float, most: int) -> Indices:
    likely = np.flatnonzero(existence >= prune_below)
    return likely if len(likely) <= most else np.sort(np.argsort(-existence, kind="stable")[:most])


def relabelled(tracks: Tracks, kept: Indices) -> tuple[Indices, int]:
    """The labels of the kept tracks, of which those beyond the old ones are new; and the next free label."""
    old = tracks.labels[kept[kept < len(tracks.labels)]]
    following = tracks.next_label + len(kept) - len(old)
    return np.concatenate([old, np.arange(tracks.next_label, following)]), following
