"""Distances between a set of targets and a set of estimates."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from fusion.arrays import Floats, Indices

__all__ = ["Gospa", "gospa", "ospa"]


class Gospa(NamedTuple):
    """The parts are p-th powers, and sum to `distance` to the power p."""

    distance: float
    localisation: float
    missed: float
    false: float


def ospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float = 1) -> float:
    """The OSPA distance of Schuhmacher, Vo and Vo (2008) between arrays of shape (n, d) and (m, d).

    ((sum of min(d, c)^p over the best assignment + c^p |n - m|) / max(n, m))^(1/p), for any order p from 1 to
    infinity.
    """
    return ospa_of_distances(_distances(truth, estimates, cutoff, order), cutoff, order)


def gospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float = 1) -> Gospa:
    """The GOSPA distance of Rahmathullah, García-Fernández and Svensson (2017), with alpha = 2.

    Pairs closer than the cutoff cost d^p; each target or estimate left over costs c^p / 2.
    """
    if math.isinf(order):
        raise ValueError("GOSPA needs a finite order")
    distances = _distances(truth, estimates, cutoff, order)
    paired = distances[assign(distances, cutoff, order)]
    unpaired = [np.full(count - len(paired), float(cutoff)) for count in distances.shape]
    with np.errstate(over="ignore"):
        localisation, missed, false = (float((costs**order).sum()) for costs in (paired, *unpaired))
    total = localisation + missed / 2 + false / 2
    distance = total ** (1 / order)
    if not 1e-290 < total < math.inf:  # the powers have left the range of floats, though the distance has not
        costs = np.concatenate([paired, np.concatenate(unpaired) / 2 ** (1 / order)])
        distance = _power_mean(costs, order) * len(costs) ** (1 / order)
    return Gospa(distance, localisation, missed / 2, false / 2)


def ospa_of_distances(distances: Floats, cutoff: float, order: float) -> float:
    paired = distances[assign(distances, cutoff, order)]
    return _power_mean(np.concatenate([paired, np.full(max(distances.shape) - len(paired), float(cutoff))]), order)


def _power_mean(costs: Floats, order: float) -> float:
    """Taken relative to the largest cost, so that no power overflows."""
    worst = float(costs.max(initial=0.0))
    if worst == 0 or math.isinf(order):
        return worst
    return worst * float(np.mean((costs / worst) ** order)) ** (1 / order)


def assign(distances: Floats, cutoff: float, order: float) -> tuple[Indices, Indices]:
    """Rows and columns of the pairs within the cutoff, in the assignment that OSPA and GOSPA share."""
    capped = np.minimum(distances, cutoff)
    if order <= 8 or not capped.size:
        costs = (capped / cutoff) ** order
    else:
        # High powers would underflow, unless taken relative to the largest distance that must be used.
        scale = _bottleneck(capped)
        if math.isinf(order) or scale == 0:
            costs = np.where(capped <= scale, capped / cutoff, np.inf)
        else:
            with np.errstate(over="ignore"):
                costs = np.minimum((capped / scale) ** order, 2.0 * capped.size)
    rows, columns = linear_sum_assignment(costs)
    within = distances[rows, columns] < cutoff
    return rows[within], columns[within]


def _bottleneck(distances: Floats) -> float:
    """The least possible largest distance in a full assignment."""
    candidates = np.unique(distances)
    low, high = 0, len(candidates) - 1
    while low < high:
        middle = (low + high) // 2
        too_far = distances > candidates[middle]
        low, high = (middle + 1, high) if too_far[linear_sum_assignment(too_far)].any() else (low, middle)
    return float(candidates[low])


def _distances(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float) -> Floats:
    if not 0 < cutoff < math.inf:
        raise ValueError(f"the cutoff must be positive and finite, not {cutoff}")
    if not order >= 1:
        raise ValueError(f"the order must be at least 1, not {order}")
    first, second = np.asarray(truth, float), np.asarray(estimates, float)
    for points in (first, second):
        if points.size and (points.ndim != 2 or not np.isfinite(points).all()):
            raise ValueError("truth and estimates must be finite arrays of shape (n, d)")
    return cdist(first, second) if first.size and second.size else np.empty((len(first), len(second)))
