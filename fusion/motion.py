"""Motion models. Each moves states between two times; linear ones also give their matrices."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from fusion.arrays import Floats
from fusion.kernels import particles
from fusion.kernels.threads import over_blocks
from fusion.parameters import (
    ZERO,
    NonNegative,
    NonNegativePair,
    PerAxis,
    Positive,
    PositivePair,
    Real,
    Spatial,
    Unfit,
    by_type,
    unsupported,
)
from fusion.random import Stream
from fusion.state import PLANE, StateLayout

_MOST_REMEMBERED = 1000  # gaps: jittered scans never repeat one
_SMALL_TURN = 1e-3  # radians, below which the closed forms lose their digits and a series is exact enough
_ON_TIME = 1e-4  # of a step: a time rounded to a microsecond still counts as its multiple

Cells = Annotated[int, Field(ge=-(10**6), le=10**6)]


class Motion(Spatial):
    """Any way of moving."""

    step: Annotated[float, Field(ge=1e-6, le=1e9)] = 1
    """The motion's own time grid, on which truth is drawn (s)."""

    # Whether it works on the six rows of a state in three dimensions too.
    supports_3d: ClassVar[bool] = False

    @model_validator(mode="after")
    def _check_dimensions(self) -> Self:
        if self.state_layout is not PLANE and not self.supports_3d:
            raise Unfit(self._why_planar(), "type")
        return self

    def _why_planar(self) -> str:
        return unsupported(type(self), "three dimensions", "supports_3d")

    @abstractmethod
    def move(self, states: Floats, start: float, end: float, stream: Stream) -> Floats:
        """New states at `end`, drawn from those at `start`."""

    def move_spare(self, states: Floats, start: float, end: float, stream: Stream) -> Floats:
        """`move`, free to overwrite `states`, which keeps a cloud in the processor's cache."""
        return self.move(states, start, end, stream)

    def follow(self, state: Floats, start: float, steps: int, stream: Stream) -> Floats:
        """One state and where it is after each of some steps, as columns."""
        path = [state[:, None].copy()]
        for index in range(steps):
            time = start + index * self.step
            path.append(self.move(path[-1], time, time + self.step, stream.child(index)))
        return np.hstack(path)


class LinearMotion(Motion):
    """Motion of the form x' = F x + Gaussian noise, which every filter but `grid` can use."""

    @abstractmethod
    def transition(self, gap: float) -> tuple[Floats, Floats]:
        """F and the noise covariance Q over `gap` seconds, in the order x, y, vx, vy, or x, y, z, vx, vy, vz."""

    @cached_property
    def _recent(self) -> dict[int, tuple[Floats, Floats]]:
        """By the gap in nanoseconds."""
        return {}

    def matrices(self, gap: float) -> tuple[Floats, Floats]:
        """`transition`, remembered for the gaps that recur. Rounding makes equal gaps equal."""
        recent, nanoseconds = self._recent, round(gap * 1e9)
        if (found := recent.get(nanoseconds)) is None:
            if len(recent) > _MOST_REMEMBERED:
                recent.clear()
            (matrix, noise), size = self.transition(nanoseconds / 1e9), self.state_layout.size
            if not np.shape(matrix) == np.shape(noise) == (size, size):
                raise ValueError(f"{type(self).__name__}.transition must return two matrices, each {size} by {size}")
            found = recent[nanoseconds] = (np.array(matrix, float, order="C"), np.array(noise, float, order="C"))
        return found

    def move(self, states: Floats, start: float, end: float, stream: Stream) -> Floats:
        return self._move_into(np.empty(states.shape), states, end - start, stream)

    @property
    def _has_own_move(self) -> bool:
        """A subclass's `move` must not be passed over by the shortcuts below."""
        return type(self).move is not LinearMotion.move

    def move_spare(self, states: Floats, start: float, end: float, stream: Stream) -> Floats:
        if self._has_own_move:
            return super().move_spare(states, start, end, stream)
        return self._move_into(states, states, end - start, stream)

    def _move_into(self, out: Floats, states: Floats, gap: float, stream: Stream) -> Floats:
        rows = self.state_layout.kinematic_rows
        over_blocks(particles.move_linear, states.shape[1], rows, stream.key, *self.matrices(gap), states, out)
        return out

    def follow(self, state: Floats, start: float, steps: int, stream: Stream) -> Floats:
        if self._has_own_move:
            return super().follow(state, start, steps, stream)
        path = state[:, None].repeat(steps + 1, axis=1)
        particles.follow_linear(self.state_layout.kinematic_rows, stream.key, *self.matrices(self.step), path)
        return path


