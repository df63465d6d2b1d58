"""The bistatic receiver: Doppler, and optionally range and bearing."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion.arrays import Floats
from fusion.kernels import bistatic as kernels
from fusion.kernels.detections import HIGH, LOW
from fusion.kernels.hypotheses import share_within_limits
from fusion.kernels.threads import over_blocks
from fusion.parameters import Names, NonNegative, Parameters, Positive, Probability, Unfit, suggestion
from fusion.platforms import Poses
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.base import MAX_CLUTTER_RATE, DetectionSensor, SensorModel, Transmitter
from fusion.sensors.composed import ComposedModel
from fusion.sensors.detection import Quantity, space_of
from fusion.sensors.observables import RANGE
from fusion.sensors.quantities import Bearings, Geometry, MeasurementFunction
from fusion.sensors.views import Zone
from fusion.state import PLANE

SPEED_OF_LIGHT = 299_792_458.0

_MISSED_SHARE = 0.125  # of the births, kept for a target that gave no detection
_BIRTH_REACH = 6  # standard deviations of the birth density, within which births are placed along a bearing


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


class DopplerReceiver(DetectionSensor):
    """A receiver of echoes of one or more transmitters (Ristic and Farina, 2012, section 2)."""

    transmitter: Names | None = None
    """The id of the transmitter that it listens to, or a list. All of them if not given."""
    noise_std: Positive
    """Of Doppler (Hz), which is positive when the path shortens."""
    max_doppler: Positive
    """Clutter is uniform within ± this (Hz), and a target beyond it is not detected."""
    doppler_against: Literal["carrier", "direct"] = "carrier"
    """What the echo's frequency is compared with, which matters if the receiver or the transmitter moves. A passive
    radar takes the `direct` signal, and so measures the rate of the path's excess over the baseline."""
    min_doppler: NonNegative = 0
    """It is blind within ± this (Hz), where it reports neither targets nor clutter."""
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

    supports_3d: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.require_place()
        if self.min_doppler >= self.max_doppler:
            raise Unfit("must be less than max_doppler", "min_doppler")
        if self.range_std is not None and self.max_range is None:
            raise Unfit("needs max_range beside it, which sets the density of clutter", "range_std")
        return self

    def models(self, transmitters: Mapping[str, Transmitter]) -> dict[str, SensorModel]:
        if not transmitters:
            raise Unfit("a doppler sensor needs a transmitter, and the scenario has none")
        for name in self.transmitter or []:
            if name not in transmitters:
                raise Unfit(f"there is no transmitter '{name}'.{suggestion(name, transmitters)}", "transmitter")
        return {name: self._model(transmitters[name]) for name in sorted(self.transmitter or transmitters)}

    def _model(self, transmitter: Transmitter) -> "Bistatic":
        is_plain = not (self.min_doppler or any(each.platform or each.height for each in (self, transmitter)))
        return (PlanarBistatic if is_plain and self.state_layout is PLANE else Bistatic)(self, transmitter)


