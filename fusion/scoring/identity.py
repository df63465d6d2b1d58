"""Whether tracks keep to their targets: CLEAR MOT (Bernardin and Stiefelhagen, 2008) and IDF1 (Ristani and others,
2016)."""

from typing import NamedTuple

import numpy as np

from fusion.arrays import Flags, Indices
from fusion.scoring.comparison import NearPairs, Points
from fusion.scoring.matching import best_matching


class ClearMot(NamedTuple):
    switches: Indices  # for each target: how often its track changed
    fragmentations: Indices  # and how often it was picked up again after a lapse
    mota: float  # 1 - (misses + false tracks + switches) / targets, summed over steps


def clear_mot(truth: Points, tracks: Points, near: NearPairs, count: int) -> ClearMot:
    """For `count` targets. Each keeps its last track whenever that is within the cutoff, and the rest are assigned."""
    is_matched = _matched(near, count)
    by_target = np.argsort(near.targets[is_matched], kind="stable")
    owners, held_by = near.targets[is_matched][by_target], near.tracks[is_matched][by_target]
    places = np.empty(len(truth.owners), np.int64)  # of each entry, with each target's entries in a row
    places[np.argsort(truth.owners, kind="stable")] = np.arange(len(places))
    is_same, has_lapsed = np.diff(owners) == 0, np.diff(places[near.entries[is_matched][by_target]]) > 1
    switches = np.bincount(owners[1:][is_same & (np.diff(held_by) != 0)], minlength=count)
    errors = len(truth.steps) + len(tracks.steps) - 2 * len(owners) + int(switches.sum())
    mota = 1 - errors / len(truth.steps) if len(truth.steps) else np.nan
    return ClearMot(switches, np.bincount(owners[1:][is_same & has_lapsed], minlength=count), mota)


def _matched(near: NearPairs, count: int) -> Flags:
    """A pair with no rival is matched whatever came before, so only the steps with rivals are gone through."""
    is_matched = np.bincount(near.entries)[near.entries] + np.bincount(near.track_entries)[near.track_entries] == 2
    last_tracks, done = np.full(count, -1), 0
    target_held_at, track_held_at = np.full(count, -1), np.full(near.tracks.max(initial=0) + 1, -1)
    for step in np.flatnonzero(np.bincount(near.steps[~is_matched])).tolist():
        start, stop = np.searchsorted(near.steps, [step, step + 1]).tolist()
        since = done + np.flatnonzero(is_matched[done:start])
        last_tracks[near.targets[since]], done = near.tracks[since], start
        rivals = start + np.flatnonzero(~is_matched[start:stop])
        held = rivals[last_tracks[near.targets[rivals]] == near.tracks[rivals]]
        held = held[np.unique(near.tracks[held], return_index=True)[1]]
        target_held_at[near.targets[held]] = track_held_at[near.tracks[held]] = step
        free = rivals[(target_held_at[near.targets[rivals]] < step) & (track_held_at[near.tracks[rivals]] < step)]
        # One more pair is worth more than any distances.
        gains = (len(free) + 1) * (near.distances[free].max(initial=0) + 1) - near.distances[free]
        is_matched[held] = is_matched[free[best_matching(near.targets[free], near.tracks[free], gains)]] = True
    return is_matched


def idf1(truth: Points, tracks: Points, near: NearPairs) -> float:
    """The share of all positions that are right if each target has one track for the whole run."""
    if not (total := len(truth.steps) + len(tracks.steps)):
        return np.nan
    targets, owners, numbers = near.distinct()
    counts = np.bincount(numbers).astype(float)
    return 2 * float(counts[best_matching(targets, owners, counts)].sum()) / total
