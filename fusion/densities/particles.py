"""Particles that are made a block at a time, when they are needed.

A large cloud is then resampled, moved and weighed in one pass over memory.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.densities import cloud
from fusion.kernels import particles as kernels
from fusion.kernels.compile import BLOCK
from fusion.kernels.threads import over_blocks
from fusion.prior import Prior
from fusion.random import Stream

# States, their weights, and their origins before the last move if no scan has come since
Block = tuple[Floats, Floats, Floats | None]
Blocks = Callable[[int, int], Block]


def _made_now(make: Blocks, count: int) -> Blocks:
    made = over_blocks(make, count)
    return lambda start, stop: made[start // BLOCK]


def _when_needed(make: Blocks, count: int) -> Blocks:
    """A single block is quicker to keep than to make again."""
    if count > BLOCK:
        return make
    only = make(0, count)
    return lambda start, stop: only


class Particles(NamedTuple):
    size: int
    block: Blocks
    known_moments: cloud.Moments | None = None
    last_move: tuple[float, float] | None = None  # its two times, if no scan has come since
    mean_weight: float = 1.0  # less than 1 if some have left the region

    @classmethod
    def of(cls, states: Floats) -> "Particles":
        def block(start: int, stop: int) -> Block:
            return np.ascontiguousarray(states[:, start:stop]), np.ones(stop - start), None

        return cls(states.shape[1], _when_needed(block, states.shape[1]))

    @classmethod
    def resampled(
        cls, size: int, make: Blocks, parents_moments: Callable[[], cloud.Moments], *, is_costly: bool
    ) -> "Particles":
        """Its parents' moments stand in for those of a large cloud, which saves a pass over it."""
        if size <= BLOCK:
            return cls(size, _when_needed(make, size))
        return cls(size, _made_now(make, size) if is_costly else make, parents_moments())

    def moved(self, prior: Prior, start: float, end: float, stream: Stream) -> "Particles":
        region = prior.region

        def move(first: int, last: int) -> Block:
            origins, weights, _ = self.block(first, last)
            states = prior.move(origins, start, end, stream.of_block(first))
            return states, weights if region is None else weights * region.contains(states), origins

        if region is None:
            return Particles(self.size, _when_needed(move, self.size), None, (start, end), self.mean_weight)
        block = _made_now(move, self.size)  # since the filter must know how many have left
        inside = sum(over_blocks(lambda first, last: float(block(first, last)[1].sum()), self.size))
        return Particles(self.size, block, None, (start, end), inside / self.size)

    def moments(self) -> cloud.Moments:
        return self.known_moments or cloud.pooled(over_blocks(self._moments_of_block, self.size))

    def _moments_of_block(self, start: int, stop: int) -> tuple[float, Floats, Floats]:
        states, weights, _ = self.block(start, stop)
        return kernels.moments(0, stop - start, states, weights)

    def sample(self, count: int, stream: Stream) -> Floats:
        states, weights, _ = zip(*over_blocks(self.block, self.size), strict=True)
        with np.errstate(divide="ignore"):
            parents = cloud.Weights.from_logs(np.log(cloud.joined(weights))).parents(count, stream.fraction())
        return cloud.gather(cloud.joined(states), parents)
