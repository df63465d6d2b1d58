"""A fixed transmitter and receiver in the plane: the commonest case, fused for speed. The sums of `observables` are
its twin.

`sites` is (transmitter x, y, receiver x, y). With u the unit vector from a site to the target, summed over
both sites, Doppler is -v.u / wavelength (Ristic and Farina, 2012, equation 6).
"""

import math

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.algebra import Vector, entries
from fusion.kernels.compile import inline, kernel
from fusion.kernels.detections import HIGH, STD, TINY
from fusion.kernels.draws import normal_pairs
from fusion.kernels.elementary import inverse_root, log

_NEAREST_SQUARED = 1e-12  # keeps a target on top of a site finite
_FOUR = (0, 1, 2, 3)


@inline
def _four_rows(states: Floats, start: int, stop: int) -> tuple[Floats, Floats, Floats, Floats]:
    return states[0][start:stop], states[1][start:stop], states[2][start:stop], states[3][start:stop]


@inline
def _leg(dx: float, dy: float) -> tuple[float, float, float]:
    """The unit vector from a site, and one over the distance."""
    closeness = inverse_root(dx * dx + dy * dy + _NEAREST_SQUARED)
    return dx * closeness, dy * closeness, closeness


@inline
def _bisector(x: float, y: float, sites: Vector) -> tuple[float, float]:
    tx, ty, _ = _leg(x - sites[0], y - sites[1])
    rx, ry, _ = _leg(x - sites[2], y - sites[3])
    return tx + rx, ty + ry


@kernel
def doppler(start: int, stop: int, sites: Floats, wavelength: float, states: Floats, out: Floats) -> None:
    x, y, vx, vy = _four_rows(states, start, stop)
    where, scale, shifts = entries(_FOUR, sites), -1.0 / wavelength, out[start:stop]
    for i in range(len(x)):
        ux, uy = _bisector(x[i], y[i], where)
        shifts[i] = scale * (vx[i] * ux + vy[i] * uy)


@kernel
def doppler_derivatives(sites: Floats, wavelength: float, states: Floats, gradient: Floats, hessian: Floats) -> None:
    """Add Doppler's first (4, n) and second (4, 4, n) derivatives to arrays of zeros."""
    x, y, vx, vy = _four_rows(states, 0, states.shape[1])
    k = 1.0 / wavelength
    for site in range(2):
        site_x, site_y = sites[2 * site], sites[2 * site + 1]
        for i in range(len(x)):
            ux, uy, closeness = _leg(x[i] - site_x, y[i] - site_y)
            along, across = vx[i] * ux + vy[i] * uy, vy[i] * ux - vx[i] * uy
            first, second = k * closeness, k * closeness * closeness
            gradient[0, i] += first * across * uy
            gradient[1, i] -= first * across * ux
            gradient[2, i] -= k * ux
            gradient[3, i] -= k * uy
            hessian[0, 0, i] += second * (along * uy * uy - 2 * across * ux * uy)
            hessian[0, 1, i] += second * (across * (ux * ux - uy * uy) - along * ux * uy)
            hessian[1, 1, i] += second * (along * ux * ux + 2 * across * ux * uy)
            hessian[0, 2, i] -= first * uy * uy
            hessian[0, 3, i] += first * ux * uy
            hessian[1, 2, i] += first * ux * uy
            hessian[1, 3, i] -= first * ux * ux
    for row in range(2):
        for column in range(row + 1, 4):
            for i in range(len(x)):
                hessian[column, row, i] = hessian[row, column, i]


@kernel
def in_turn(detections: Floats, first: int, count: int) -> Floats:
    """`count` columns that go round the detections, from any one."""
    out = np.empty((detections.shape[1], count))
    for row in range(len(out) if count else 0):
        line, period = out[row], len(detections)
        for i in range(min(period, count)):
            line[i] = detections[(first % period + i) % period, row]
        while period < count:  # doubling, which vectorises
            rest = line[period : 2 * period]
            for i in range(len(rest)):
                rest[i] = line[i]
            period *= 2
    return out


