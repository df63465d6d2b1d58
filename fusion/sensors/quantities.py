"""The quantities that sensors measure, each a sum of observables. A new one is an entry in `QUANTITIES`."""

import math
from collections.abc import Callable, Iterable
from typing import Literal, NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.observables import Expansion
from fusion.platforms import Site
from fusion.sensors.observables import BEARING, ELEVATION, RANGE, RANGE_RATE, Observable, Offset
from fusion.state import StateLayout

Bearings = Literal["mathematical", "compass"]

_DEGREES = 180 / math.pi


class Geometry(NamedTuple):
    """What a quantity depends on beside the target."""

    layout: StateLayout
    sensor: Site
    other: Site  # its transmitter, or its reference
    bearings: Bearings = "mathematical"
    wavelength: float = math.nan
    heading: Floats | None = None  # degrees clockwise from north, if bearings are counted from it

    @property
    def baseline(self) -> Floats:
        return RANGE.value(self.sensor.relative(self.other.state), self.sensor.height - self.other.height)

    @property
    def zero_and_sense(self) -> tuple[Floats | float, float]:
        """A bearing is zero + sense * the angle anticlockwise from x, in degrees."""
        if self.bearings == "compass":
            return 90.0 if self.heading is None else 90 - self.heading, -1.0
        return 0.0 if self.heading is None else self.heading - 90, 1.0


class Term(NamedTuple):
    observable: Observable
    site: Site
    scale: float = 1.0


class Sum(NamedTuple):
    terms: list[Term]
    constant: Floats | float = 0.0


class Definition(NamedTuple):
    compose: Callable[[Geometry], Sum]
    unit: str
    extent: Callable[[Geometry], tuple[float, float]] | None = None  # all that it can be, if that is finite
    period: float = 0.0
    least: float = -math.inf
    needs: Literal["nothing", "position", "reference", "transmitter"] = "position"


def _coordinate(axis: int) -> Definition:
    return Definition(
        lambda at: Sum([Term(Offset(axis), Site.fixed([0.0] * at.layout.dimensions))]), "m", needs="nothing"
    )


def _bearing(at: Geometry) -> Sum:
    zero, sense = at.zero_and_sense
    return Sum([Term(BEARING, at.sensor, sense * _DEGREES)], zero)


def _doppler(at: Geometry) -> Sum:
    """Positive when the path shortens (Ristic and Farina, 2012, equation 6)."""
    return Sum([Term(RANGE_RATE, site, -1 / at.wavelength) for site in (at.other, at.sensor)])


def _excess_doppler(at: Geometry) -> Sum:
    """The echo's less the direct signal's, which has one if the baseline changes."""
    rate = RANGE_RATE.value(at.sensor.relative(at.other.state), at.sensor.height - at.other.height)
    return _doppler(at)._replace(constant=rate / at.wavelength)


def _elevations(at: Geometry) -> tuple[float, float]:
    """In the plane, all targets are on one side of a sensor's level."""
    return (-90.0 if at.sensor.height >= 0 else 0.0), (90.0 if at.sensor.height <= 0 else 0.0)


def _within_baseline(at: Geometry) -> tuple[float, float]:
    longest = at.baseline.item() * (1 + 1e-9)  # rounding must not hide a target in line with both sites
    return -longest, longest


# In the order of a detector's columns. Detections are gated on the first, which is quicker if it is not an angle.
QUANTITIES = {
    "x": _coordinate(0),
    "y": _coordinate(1),
    "z": _coordinate(2),
    "range": Definition(lambda at: Sum([Term(RANGE, at.sensor)]), "m", least=0),
    "range_difference": Definition(
        lambda at: Sum([Term(RANGE, at.sensor), Term(RANGE, at.other, -1.0)]), "m", _within_baseline, needs="reference"
    ),
    "range_rate": Definition(lambda at: Sum([Term(RANGE_RATE, at.sensor)]), "m/s"),
    "bearing": Definition(
        _bearing, "degrees", lambda at: (0.0, 360.0) if at.bearings == "compass" else (-180.0, 180.0), period=360
    ),
    "elevation": Definition(lambda at: Sum([Term(ELEVATION, at.sensor, _DEGREES)]), "degrees", _elevations),
    "bistatic_range": Definition(
        lambda at: Sum([Term(RANGE, at.sensor), Term(RANGE, at.other)], -at.baseline), "m", least=0, needs="transmitter"
    ),
    "doppler": Definition(_doppler, "Hz", needs="transmitter"),
    "excess_doppler": Definition(_excess_doppler, "Hz", needs="transmitter"),
}


class MeasurementFunction:
    """Some quantities of a state, one in each row."""

    def __init__(self, names: Iterable[str], geometry: Geometry) -> None:
        self.sums, self._rows = [QUANTITIES[name].compose(geometry) for name in names], geometry.layout.kinematic_rows
        self._terms = [
            (observable, (site.state, float(site.height), scale), row)
            for row, (terms, _) in enumerate(self.sums)
            for observable, site, scale in terms
        ]
        self._constants = [
            (row, constant) for row, (_, constant) in enumerate(self.sums) if type(constant) is not float or constant
        ]

    def values(self, states: Floats) -> Floats:
        values = np.empty((len(self.sums), states.shape[1]))
        for row, (terms, constant) in zip(values, self.sums, strict=True):
            row[:] = constant
            for observable, site, scale in terms:
                row += scale * observable.value(site.relative(states), site.height)
        return values

    def expansion(self, states: Floats) -> Expansion:
        quantities, size, count = len(self.sums), len(self._rows), states.shape[1]
        out = (
            np.zeros((quantities, count)),
            np.zeros((quantities, size, count)),
            np.zeros((quantities, size, size, count)),
        )
        self.add_expansion(states, out)
        return out

    def add_expansion(self, states: Floats, out: Expansion) -> None:
        if len(states) < len(self._rows):  # which the kernels would read past the end of
            raise ValueError(f"states need {len(self._rows)} rows, for position and velocity, and a column each")
        states = np.ascontiguousarray(states, float)
        for observable, term, row in self._terms:
            observable.expand(self._rows, states, term, out, row)
        for row, constant in self._constants:
            out[0][row] += constant

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        return self.expansion(states)[1:]

    def variances(self, means: Floats, covariances: Floats) -> Floats:
        """Of each quantity over each Gaussian, to first order."""
        gradients = self.derivatives(means)[0]
        return ((gradients[:, :, None] * covariances).sum(axis=1) * gradients).sum(axis=1)
