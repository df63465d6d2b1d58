"""Estimating the background and noise of real frames, in ways that targets hardly move. Dead pixels are NaN."""

import math
import warnings
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.special import ndtr

from fusion.arrays import Flags, Floats

_MOST_VALUES = 50_000_000  # held at once
_MOST_FRAMES = 64  # their median is within a sixth of a standard deviation
_MOST_SAMPLED = 20_000  # values, which give a std to a percent
_FEW_SAMPLED = 2000
_MAD_TO_STD = 1.4826  # for a normal law
_CLIP, _CLIPPED_VARIANCE = 3.0, 0.9733  # standard deviations; and the variance of a normal law within them
_CLEARLY_HIGHER = 4  # over the root of the number of frames: about three standard errors of one pixel's std
_CLEARLY_NOISIER = 1.25  # a block's std beside the frame's
_CONSTANT_SIDE, _CONSTANT_SHARE = (
    3,
    1e-4,
)  # a constant square is not noise, if noise would give under this share of them
# A spike's neighbours hold under this share of what a target would give them, by this many standard errors.
_SPIKE_SHARE, _SPIKE_ERRORS = 0.35, 2.5
_MOST_BY_CHANCE = 0.5  # of the spikes
_SHARPEST = 0.35  # share, which a blur of 0.7 pixels gives. A real target that is sharper looks like a spike.


