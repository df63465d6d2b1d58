"""The few functions of a state relative to a site from which every measurement is made.

A relative state is a target's position and velocity less the site's. In the plane, the site may stand at a `height`
above the targets. Angles are in radians, and a bearing runs anticlockwise from x.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fusion.arrays import Floats, Rows
from fusion.kernels import observables as kernels
from fusion.kernels.observables import NEAREST_SQUARED, Expansion, Term


class Observable(ABC):
    """Each is a frozen dataclass, so that a copy in another process is still recognised."""

    @abstractmethod
    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        """Of each relative state."""

    @abstractmethod
    def expand(self, rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
        """Add its value, gradient and Hessian at each state, as `kernels.observables` describes."""


def _position(relative: Floats) -> Floats:
    return relative[: len(relative) // 2]


def _velocity(relative: Floats) -> Floats:
    return relative[len(relative) // 2 :]


def _length(vectors: Floats, height: float = 0.0) -> Floats:
    squares = vectors * vectors
    return np.sqrt(sum(squares[1:], squares[0]) + (height * height + NEAREST_SQUARED))


@dataclass(frozen=True)
class Offset(Observable):
    axis: int

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return relative[self.axis]

    def expand(self, rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
        kernels.of_offset(self.axis, states, term, out, quantity)


@dataclass(frozen=True)
class Range(Observable):
    """The slant distance."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return _length(_position(relative), height)

    def expand(self, rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
        kernels.of_range(rows, states, term, out, quantity)


@dataclass(frozen=True)
class RangeRate(Observable):
    """Positive away from the site."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        products = _position(relative) * _velocity(relative)
        return sum(products[1:], products[0]) / _length(_position(relative), height)

    def expand(self, rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
        kernels.of_range_rate(rows, states, term, out, quantity)


@dataclass(frozen=True)
class Bearing(Observable):
    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return np.arctan2(relative[1], relative[0])

    def expand(self, rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
        kernels.of_bearing(rows, states, term, out, quantity)


@dataclass(frozen=True)
class Elevation(Observable):
    """Above the plane of x and y."""

    def value(self, relative: Floats, height: float = 0.0) -> Floats:
        return np.arctan2(relative[2] if len(_position(relative)) == 3 else -height, _length(relative[:2]))

    def expand(self, rows: Rows, states: Floats, term: Term, out: Expansion, quantity: int) -> None:
        kernels.of_elevation(rows, states, term, out, quantity)


RANGE, RANGE_RATE, BEARING, ELEVATION = Range(), RangeRate(), Bearing(), Elevation()
