"""Where a new target can be, given a detection: the inverse of a measurement, cut into cells.

A chart gives a position from as many coordinates as there are dimensions. The detection fixes some of them, to within
its noise, and the others are free. That leaves a point, a curve or a sheet, which is cut into cells until each is flat
enough to be one Gaussian. A cell has a mean and a standard deviation in each coordinate.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.algebra import Vector
from fusion.kernels.compile import inline, kernel

# The coordinates of each kind of chart:
CARTESIAN = 0  # x, y, z
POLAR = 1  # range, bearing, elevation
DEPRESSION = 2  # elevation, bearing: from a site above the plane
ELLIPTIC = 3  # the sum of two ranges, an angle along the ellipse, an angle about the baseline
HYPERBOLIC = 4  # their difference, a hyperbolic angle along the curve, an angle about the baseline

TILE_STD = 0.45  # of a cell's width in a free coordinate: neighbours then sum to a constant within 4%
_SPLIT_SHIFT = 0.7  # in a measured coordinate, how far two halves move apart, in standard deviations; they leave no dip
_LONGEST = 0.15  # a cell's standard deviation over its distance from a site, up to which later updates are near linear
_NEGLIGIBLE = 1e-6  # of the heaviest cell of a detection
_ROOT_3 = math.sqrt(3.0)  # the sigma points that match a normal's fourth moment
FARTHEST = 8.0  # standard deviations, beyond which a tail has too few digits to give its moments


class Chart(NamedTuple):
    kind: int
    origin: Floats  # (3,): the site, or the middle of two. In the plane its z is the height.
    frame: Floats  # (3, 3): rows along the baseline, level across it, and the third
    half_baseline: float
    noise: Floats  # the standard deviation of each coordinate; 0 if it is free
    lows: Floats  # the interval of each coordinate
    highs: Floats
    tiles: Indices  # into how many cells each is cut at first


@inline
def _offset(chart: Chart, a: float, b: float, c: float) -> Vector:
    """From the chart's origin. Where a coordinate has no position, the offset stands still, so its volume is zero."""
    kind, height, is_planar = chart.kind, chart.origin[2], len(chart.noise) == 2
    if kind == CARTESIAN:
        return a, b, c
    if kind in (POLAR, DEPRESSION):
        ground, up = max(a, 0.0) * math.cos(c), max(a, 0.0) * math.sin(c)
        if is_planar:
            slant = max(a, abs(height))
            ground = math.sqrt(slant**2 - height**2) if kind == POLAR else abs(height / math.tan(a))
        return ground * math.cos(b), ground * math.sin(b), up
    half, focus, frame = a / 2, chart.half_baseline, chart.frame
    if kind == ELLIPTIC:
        along, out = half * math.cos(b), math.sqrt(max(half**2 - focus**2, 0.0)) * math.sin(b)
    else:
        along, out = half * math.cosh(b), math.sqrt(max(focus**2 - half**2, 0.0)) * math.sinh(b)
    across, third = out * math.cos(c), out * math.sin(c)
    if is_planar:  # where the circle about the baseline meets the plane, on the side that b's sign gives
        third = -(height + along * frame[0, 2]) / frame[2, 2]
        across = math.copysign(math.sqrt(max(out**2 - third**2, 0.0)), out)
    return (
        along * frame[0, 0] + across * frame[1, 0] + third * frame[2, 0],
        along * frame[0, 1] + across * frame[1, 1] + third * frame[2, 1],
        along * frame[0, 2] + across * frame[1, 2] + third * frame[2, 2],
    )


@inline
def _shifted(chart: Chart, at: Vector, coordinate: int, step: float) -> Vector:
    return _offset(
        chart, at[0] + step * (coordinate == 0), at[1] + step * (coordinate == 1), at[2] + step * (coordinate == 2)
    )


