"""Sensors that report detections: a function of the state plus Gaussian noise, misses and clutter."""

import copy
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from fusion.arrays import Flags, Floats
from fusion.kernels import detections as kernels
from fusion.kernels.detections import HIGH, LOW, PERIOD, STD, TINY
from fusion.kernels.observables import Expansion
from fusion.kernels.threads import over_blocks
from fusion.parameters import WrongReturn
from fusion.random import Stream
from fusion.sensors.differences import central_differences
from fusion.state import PLANE, StateLayout

_SHORT_SCAN = 32  # rows, up to which Python checks their order sooner than NumPy sorts them


class Quantity(NamedTuple):
    """One measured value. Clutter is uniform from `low` to `high`, and a target beyond them is not detected."""

    std: float
    low: float
    high: float
    wraps: bool = False

    @property
    def period(self) -> float:
        return (self.high - self.low) * self.wraps


class Sector(Quantity):
    """An angle in degrees, whose limits may span less than a turn."""

    @property
    def period(self) -> float:
        return 360.0


def space_of(quantities: Mapping[str, Quantity]) -> Floats:
    """As `kernels.detections` takes them."""
    rows = [(each.std, each.period, each.low, each.high) for each in quantities.values()]
    return np.array(rows, float).reshape(-1, 4)


def in_order(detections: Floats) -> Floats:
    """The one order of a scan's rows, which hides which of them came from a target."""
    if len(detections) < 2:
        return detections
    if len(detections) < _SHORT_SCAN:
        firsts = detections[:, 0].tolist()
        is_sorted = all(map(operator.lt, firsts, firsts[1:]))
    else:
        is_sorted = detections.flags.c_contiguous and _rises(detections[:, 0])
        if not is_sorted and _rises((by_first := detections.take(detections[:, 0].argsort(), axis=0))[:, 0]):
            return by_first
    return detections if is_sorted else detections[np.lexsort(detections.T[::-1])]


def _rises(values: Floats) -> bool:
    return bool((values[1:] > values[:-1]).all())