# Where the rows x, y, vx and vy lie among those of three dimensions, and where z and vz do
_LEVEL, _VERTICAL = np.ix_((0, 1, 3, 4), (0, 1, 3, 4)), np.ix_((2, 5), (2, 5))


def _with_vertical(level: Floats, vertical: ArrayLike, layout: StateLayout) -> Floats:
    """A matrix for x and y, joined in three dimensions by one for z, which moves independently."""
    if layout is PLANE:
        return level
    matrix = np.zeros((layout.size, layout.size))
    matrix[_LEVEL], matrix[_VERTICAL] = level, vertical
    return matrix


def turn_matrix(degrees_per_second: float, gap: float, layout: StateLayout) -> Floats:
    """F for a turn about the vertical at constant speed, which is a straight line at rate zero."""
    angle = math.radians(degrees_per_second) * gap
    sine, cosine = math.sin(angle), math.cos(angle)
    ahead, aside = (gap * sine / angle, 2 * gap * math.sin(angle / 2) ** 2 / angle) if angle else (gap, 0.0)
    entries = (1.0, 0.0, ahead, -aside, 0.0, 1.0, aside, ahead, 0.0, 0.0, cosine, -sine, 0.0, 0.0, sine, cosine)
    return _with_vertical(np.array(entries).reshape(4, 4), ((1.0, gap), (0.0, 1.0)), layout)


class ConstantVelocity(LinearMotion):
    """Straight motion disturbed by random acceleration.

    Per axis Q = q [[T^3/3, T^2/2], [T^2/2, T]] (Ristic and Farina, 2012, equation 3, corrected). An acceleration of
    standard deviation a, held over each step s, has q = a^2 s and q T s^2 / 12 less in position. Over less
    than one step it is taken as white, so the growth of the velocity's variance does not depend on the gaps.
    """

    q: PerAxis | None = None
    """Spectral density of continuous white acceleration (m²/s³), one value or one per axis."""
    acceleration_std: PerAxis | None = None
    """Instead of `q`: the standard deviation of an acceleration held over each `step` (m/s²)."""

    supports_3d: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_one_noise(self) -> Self:
        if self.q is not None and self.acceleration_std is not None:
            raise Unfit("give q or acceleration_std, not both; null removes an inherited key", "q")
        return self

    def transition(self, gap: float) -> tuple[Floats, Floats]:
        position, cross = gap**3 / 3, gap**2 / 2
        layout, densities = self.state_layout, self.q or ()
        if self.acceleration_std is not None:
            densities = tuple(std**2 * self.step for std in self.acceleration_std)
            if gap > self.step * (1 - 1e-9):
                position -= gap * min(self.step, gap) ** 2 / 12
        noise = np.zeros((layout.size, layout.size))
        for axis, q in enumerate(densities):
            speed = axis + layout.dimensions
            noise[axis, axis], noise[speed, speed] = q * position, q * gap
            noise[axis, speed] = noise[speed, axis] = q * cross
        return turn_matrix(0.0, gap, layout), noise


class CoordinatedTurn(LinearMotion):
    """A turn about the vertical at a known rate and constant speed, disturbed by white acceleration."""

    turn_rate: Real
    """Anticlockwise (degrees/s)."""
    q: PerAxis = ZERO
    """Spectral density of the acceleration (m²/s³). One value, or one per axis, of which x and y have the same."""

    supports_3d: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_level_noise(self) -> Self:
        if self.q[0] != self.q[1]:
            raise Unfit("must be the same along x and y, which turn into each other", "q")
        return self

    def transition(self, gap: float) -> tuple[Floats, Floats]:
        angle = math.radians(self.turn_rate) * gap
        small = abs(angle) < _SMALL_TURN
        lag = 1 / 6 - angle**2 / 120 if small else (angle - math.sin(angle)) / angle**3
        along = gap**2 * (1 / 2 - angle**2 / 24 if small else (1 - math.cos(angle)) / angle**2)
        position, across = 2 * gap**3 * lag, gap**2 * angle * lag
        noise = [
            [position, 0, along, across],
            [0, position, -across, along],
            [along, -across, gap, 0],
            [across, along, 0, gap],
        ]
        layout, vertical = self.state_layout, self.q[-1] * np.array([[gap**3 / 3, gap**2 / 2], [gap**2 / 2, gap]])
        return turn_matrix(self.turn_rate, gap, layout), _with_vertical(self.q[0] * np.array(noise), vertical, layout)