@inline
def _volume(edges: Floats, dimensions: int) -> float:
    minor = edges[0, 0] * edges[1, 1] - edges[0, 1] * edges[1, 0]
    if dimensions == 2:
        return abs(minor)
    second, third = (
        edges[0, 0] * edges[1, 2] - edges[0, 2] * edges[1, 0],
        edges[0, 1] * edges[1, 2] - edges[0, 2] * edges[1, 1],
    )
    return abs(minor * edges[2, 2] - second * edges[2, 1] + third * edges[2, 0])


@kernel
def truncated(mean: float, std: float, low: float, high: float) -> Vector:
    """The probability that a normal lies in an interval, and its mean and standard deviation there."""
    a, b, sign = (low - mean) / std, (high - mean) / std, 1.0
    if a + b < 0:  # erfc keeps its digits in the upper tail
        a, b, sign = -b, -a, -1.0
    if a < -FARTHEST:
        return 1.0, mean, std
    if a > FARTHEST or b <= a:
        return 0.0, mean, std
    b = min(b, 5 * FARTHEST)
    mass = 0.5 * (math.erfc(a / math.sqrt(2.0)) - math.erfc(b / math.sqrt(2.0)))
    if b - a < 1e-2:  # as good as uniform, where the variance below would be all rounding
        return mass, (low + high) / 2, (high - low) / math.sqrt(12.0)
    first, last = math.exp(-a * a / 2) / math.sqrt(2 * math.pi), math.exp(-b * b / 2) / math.sqrt(2 * math.pi)
    shift = (first - last) / mass
    variance = 1 + (a * first - b * last) / mass - shift * shift
    return mass, mean + sign * std * shift, std * math.sqrt(min(max(variance, 1e-12), 1.0))


@inline
def _times_birth(
    mean: Floats, covariance: Floats, birth_mean: Floats, birth_std: Floats, is_uniform: bool, gain: Floats
) -> float:
    """Multiply a Gaussian by the birth density, one axis at a time, and return the product's integral."""
    integral = 1.0
    for k in range(len(mean)):
        variance, std = covariance[k, k], birth_std[k]
        if not variance > 0.0:
            return 0.0
        if is_uniform and std > 0.0:
            half = _ROOT_3 * std
            mass, centre, width = truncated(mean[k], math.sqrt(variance), birth_mean[k] - half, birth_mean[k] + half)
            integral, left = integral * mass / (2 * half), width * width
        else:
            total, apart = variance + std * std, birth_mean[k] - mean[k]
            integral *= math.exp(-0.5 * apart * apart / total) / math.sqrt(2 * math.pi * total)
            centre, left = mean[k] + apart * variance / total, variance * std * std / total
        shift = centre - mean[k]
        for a in range(len(mean)):
            gain[a] = covariance[a, k] / variance
        for a in range(len(mean)):
            mean[a] += gain[a] * shift
            for b in range(len(mean)):
                covariance[a, b] -= gain[a] * gain[b] * (variance - left)
        covariance[k, k] = left
    return integral