class DetectionModel(ABC):
    """Gives every filter what it needs from `measure` alone. Override `derivatives` for speed."""

    state_layout: StateLayout = PLANE
    # Whether fusion nodes keep a `ClutterMap` of its scans, and the time of which they take only one scan (s).
    learns_clutter: bool = False
    thinning_interval: float | None = None
    _discounts_by_detection: dict[tuple[float, ...], float] | None = None

    def __init__(self, quantities: Mapping[str, Quantity], detection_probability: float, clutter_rate: float) -> None:
        self.columns = tuple(quantities)
        self.clutter_rate = clutter_rate
        self.space = space_of(quantities)
        volume = math.prod(each.high - each.low for each in quantities.values())
        self.log_clutter = math.log(max(clutter_rate, TINY) / volume)
        self._probability = np.array([detection_probability], float)
        self._angles = np.flatnonzero(self.space[:, PERIOD]).tolist()

    @abstractmethod
    def measure(self, states: Floats) -> Floats:
        """The noise-free values, one row per quantity."""

    def unlimited_probability(self, states: Floats) -> Floats:
        """The detection probability within the limits: one value for all states, or one for each."""
        return self._probability

    def probabilities_of_gaussians(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """`unlimited_probability` for each Gaussian: at a detection that it explains, and over the whole of it."""
        probability = self.unlimited_probability(means)
        return probability, probability

    def clutter_discounts(self, detections: Floats) -> Floats | None:
        """For each detection, exp(`log_clutter`) over the density of clutter where it lies. None if that is uniform."""
        known = self._discounts_by_detection
        return None if known is None else np.array([known[tuple(row)] for row in detections.tolist()], float)

    def with_clutter_discounts(self, detections: Floats, discounts: Floats) -> Self:
        """The model for this one scan, whose detections may then be given in any order."""
        model = copy.copy(self)
        model._discounts_by_detection = dict(zip(map(tuple, detections.tolist()), discounts.tolist(), strict=True))
        return model

    def as_reported(self, clutter: Floats, echoes: Floats) -> tuple[Floats, Floats]:
        """The last step of a simulated scan. Both have one row per quantity."""
        return clutter, echoes

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        """Gradients (m, size, n) and Hessians (m, size, size, n) of `measure`, by central differences."""
        centre = self.values(states)
        sizes = np.abs(centre) + self.space[:, STD, None]
        return central_differences(
            lambda move: self.difference(self.values(states + move), centre), states, self.state_layout, sizes
        )

    def values(self, states: Floats) -> Floats:
        """`measure`, as the kernels need it."""
        values = np.ascontiguousarray(measured := self.measure(states), float)
        values = values if values.ndim == 2 else values[None]
        if measured is None or values.shape != (len(self.columns), states.shape[1]):
            wanted = f"a row for each quantity and a column for each state, here {len(self.columns), states.shape[1]}"
            raise WrongReturn.of(self, "measure", measured, wanted)
        return self._wrapped(values)

    def values_and_derivatives(self, states: Floats) -> Expansion:
        values, (gradients, hessians), (size, count) = self.values(states), self.derivatives(states), states.shape
        if gradients.shape != (len(values), size, count):  # which the kernels would read past the end of
            raise WrongReturn.of(self, "derivatives", gradients, f"gradients of the shape {len(values), size, count}")
        return values, gradients, hessians

    def _wrapped(self, values: Floats) -> Floats:
        for axis in self._angles:
            low, period = self.space[axis, LOW], self.space[axis, PERIOD]
            values[axis] = low + (values[axis] - low) % period
        return values

    def difference(self, values: Floats, others: Floats) -> Floats:
        """values - others, the short way round for angles."""
        difference = values - others
        for axis in self._angles:
            period = self.space[axis, PERIOD]
            difference[axis] -= period * np.round(difference[axis] / period)
        return difference

    def _probability_at(self, states: Floats, values: Floats) -> Floats:
        within = (values >= self.space[:, LOW, None]) & (values <= self.space[:, HIGH, None])
        return self.unlimited_probability(states) * within.all(axis=0)

    def detection_probability(self, states: Floats) -> Floats:
        return self._probability_at(states, self.values(states))

    def information(self, states: Floats) -> Floats:
        scaled = self.derivatives(states)[0] / self.space[:, STD, None, None]
        return np.einsum("man,mbn->abn", scaled, scaled)

    def draw_with_origins(self, targets: Floats, stream: Stream) -> tuple[Floats, Flags]:
        """The detections, and which targets gave one."""
        generator, size = stream.generator(), len(self.space)
        # Clutter comes first and each target has its own fixed share of draws, so that none moves another's.
        fractions = generator.random((generator.poisson(self.clutter_rate), size))
        clutter = self.space[:, LOW] + fractions * (self.space[:, HIGH] - self.space[:, LOW])
        luck = generator.standard_normal((targets.shape[1], size + 1))
        values = self.values(targets)
        chance = ndtr(-luck[:, size])
        detected = chance < self._probability_at(targets, values)
        echoes = self._wrapped(values + self.space[:, STD, None] * luck[:, :size].T)
        false_alarms, echoes = self.as_reported(clutter.T, echoes)
        return in_order(np.concatenate([false_alarms.T, echoes.T[detected]])), detected

    def draw(self, targets: Floats, stream: Stream) -> Floats:
        return self.draw_with_origins(targets, stream)[0]

    def log_likelihood_ratio(self, measurement: Floats, states: Floats) -> Floats:
        ratios = np.empty(states.shape[1])
        detections = in_order(measurement)
        discounts = self.clutter_discounts(detections)
        log_discounts = np.zeros(len(detections)) if discounts is None else np.log(discounts)
        scan = (detections, self.space, self.log_clutter, log_discounts)
        seen = self.unlimited_probability(states)
        over_blocks(kernels.log_ratio, len(ratios), self.values(states), seen, *scan, ratios)
        return ratios