@kernel
def fit_births(
    key: int,
    sites: Floats,
    wavelength: float,
    space: Floats,
    log_clutter: float,
    velocity_mean: Floats,
    velocity_std: Floats,
    detections: Floats,
    turn: int,
    fitted: int,
    chances: Floats,
    states: Floats,
) -> Floats:
    """Draw velocities from a Gaussian, the first `fitted` of them given one detection's Doppler shift each, `in_turn`.

    Doppler is g.v plus noise of variance R. A draw v from N(m, P), and e from N(0, R), become one given the shift z as
    v + P g (z - g.v - e) / S, with S = g P g' + R, and z has the density N(z; g.m, S). Returns log weights: for those,
    from pD times that density over the clutter's, and for the rest from 1 - pD. `chances` holds pD within the Doppler
    limits: one value, or one for each state.
    """
    count, shifts = states.shape[1], in_turn(detections, turn, fitted)[0]
    x, y, vx, vy = _four_rows(states, 0, count)
    where, scale, noise_std, limit = entries(_FOUR, sites), -1.0 / wavelength, space[0, STD], space[0, HIGH]
    mean_x, mean_y, std_x, std_y = velocity_mean[0], velocity_mean[1], velocity_std[0], velocity_std[1]
    noise, terms, observed = np.empty((4, count), np.float32), np.empty(count), np.zeros(count)
    normal_pairs(key, 0, count, noise[0], noise[1])
    normal_pairs(key, count, count, noise[2], noise[3])
    first, second, third, _ = _four_rows(noise, 0, count)
    shared, common = len(chances) == 1, chances[0]
    for i in range(count):
        terms[i] = common if shared else chances[i]
    for i in range(fitted):
        observed[i] = shifts[i]
    for i in range(count):
        vx[i], vy[i] = _bisector(x[i], y[i], where)  # apart, as one long loop would not vectorise
    for i in range(count):
        ux, uy = vx[i], vy[i]
        gx, gy = scale * ux * std_x, scale * uy * std_y
        precision = 1.0 / (gx * gx + gy * gy + noise_std * noise_std)
        innovation = observed[i] - scale * (ux * mean_x + uy * mean_y)
        correction = (
            (innovation - gx * first[i] - gy * second[i] - noise_std * third[i]) * precision if i < fitted else 0.0
        )
        vx[i], vy[i] = mean_x + std_x * (first[i] + gx * correction), mean_y + std_y * (second[i] + gy * correction)
        seen = terms[i] if abs(scale * (ux * vx[i] + uy * vy[i])) <= limit else 0.0
        terms[i] = seen * math.sqrt(precision / (2 * math.pi)) if i < fitted else max(1.0 - seen, TINY)
        observed[i] = 0.5 * innovation * innovation * precision if i < fitted else 0.0
    of_hit = math.log(len(detections) * count / fitted) - log_clutter if fitted else 0.0
    of_miss = math.log(count / (count - fitted))
    for i in range(count):
        terms[i] = log(terms[i]) - observed[i] + (of_hit if i < fitted else of_miss)
    return terms


@kernel
def expected_information(
    sites: Floats, wavelength: float, precisions: Floats, limits: Floats, weights: Floats, states: Floats
) -> Floats:
    """The weighted Fisher information (4, 4, n) of each state whose Doppler and range are within `limits`.

    `precisions` are 1 / variance of Doppler, range and bearing in radians, with 0 for what is not measured.
    """
    x, y, vx, vy = _four_rows(states, 0, states.shape[1])
    count, (site_x, site_y, own_x, own_y) = len(x), entries(_FOUR, sites)
    fastest, longest = limits[0] * wavelength, limits[1] + math.hypot(site_x - own_x, site_y - own_y)
    rows = np.empty((4, count))
    by_x, by_y, by_vx, by_vy = _four_rows(rows, 0, count)
    seen, out = np.empty(count), np.empty((4, 4, count))
    for i in range(count):
        tx, ty, near_t = _leg(x[i] - site_x, y[i] - site_y)
        rx, ry, near_r = _leg(x[i] - own_x, y[i] - own_y)
        turn_t, turn_r = (vy[i] * tx - vx[i] * ty) * near_t, (vy[i] * rx - vx[i] * ry) * near_r
        by_x[i], by_y[i] = turn_t * ty + turn_r * ry, -turn_t * tx - turn_r * rx
        by_vx[i], by_vy[i] = -tx - rx, -ty - ry
        within = (abs(vx[i] * (tx + rx) + vy[i] * (ty + ry)) <= fastest) & (
            near_t + near_r <= longest * near_t * near_r
        )
        seen[i] = weights[i] if within else 0.0
    strength = precisions[0] / wavelength**2
    for row in range(4):
        for column in range(4):
            entry, first, second = out[row, column], rows[row], rows[column]
            for i in range(count):
                entry[i] = strength * seen[i] * first[i] * second[i]
    for i in range(count if precisions[1] or precisions[2] else 0):
        rx, ry, near = _leg(x[i] - own_x, y[i] - own_y)
        along, across = seen[i] * precisions[1], seen[i] * precisions[2] * near * near
        out[0, 0, i] += along * by_vx[i] ** 2 + across * ry * ry
        out[1, 1, i] += along * by_vy[i] ** 2 + across * rx * rx
        out[0, 1, i] = out[1, 0, i] = out[0, 1, i] + along * by_vx[i] * by_vy[i] - across * rx * ry
    return out