@kernel
def _gaussian(
    chart: Chart, centre: Floats, std: Floats, may_cut_noise: bool, mean: Floats, covariance: Floats, work: Floats
) -> tuple[float, float, int]:
    """Write a cell's position as a Gaussian, from two sigma points in each coordinate.

    With a the slope and c the curve over one standard deviation of each, the mean is the centre's position plus the sum
    of c, and the covariance the sum of a a' + 2 c c'. Returns the volume per unit of the coordinates, how many times
    too rough the cell is, and the coordinate that makes it so.
    """
    dimensions, slopes, curves = len(mean), work[:3], work[3:]
    at = (centre[0], centre[1], centre[2] if dimensions == 3 else 0.0)
    middle, thickness, units = _offset(chart, at[0], at[1], at[2]), np.inf, 1.0
    for j in range(dimensions):
        ahead, behind = _shifted(chart, at, j, _ROOT_3 * std[j]), _shifted(chart, at, j, -_ROOT_3 * std[j])
        for a in range(3):
            slopes[j, a] = (ahead[a] - behind[a]) / (2 * _ROOT_3) if a < dimensions else 0.0
            curves[j, a] = (ahead[a] + behind[a] - 2 * middle[a]) / 6 if a < dimensions else 0.0
        units *= std[j]
        if chart.noise[j]:
            thickness = min(thickness, math.sqrt(slopes[j, 0] ** 2 + slopes[j, 1] ** 2 + slopes[j, 2] ** 2))
    for a in range(dimensions):
        mean[a] = chart.origin[a] + middle[a]
        for b in range(dimensions):
            covariance[a, b] = 0.0
        for j in range(dimensions):
            mean[a] += curves[j, a]
            for b in range(dimensions):
                covariance[a, b] += slopes[j, a] * slopes[j, b] + 2 * curves[j, a] * curves[j, b]
    nearest, roughness, roughest = np.inf, 0.0, 0
    for side in (-1.0, 1.0):
        squared = 0.0
        for a in range(3):
            squared += (
                (middle[a] if a < dimensions else -chart.origin[2]) - side * chart.half_baseline * chart.frame[0, a]
            ) ** 2
        nearest = min(nearest, math.sqrt(squared))
    for j in range(dimensions if chart.kind != CARTESIAN else 0):
        if may_cut_noise or not chart.noise[j]:
            sag = math.sqrt(curves[j, 0] ** 2 + curves[j, 1] ** 2 + curves[j, 2] ** 2) / thickness
            length = math.sqrt(slopes[j, 0] ** 2 + slopes[j, 1] ** 2 + slopes[j, 2] ** 2) / (_LONGEST * nearest)
            own = max(math.sqrt(sag), 0.0 if chart.noise[j] else length)
            if own > roughness:
                roughness, roughest = own, j
    return _volume(slopes, dimensions) / units, roughness, roughest


@kernel
def _grown(array: Floats, used: int, room: int) -> Floats:
    if room <= len(array):
        return array
    larger = np.empty((2 * room, array.shape[1]))
    for i in range(used):
        for k in range(array.shape[1]):
            larger[i, k] = array[i, k]
    return larger


