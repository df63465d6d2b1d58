"""What a filter assumes about targets before it has seen anything."""

import math
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from fusion.arrays import Flags, Floats
from fusion.distributions import PerAxisDistribution
from fusion.intensity import Intensity
from fusion.motion import AnyMotion, LatticeWalk, Switching, linear_models
from fusion.parameters import ZERO, Corner, NonNegative, Parameters, Positive, Probability, Unfit
from fusion.random import Stream
from fusion.state import StateLayout

_MOST_REMEMBERED = 1000  # jittered scans never repeat a gap
_DRIFT_SAMPLE = 256
# Drifts, in standard deviations of the birth density. The first widens it by a hundredth, and the second by a tenth.
_UNMOVED, _WITHIN_STEP = 0.15, 0.5
_PAST_EDGE = 0.02  # of a box that the region does not close: under a hundredth of the targets have then left it


class Region(Parameters):
    """A rectangle, or with a z in both corners a box. A target that leaves it has ended."""

    min: Corner
    """The corner with the least coordinates (m)."""
    max: Corner
    """The opposite corner (m)."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if len(self.min) != len(self.max):
            raise Unfit("needs a height in both corners, or in neither", "max")
        if any(low >= high for low, high in zip(self.min, self.max, strict=True)):
            raise Unfit(f"must exceed min along {'both axes' if len(self.min) == 2 else 'every axis'}", "max")
        return self

    def lies_within(self, centre: Floats, half_sides: Floats) -> bool:
        corners = np.abs(np.array([self.min, self.max]) - centre[: len(self.min)])
        return len(self.min) == len(centre) and bool((corners <= half_sides * (1 + 1e-9)).all())

    def contains(self, states: Floats) -> Flags:
        first, *others = (
            (row >= low) & (row <= high) for row, low, high in zip(states, self.min, self.max, strict=False)
        )
        return reduce(np.logical_and, others, first)


class Birth(Parameters):
    """Where new targets appear."""

    position: PerAxisDistribution
    """(m)"""
    velocity: PerAxisDistribution = ZERO
    """(m/s)"""

    @cached_property
    def mean(self) -> Floats:
        return np.concatenate([self.position.centre, self.velocity.centre])

    @cached_property
    def standard_deviation(self) -> Floats:
        return np.concatenate([self.position.standard_deviation, self.velocity.standard_deviation])

    @cached_property
    def half_sides(self) -> Floats:
        """Of the box of a uniform position. Zero for a normal one."""
        return self.position.reach * self.position.is_uniform

    @cached_property
    def covariance(self) -> Floats:
        return np.diag(self.standard_deviation**2)


class BirthCover(NamedTuple):
    """The birth density as `kernels.gaussians.with_births` takes it."""

    mean: Floats
    standard_deviation: Floats
    is_uniform: bool  # in position
    models: int  # of motion


class Spawn(Parameters):
    """Targets that separate from the first one, for `jump-markov`."""

    motion: AnyMotion | None = None
    """Their motion, if it is not the prior's."""
    intensity: Intensity | None = None
    """Their intensity, if it is not the prior's."""


