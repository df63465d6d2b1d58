"""What imagers and radars share: a grid of cells to which targets add their signal."""

import copy
import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from fusion.arrays import Flags, Floats, Indices
from fusion.densities.weights import Weights
from fusion.kernels import cells as kernels
from fusion.kernels.cells import HALF, PERIOD, SIZE, WIDTH, Frame
from fusion.kernels.threads import over_blocks
from fusion.platforms import Poses
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.base import Measurement, MountedSensor

MAX_CELLS = 100_000_000
MAX_FOOTPRINT = 100_000  # cells
NO_STENCIL = np.empty((0, 4))

_PREPARING = threading.Lock()
_SIMULATED_REACH = 6.0  # standard deviations of a signature that are drawn; filters cut it shorter
_BLIND_SHARE = 0.25  # of the births, drawn from the prior, which bounds every weight
_BRIGHTEST = 12.0  # log ratio at which a cell counts as fully bright, so that one cannot take all the births

# A faint and a bright target, in standard deviations from the prior's mean intensity. A template that is too bright
# rules a target out, where one that is too faint only understates it, so the pair leans low and has a floor.
_FAINT, _BRIGHT, _FAINTEST_SHARE = -1.2, 0.6, 0.1

# Two signatures are taken to overlap within this many half-widths, plus cells for the uncertainty of their tracks.
# Under two half-widths suffice, since tails that meet carry almost no signal.
_OVERLAP_HALF_WIDTHS, _OVERLAP_MARGIN = 1.4, 2.5


def make_axes(sizes: Sequence[int], widths: Sequence[float], reach: float, wraps: bool = False) -> Floats:
    """See `kernels.cells`. Only the last axis may wrap."""
    halves = [max(math.ceil(reach * width - 0.5), 1) if width else 0 for width in widths]
    return np.column_stack([sizes, widths, halves, (0, 0, sizes[2] if wraps else 0)]).astype(float)


