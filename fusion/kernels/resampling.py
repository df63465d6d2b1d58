"""Weights, and systematic resampling (Kitagawa, 1996) for every particle filter.

A kernel that takes (start, stop) works on that block. `masses` are the sums of the weights over each `CHUNK`.
"""

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.algebra import column
from fusion.kernels.compile import CHUNK, kernel
from fusion.kernels.draws import uniform
from fusion.kernels.elementary import exp
from fusion.kernels.particles import extent

_POINT = 36  # bits after the binary point, which leaves room for 2^27 children
_UNIT = 2.0**_POINT
_SHORT = 1 - 1e-12  # so that rounding never carries a particle past the end of its chunk
_GATHERED = (0, 1, 2, 3)  # rows that are copied together, so that a parent's number is read once for them all


@kernel
def sum_of(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel
def exponentiate(logs: Floats, factors: Floats, weights: Floats) -> float:
    """Write weights relative to the greatest, times `factors` unless that is empty. Returns the greatest log."""
    least, greatest = extent(logs)
    peak, has_factors = least if least != least else max(greatest, -1e300), len(factors) > 0
    for i in range(len(logs)):
        weights[i] = exp(logs[i] - peak) * (factors[i] if has_factors else 1.0)
    return peak


@kernel
def scale_weights(
    start: int, stop: int, logs: Floats, factors: Floats, weights: Floats, masses: Floats
) -> tuple[float, float]:
    """`exponentiate` a block, and sum each chunk of it. Returns the greatest log, and the block's sum."""
    peak, mass = exponentiate(logs[start:stop], factors[start:stop], weights[start:stop]), 0.0
    for first in range(start, stop, CHUNK):
        masses[first // CHUNK] = sum_of(weights[first : first + CHUNK])
        mass += masses[first // CHUNK]
    return peak, mass


@kernel
def systematic(start: int, stop: int, weights: Floats, masses: Floats, count: int, fraction: float) -> Indices:
    """The parents of one block of `count` children.

    Child j sits at j + 1 on a line that is divided among chunks of particles by their `masses`, and within a chunk by
    weight. Its parent's number is how many particles end before it, and counting those needs no branch. The line is
    in fixed point, because a running sum of integers takes a third of the time.
    """
    edges, size = np.cumsum(masses), stop - start
    ends, steps = np.zeros(size + 1, np.int32), np.empty(CHUNK, np.int64)
    high = int(min(fraction, 1 - 1e-6) * _UNIT) - (start << _POINT)
    origin, length = high, count << _POINT
    for chunk in range(len(masses)):
        part, low = weights[chunk * CHUNK : (chunk + 1) * CHUNK], high
        high = origin + (length if edges[chunk] == edges[-1] else int(edges[chunk] / edges[-1] * length))
        beyond, last = min(max(high >> _POINT, 0), size), 0
        if beyond > max(low >> _POINT, 0):
            last, scale = len(part) - 1, (high - low) / sum_of(part) * _SHORT
            while last and part[last] == 0.0:
                last -= 1
            for i in range(last):
                steps[i] = np.int64(part[i] * scale)
            if low >= 0 and high >> _POINT <= size and scale < 1e300:  # as for all but the chunks at the block's ends
                for i in range(last):
                    low += steps[i]
                    ends[np.uint64(low >> _POINT)] += 1
            else:
                for i in range(last):
                    low += steps[i]
                    ends[min(max(low >> _POINT, 0), size)] += 1
        ends[beyond] += len(part) - last
    parents, parent = np.empty(size, np.int64), 0
    for j in range(len(parents)):
        parent += ends[j]
        parents[j] = parent
    return parents


@kernel
def gather(start: int, stop: int, states: Floats, parents: Indices, out: Floats, offset: int) -> None:
    chosen, whole = parents[start:stop], len(states) // len(_GATHERED) * len(_GATHERED)
    for row in range(0, whole, len(_GATHERED)):
        sources, copies = states[row:], out[row:]
        for i in range(len(chosen)):
            parent = column(_GATHERED, sources, chosen[i])
            for k in range(len(_GATHERED)):
                copies[k, np.uint64(offset + start + i)] = parent[k]
    for row in range(whole, len(states)):
        source, copy = states[row], out[row][offset + start : offset + stop]
        for i in range(len(chosen)):
            copy[i] = source[np.uint64(chosen[i])]


@kernel
def resample_into(
    start: int,
    stop: int,
    weights: Floats,
    masses: Floats,
    count: int,
    fraction: float,
    states: Floats,
    out: Floats,
    at: int,
) -> Indices:
    """`systematic`, with the children's states copied into `out` from column `at`."""
    parents = systematic(start, stop, weights, masses, count, fraction)
    gather(0, len(parents), states, parents, out, at)
    return parents


@kernel
def resample_each(key: int, weights: Floats, starts: Indices, new_starts: Indices) -> Indices:
    """`systematic` within each of many clouds, of which cloud t has the columns from starts[t] to starts[t + 1]."""
    parents, masses = np.empty(new_starts[-1], np.int64), np.empty(len(weights) // CHUNK + 1)
    for cloud in range(len(starts) - 1):
        own, children = weights[starts[cloud] : starts[cloud + 1]], parents[new_starts[cloud] : new_starts[cloud + 1]]
        if len(children):
            chunks, first = (len(own) + CHUNK - 1) // CHUNK, starts[cloud]
            for chunk in range(chunks):
                masses[chunk] = sum_of(own[chunk * CHUNK : (chunk + 1) * CHUNK])
            chosen = systematic(0, len(children), own, masses[:chunks], len(children), uniform(key, cloud))
            for j in range(len(children)):
                children[j] = first + chosen[j]
    return parents
