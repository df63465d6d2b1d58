"""The derivatives of range, range rate, bearing and elevation.

Each kernel takes states `relative` to a site, and adds `scale` times its gradient (size, n) and Hessian
(size, size, n) to those given. They are written in three dimensions: in the plane, z is minus the site's `height`, and
has no row. With p the position and v the velocity, r = |p|, u = p / r, and I is the identity.
"""

import math

from fusion.arrays import Floats, Rows
from fusion.kernels.algebra import Vector
from fusion.kernels.compile import inline, kernel

NEAREST_SQUARED = 1e-24  # keeps a target on top of a site finite


@inline
def _position(rows: Rows, relative: Floats, height: float, i: int) -> Vector:
    return relative[0, i], relative[1, i], relative[2, i] if len(rows) == 6 else -height


@inline
def _direction(rows: Rows, relative: Floats, height: float, i: int) -> tuple[Vector, float]:
    """u and 1 / r."""
    x, y, z = _position(rows, relative, height, i)
    closeness = 1.0 / math.sqrt(x * x + y * y + z * z + NEAREST_SQUARED)
    return (x * closeness, y * closeness, z * closeness), closeness


@kernel
def of_range(rows: Rows, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
    """u, and (I - u u') / r."""
    for i in range(relative.shape[1]):
        u, closeness = _direction(rows, relative, height, i)
        for a in range(len(rows) // 2):
            gradient[a, i] += scale * u[a]
            for b in range(len(rows) // 2):
                hessian[a, b, i] += scale * closeness * ((a == b) - u[a] * u[b])


@kernel
def of_range_rate(rows: Rows, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
    """The rate is s = u.v. By position its gradient is w = (v - s u) / r, and by velocity u. With A = (I - u u') / r,
    its Hessian is -(w u' + u w' + s A) / r by position twice, and A by position and velocity."""
    d = len(rows) // 2
    for i in range(relative.shape[1]):
        u, closeness = _direction(rows, relative, height, i)
        v = relative[d, i], relative[d + 1, i], relative[d + 2, i] if d == 3 else 0.0
        rate = u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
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
def of_bearing(rows: Rows, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
    """Of atan2(y, x)."""
    for i in range(relative.shape[1]):
        x, y = relative[0, i], relative[1, i]
        inverse = 1.0 / (x * x + y * y + NEAREST_SQUARED)
        twist, shear = scale * 2 * x * y * inverse * inverse, scale * (y * y - x * x) * inverse * inverse
        gradient[0, i] -= scale * y * inverse
        gradient[1, i] += scale * x * inverse
        hessian[0, 0, i] += twist
        hessian[1, 1, i] -= twist
        hessian[0, 1, i] += shear
        hessian[1, 0, i] += shear


@kernel
def of_elevation(rows: Rows, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
    """Of atan2(z, g), through the distance g over the ground, whose own gradient is the unit vector n."""
    for i in range(relative.shape[1]):
        x, y, z = _position(rows, relative, height, i)
        ground = math.sqrt(x * x + y * y + NEAREST_SQUARED)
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