@kernel
def cut_into_cells(
    chart: Chart,
    measured: Floats,
    birth_mean: Floats,
    birth_std: Floats,
    is_uniform: bool,
    limits: Indices,
    least: float,
    may_cut_noise: bool,
) -> tuple[Indices, Floats, Floats, Floats, Floats]:
    """The cells of each row of `measured` coordinates: their row, weights, mean and covariance, and coordinates.

    The cells of a row sum to the noise's density g(z | x) in the chart's units, as a function of the position x. Each
    has two weights: its own integral, and that of its product with the birth density. The cell that is heaviest by the
    second and roughest is halved, until all are flat or the row has its limit. Cells lighter than `least` are left out.
    Each result has one row for each cell: the fourth holds the mean and then the covariance, and the fifth the
    coordinates' means and then their standard deviations.
    """
    d, first = len(chart.noise), 1
    for j in range(d):
        first *= chart.tiles[j]
    room = max(limits.max(), first) + 1
    cells, gaussians = np.empty((room, 2 * d)), np.empty((room, d + d * d))
    shares, weights, urgency, axes = np.empty(room), np.empty(room), np.empty(room), np.empty(room, np.int64)
    work, gain, waiting = np.empty((6, 3)), np.empty(3), np.empty(room, np.int64)
    volumes, product = np.empty(room), np.empty(d + d * d)
    all_cells: Floats = np.empty((room, 2 * d))
    all_gaussians: Floats = np.empty((room, d + d * d))
    labels: Floats = np.empty((room, 3))
    used = 0
    for row in range(len(measured)):
        for i in range(first):
            shares[i], rest, waiting[i] = 1.0, i, i
            for j in range(d):
                low, high = chart.lows[j], chart.highs[j]
                if chart.noise[j]:
                    share, cells[i, j], cells[i, d + j] = truncated(measured[row, j], chart.noise[j], low, high)
                else:
                    share = (high - low) / chart.tiles[j]
                    cells[i, j], cells[i, d + j] = low + (rest % chart.tiles[j] + 0.5) * share, TILE_STD * share
                shares[i], rest = shares[i] * share, rest // chart.tiles[j]
        count = fresh = first
        heaviest = 0.0
        for _ in range(4 * room):  # a cell that was found empty gives its place to another, so this may pass the limit
            for i in waiting[:fresh]:
                mean, covariance = product[:d], product[d:].reshape(d, d)
                volume, roughness, axes[i] = _gaussian(
                    chart, cells[i, :d], cells[i, d:], may_cut_noise, mean, covariance, work
                )
                for k in range(d + d * d):
                    gaussians[i, k] = product[k]
                volumes[i] = shares[i] * volume
                weight = volumes[i] * _times_birth(mean, covariance, birth_mean, birth_std, is_uniform, gain)
                weights[i] = weight if weight > 0.0 else 0.0
                urgency[i] = math.sqrt(weights[i]) * min(roughness, 1e6) if roughness > 1.0 else 0.0
            chosen, spare, heaviest = 0, count, 0.0
            for i in range(count):
                heaviest = max(heaviest, weights[i])
            for i in range(count):
                if weights[i] <= max(least, _NEGLIGIBLE * heaviest):
                    urgency[i], spare = 0.0, i
                chosen = i if urgency[i] > urgency[chosen] else chosen
            if not urgency[chosen] or spare >= limits[row]:
                break
            count, j, fresh = max(count, spare + 1), axes[chosen], 2
            shift, narrowing = 0.25 / TILE_STD, 0.5
            if chart.noise[j]:
                shift, narrowing = _SPLIT_SHIFT, math.sqrt(1 - _SPLIT_SHIFT**2)
            shift, waiting[0], waiting[1] = shift * cells[chosen, d + j], chosen, spare
            cells[chosen, d + j] *= narrowing
            for k in range(2 * d):
                cells[spare, k] = cells[chosen, k]
            cells[chosen, j], cells[spare, j] = cells[chosen, j] - shift, cells[spare, j] + shift
            shares[chosen] = shares[spare] = shares[chosen] / 2
            weights[chosen] = weights[spare] = 0.0
        all_cells, all_gaussians = _grown(all_cells, used, used + count), _grown(all_gaussians, used, used + count)
        labels = _grown(labels, used, used + count)
        for i in range(count):
            if weights[i] > max(least, _NEGLIGIBLE * heaviest):
                labels[used, 0], labels[used, 1], labels[used, 2] = row, volumes[i], weights[i]
                for k in range(2 * d):
                    all_cells[used, k] = cells[i, k]
                for k in range(d + d * d):
                    all_gaussians[used, k] = gaussians[i, k]
                used += 1
    rows, own, with_birth = labels[:used, 0].astype(np.int64), labels[:used, 1].copy(), labels[:used, 2].copy()
    return rows, own, with_birth, all_gaussians[:used], all_cells[:used]


@kernel
def positions_and_volumes(chart: Chart, coordinates: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """The position at each row of coordinates, and the volume there per unit of them, by differences over `steps`."""
    count, d = coordinates.shape
    positions, volumes, edges = np.empty((d, count)), np.empty(count), np.empty((3, 3))
    for i in range(count):
        at = (coordinates[i, 0], coordinates[i, 1], coordinates[i, 2] if d == 3 else 0.0)
        middle = _offset(chart, at[0], at[1], at[2])
        for j in range(d):
            ahead, behind = _shifted(chart, at, j, steps[i, j]), _shifted(chart, at, j, -steps[i, j])
            positions[j, i] = chart.origin[j] + middle[j]
            for a in range(3):
                edges[j, a] = (ahead[a] - behind[a]) / (2 * steps[i, j])
        volumes[i] = _volume(edges, d)
    return positions, volumes
