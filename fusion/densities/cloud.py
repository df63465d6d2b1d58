"""Weighted particles."""

import math
from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from fusion.arrays import INTENSITY, Floats, Indices
from fusion.kernels import particles as kernels
from fusion.kernels.compile import BLOCK
from fusion.kernels.threads import over_blocks
from fusion.prior import Region

MAX_PARTICLES = 20_000_000

_EQUAL, _NO_ROWS = np.empty(0), np.empty((0, 0))


class Weights(NamedTuple):
    """Normalised weights, each block of `values` scaled by itself so that one pass computes them."""

    values: Floats
    block_sums: list[float]
    block_shares: list[float]
    log_mean: float  # of the weights before they were normalised

    @classmethod
    def from_logs(cls, log_weights: Floats, earlier: Floats = _EQUAL) -> "Weights":
        """`earlier` weights multiply them, and should be zero only where the log is not the greatest by far."""
        values = np.empty(len(log_weights))
        blocks = over_blocks(kernels.exponentiate, len(values), log_weights, earlier, values)
        if len(blocks) == 1 and blocks[0][1] > 0:
            ((peak, total),) = blocks
            return cls(values, [total], [1.0], peak + math.log(total / len(values)))
        peak = max(blocks)[0]
        masses = [total * math.exp(top - peak) for top, total in blocks]
        mass = sum(masses)
        if math.isnan(mass):
            raise FloatingPointError("a sensor model gave a likelihood ratio that is not a number")
        log_mean = peak + math.log(mass / len(values)) if mass else -math.inf
        return cls(values, [total for _, total in blocks], [part / (mass or 1) for part in masses], log_mean)

    def normalised(self) -> Floats:
        scales = [share / (total or 1) for share, total in zip(self.block_shares, self.block_sums, strict=True)]
        return self.values * (scales[0] if len(scales) == 1 else np.repeat(scales, BLOCK)[: len(self.values)])

    def relative(self) -> Floats:
        """In proportion, but not summing to 1."""
        return self.values if len(self.block_sums) == 1 else self.normalised()

    def parents(self, count: int, fraction: float) -> Indices:
        """Systematic resampling: the parent of each of `count` children, given one uniform number."""
        return self.resample(_NO_ROWS, count, fraction, _NO_ROWS)

    def resample(self, states: Floats, count: int, fraction: float, out: Floats, offset: int = 0) -> Indices:
        """Returns the `parents`, and copies their columns into `out` from column `offset`."""
        start, parents = min(fraction, 1 - 1e-6), np.empty(count, np.int64)
        if len(self.block_shares) == 1:
            edges = np.array((start, start + count))
        else:
            shares = np.cumsum([0.0, *self.block_shares])
            edges = start + count * (shares / shares[-1])
        over_blocks(kernels.resample, len(self.values), self.values, edges, parents, states, out, offset)
        return parents


def gather(states: Floats, parents: Indices, out: Floats | None = None, offset: int = 0) -> Floats:
    """Copy the parents' columns, into `out` from column `offset` if it is given."""
    out = np.empty((len(states), len(parents))) if out is None else out
    over_blocks(kernels.gather, len(parents), states, parents, out, offset)
    return out


def fill(values: Floats, value: float) -> None:
    over_blocks(lambda start, stop: values[start:stop].fill(value), len(values))


def joined(blocks: Sequence[Floats]) -> Floats:
    """What `over_blocks` made, side by side."""
    if len(blocks) == 1:
        return blocks[0]
    out = np.empty((*blocks[0].shape[:-1], sum(block.shape[-1] for block in blocks)))
    over_blocks(lambda start, stop: np.copyto(out[..., start:stop], blocks[start // BLOCK]), out.shape[-1])
    return out


def split(count: int, shares: Sequence[float], fraction: float) -> list[int]:
    """Divide a count by shares without bias, given one uniform number."""
    sums = list(accumulate(shares))
    edges = [min(int(fraction + count * (part / sums[-1])), count) for part in sums]
    return [high - low for low, high in zip([0, *edges], edges, strict=False)]


def exclude_outside(states: Floats, log_weights: Floats, region: Region | None) -> int:
    """Set to minus infinity the log weights of states outside the region, and count them."""
    if region is None:
        return 0
    return sum(over_blocks(kernels.exclude_outside, len(log_weights), states, region.box, log_weights))


def moments(states: Floats, weights: Floats | None = None) -> tuple[Floats, Floats]:
    """The mean, with intensity if the states have it, and the covariance of position."""
    about = states[:2, 0].copy()
    parts = over_blocks(kernels.power_sums, states.shape[1], states, _EQUAL if weights is None else weights, about)
    return kernels.central_moments(sum(parts[1:], parts[0]), about, min(len(states), INTENSITY + 1))


def pooled(parts: Sequence[tuple[float, Floats, Floats]]) -> tuple[Floats, Floats]:
    """The `moments` of a whole, from the weight and moments of each part."""
    total, mean, covariance = parts[0]
    for weight, other_mean, other_covariance in parts[1:]:
        total += weight
        mean, covariance = kernels.pool(mean, covariance, other_mean, other_covariance, weight / total)
    return mean, covariance