def quantum(frame: Floats) -> float:
    """The step to which its values are rounded. It is 0 if they seldom repeat."""
    values = frame.ravel()[:: frame.size // _FEW_SAMPLED | 1]
    steps = np.diff(np.unique(values[np.isfinite(values)]))
    return float(steps.min()) if len(steps) and len(values) > 10 * len(steps) else 0.0


def _limit(std: float, step: float) -> float:
    """Of the values that count as noise. One step off always does, however seldom it happens."""
    return max(_CLIP * std, 1.5 * step)


def robust_std(residuals: Any, step: float = 0.0) -> float:
    """The root mean square of those within three times itself, and at least that of rounding to `step`.

    Their median size is only the start, since it is far off where values come in whole steps.
    """
    sizes = np.abs(residuals[np.isfinite(residuals)])
    if not sizes.size:
        return 1.0
    sizes = np.sort(sizes[:: sizes.size // _MOST_SAMPLED | 1]).astype(float)
    std, sums = _MAD_TO_STD * sizes[len(sizes) // 2], np.cumsum(sizes**2)
    for _ in range(4):
        count = max(int(np.searchsorted(sizes, _limit(std, step), side="right")), 1)
        std = math.sqrt(sums[count - 1] / count / _CLIPPED_VARIANCE)
    return max(float(std), step / math.sqrt(12))


def _median(values: Floats, axis: int) -> Floats:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # where every value is dead
        return np.nanmedian(values, axis) if np.isnan(values).any() else np.median(values, axis)


def _clipped_mean(values: Floats, limit: float | Floats, axis: int) -> Floats:
    """Of the values within the limit, or 0 if none is."""
    is_within = np.abs(values) <= limit
    return np.where(is_within, values, 0).sum(axis) / np.maximum(is_within.sum(axis), 1)


def constant_pixels(frame: Floats) -> Flags:
    """Those in patches that have no noise, as masked and saturated ones have not.

    In coarsely rounded frames noise makes such patches too. Then only those count that hold the extreme values.
    """
    across, down = frame[:, 1:] == frame[:, :-1], frame[1:] == frame[:-1]
    is_constant = np.zeros(frame.shape, bool)
    if min(frame.shape) < _CONSTANT_SIDE or not across.any():
        return is_constant
    lines = across[:, 1:] & across[:, :-1]
    is_constant[1:-1, 1:-1] = lines[:-2] & lines[1:-1] & lines[2:] & down[1:, 1:-1] & down[:-1, 1:-1]
    if not is_constant.any():
        return is_constant
    is_constant = ndimage.maximum_filter(is_constant, _CONSTANT_SIDE)
    others = across[~(is_constant[:, 1:] | is_constant[:, :-1])]
    if others.size and others.mean() ** (_CONSTANT_SIDE**2 - 1) < _CONSTANT_SHARE:
        return is_constant
    values = frame[is_constant]
    is_extreme = np.isin(frame, [np.nanmin(frame), np.nanmax(frame)])
    # A plain scene under less noise than one step is itself the least value, and holds most of the frame.
    return is_constant & is_extreme & (frame != np.nanmedian(frame)) if values.size else is_constant


def spikes(standardised: Floats, neighbour_share: float) -> Flags:
    """Pixels that stand out alone, as hot ones and cosmic rays do. A target at a pixel's centre gives each of its four
    neighbours `neighbour_share` of its peak, and one elsewhere gives them more."""
    if neighbour_share < _SHARPEST:
        return np.zeros(standardised.shape, bool)
    least = _SPIKE_ERRORS / 2 / ((1 - _SPIKE_SHARE) * neighbour_share)
    is_spike = np.abs(standardised) > max(least, _CLIP)
    rows, columns = np.nonzero(is_spike)
    if len(rows):
        padded = np.pad(standardised, 1, mode="reflect")
        around = padded[rows + 1 + np.array([[0], [0], [1], [-1]]), columns + 1 + np.array([[1], [-1], [0], [0]])]
        shares = _clipped_mean(around, math.inf, 0) / standardised[rows, columns]
        is_spike[rows, columns] = shares < _SPIKE_SHARE * neighbour_share
    # Only where they are more than Gaussian noise would give, as in Benjamini and Hochberg's procedure
    sizes = -np.sort(-np.abs(standardised[is_spike]))
    is_excess = np.arange(1, len(sizes) + 1) * _MOST_BY_CHANCE >= 2 * ndtr(-sizes) * standardised.size
    return is_spike & (np.abs(standardised) >= sizes[is_excess].min(initial=np.inf))


def _block_levels(blocks: Floats, step: float) -> Floats:
    """Medians, which a crowd of faint targets moves less than it would a mean. That of rounded values is placed within
    its step by the counts on either side, or by a clipped mean if the noise is too small to spread them evenly."""
    medians = _median(blocks, 2)
    if not step:
        return medians
    offsets = blocks - medians[:, :, None]
    if (std := robust_std(offsets, step)) < step:
        return medians + _clipped_mean(offsets, _limit(std, step), 2)
    above, below, on = (each.sum(axis=2) for each in (offsets > step / 4, offsets < -step / 4, abs(offsets) < step / 4))
    return medians + step * (above - below) / (2 * np.maximum(on, 1))


def within_frame(frame: Floats, width: int) -> tuple[Floats, Floats]:
    """The levels of blocks, joined by straight lines; and the std, which is the whole frame's except in blocks
    that are clearly noisier."""
    sides = [min(width, size) for size in frame.shape]
    starts = [
        np.linspace(0, size - side, math.ceil(size / side)).round().astype(int)
        for size, side in zip(frame.shape, sides, strict=True)
    ]

    def blocks_of(values: Floats) -> Floats:
        blocks = np.lib.stride_tricks.sliding_window_view(values, tuple(sides))[np.ix_(*starts)]
        return blocks.reshape(*blocks.shape[:2], -1)

    def spread(values: Floats) -> Floats:
        for size, side, start in zip(frame.shape, sides, starts, strict=True):
            values = np.array([np.interp(np.arange(size), start + (side - 1) / 2, line) for line in values.T])
        return values

    blocks, step = blocks_of(frame), quantum(frame)
    levels = _block_levels(blocks, step)
    if np.isnan(levels).all():
        return np.zeros(frame.shape), np.ones(())
    level = spread(_filled(levels))
    common, sizes = robust_std(frame - level, step), np.abs(blocks_of(frame - level))
    own = _MAD_TO_STD * _median(sizes, 2)
    own = np.sqrt(
        _clipped_mean(sizes**2, (_CLIP * np.fmax(own, max(common, step / 2))[:, :, None]) ** 2, 2) / _CLIPPED_VARIANCE
    )
    is_noisier = own > common * max(_CLEARLY_NOISIER, 1 + _CLEARLY_HIGHER / math.sqrt(sizes.shape[2]))
    if not is_noisier.any():
        return level, np.array(common)
    return level, spread(ndimage.maximum_filter(np.where(is_noisier, own, common), 3))


def _filled(values: Floats) -> Floats:
    """Each NaN replaced by the nearest number."""
    nearest = ndimage.distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    return values[tuple(nearest)]


@cache
def _correction(count: int) -> float:
    """The std of a fresh frame about the level of `count` others, over the `robust_std` of those about it.

    The level is closer to the frames it came from, and has an error of its own. No short formula holds for a few
    frames, so both effects are measured on a fixed sample of normal noise.
    """
    noise = np.random.default_rng(0).standard_normal((count, 100_000 // count))
    level = _levels(noise)
    return math.sqrt(1 + np.mean(level**2)) / (robust_std(noise - level) or 1)


def _levels(stack: Floats, step: float = 0.0) -> Floats:
    """Each pixel's clipped mean. A median alone would be off by up to half a step in rounded frames."""
    level = _median(stack, 0)
    offsets = stack - level
    return level + _clipped_mean(offsets, _limit(robust_std(offsets, step), step), 0)


def flicker(residual: Floats, level: Floats, step: float) -> Floats:
    """The part of a frame's residual that one change of offset and of gain explains."""
    is_known = np.isfinite(residual)
    if is_known.sum() < 3:
        return np.zeros(())
    stride = int(is_known.sum()) // _MOST_SAMPLED | 1
    errors, levels = residual[is_known][::stride], np.broadcast_to(level, residual.shape)[is_known][::stride]
    centre, offset, gain = levels.mean(), float(np.median(errors)), 0.0
    levels, std = levels - centre, robust_std(errors - offset, step)
    if levels.std() < 2 * std / math.sqrt(3):  # the level's own noise would pass for a gain
        levels = 0 * levels
    for _ in range(3):
        left = errors - offset - gain * levels
        is_used = np.abs(left) <= _limit(robust_std(left, step), step)
        terms = np.column_stack([np.ones(is_used.sum()), levels[is_used]])
        offset, gain = np.linalg.lstsq(terms, errors[is_used])[0].tolist()
    return offset + gain * (level - centre)


def over_sequence(frames: Any) -> tuple[Floats, Floats]:
    """Each pixel's level over frames spread through a sequence, and its std.

    A few frames give a rough std for one pixel, so it departs from the whole image's only where it is clearly higher.
    """
    size = next((frame.size for _, frame in frames.read(range(len(frames)))), 1)
    count = min(len(frames), _MOST_FRAMES, max(_MOST_VALUES // size, 3))
    chosen = frames.read(np.linspace(0, len(frames) - 1, count).round().astype(int).tolist())
    stack = np.array([np.where(constant_pixels(frame.real), np.nan, frame.real) for _, frame in chosen])
    if not len(stack):
        return np.zeros(()), np.ones(())
    step = quantum(stack[0])
    level = _levels(stack, step)
    for frame in stack:
        frame -= flicker(frame - level, level, step)
    level = _levels(stack, step)
    sizes = np.abs(stack - level)
    common, own = robust_std(sizes, step), _MAD_TO_STD * _median(sizes, 0)
    is_noisier = own > common * (1 + _CLEARLY_HIGHER / math.sqrt(len(stack)))
    return level, _correction(len(stack)) * np.where(is_noisier, own, common)
