"""The few functions of a state relative to a site from which every measurement is made.

A relative state is a target's position and velocity less the site's. In the plane, the site may stand at a `height`
above the targets. Angles are in radians, and a bearing runs anticlockwise from x.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fusion.arrays import Floats
from fusion.kernels import observables as kernels
from fusion.kernels.observables import NEAREST_SQUARED
from fusion.state import LAYOUT_OF_SIZE


class Observable(ABC):
    """Each is a frozen dataclass, so that a copy in another process is still recognised."""

    @abstractmethod
    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        """Of each relative state."""

    @abstractmethod
    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        """Add `scale` times its gradient (size, n) and its Hessian (size, size, n)."""


def _position(relative: Floats) -> Floats:
    return relative[: len(relative) // 2]


def _velocity(relative: Floats) -> Floats:
    return relative[len(relative) // 2 :]


def _length(vectors: Floats, height: float = 0.0) -> Floats:
    squares = vectors * vectors
    return np.sqrt(sum(squares[1:], squares[0]) + (height * height + NEAREST_SQUARED))


def _rows(relative: Floats) -> tuple[int, ...]:
    return LAYOUT_OF_SIZE[len(relative)].kinematic_rows


@dataclass(frozen=True)
class Offset(Observable):
    axis: int

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return relative[self.axis]

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        gradient[self.axis] += scale


@dataclass(frozen=True)
class Range(Observable):
    """The slant distance."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return _length(_position(relative), height)

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_range(_rows(relative), relative, height, scale, gradient, hessian)


@dataclass(frozen=True)
class RangeRate(Observable):
    """Positive away from the site."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        products = _position(relative) * _velocity(relative)
        return sum(products[1:], products[0]) / _length(_position(relative), height)

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_range_rate(_rows(relative), relative, height, scale, gradient, hessian)


@dataclass(frozen=True)
class Bearing(Observable):
    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return np.arctan2(relative[1], relative[0])

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_bearing(_rows(relative), relative, height, scale, gradient, hessian)


@dataclass(frozen=True)
class Elevation(Observable):
    """Above the plane of x and y."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return np.arctan2(relative[2] if len(_position(relative)) == 3 else -height, _length(relative[:2]))

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_elevation(_rows(relative), relative, height, scale, gradient, hessian)


RANGE, RANGE_RATE, BEARING, ELEVATION = Range(), RangeRate(), Bearing(), Elevation()
