"""Time is whole microseconds, so that equal times are equal."""

import numpy as np

from fusion.arrays import Floats, Indices

PER_SECOND = 1_000_000
NEVER = 2**62


def to_tick(seconds: float) -> int:
    ticks = seconds * PER_SECOND
    return round(ticks) if -NEVER < ticks < NEVER else NEVER if ticks > 0 else -NEVER


def to_ticks(seconds: Floats) -> Indices:
    return np.rint(seconds * PER_SECOND).astype(np.int64)


def multiples(period: float, end: int) -> Indices:
    """The ticks of period, 2 period, ... up to and including `end`."""
    ticks = to_ticks(period * np.arange(1, int(end / PER_SECOND / period) + 2))
    return ticks[ticks <= end]