class Prior(Parameters):
    """What the filters assume about targets."""

    motion: AnyMotion
    """How targets move."""
    birth: Birth
    """Where they appear."""
    birth_probability: Probability | None = None
    """That a target appears within one `period`, when there is none."""
    birth_rate: NonNegative | None = None
    """Instead of `birth_probability`: the expected number of new targets per `period`."""
    survival_probability: Probability = 1
    """That a target outlives one `period`."""
    period: Positive = 1
    """The time to which births and survival refer (s). They are rescaled to the real gap between reports."""
    initial_targets: NonNegative = 0
    """The expected number of targets at time 0. A single-target filter takes at most 1."""
    intensity: Intensity | None = None
    """For imagers and radars: a known value, or a distribution from which each track estimates its own."""
    intensity_drift: NonNegative = 0.05
    """How far an estimated intensity wanders per `period`, as a share of its prior standard deviation."""
    spawn: Spawn | None = None
    """Makes `jump-markov`'s further targets separate from its first."""
    region: Region | None = Field(default=None, exclude=True)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.birth_probability is None) == (self.birth_rate is None):
            raise Unfit("give either birth_probability or birth_rate; null removes an inherited key")
        if isinstance(self.motion, LatticeWalk) and self.region is None:
            raise Unfit("lattice-walk needs the scenario's region, whose cells it walks on", "motion")
        if self.intensity is not None and self.intensity.centre[0] <= 0:
            raise Unfit("must be positive; for dark targets give the sensor a negative gain", "intensity")
        return self

    @cached_property
    def layout(self) -> StateLayout:
        return self.motion.state_layout

    @cached_property
    def rows(self) -> int:
        """How many rows a state needs."""
        if isinstance(self.motion, Switching) or isinstance(self.spawn and self.spawn.motion, Switching):
            return self.layout.mode + 1
        return self.layout.size if self.intensity is None else self.layout.intensity + 1

    @cached_property
    def birth_cover(self) -> BirthCover:
        birth, models = self.birth, max(len(linear_models(self.motion)), 1)
        return BirthCover(birth.mean, birth.standard_deviation, birth.position.is_uniform, models)

    @cached_property
    def remembered(self) -> dict[object, Any]:
        """What was worked out for the gaps and outlines that recur."""
        return {}

    def remember(self, key: object, value: Any) -> None:
        if len(self.remembered) > _MOST_REMEMBERED:
            self.remembered.clear()
        self.remembered[key] = value

    def replaced(self, **changes: Any) -> "Prior":
        """Unlike `model_copy`, it leaves behind what was worked out from the old keys."""
        return Prior.model_construct(**{**{name: vars(self)[name] for name in Prior.model_fields}, **changes})

    def birth_drift(self, age: float) -> tuple[float, float]:
        """The root mean square change of a new target's position, and of its velocity, by this age.

        Each is in standard deviations of the birth density, along the axis where it is greatest.
        """
        birth, layout = self.birth, self.layout
        if models := linear_models(self.motion):
            squares = np.zeros(layout.size)
            for matrix, noise in (model.matrices(age) for model in models):
                change = matrix - np.eye(layout.size)
                squares += (change @ birth.mean) ** 2 + change**2 @ birth.standard_deviation**2 + noise.diagonal()
            squares /= len(models)
        else:
            before = self.draw_births(_DRIFT_SAMPLE, Stream(0))
            after = self.motion.move(before, 0.0, age, Stream(0).child("move"))
            squares = ((after - before)[layout.kinematic] ** 2).mean(axis=1)
        drift = np.sqrt(squares) / (birth.standard_deviation + 1e-100)
        return float(drift[layout.position].max()), float(drift[layout.velocity].max())

    def hardly_moves_births(self, age: float) -> bool:
        """Whether targets of this age still have the birth density, as far as particles or a cover of it can tell."""
        return self._drifts_within(age, _UNMOVED, 2 * _UNMOVED, True)

    def earliest_birth(self, start: float, end: float, *, is_precise: bool = True) -> float:
        """From when the targets that are born in a gap are moved.

        In a gap of one period they have the birth density at its end, as in the papers, unless they would go far.
        To a filter that `is_precise`, past the edge of a box is far.
        """
        gap = end - start
        is_one_step = gap <= self.period * (1 + 1e-9) and self._drifts_within(gap, _WITHIN_STEP, math.inf, is_precise)
        return end if is_one_step or self.is_on_lattice else start

    def _drifts_within(self, age: float, position: float, velocity: float, minds_edge: bool) -> bool:
        if age <= self.remembered.get((True, position, minds_edge), 0.0):
            return True
        if age >= self.remembered.get((False, position, minds_edge), math.inf):
            return False
        birth, drift = self.birth.position, self.birth_drift(age)
        has_edge = birth.is_uniform and not (self.region and self.region.lies_within(birth.centre, birth.reach))
        is_within = drift[0] <= (_PAST_EDGE if has_edge and minds_edge else position) and drift[1] <= velocity
        self.remember((is_within, position, minds_edge), age)
        return is_within

    @cached_property
    def estimates_intensity(self) -> bool:
        return self.intensity is not None and bool(self.intensity.standard_deviation[0] > 0)

    @cached_property
    def chance_of_birth(self) -> float:
        """Of at least one, per period."""
        return -math.expm1(-self.births_per_period) if self.birth_probability is None else self.birth_probability

    @property
    def births_per_period(self) -> float:
        return self.birth_rate or self.birth_probability or 0.0

    def survival(self, gap: float) -> float:
        return self.survival_probability ** (gap / self.period)

    def existence_transition(self, gap: float) -> tuple[float, float, float]:
        """P(present | absent before), P(the same target is present | present), P(another is | present).

        This is the chain of Ristic and Farina (2012), equation 4, raised to the power gap / period. Where birth is
        likelier than survival it has no such power, and the two probabilities are rescaled separately.
        """
        periods = gap / self.period
        same = self.survival_probability**periods
        memory = self.survival_probability - self.chance_of_birth
        if not 0 < memory < 1:
            return 1 - (1 - self.chance_of_birth) ** periods, same, 0.0
        left = memory**periods
        born = self.chance_of_birth / (1 - memory) * (1 - left)
        present = min(born + left, 1.0)
        return born, min(same, present), max(present - same, 0.0)

    def draw_births(self, count: int, stream: Stream) -> Floats:
        states = np.empty((self.rows, count))
        self.birth.position.fill(states[self.layout.position], stream.child("position"))
        self.birth.velocity.fill(states[self.layout.velocity], stream.child("velocity"))
        self.fill_attributes(states, stream)
        return self.on_lattice(states)

    @property
    def is_on_lattice(self) -> bool:
        return isinstance(self.motion, LatticeWalk)

    def on_lattice(self, states: Floats) -> Floats:
        """Move the states to the centres of their cells, if the motion has any."""
        if isinstance(self.motion, LatticeWalk) and self.region is not None:
            corner, size = np.array(self.region.min)[:, None], np.array(self.motion.cell_size)[:, None]
            states[:2] = corner + (np.floor((states[:2] - corner) / size) + 0.5) * size
        return states

    def fill_attributes(self, states: Floats, stream: Stream) -> None:
        """Draw the rows beyond the kinematic ones, as for new targets."""
        layout = self.layout
        if self.estimates_intensity and self.intensity is not None:
            states[layout.intensity] = self.intensity.draw(states.shape[1], stream.child("intensity"))[0]
        elif len(states) > layout.intensity:
            states[layout.intensity] = 1.0 if self.intensity is None else self.intensity.centre[0]
        if len(states) > layout.mode:
            modes = len(self.motion.models) if isinstance(self.motion, Switching) else 1
            states[layout.mode] = np.floor(modes * stream.child("mode").uniform(states.shape[1]))

    def move(self, states: Floats, start: float, end: float, stream: Stream, *, spare: bool = False) -> Floats:
        """The motion, and a drift of unknown intensities that leaves their prior distribution as it is.

        `spare` states may be overwritten.
        """
        moved = (self.motion.move_spare if spare else self.motion.move)(states, start, end, stream)
        if self.estimates_intensity:
            moved[self.layout.intensity] = self.drifted(moved[self.layout.intensity], end - start, stream)
        return moved

    def drifted(self, intensities: Floats, gap: float, stream: Stream) -> Floats:
        if self.intensity is None or not self.estimates_intensity:
            return intensities
        step = self.intensity_drift * math.sqrt(gap / self.period)
        return self.intensity.drifted(intensities, step, stream.child("drift"))
