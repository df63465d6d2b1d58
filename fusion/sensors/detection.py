"""Sensors that report detections: a function of the state plus Gaussian noise, misses and clutter."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fusion.arrays import Flags, Floats
from fusion.kernels import detections as kernels
from fusion.kernels.detections import HIGH, LOW, PERIOD, STD, TINY
from fusion.kernels.threads import over_blocks
from fusion.random import Stream
from fusion.state import PLANE, StateLayout

_STEP = 1e-4  # of a coordinate, in central differences
_SHORT_SCAN = 32  # rows, up to which Python checks their order sooner than NumPy sorts them


class Quantity(NamedTuple):
    """One measured value. Clutter is uniform from `low` to `high`, and a target beyond them is not detected."""

    std: float
    low: float
    high: float
    wraps: bool = False


def in_order(detections: Floats) -> Floats:
    """The one order of a scan's rows, which hides which of them came from a target."""
    firsts = detections[:, 0].tolist()
    if len(firsts) < 2 or (len(firsts) < _SHORT_SCAN and all(map(operator.lt, firsts, firsts[1:]))):
        return detections
    return detections[np.lexsort(detections.T[::-1])]


class DetectionModel(ABC):
    """Gives every filter what it needs from `measure` alone. Override `derivatives` for speed."""

    state_layout: StateLayout = PLANE

    def __init__(self, quantities: Mapping[str, Quantity], detection_probability: float, clutter_rate: float) -> None:
        self.columns = tuple(quantities)
        self.clutter_rate = clutter_rate
        rows = [(each.std, (each.high - each.low) * each.wraps, each.low, each.high) for each in quantities.values()]
        self.space = np.array(rows, float)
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

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        """Gradients (m, size, n) and Hessians (m, size, size, n) of `measure`, by central differences."""
        size = self.state_layout.size
        centre, steps = self.values(states), _STEP * np.maximum(np.abs(states[:size]), 1.0)

        def change(*moves: tuple[int, int]) -> Floats:
            moved = states.copy()
            for row, sign in moves:
                moved[row] += sign * steps[row]
            return self.difference(self.values(moved), centre)

        gradients = np.empty((len(centre), size, states.shape[1]))
        hessians = np.empty((len(centre), size, *gradients.shape[1:]))
        for a in range(size):
            gradients[:, a] = (change((a, 1)) - change((a, -1))) / (2 * steps[a])
            for b in range(a + 1):
                corners = sum(i * j * change((a, i), (b, j)) for i in (1, -1) for j in (1, -1))
                hessians[:, a, b] = hessians[:, b, a] = corners / (4 * steps[a] * steps[b])
        return gradients, hessians

    def values(self, states: Floats) -> Floats:
        """`measure`, as the kernels need it."""
        values = np.ascontiguousarray(self.measure(states), float)
        return self._wrapped(values if values.ndim == 2 else values[None])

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
        chance = np.array([0.5 * math.erfc(z / math.sqrt(2)) for z in luck[:, size].tolist()])
        detected = chance < self._probability_at(targets, values)
        echoes = self._wrapped(values + self.space[:, STD, None] * luck[:, :size].T).T[detected]
        return in_order(np.concatenate([clutter, echoes])), detected

    def draw(self, targets: Floats, stream: Stream) -> Floats:
        return self.draw_with_origins(targets, stream)[0]

    def log_likelihood_ratio(self, measurement: Floats, states: Floats) -> Floats:
        ratios = np.empty(states.shape[1])
        scan = (in_order(measurement), self.space, self.log_clutter)
        seen = self.unlimited_probability(states)
        over_blocks(kernels.log_ratio, len(ratios), self.values(states), seen, *scan, ratios)
        return ratios