class CellModel(ABC):
    """Gives the `Signature` and `ProposesBirths` protocols from a sensor's geometry and its noise."""

    columns: tuple[str, ...] = ()
    sees_velocity = True

    def __init__(
        self, sensor: MountedSensor, shape: tuple[int, ...], axes: Floats, stencil: Floats = NO_STENCIL
    ) -> None:
        self.sensor, self.state_layout = sensor, sensor.state_layout
        self.shape, self._axes, self._stencil = shape, axes, stencil
        self._latest: tuple[Measurement, Frame] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_latest": None}

    @abstractmethod
    def _stand(self, poses: Poses) -> None:
        """Work out all that depends on where the sensor is."""

    def at(self, poses: Poses) -> Self:
        moved = copy.copy(self)
        moved._stand(poses)
        return moved

    @abstractmethod
    def points(self, states: Floats) -> Floats:
        """(4, n): each state's coordinates in cells, and the peak of its signature."""

    @abstractmethod
    def prepare(self, measurement: Measurement) -> Frame: ...

    @abstractmethod
    def view(self) -> dict[str, Any]:
        """Where its cells lie, as plain values for a picture."""

    @abstractmethod
    def cell_states(self) -> Floats:
        """A position and velocity at the centre of each cell."""

    @abstractmethod
    def place_in_cells(self, states: Floats, coordinates: Floats, prior: Prior, stream: Stream) -> Flags | None:
        """Move states drawn from the birth density to random places in the cells at whole `coordinates`.

        Their height and vertical velocity stay. Returns which could not be placed for that, if any may not.
        """

    @abstractmethod
    def log_birth_over_placing(self, states: Floats, prior: Prior) -> Floats:
        """The log of the birth density, over the density with which `place_in_cells` puts a state there."""

    def intensities(self, states: Floats) -> Floats:
        """1 for states that have no row for it."""
        row = self.state_layout.intensity
        return states[row] if len(states) > row else np.ones(states.shape[1])

    def can_place(self, prior: Prior) -> bool:
        """False for a birth density that is fixed along x or y, which no other proposal can stand in for."""
        birth = prior.birth
        return bool(
            birth.position.standard_deviation[:2].all()
            and (birth.velocity.standard_deviation[:2].all() or not self.sees_velocity)
        )

    def frame(self, measurement: Measurement) -> Frame:
        """Prepared once, though a filter asks about it several times, and from several threads."""
        with _PREPARING:
            if self._latest is None or self._latest[0] is not measurement:
                self._latest = (measurement, self.prepare(measurement))
            return self._latest[1]

    def exact_signal(self, points: Floats) -> Floats:
        axes = make_axes(
            self._axes[:, SIZE].tolist(), self._axes[:, WIDTH].tolist(), _SIMULATED_REACH, self._axes[2, PERIOD] > 0
        )
        signal = np.zeros(math.prod(self.shape))
        kernels.paint(axes, self._stencil, points, signal)
        return signal

    def add_signal(self, signal: Floats, states: Floats, weights: Floats) -> None:
        points = self.points(states)
        points[3] *= weights
        kernels.paint(self._axes, self._stencil, points, signal.reshape(-1))

    def log_likelihood_ratio(self, measurement: Measurement, states: Floats, signal: Floats | None = None) -> Floats:
        return self._ratios(measurement, [states], signal)

    def joint_log_likelihood_ratio(self, measurement: Measurement, targets: Sequence[Floats]) -> Floats:
        return self._ratios(measurement, targets, None)

    def _ratios(self, measurement: Measurement, targets: Sequence[Floats], signal: Floats | None) -> Floats:
        points, out = np.array([self.points(states) for states in targets]), np.empty(targets[0].shape[1])
        others = np.zeros(math.prod(self.shape)) if signal is None else signal.reshape(-1)
        over_blocks(
            kernels.joint_ratio, len(out), self.frame(measurement), self._axes, self._stencil, points, others, out
        )
        return out

    def bright_cells(self, measurement: Measurement, prior: Prior, signal: Floats | None = None) -> Floats:
        """If the intensity is unknown, the better of a faint and a bright target."""
        law = prior.intensity
        centre, std = (1.0, 0.0) if law is None else (law.centre[0], law.standard_deviation[0])
        typical = sorted({max(centre + _FAINT * std, _FAINTEST_SHARE * centre), centre + _BRIGHT * std})
        ratios = [self.ratios_at_centres(measurement, intensity, signal) for intensity in typical]
        return (ratios[0] if len(ratios) == 1 else np.maximum(*ratios)).reshape(self.shape)

    def ratios_at_centres(self, measurement: Measurement, intensity: float, signal: Floats | None) -> Floats:
        states = np.full((self.state_layout.intensity + 1, math.prod(self.shape)), intensity)
        states[self.state_layout.kinematic] = self.cell_states()
        return self.log_likelihood_ratio(measurement, states, signal)

    def cell_of(self, states: Floats) -> Indices:
        """The flat index of the cell that holds each state, or -1."""
        nearest, sizes = np.floor(self.points(states)[:3] + 0.5), self._axes[:, SIZE]
        flat = (nearest[0] * sizes[1] + nearest[1]) * sizes[2] + nearest[2]
        return np.where(((nearest >= 0) & (nearest < sizes[:, None])).all(axis=0), flat, -1).astype(np.int64)

    @property
    def spreads_over_cells(self) -> tuple[bool, ...]:
        """For each axis of `shape`, whether a target also brightens the cells beside its own."""
        return tuple((self._axes[-len(self.shape) :, HALF] > 0).tolist())

    def footprint_coordinates(self, states: Floats) -> Floats:
        return self.points(states)[:3].T / (_OVERLAP_HALF_WIDTHS * self._axes[:, HALF] + _OVERLAP_MARGIN)

    def detection_probability(self, states: Floats) -> Floats:
        return (self.cell_of(states) >= 0).astype(float)

    def draw_in_cells(self, cells: Indices, prior: Prior, stream: Stream) -> tuple[Floats, Floats]:
        states = prior.draw_births(len(cells), stream)
        if not self.can_place(prior):
            return states, np.where(self.cell_of(states) == cells, 0.0, -np.inf)
        failed = self.place_in_cells(states, self._coordinates(cells), prior, stream.child("place"))
        log_weights = self.log_birth_over_placing(states, prior)
        return states, log_weights if failed is None else np.where(failed, -np.inf, log_weights)

    def _coordinates(self, cells: Indices) -> Floats:
        return np.array(np.unravel_index(cells, self._axes[:, SIZE].astype(int)), float)

    def propose_births(
        self, measurement: Measurement, prior: Prior, count: int, stream: Stream
    ) -> tuple[Floats, Floats]:
        """Most births are put in cells in proportion to their likelihood ratio and their share of the birth density.

        The rest come from the prior. Each is weighted against the mixture of the two, so the weights are exact.
        """
        states, aimed = prior.draw_births(count, stream), int(count * (1 - _BLIND_SHARE))
        log_weights = np.zeros(count)
        if aimed and self.can_place(prior) and not prior.is_on_lattice:
            bright = np.minimum(self.bright_cells(measurement, prior).ravel(), _BRIGHTEST)
            chances = Weights.from_logs(
                bright + self.draw_in_cells(np.arange(len(bright)), prior, stream.child("shares"))[1]
            )
            if chances.log_mean > -math.inf:
                chosen = chances.parents(aimed, stream.child("cells").fraction())
                failed = self.place_in_cells(states[:, :aimed], self._coordinates(chosen), prior, stream.child("place"))
                shares = np.append(chances.normalised(), 0.0)[self.cell_of(states)] * (aimed / count)
                ratios = np.exp(np.clip(self.log_birth_over_placing(states, prior), -700, 700))
                log_weights = np.log(ratios / (ratios * (1 - aimed / count) + shares))
                log_weights[(ratios < 1e-300) & (shares > 0)] = -np.inf
                if failed is not None:
                    log_weights[:aimed][failed] = -np.inf
        return states, log_weights + self.log_likelihood_ratio(measurement, states)
