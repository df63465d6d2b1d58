"""The bistatic receiver: Doppler, and optionally range and bearing."""

import math
from collections.abc import Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from fusion.arrays import Floats
from fusion.kernels import bistatic as kernels
from fusion.kernels.detections import HIGH, LOW
from fusion.kernels.threads import over_blocks
from fusion.parameters import Names, Parameters, Point, Positive, Probability, Unfit, suggestion
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.base import Sensor, SensorModel, Transmitter
from fusion.sensors.detection import DetectionModel, Quantity
from fusion.sensors.observables import RANGE
from fusion.sensors.quantities import ZERO_AND_SENSE, Bearings, Geometry, MeasurementFunction, Site

SPEED_OF_LIGHT = 299_792_458.0
MAX_CLUTTER_RATE = 1e6

_MISSED_SHARE = 0.125  # of the births, kept for a target that gave no detection
_BIRTH_REACH = 6  # standard deviations of the birth density, within which births are placed along a bearing
_COMPOSED_AS = {"doppler": "doppler", "range": "bistatic_range", "bearing": "bearing"}


class RadarEquation(Parameters):
    """A detection probability from the bistatic radar equation.

    The SNR falls with the squares of both distances, and a Swerling 1 target is detected with probability
    `false_alarm_probability` ^ (1 / (1 + SNR)).
    """

    snr_db: Annotated[float, Field(ge=-300, le=300)]
    """The signal-to-noise ratio of a target at `at_range` from both the transmitter and the receiver (dB)."""
    at_range: Positive
    """(m)"""
    false_alarm_probability: Annotated[float, Field(gt=0, lt=1)] = 1e-4
    """Per resolution cell. It sets the threshold only: clutter follows `clutter_rate`."""


