"""Estimating the background and noise of real frames, by medians, which targets hardly move."""

import math
import warnings
from functools import cache
from typing import Any

import numpy as np

from fusion.arrays import Floats

_MOST_VALUES = 50_000_000  # held at once
_MOST_FRAMES = 64  # their median is within a sixth of a standard deviation
_MAD_TO_STD = 1.4826  # for a normal law
_CLEARLY_HIGHER = 4  # over the root of the number of frames: about three standard errors of one pixel's std


def _robust_std(residuals: Floats) -> float:
    """The median absolute value, scaled to a normal law. If most are 0, as in quantised frames, the plain std."""
    sizes = np.abs(residuals[np.isfinite(residuals)])
    return float(_MAD_TO_STD * np.median(sizes) or np.sqrt(np.mean(sizes**2))) if sizes.size else 1.0


def _median(values: Floats, axis: int) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # where every value is dead
        return np.nanmedian(values, axis) if np.isnan(values).any() else np.median(values, axis)


def within_frame(frame: Floats, width: int) -> tuple[Floats, float]:
    """The medians of blocks, joined by straight lines, and one std for the frame. Dead pixels are NaN."""
    sides = [min(width, size) for size in frame.shape]
    starts = [
        np.linspace(0, size - side, math.ceil(size / side)).round().astype(int)
        for size, side in zip(frame.shape, sides, strict=True)
    ]
    blocks = np.lib.stride_tricks.sliding_window_view(frame, tuple(sides))[np.ix_(*starts)]
    level = _median(blocks.reshape(*blocks.shape[:2], -1), 2)
    level[np.isnan(level)] = np.nan_to_num(_median(level.ravel(), 0))
    for size, side, start in zip(frame.shape, sides, starts, strict=True):
        level = np.array([np.interp(np.arange(size), start + (side - 1) / 2, line) for line in level.T])
    return level, _robust_std(frame - level)


@cache
def _correction(count: int) -> float:
    """The std of a fresh frame about the median of `count` others, over the `_robust_std` of those about it.

    The median is closer to the frames it came from, and has an error of its own. No short formula holds for a few
    frames, so both effects are measured on a fixed sample of normal noise.
    """
    noise = np.random.default_rng(0).standard_normal((count, 100_000 // count))
    level = np.median(noise, 0)
    return math.sqrt(1 + np.mean(level**2)) / (_robust_std(noise - level) or 1)


def over_sequence(frames: Any) -> tuple[Floats, Floats]:
    """Each pixel's median over frames spread through a sequence, and its std.

    A few frames give a rough std for one pixel, so it departs from the whole image's only where it is clearly higher.
    """
    size = next((frame.size for _, frame in frames.read(range(len(frames)))), 1)
    count = min(len(frames), _MOST_FRAMES, max(_MOST_VALUES // size, 3))
    stack = np.array(
        [frame.real for _, frame in frames.read(np.linspace(0, len(frames) - 1, count).round().astype(int).tolist())]
    )
    if not len(stack):
        return np.zeros(()), np.ones(())
    level = np.nan_to_num(_median(stack, 0))
    common, own = _robust_std(stack - level), _MAD_TO_STD * _median(np.abs(stack - level), 0)
    return level, _correction(len(stack)) * np.where(
        own > common * (1 + _CLEARLY_HIGHER / math.sqrt(len(stack))), own, common
    )
