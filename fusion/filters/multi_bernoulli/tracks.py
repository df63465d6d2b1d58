"""The tracks of a multi-Bernoulli filter, and which of them are kept."""

from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.densities.base import Density


class Tracks(NamedTuple):
    labels: Indices
    existence: Floats
    density: Density | None  # of them all, in order
    undetected: float  # the expected number of targets that have no track; they have the birth density
    next_label: int


class Budget(NamedTuple):
    """What an update may keep."""

    size: int  # components or particles in a track
    prune_below: float
    max_tracks: int


def survivors(existence: Floats, prune_below: float, most: int) -> Indices:
    likely = np.flatnonzero(existence >= prune_below)
    return likely if len(likely) <= most else np.sort(np.argsort(-existence, kind="stable")[:most])


def relabelled(tracks: Tracks, kept: Indices) -> tuple[Indices, int]:
    """The labels of the kept tracks, of which those beyond the old ones are new; and the next free label."""
    old = tracks.labels[kept[kept < len(tracks.labels)]]
    following = tracks.next_label + len(kept) - len(old)
    return np.concatenate([old, np.arange(tracks.next_label, following)]), following
