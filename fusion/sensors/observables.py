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

    @abstractmethod
    def invert(self, values: Floats, relative: Floats, height: float = 0.0) -> None:
        """Move the relative states in place until they have these values, or to NaN if they cannot.

        An offset keeps the other offsets. Range, bearing and elevation each keep the other two, as far as the plane
        allows, and range rate keeps the position and the velocity across the line of sight.
        """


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

    def invert(self, values: Floats, relative: Floats, height: float = 0.0) -> None:
        relative[self.axis] = values


@dataclass(frozen=True)
class Range(Observable):
    """The slant distance."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return _length(_position(relative), height)

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_range(_rows(relative), relative, height, scale, gradient, hessian)

    def invert(self, values: Floats, relative: Floats, height: float = 0.0) -> None:
        position = _position(relative)
        position *= np.sqrt(np.where(values >= abs(height), values**2 - height**2, np.nan)) / _length(position)


@dataclass(frozen=True)
class RangeRate(Observable):
    """Positive away from the site."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        products = _position(relative) * _velocity(relative)
        return sum(products[1:], products[0]) / _length(_position(relative), height)

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_range_rate(_rows(relative), relative, height, scale, gradient, hessian)

    def invert(self, values: Floats, relative: Floats, height: float = 0.0) -> None:
        position, velocity = _position(relative), _velocity(relative)
        velocity += position * (
            (values - self.value(relative, height)) * _length(position, height) / _length(position) ** 2
        )


@dataclass(frozen=True)
class Bearing(Observable):
    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return np.arctan2(relative[1], relative[0])

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_bearing(_rows(relative), relative, height, scale, gradient, hessian)

    def invert(self, values: Floats, relative: Floats, height: float = 0.0) -> None:
        ground = _length(relative[:2])
        relative[0], relative[1] = ground * np.cos(values), ground * np.sin(values)


@dataclass(frozen=True)
class Elevation(Observable):
    """Above the plane of x and y."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return np.arctan2(relative[2] if len(_position(relative)) == 3 else -height, _length(relative[:2]))

    def add_derivatives(self, relative: Floats, height: float, scale: float, gradient: Floats, hessian: Floats) -> None:
        kernels.of_elevation(_rows(relative), relative, height, scale, gradient, hessian)

    def invert(self, values: Floats, relative: Floats, height: float = 0.0) -> None:
        position, ground = _position(relative), _length(relative[:2])
        if len(position) == 2:  # the height then settles the distance
            with np.errstate(divide="ignore", invalid="ignore"):
                position *= np.where(values * height < 0, -height / np.tan(values), np.nan) / ground
        else:
            distance = _length(position)
            position[:2] *= distance * np.cos(values) / ground
            position[2] = distance * np.sin(values)


RANGE, RANGE_RATE, BEARING, ELEVATION = Range(), RangeRate(), Bearing(), Elevation()