class DopplerReceiver(Sensor):
    """A receiver of echoes of one or more transmitters (Ristic and Farina, 2012, section 2)."""

    position: Point
    """Where it stands (m)."""
    transmitter: Names | None = None
    """The id of the transmitter that it listens to, or a list. All of them if not given."""
    noise_std: Positive
    """Of Doppler (Hz), which is positive when the path shortens."""
    max_doppler: Positive
    """Clutter is uniform within ± this (Hz), and a target beyond it is not detected."""
    detection_probability: Probability | RadarEquation = 1
    """A constant, or the radar equation."""
    clutter_rate: Annotated[float, Field(ge=0, le=MAX_CLUTTER_RATE)] = 0
    """The mean number of false detections per scan and transmitter."""
    range_std: Positive | None = None
    """If given, it also measures the path's excess over the baseline, with this noise (m)."""
    max_range: Positive | None = None
    """With `range_std`: clutter is uniform up to this excess (m), and a target beyond it is not detected."""
    bearing_std: Positive | None = None
    """If given, it also measures the target's bearing, with this noise (degrees)."""
    bearings: Bearings = "mathematical"
    """Anticlockwise from x, or clockwise from north."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.range_std is not None and self.max_range is None:
            raise Unfit("needs max_range beside it, which sets the density of clutter", "range_std")
        return self

    def models(self, transmitters: Mapping[str, Transmitter]) -> dict[str, SensorModel]:
        if not transmitters:
            raise Unfit("a doppler sensor needs a transmitter, and the scenario has none")
        for name in self.transmitter or []:
            if name not in transmitters:
                raise Unfit(f"there is no transmitter '{name}'.{suggestion(name, transmitters)}", "transmitter")
        return {name: Bistatic(self, transmitters[name]) for name in sorted(self.transmitter or transmitters)}


class Bistatic(DetectionModel):
    """One receiver listening to one transmitter."""

    def __init__(self, receiver: DopplerReceiver, transmitter: Transmitter) -> None:
        quantities = {"doppler": Quantity(receiver.noise_std, -receiver.max_doppler, receiver.max_doppler)}
        if receiver.range_std is not None and receiver.max_range is not None:
            quantities["range"] = Quantity(receiver.range_std, 0.0, receiver.max_range)
        if receiver.bearing_std is not None:
            low = 0.0 if receiver.bearings == "compass" else -180.0
            quantities["bearing"] = Quantity(receiver.bearing_std, low, low + 360, wraps=True)
        probability = receiver.detection_probability
        super().__init__(
            quantities, 1.0 if isinstance(probability, RadarEquation) else probability, receiver.clutter_rate
        )
        self.receiver = receiver
        self.sites = np.array([*transmitter.position, *receiver.position], float)
        self.wavelength = SPEED_OF_LIGHT / transmitter.frequency
        self.baseline = math.dist(transmitter.position, receiver.position)
        self._zero, self._sense = ZERO_AND_SENSE[receiver.bearings]
        sites = (Site.fixed(receiver.position), Site.fixed(transmitter.position))
        self.geometry = Geometry(self.state_layout, *sites, receiver.bearings, self.wavelength)
        self.function = MeasurementFunction([_COMPOSED_AS[name] for name in self.columns], self.geometry)
        self._beside_doppler = MeasurementFunction([_COMPOSED_AS[name] for name in self.columns[1:]], self.geometry)

    def measure(self, states: Floats) -> Floats:
        values = np.empty((len(self.columns), states.shape[1]))
        over_blocks(kernels.doppler, states.shape[1], self.sites, self.wavelength, states, values[0])
        if len(values) > 1:
            values[1:] = self._beside_doppler.values(states)
            if "range" in self.columns:
                np.maximum(values[1], 0.0, out=values[1])  # rounding must not hide a target on the baseline
        return values

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        measured, size, count = len(self.columns), self.state_layout.size, states.shape[1]
        gradients, hessians = np.zeros((measured, size, count)), np.zeros((measured, size, size, count))
        kernels.doppler_derivatives(self.sites, self.wavelength, states, gradients[0], hessians[0])
        if measured > 1:
            self._beside_doppler.add_derivatives(states, gradients[1:], hessians[1:])
        return gradients, hessians

    def unlimited_probability(self, states: Floats) -> Floats:
        equation = self.receiver.detection_probability
        if not isinstance(equation, RadarEquation):
            return self._probability
        distances = [RANGE.value(site.relative(states)) for site in (self.geometry.other, self.geometry.sensor)]
        snr = 10 ** (equation.snr_db / 10) * (equation.at_range**2 / (distances[0] * distances[1])) ** 2
        return np.exp(math.log(equation.false_alarm_probability) / (1 + snr))

    def expected_information(self, states: Floats, scans: Floats) -> Floats:
        """The same as `bounds.expected_information` would work out, in one compiled pass."""
        receiver = self.receiver
        stds = (receiver.noise_std, receiver.range_std or math.inf, math.radians(receiver.bearing_std or math.inf))
        limits = np.array([receiver.max_doppler, receiver.max_range if receiver.range_std else math.inf], float)
        weights = scans * self.unlimited_probability(states)
        return kernels.expected_information(
            self.sites, self.wavelength, np.array(stds) ** -2.0, limits, weights, states
        )

    def propose_births(self, measurement: Floats, prior: Prior, count: int, stream: Stream) -> tuple[Floats, Floats]:
        """Each birth explains one detection, or none, and is weighted by that term of the likelihood ratio."""
        birth, states = prior.birth, np.empty((prior.rows, count))
        birth.position.fill(states[:2], stream)
        prior.fill_attributes(states, stream)
        fitted = min(int(count * (1 - _MISSED_SHARE)), count - 1) if len(measurement) else 0
        placed = None
        if len(self.columns) > 1:
            states[self.state_layout.velocity], detections = 0, kernels.in_turn(measurement, stream.key, fitted)
            placed = self._place(detections, states[:, :fitted], prior, stream.child("place"))
        chances = self.unlimited_probability(states)
        if "range" in self.columns:
            chances = chances * (self.values(states)[1] <= self.space[1, HIGH])
        setting = (
            self.sites,
            self.wavelength,
            self.space,
            self.log_clutter,
            birth.velocity.centre,
            birth.velocity.standard_deviation,
        )
        scan = (measurement, stream.key, fitted)
        log_weights = kernels.fit_births(stream.child("fit").key, *setting, *scan, chances, states)
        if placed is not None:
            log_weights[:fitted] += placed
        if birth.velocity.is_uniform:
            velocities = states[self.state_layout.velocity]
            log_weights += birth.velocity.log_density(velocities) - birth.velocity.log_density(
                velocities, as_normal=True
            )
        return states, log_weights

    def _place(self, detections: Floats, states: Floats, prior: Prior, stream: Stream) -> Floats:
        """Draw positions in polar form about the receiver, from the range and bearing where measured."""
        position, count, receiver = prior.birth.position, states.shape[1], self.receiver
        if not position.standard_deviation.all():
            errors = self.difference(detections, self.values(np.ascontiguousarray(states)))[1:] / self.space[1:, :1]
            return -(0.5 * errors**2 + np.log(self.space[1:, :1] * math.sqrt(2 * math.pi))).sum(axis=0)
        if receiver.bearing_std is None:
            angle, stretch = 2 * math.pi * stream.child("angle").uniform(count), 2 * math.pi
        else:
            bearing = detections[-1] + receiver.bearing_std * stream.child("angle").normal(count)
            angle, stretch = np.radians(self._sense * (bearing - self._zero)), math.pi / 180
        ray = np.array([np.cos(angle), np.sin(angle)])
        if receiver.range_std is None:
            farthest = math.dist(position.centre, receiver.position) + _BIRTH_REACH * position.standard_deviation.max()
            distance = farthest * stream.child("distance").uniform(count)
            area = stretch * farthest * distance
        else:
            excess = detections[1] + receiver.range_std * stream.child("distance").normal(count)
            path = self.baseline + np.clip(excess, self.space[1, LOW] + 1e-6, self.space[1, HIGH])
            beyond = path - (self.sites[:2] - self.sites[2:]) @ ray
            distance = (path**2 - self.baseline**2) / (2 * beyond)
            area = stretch * distance * (path - distance) / beyond * ((excess > 0) & (excess < self.space[1, HIGH]))
        states[:2] = self.sites[2:, None] + distance * ray
        with np.errstate(divide="ignore"):
            return position.log_density(states[:2]) + np.log(np.maximum(area, 0.0))
