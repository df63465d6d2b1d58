"""The quantities that sensors measure, each a sum of observables. A new one is an entry in `QUANTITIES`."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.sensors.observables import BEARING, ELEVATION, RANGE, RANGE_RATE, Observable, Offset
from fusion.state import StateLayout

Bearings = Literal["mathematical", "compass"]
# A bearing is zero + sense * the angle anticlockwise from x, in degrees.
ZERO_AND_SENSE = {"mathematical": (0.0, 1.0), "compass": (90.0, -1.0)}

_DEGREES = 180 / math.pi


class Site(NamedTuple):
    state: Floats  # its position and velocity, as a column
    height: float = 0.0  # above the targets' plane

    @classmethod
    def fixed(cls, position: Sequence[float], height: float = 0.0) -> "Site":
        return cls(np.array([*position, *[0.0] * len(position)], float)[:, None], height)

    def relative(self, states: Floats) -> Floats:
        return states[: len(self.state)] - self.state


class Geometry(NamedTuple):
    """What a quantity depends on beside the target."""

    layout: StateLayout
    sensor: Site
    other: Site  # its transmitter
    bearings: Bearings = "mathematical"
    wavelength: float = math.nan

    @property
    def baseline(self) -> Floats:
        return RANGE.value(self.sensor.relative(self.other.state), self.sensor.height - self.other.height)


class Term(NamedTuple):
    observable: Observable
    site: Site
    scale: float = 1.0


class Sum(NamedTuple):
    terms: list[Term]
    constant: Floats | float = 0.0


def _coordinate(axis: int) -> Callable[[Geometry], Sum]:
    return lambda at: Sum([Term(Offset(axis), Site.fixed([0.0] * at.layout.dimensions))])


def _bearing(at: Geometry) -> Sum:
    zero, sense = ZERO_AND_SENSE[at.bearings]
    return Sum([Term(BEARING, at.sensor, sense * _DEGREES)], zero)


def _doppler(at: Geometry) -> Sum:
    """Positive when the path shortens (Ristic and Farina, 2012, equation 6)."""
    return Sum([Term(RANGE_RATE, site, -1 / at.wavelength) for site in (at.other, at.sensor)])


QUANTITIES: dict[str, Callable[[Geometry], Sum]] = {
    "x": _coordinate(0),
    "y": _coordinate(1),
    "z": _coordinate(2),
    "range": lambda at: Sum([Term(RANGE, at.sensor)]),
    "range_rate": lambda at: Sum([Term(RANGE_RATE, at.sensor)]),
    "bearing": _bearing,
    "elevation": lambda at: Sum([Term(ELEVATION, at.sensor, _DEGREES)]),
    "bistatic_range": lambda at: Sum([Term(RANGE, at.other), Term(RANGE, at.sensor)], -at.baseline),
    "doppler": _doppler,
}


class MeasurementFunction:
    """Some quantities of a state, one in each row."""

    def __init__(self, names: Iterable[str], geometry: Geometry) -> None:
        self.sums, self._size = [QUANTITIES[name](geometry) for name in names], geometry.layout.size

    def values(self, states: Floats) -> Floats:
        values = np.empty((len(self.sums), states.shape[1]))
        for row, (terms, constant) in zip(values, self.sums, strict=True):
            row[:] = constant
            for observable, site, scale in terms:
                row += scale * observable.value(site.relative(states), site.height)
        return values

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        """Gradients (quantities, size, n) and Hessians (quantities, size, size, n)."""
        shape = (len(self.sums), self._size, self._size, states.shape[1])
        gradients, hessians = np.zeros((shape[0], *shape[2:])), np.zeros(shape)
        self.add_derivatives(states, gradients, hessians)
        return gradients, hessians

    def add_derivatives(self, states: Floats, gradients: Floats, hessians: Floats) -> None:
        for row, (terms, _) in enumerate(self.sums):
            for observable, site, scale in terms:
                relative = np.ascontiguousarray(site.relative(states))
                observable.add_derivatives(relative, site.height, scale, gradients[row], hessians[row])
