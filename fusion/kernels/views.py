"""Cutting Gaussians where they cross the edge of a sensor's view.

A blind zone is a row of `zones`: the number of a quantity, its period (0 unless an angle), and an interval of it. The
zones of one quantity follow each other and do not overlap.
"""

import math

import numpy as np

from fusion.arrays import Flags, Floats, Indices
from fusion.kernels.compile import inline, kernel
from fusion.kernels.elementary import wrap
from fusion.kernels.inverse import truncated

QUANTITY, PERIOD, LOW, HIGH = range(4)

# One Gaussian for all that lies beyond an edge would reach back over it, and each scan would take a tenth of it away.
# So it is sliced at these depths, in standard deviations, and only the thin first slice wears.
_DEPTHS = (0.1, 0.5, 1.3)
_SLICED_FROM = 0.02  # the share of a Gaussian that must lie on each side of the edge for that
_NEGLIGIBLE, _FAR = 1e-5, 4.3  # of a Gaussian, in a part; and the standard deviations beyond which lies less
_TURNS = (-1, 0, 1)
_MOST_PARTS = 2 * len(_DEPTHS) + 1


@inline
def _cuts(low: float, high: float, is_sliced: bool, out: Floats) -> int:
    """Write where an interval of a standard normal is cut, with its ends, and return the number of parts."""
    out[0], parts, middle = (
        low,
        0,
        min(max(low + 8, 0.5 * (low + high)), high - 8) if high - low > 16 else 0.5 * (low + high),
    )
    for depth in _DEPTHS:
        if is_sliced and abs(low) < 3 and low + depth < middle:
            parts += 1
            out[parts] = low + depth
    for index in range(len(_DEPTHS) - 1, -1, -1):
        if is_sliced and abs(high) < 3 and high - _DEPTHS[index] > middle:
            parts += 1
            out[parts] = high - _DEPTHS[index]
    out[parts + 1] = high
    return parts + 1


@kernel
def cut_at_edges(
    means: Floats, covariances: Floats, values: Floats, gradients: Floats, zones: Floats, is_sliced: Flags
) -> tuple[Floats, Floats, Floats, Indices, Floats, Floats, Floats]:
    """The share, mean and covariance of each Gaussian within the view; and then the parent, share, mean and covariance
    of each of its parts outside.

    Each quantity h is taken as linear, with its `values` and `gradients` J at the means. With s^2 = J P J', a part in
    which (h - mean) / s has the mean a and variance b has the mean m + a P J' / s and covariance
    P - (1 - b) P J' J P / s^2. The quantities are cut in turn, each from what the ones before it left in view.
    """
    size, count = means.shape
    shares, inner_means, inner_covariances = np.ones(count), means.copy(), covariances.copy()
    room = 0
    for i in range(count):
        room += len(zones) * len(_TURNS) * (_MOST_PARTS if is_sliced[i] else 1)
    parents, parts, used = np.empty(room, np.int64), np.empty((room, 1 + size + size * size)), 0
    gain, cuts = np.empty(size), np.empty(_MOST_PARTS + 1)
    for i in range(count):
        zone = 0
        while zone < len(zones) and shares[i]:
            quantity, variance = int(zones[zone, QUANTITY]), 0.0
            centre = values[quantity, i]
            for a in range(size):
                centre += gradients[quantity, a, i] * (inner_means[a, i] - means[a, i])
                gain[a] = 0.0
                for b in range(size):
                    gain[a] += inner_covariances[a, b, i] * gradients[quantity, b, i]
                variance += gradients[quantity, a, i] * gain[a]
            std, mass, first, second = math.sqrt(max(variance, 1e-200)), 1.0, 0.0, 1.0  # the moments of what is left
            while zone < len(zones) and int(zones[zone, QUANTITY]) == quantity:
                period, low, high = zones[zone, PERIOD], zones[zone, LOW], zones[zone, HIGH]
                zone += 1
                near = 0.5 * (low + high) + wrap(centre - 0.5 * (low + high), period) if period else centre
                is_uniform = 0.0 < period < 3 * std  # an angle that wide has no side
                for turn in _TURNS:
                    if turn and (not period or is_uniform):
                        continue
                    a_end, b_end = (low + turn * period - near) / std, (high + turn * period - near) / std
                    if not variance > 0.0:  # a fixed value on a limit is in view
                        a_end, b_end = (-50.0, 50.0) if a_end < 0.0 < b_end else (50.0, 50.0)
                    a_end, b_end = min(max(a_end, -50.0), 50.0), min(max(b_end, -50.0), 50.0)
                    if max(a_end, -b_end) > _FAR and not is_uniform:
                        continue
                    whole = truncated(0.0, 1.0, a_end, b_end)[0] if is_sliced[i] else 0.0
                    is_astride = _SLICED_FROM < whole < 1 - _SLICED_FROM and not is_uniform
                    for part in range(_cuts(a_end, b_end, is_astride, cuts)):
                        share, shift, width = truncated(0.0, 1.0, cuts[part], cuts[part + 1])
                        if is_uniform:
                            share, shift, width = (high - low) / period, 0.0, 1.0
                        if share < _NEGLIGIBLE:
                            continue
                        mass, first, second = (
                            mass - share,
                            first - share * shift,
                            second - share * (width**2 + shift**2),
                        )
                        parents[used], parts[used, 0] = i, shares[i] * share
                        for a in range(size):
                            parts[used, 1 + a] = inner_means[a, i] + gain[a] * shift / std
                            for b in range(size):
                                lost = gain[a] * gain[b] * (1 - width**2) / std**2
                                parts[used, 1 + size + a * size + b] = inner_covariances[a, b, i] - lost
                        used += 1
            if mass < _NEGLIGIBLE:
                shares[i] = 0.0
                break
            shares[i], shift = shares[i] * mass, first / mass
            narrowing = 1 - max(second / mass - shift**2, 1e-6)
            for a in range(size if mass < 1.0 else 0):
                inner_means[a, i] += gain[a] * shift / std
                for b in range(size):
                    inner_covariances[a, b, i] -= gain[a] * gain[b] * narrowing / std**2
    outer_shares, outer_means, outer_covariances = np.empty(used), np.empty((size, used)), np.empty((size, size, used))
    for j in range(used):
        outer_shares[j] = parts[j, 0]
        for a in range(size):
            outer_means[a, j] = parts[j, 1 + a]
            for b in range(size):
                outer_covariances[a, b, j] = parts[j, 1 + size + a * size + b]
    return shares, inner_means, inner_covariances, parents[:used], outer_shares, outer_means, outer_covariances