class RandomWalk(LinearMotion):
    """Brownian motion, with no velocity."""

    std: NonNegative
    """The standard deviation of the displacement along each axis over one `step` (m)."""

    supports_3d: ClassVar[bool] = True

    def transition(self, gap: float) -> tuple[Floats, Floats]:
        position = np.diag(np.repeat([1.0, 0.0], self.state_layout.dimensions))
        return position, position * (self.std**2 * gap / self.step)


class LatticeWalk(Motion):
    """A walk on the cells of the `region`, one move at each multiple of `step` (Bruno and Moura, 2001, equation 15)."""

    drift: tuple[Cells, Cells] = (0, 0)
    """Cells moved along x and y at every step."""
    step_probability: NonNegativePair = (0, 0)
    """Per axis, the probability of one cell more, and again of one cell less."""
    cell_size: PositivePair = (1, 1)
    """(m)"""

    def _why_planar(self) -> str:
        return "lattice-walk is planar, and so is the grid filter: they need dimensions: 2"

    @model_validator(mode="after")
    def _check_probabilities(self) -> Self:
        if max(self.step_probability) > 0.5:
            raise Unfit("cannot exceed 0.5, as it applies to both directions", "step_probability")
        return self

    def steps_between(self, start: float, end: float) -> int:
        return math.floor(end / self.step + _ON_TIME) - math.floor(start / self.step + _ON_TIME)

    def move(self, states: Floats, start: float, end: float, stream: Stream) -> Floats:
        moved, steps, generator = states.copy(), self.steps_between(start, end), stream.generator()
        for axis, chance in enumerate(self.step_probability):
            counts = generator.multinomial(steps, [chance, chance, 1 - 2 * chance], states.shape[1])
            moved[axis] += (steps * self.drift[axis] + counts[:, 0] - counts[:, 1]) * self.cell_size[axis]
        return moved


LINEAR_MOTIONS: dict[str, type[LinearMotion]] = {
    "constant-velocity": ConstantVelocity,
    "coordinated-turn": CoordinatedTurn,
    "random-walk": RandomWalk,
}


class Switching(Motion):
    """A Markov chain of linear models, as in the interacting multiple model (IMM) filter."""

    models: list[Annotated[LinearMotion, by_type(LINEAR_MOTIONS, LinearMotion)]] = Field(min_length=2)
    """The models. A new target is equally likely to follow each."""
    mean_duration: Positive = 30
    """The mean time before a target changes to one of the other models (s)."""

    supports_3d: ClassVar[bool] = True

    def switch_matrix(self, gap: float) -> Floats:
        """Row: the model now; column: the model `gap` seconds later."""
        count = len(self.models)
        memory = math.exp(-gap / self.mean_duration * count / (count - 1))
        return memory * np.eye(count) + (1 - memory) / count

    def move(self, states: Floats, start: float, end: float, stream: Stream) -> Floats:
        moved, kinematic, mode_row = states.copy(), self.state_layout.kinematic, self.state_layout.mode
        thresholds = self.switch_matrix(end - start).cumsum(axis=1)[states[mode_row].astype(int), :-1]
        moved[mode_row] = (stream.child("switch").uniform(states.shape[1])[:, None] > thresholds).sum(axis=1)
        for mode, model in enumerate(self.models):
            members = np.flatnonzero(moved[mode_row] == mode)
            before = states[kinematic].take(members, axis=1)
            moved[kinematic, members] = model.move(before, start, end, stream.child(mode))
        return moved


def linear_models(motion: Motion) -> list[LinearMotion]:
    """The linear models that a motion consists of: none if it is not linear."""
    if isinstance(motion, Switching):
        return motion.models
    return [motion] if isinstance(motion, LinearMotion) else []


MOTIONS: dict[str, type[Motion]] = {**LINEAR_MOTIONS, "switching": Switching, "lattice-walk": LatticeWalk}
AnyMotion = Annotated[Motion, by_type(MOTIONS, Motion)]
