"""Weighted particles."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion.arrays import Floats, Indices
from fusion.kernels import particles as kernels
from fusion.kernels.compile import BLOCK, CHUNK
from fusion.kernels.threads import over_blocks
from fusion.prior import Region
from fusion.random import Stream

MAX_PARTICLES = 20_000_000

EQUAL = np.empty(0)  # stands for equal weights

Moments = tuple[Floats, Floats]


class Weights(NamedTuple):
    """Each block of `values` has its own scale, so that one pass computes them."""

    values: Floats
    scales: list[float]
    masses: Floats  # of each chunk, with the scales applied
    log_mean: float  # of the true weights

    @classmethod
    def from_logs(cls, log_weights: Floats) -> "Weights":
        values, masses = np.empty(len(log_weights)), np.empty(-(-len(log_weights) // CHUNK))
        return cls.of_blocks(
            values, masses, over_blocks(kernels.weigh, len(values), log_weights, EQUAL, values, masses)
        )

    @classmethod
    def of_blocks(cls, values: Floats, masses: Floats, blocks: Sequence[tuple[float, float]]) -> "Weights":
        """From what `kernels.weigh` wrote and returned."""
        (peak, mass), scales = blocks[0], [1.0]
        if len(blocks) > 1:
            peak = max(blocks)[0]
            scales = [math.exp(top - peak) for top, _ in blocks]
            masses *= np.repeat(scales, BLOCK // CHUNK)[: len(masses)]
            mass = float(masses.sum())
        if not math.isfinite(peak + mass):
            raise FloatingPointError("a sensor model gave a likelihood ratio that is infinite or not a number")
        return cls(values, scales, masses, peak + math.log(mass / len(values)) if mass else -math.inf)

    def normalised(self) -> Floats:
        scales = np.repeat(self.scales, min(BLOCK, len(self.values)))[: len(self.values)]
        return self.values * (scales / (self.masses.sum() or 1))

    def parents(self, count: int, fraction: float) -> Indices:
        """Systematic resampling: the parent of each of `count` children, given one uniform number."""
        return joined(over_blocks(kernels.systematic, count, self.values, self.masses, count, fraction))

    def resample(self, states: Floats, count: int, fraction: float, out: Floats, at: int) -> None:
        """Copy the columns of those `parents` into `out`, from column `at`."""
        line = (self.values, self.masses, count, fraction)
        over_blocks(lambda start, stop: len(kernels.breed(start, stop, *line, states, out, at + start)), count)

    def moments(self, states: Floats) -> Moments:
        """The mean, with intensity if the states have it, and the covariance of position."""
        blocks = over_blocks(kernels.moments, len(self.values), states, self.values)
        return pooled([(scale * block[0], *block[1:]) for scale, block in zip(self.scales, blocks, strict=True)])


def weighed(
    make: Callable[[int, int], tuple[list[Floats], Floats, Floats]], rows: list[int], count: int
) -> tuple[list[Floats], Weights, Callable[[], Moments]]:
    """From `make(start, stop)`, which gives a block's arrays, its log weights, and factors for the weights.

    The arrays have these `rows`, and the first holds the states. A factor may be zero only where the log is not the
    greatest by far. Each block is weighed and summed as soon as it is made: more passes over a large cloud would leave
    threads waiting for memory and for each other.
    """
    values, masses = np.empty(count), np.empty(-(-count // CHUNK))
    if count <= BLOCK:
        arrays, logs, factors = make(0, count)
        weights = Weights.of_blocks(values, masses, [kernels.weigh(0, count, logs, factors, values, masses)])
        return arrays, weights, lambda: weights.moments(arrays[0])
    arrays = [np.empty((each, count)) for each in rows]

    def weigh(start: int, stop: int) -> tuple[tuple[float, float], Moments]:
        own, logs, factors = make(start, stop)
        for whole, part in zip(arrays, own, strict=True):
            whole[:, start:stop] = part
        block = kernels.weigh(0, stop - start, logs, factors, values[start:stop], masses[start // CHUNK :])
        return block, kernels.moments(0, stop - start, own[0], values[start:stop])[1:]

    blocks, found = zip(*over_blocks(weigh, count), strict=True)
    weights = Weights.of_blocks(values, masses, blocks)
    parts = [(scale * mass, *own) for scale, (_, mass), own in zip(weights.scales, blocks, found, strict=True)]
    return arrays, weights, lambda: pooled(parts)


def gather(states: Floats, parents: Indices, out: Floats | None = None, offset: int = 0) -> Floats:
    """Copy the parents' columns, into `out` from column `offset` if it is given."""
    out = np.empty((len(states), len(parents))) if out is None else out
    over_blocks(kernels.gather, len(parents), states, parents, out, offset)
    return out


def joined(blocks: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """What `over_blocks` made, side by side."""
    if len(blocks) == 1:
        return blocks[0]
    out = np.empty((*blocks[0].shape[:-1], sum(block.shape[-1] for block in blocks)), blocks[0].dtype)
    over_blocks(lambda start, stop: np.copyto(out[..., start:stop], blocks[start // BLOCK]), out.shape[-1])
    return out


def split(count: int, shares: Sequence[float], fraction: float) -> list[int]:
    """Divide a count by shares without bias, given one uniform number."""
    sums = list(accumulate(shares))
    edges = [min(int(fraction + count * (part / sums[-1])), count) for part in sums]
    return [high - low for low, high in zip([0, *edges], edges, strict=False)]


def roughen(states: Floats, share: float, stream: Stream) -> None:
    """Add to each of the first four rows normal noise of a share of its range (Gordon, Salmond and Smith, 1993)."""
    least, minus_greatest = reduce(np.minimum, over_blocks(kernels.extents, states.shape[1], states))
    over_blocks(kernels.jitter, states.shape[1], stream.key, -share * (least + minus_greatest), states)


def exclude_outside(states: Floats, log_weights: Floats, region: Region | None) -> int:
    """Set to minus infinity the log weights of states outside the region, and count them."""
    if region is None:
        return 0
    return sum(over_blocks(kernels.exclude_outside, len(log_weights), states, region.box, log_weights))


def pooled(parts: Sequence[tuple[float, Floats, Floats]]) -> Moments:
    """The moments of a whole, from the weight and moments of each part. A part of no weight has none that count."""
    total, mean, covariance = parts[0]
    for weight, other_mean, other_covariance in parts[1:]:
        if not total:
            total, mean, covariance = weight, other_mean, other_covariance
        elif weight:
            total += weight
            mean, covariance = kernels.pool(mean, covariance, other_mean, other_covariance, weight / total)
    return mean, covariance
