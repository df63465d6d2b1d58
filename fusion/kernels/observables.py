"""A coordinate, range, range rate, bearing and elevation, each to second order.

Each kernel takes a `term`: a site's state, with one column or one for each state, its height and a scale. It adds the
scale times the value, gradient and Hessian of the states relative to that site to one `quantity` of an `Expansion`.
They are written in three dimensions: in the plane, z is minus the height, and has no row. With p the relative position
and v the velocity, r = |p|, u = p / r, and I is the identity.
"""

import math

from fusion.arrays import Floats, Rows
from fusion.kernels.algebra import Vector
from fusion.kernels.compile import inline, kernel

NEAREST_SQUARED = 1e-24  # keeps a target on top of a site finite

# Values (quantities, n), gradients (quantities, size, n) and Hessians (quantities, size, size, n)
Expansion = tuple[Floats, Floats, Floats]
Term = tuple[Floats, float, float]


@inline
def _relative(rows: Rows, states: Floats, site: Floats, first: int, planar_z: float, i: int) -> Vector:
    """Three rows from the `first`."""
    j, last = min(i, site.shape[1] - 1), first + len(rows) // 2 - 1
    z = states[last, i] - site[last, j] if len(rows) == 6 else planar_z
    return states[first, i] - site[first, j], states[first + 1, i] - site[first + 1, j], z


@inline
def _direction(position: Vector) -> tuple[Vector, float]:
    """u and r."""
    x, y, z = position
    distance = math.sqrt(x * x + y * y + z * z + NEAREST_SQUARED)
    closeness = 1.0 / distance
    return (x * closeness, y * closeness, z * closeness), distance


@kernel
def of_offset(axis: int, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
    (site, _, scale), value, gradient = term, out[0][quantity], out[1][quantity, axis]
    for i in range(states.shape[1]):
        value[i] += scale * (states[axis, i] - site[axis, min(i, site.shape[1] - 1)])
        gradient[i] += scale


@kernel
def of_range(rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
    """u, and (I - u u') / r."""
    (site, height, scale), value, gradient, hessian = term, out[0][quantity], out[1][quantity], out[2][quantity]
    for i in range(states.shape[1]):
        u, distance = _direction(_relative(rows, states, site, 0, -height, i))
        value[i], closeness = value[i] + scale * distance, 1.0 / distance
        for a in range(len(rows) // 2):
            gradient[a, i] += scale * u[a]
            for b in range(len(rows) // 2):
                hessian[a, b, i] += scale * closeness * ((a == b) - u[a] * u[b])


@kernel
def of_range_rate(rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
    """The rate is s = u.v. By position its gradient is w = (v - s u) / r, and by velocity u. With A = (I - u u') / r,
    its Hessian is -(w u' + u w' + s A) / r by position twice, and A by position and velocity."""
    (site, height, scale), value, gradient, hessian = term, out[0][quantity], out[1][quantity], out[2][quantity]
    d = len(rows) // 2
    for i in range(states.shape[1]):
        u, distance = _direction(_relative(rows, states, site, 0, -height, i))
        v, closeness = _relative(rows, states, site, d, 0.0, i), 1.0 / distance
        rate = u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
        value[i] += scale * rate
        w = (v[0] - rate * u[0]) * closeness, (v[1] - rate * u[1]) * closeness, (v[2] - rate * u[2]) * closeness
        for a in range(d):
            gradient[a, i] += scale * w[a]
            gradient[d + a, i] += scale * u[a]
            for b in range(d):
                across = closeness * ((a == b) - u[a] * u[b])
                hessian[a, b, i] -= scale * closeness * (w[a] * u[b] + u[a] * w[b] + rate * across)
                hessian[a, d + b, i] += scale * across
                hessian[d + b, a, i] += scale * across


@kernel
def of_bearing(rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
    """Of atan2(y, x)."""
    (site, height, scale), value, gradient, hessian = term, out[0][quantity], out[1][quantity], out[2][quantity]
    for i in range(states.shape[1]):
        x, y, _ = _relative(rows, states, site, 0, -height, i)
        value[i] += scale * math.atan2(y, x)
        inverse = 1.0 / (x * x + y * y + NEAREST_SQUARED)
        twist, shear = scale * 2 * x * y * inverse * inverse, scale * (y * y - x * x) * inverse * inverse
        gradient[0, i] -= scale * y * inverse
        gradient[1, i] += scale * x * inverse
        hessian[0, 0, i] += twist
        hessian[1, 1, i] -= twist
        hessian[0, 1, i] += shear
        hessian[1, 0, i] += shear


@kernel
def of_elevation(rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
    """Of atan2(z, g), through the distance g over the ground, whose own gradient is the unit vector n."""
    (site, height, scale), value, gradient, hessian = term, out[0][quantity], out[1][quantity], out[2][quantity]
    for i in range(states.shape[1]):
        x, y, z = _relative(rows, states, site, 0, -height, i)
        ground = math.sqrt(x * x + y * y + NEAREST_SQUARED)
        value[i] += scale * math.atan2(z, ground)
        n, inverse = (x / ground, y / ground), 1.0 / (ground * ground + z * z)
        by_ground, twice_by_ground = -scale * z * inverse, scale * 2 * z * ground * inverse * inverse
        for a in range(2):
            gradient[a, i] += by_ground * n[a]
            for b in range(2):
                hessian[a, b, i] += twice_by_ground * n[a] * n[b] + by_ground * ((a == b) - n[a] * n[b]) / ground
        if len(rows) == 6:
            mixed = scale * (z * z - ground * ground) * inverse * inverse
            gradient[2, i] += scale * ground * inverse
            hessian[2, 2, i] -= twice_by_ground
            for a in range(2):
                hessian[a, 2, i] += mixed * n[a]
                hessian[2, a, i] += mixed * n[a]
