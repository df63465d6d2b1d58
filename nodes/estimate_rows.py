"""Estimates as the rows that a fusion node logs: tick, track, existence, and then the `estimate_columns`."""

import math
from collections.abc import Iterable
from itertools import chain, groupby

import numpy as np

from fusion.arrays import Floats
from fusion.filters.base import Estimate, Estimates
from fusion.kernels import threads
from fusion.state import StateLayout

_LONGEST_STATE = 32  # a longer mean was taken along the wrong axis

Rows = list[tuple[float, ...]] | Floats  # of one read-out. A few are quicker as tuples, and many as an array.


def estimate_columns(layout: StateLayout) -> list[str]:
    correlations = (f"{layout.axes[a]}{layout.axes[b]}_correlation" for a, b in layout.axis_pairs)
    return [*layout.names, *(f"{axis}_std" for axis in layout.axes), *correlations, "intensity"]


def row_of(layout: StateLayout, tick: int, estimate: Estimate) -> tuple[float, ...]:
    """This runs for every track at every step, so it compares where `min` and `max` would be slower."""
    mean, covariance = np.asarray(estimate.mean).tolist(), np.asarray(estimate.covariance).tolist()
    size, dimensions, rows = layout.size, layout.dimensions, len(mean)
    if not size <= rows <= _LONGEST_STATE or len(covariance) < dimensions:
        # Refused with the strategy's name when the log is read
        return (tick, estimate.track, estimate.existence, *[math.nan] * len(estimate_columns(layout)))
    spread = []  # standard deviations, then correlations
    for axis in range(dimensions):
        variance = covariance[axis][axis]
        spread.append(0.0 if variance < 0 else math.sqrt(variance))
    for a, b in layout.axis_pairs:
        correlation = covariance[a][b] / scale if (scale := spread[a] * spread[b]) else 0.0
        spread.append(1.0 if correlation > 1 else -1.0 if correlation < -1 else correlation)
    intensity = mean[layout.intensity] if rows > layout.intensity else 0.0
    return (tick, estimate.track, estimate.existence, *mean[:size], *spread, intensity)


def rows_of(layout: StateLayout, tick: int, estimates: Estimates) -> Floats:
    """`row_of` for each."""
    tracks, existence, means, covariances = estimates
    stds = np.sqrt(np.maximum([covariances[:, axis, axis] for axis in range(layout.dimensions)], 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        correlations = [
            np.where(stds[a] * stds[b] != 0, covariances[:, a, b] / (stds[a] * stds[b]), 0)
            for a, b in layout.axis_pairs
        ]
    intensity = means[:, layout.intensity] if means.shape[1] > layout.intensity else 0 * existence
    values = (*means.T[: layout.size], *stds, *np.clip(correlations, -1, 1), intensity)
    return np.array([np.full(len(tracks), tick), tracks, existence, *values], float).T


def joined(parts: Iterable[Rows], layout: StateLayout) -> Floats:
    """Raises `TypeError` or `ValueError` if a plug-in gave something that is not a number.

    Each column lies together in memory, since that is how they are read.
    """
    width, blocks = 3 + len(estimate_columns(layout)), list[Floats]()
    for kind, run in groupby(parts, type):
        own = list(run)
        blocks += [np.array(list(chain(*own)), float).reshape(-1, width)] if kind is list else map(np.asarray, own)
    return np.ascontiguousarray(threads.joined([block.T for block in blocks] or [np.empty((width, 0))])).T