class Bistatic(ComposedModel):
    """One receiver listening to one transmitter."""

    def __init__(self, receiver: DopplerReceiver, transmitter: Transmitter) -> None:
        self.receiver, self._transmitter = receiver, transmitter
        self.wavelength = SPEED_OF_LIGHT / transmitter.frequency
        doppler = "excess_doppler" if receiver.doppler_against == "direct" else "doppler"
        quantities = {doppler: Quantity(receiver.noise_std, -receiver.max_doppler, receiver.max_doppler)}
        if receiver.range_std is not None and receiver.max_range is not None:
            quantities["bistatic_range"] = Quantity(receiver.range_std, 0.0, receiver.max_range)
        if receiver.bearing_std is not None:
            low = 0.0 if receiver.bearings == "compass" else -180.0
            quantities["bearing"] = Quantity(receiver.bearing_std, low, low + 360, wraps=True)
        probability = receiver.detection_probability
        super().__init__(
            quantities, {}, 1.0 if isinstance(probability, RadarEquation) else probability, receiver.clutter_rate
        )
        self.columns = tuple(name.rpartition("_")[2] for name in quantities)
        self.learns_clutter, self.thinning_interval = receiver.learns_clutter, receiver.thinning_interval
        self.log_clutter -= math.log1p(-receiver.min_doppler / receiver.max_doppler)
        self.has_unmeasured_limits = receiver.min_doppler > 0
        self._notch = space_of({"doppler": Quantity(0.0, -receiver.min_doppler, receiver.min_doppler)})

    def geometry_at(self, poses: Poses) -> Geometry:
        receiver, sites = self.receiver, (self.receiver.site_at(poses), self._transmitter.site_at(poses))
        return Geometry(receiver.state_layout, *sites, receiver.bearings, self.wavelength, receiver.heading_at(poses))

    def measure(self, states: Floats) -> Floats:
        return self._clipped(self.function.values(states))

    def _clipped(self, values: Floats) -> Floats:
        if "range" in self.columns:
            np.maximum(values[1], 0.0, out=values[1])  # rounding must not hide a target on the baseline
        return values

    def probability_in_view(self, states: Floats) -> Floats:
        equation = self.receiver.detection_probability
        if not isinstance(equation, RadarEquation):
            return self._probability
        first, second = (
            RANGE.value(site.relative(states), site.height) for site in (self.geometry.other, self.geometry.sensor)
        )
        snr = 10 ** (equation.snr_db / 10) * (equation.at_range**2 / (first * second)) ** 2
        return np.exp(math.log(equation.false_alarm_probability) / (1 + snr))

    def unlimited_probability(self, states: Floats) -> Floats:
        probability, blind = self.probability_in_view(states), self.receiver.min_doppler
        return probability * (np.abs(self.measure(states)[0]) >= blind) if blind else probability

    def probabilities_of_gaussians(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """A target in the blind zone gives no echo, however near to a detection it is. So the zone cuts a detected
        Gaussian too, as a limit on what is not measured does."""
        probability = self.probability_in_view(means)
        if self.receiver.min_doppler:
            doppler = MeasurementFunction(self._names[:1], self.geometry)
            hidden = share_within_limits(doppler.values(means), doppler.variances(means, covariances), self._notch)
            probability = probability * (1 - hidden)
        return probability, probability

    def blind_zones(self, *, measured: bool) -> list[Zone]:
        blind = self.receiver.min_doppler
        return [(0, 0.0, -blind, blind)] * bool(blind) + super().blind_zones(measured=measured)

    def as_reported(self, clutter: Floats, echoes: Floats) -> tuple[Floats, Floats]:
        """An echo that noise carries into the blind zone is reported at its edge."""
        if blind := self.receiver.min_doppler:
            echoes[0] = np.copysign(np.maximum(np.abs(echoes[0]), blind), echoes[0])
            clutter[0] = clutter[0] * (1 - blind / self.receiver.max_doppler) + np.copysign(blind, clutter[0])
        return clutter, echoes


class PlanarBistatic(Bistatic):
    """From fixed sites in the plane, which is the commonest case and has fused kernels."""

    def __init__(self, receiver: DopplerReceiver, transmitter: Transmitter) -> None:
        super().__init__(receiver, transmitter)
        self.sites = np.array([*transmitter.place, *receiver.place], float)
        self.baseline = math.dist(transmitter.place, receiver.place)
        self._beside_doppler = MeasurementFunction(self._names[1:], self.geometry)

    def at(self, poses: Poses) -> Self:
        """Another transmitter that its receiver listens to may move."""
        return self

    def measure(self, states: Floats) -> Floats:
        values = np.empty((len(self.columns), states.shape[1]))
        over_blocks(kernels.doppler, states.shape[1], self.sites, self.wavelength, states, values[0])
        if len(values) > 1:
            values[1:] = self._beside_doppler.values(states)
            self._clipped(values)
        return values

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        measured, size, count = len(self.columns), self.state_layout.size, states.shape[1]
        gradients, hessians = np.zeros((measured, size, count)), np.zeros((measured, size, size, count))
        kernels.doppler_derivatives(self.sites, self.wavelength, states, gradients[0], hessians[0])
        if measured > 1:
            self._beside_doppler.add_expansion(states, (np.zeros((measured - 1, count)), gradients[1:], hessians[1:]))
        return gradients, hessians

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
        if fitted and (discounts := self.clutter_discounts(measurement)) is not None:
            log_weights[:fitted] += kernels.in_turn(np.log(discounts)[:, None], stream.key, fitted)[0]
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
            zero, sense = self.geometry.zero_and_sense
            angle, stretch = np.radians(sense * (bearing - zero)), math.pi / 180
        ray = np.array([np.cos(angle), np.sin(angle)])
        if receiver.range_std is None:
            farthest = math.dist(position.centre, receiver.place) + _BIRTH_REACH * position.standard_deviation.max()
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
