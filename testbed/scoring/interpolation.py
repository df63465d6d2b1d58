"""Interpolating estimates whose tracks are updated at different times, each by its own rows."""

import numpy as np

from fusion.arrays import Indices
from nodes.ticks import PER_SECOND, to_tick, to_ticks
from testbed.tables.writer import Columns, rows_of, stacked


def _successive(estimates: Columns, steps: Indices) -> tuple[Indices, Indices, Indices]:
    """Each pair of rows of one track that follow each other and are both declared, and every row's step."""
    order = np.argsort(estimates["track"], kind="stable")
    before, after, declared = order[:-1], order[1:], estimates["declared"]
    paired = (estimates["track"][before] == estimates["track"][after]) & declared[before] & declared[after]
    return before[paired], after[paired], np.searchsorted(steps, to_ticks(estimates["time"]))


def share_unreported(estimates: Columns) -> float:
    """Of the table's times within the life of a track, the share at which that track has no row."""
    before, after, places = _successive(estimates, np.unique(to_ticks(estimates["time"])))
    return 1 - len(before) / (places[after] - places[before]).sum() if len(before) else 0.0


def interpolate_tracks(estimates: Columns, steps: Indices, max_gap: float) -> Columns:
    """With a row, on the straight line, at each step between two of a track's that are close enough in time."""
    before, after, places = _successive(estimates, steps)
    gaps = steps[places[after]] - steps[places[before]]
    counts = np.where(gaps <= to_tick(max_gap), places[after] - places[before] - 1, 0)
    before, after, gaps = (each.repeat(counts) for each in (before, after, gaps))
    ticks = steps[places[before] + 1 + np.arange(len(before)) - (np.cumsum(counts) - counts).repeat(counts)]
    added, shares = rows_of(estimates, before), (ticks - steps[places[before]]) / gaps
    for axis in estimates.keys() & {"x", "y", "z"}:
        added[axis] = added[axis] + shares * (estimates[axis][after] - added[axis])
    whole = stacked([estimates, {**added, "time": ticks / PER_SECOND}])
    return rows_of(whole, np.argsort(whole["time"], kind="stable"))
