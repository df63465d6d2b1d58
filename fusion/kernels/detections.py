"""The likelihood ratio of a set of detections, and the counts behind a clutter map.

A `space` has one row per measured quantity: noise std, period (0 unless an angle), lowest and highest value.
Detections are rows, sorted by their first column.
"""

import math

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.compile import CHUNK, inline, kernel
from fusion.kernels.elementary import exp, log, wrap
from fusion.kernels.particles import extent

STD, PERIOD, LOW, HIGH = range(4)

# Stands in for a zero clutter rate or miss probability, so that no scan is impossible.
TINY = 1e-30

# A detection's term is skipped where its log is this far below the term for a miss.
NEGLIGIBLE = 16.0

_FEW = 64  # detections, among which counting without branches beats searching
_LEAST_WEIGHT = 1e-5  # of a neighbour that is counted


@inline
def count_below(detections: Floats, value: float) -> int:
    low, high = 0, len(detections)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if detections[middle, 0] < value else (low, middle)
    return low


@inline
def window(detections: Floats, space: Floats, low: float, high: float) -> tuple[int, int]:
    """The range of detections whose first column can lie between two values."""
    if space[0, PERIOD] > 0.0:
        return 0, len(detections)
    return count_below(detections, low), count_below(detections, high)


@kernel
def windows(detections: Floats, space: Floats, centres: Floats, reaches: Floats) -> tuple[Indices, Indices]:
    """`window` about each centre."""
    nears, fars = np.zeros(len(centres), np.int64), np.zeros(len(centres), np.int64)
    if len(detections) > _FEW or space[0, PERIOD] > 0.0:
        for i in range(len(centres)):
            nears[i], fars[i] = window(detections, space, centres[i] - reaches[i], centres[i] + reaches[i])
        return nears, fars
    for value in detections[:, 0]:
        for i in range(len(centres)):
            nears[i] += 1 if value < centres[i] - reaches[i] else 0
            fars[i] += 1 if value < centres[i] + reaches[i] else 0
    return nears, fars


@kernel
def log_ratio(
    start: int,
    stop: int,
    values: Floats,
    probabilities: Floats,
    detections: Floats,
    space: Floats,
    log_clutter: float,
    log_discounts: Floats,
    out: Floats,
) -> None:
    """log(1 - pD + pD sum g(z | x) / clutter density): Ristic and Farina (2012), equation 11.

    g is the Gaussian density of the noise, and the sum is over the detections z.

    `probabilities` holds pD for each state, or one value for all. It is zero outside the space. The density of clutter
    at detection j is exp(`log_clutter` - `log_discounts`[j]).
    """
    log_peak = -log_clutter
    for axis in range(len(space)):
        log_peak -= math.log(space[axis, STD] * math.sqrt(2 * math.pi))
    highest_peak = log_peak
    for log_discount in log_discounts:
        highest_peak = max(highest_peak, log_peak + log_discount)
    exponents, sums, seen = np.empty(CHUNK), np.empty(CHUNK), np.empty(CHUNK)
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        shared, each = len(probabilities) == 1, probabilities[first : first + count]
        common = probabilities[0]
        for i in range(count):
            sums[i] = 0.0
            seen[i] = common if shared else each[i]
        for axis in range(len(space)):
            low, high, value = space[axis, LOW], space[axis, HIGH], values[axis][first : first + count]
            for i in range(count):
                seen[i] = seen[i] if (value[i] >= low) & (value[i] <= high) else 0.0
        least_miss = max(1.0 - (common if shared else extent(each)[1]), TINY)
        reach = space[0, STD] * math.sqrt(2 * max(highest_peak - math.log(least_miss) + NEGLIGIBLE, 0.0))
        least, greatest = extent(values[0][first : first + count])
        near, far = window(detections, space, least - reach, greatest + reach)
        for detection in range(near, far):
            own_peak = log_peak + log_discounts[detection]
            for i in range(count):
                exponents[i] = own_peak
            for axis in range(len(space)):
                z, period, value = detections[detection, axis], space[axis, PERIOD], values[axis][first:]
                half_precision = 0.5 / space[axis, STD] ** 2
                for i in range(count if period else 0):
                    exponents[i] -= half_precision * wrap(z - value[i], period) ** 2
                for i in range(0 if period else count):
                    exponents[i] -= half_precision * (z - value[i]) ** 2
            for i in range(count):
                sums[i] += exp(exponents[i])
        ratios = out[first : first + count]
        if shared and near == far:  # nothing to explain, as for most of a cloud in most scans
            log_miss = log(least_miss)
            for i in range(count):
                ratios[i] = log_miss if seen[i] else 0.0
            continue
        for i in range(count):
            ratios[i] = log(max(1.0 - seen[i], TINY) + seen[i] * sums[i])


@kernel
def count_neighbours(
    centres: Floats, parts: Indices, detections: Floats, scans: Indices, space: Floats, counts: Floats, nearest: Floats
) -> None:
    """Weigh the detections of past `scans`, in any order, by their distance d from `centres` (quantity, centre, scan).

    d is in standard deviations of the noise. exp(-d^2 / 2 w^2) is added to `counts` (centre, part, level) for the width
    w = 2^level, in the part that `parts` (centre, scan) names. `nearest` (centre, scan) is lowered to the least d^2.
    """
    levels = counts.shape[2]
    widest = 0.5 / 4.0 ** (levels - 1)
    for centre in range(centres.shape[1]):
        for detection in range(len(detections)):
            scan, square = scans[detection], 0.0
            for axis in range(len(space)):
                offset = detections[detection, axis] - centres[axis, centre, scan]
                if space[axis, PERIOD] > 0.0:
                    offset = wrap(offset, space[axis, PERIOD])
                square += (offset / space[axis, STD]) ** 2
            nearest[centre, scan] = min(nearest[centre, scan], square)
            weight, part, level = math.exp(-widest * square), parts[centre, scan], levels - 1
            while level >= 0 and weight > _LEAST_WEIGHT:
                counts[centre, part, level] += weight
                weight, level = (weight * weight) ** 2, level - 1
