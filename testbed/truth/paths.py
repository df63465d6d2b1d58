"""Targets' paths, which give a state at any time."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices, lengths
from fusion.densities.particles import gather
from fusion.kernels.compile import BLOCK
from fusion.kernels.threads import alongside
from fusion.state import PLANE, StateLayout
from nodes.ticks import PER_SECOND
from testbed.tables.writer import Columns, texts

_STATES_AT_ONCE = 200_000  # bounds the memory of a long run with many targets
_FEWEST_TICKS_AT_ONCE = 256  # since each block costs a pass over all paths
# Limits on a spline's velocities, which keep it from overshooting its rows
_INNER_SPEED = 2  # times that of the slower chord
_END_SPEED = 1.25  # times that of the end chord
_END_DEVIATION = 1.1  # from the end chord, times that of the next knot; 1 at constant acceleration


class Path(NamedTuple):
    """Present while appears <= tick < disappears. Between knots it is a cubic, so velocity is continuous."""

    name: str
    appears: int
    disappears: int
    knots: Indices
    states: Floats  # position and velocity, at each knot
    intensity: float
    jumps: bool = False  # it stays at each knot until the next

    def at(self, ticks: Indices) -> Floats:
        """States, with the intensity in the last row."""
        out, d = np.empty((len(self.states) + 1, len(ticks))), len(self.states) // 2
        out[-1] = self.intensity
        before = np.maximum(np.searchsorted(self.knots, ticks, side="right") - 1, 0)
        out[:-1] = self.states[:, before]
        if self.jumps or (self.knots[before] == ticks).all():
            return out
        after = np.minimum(before + 1, len(self.knots) - 1)
        elapsed = (ticks - self.knots[before]) / PER_SECOND
        between = (after > before) & (elapsed > 0)
        gap = np.where(between, (self.knots[after] - self.knots[before]) / PER_SECOND, 1.0)
        velocity, end_velocity = self.states[d:, before], self.states[d:, after]
        mean_velocity = (self.states[:d, after] - self.states[:d, before]) / gap
        second = between * (3 * mean_velocity - 2 * velocity - end_velocity) / gap
        third = between * (velocity + end_velocity - 2 * mean_velocity) / gap**2
        out[:d] += elapsed * (velocity + elapsed * (second + elapsed * third))
        out[d:-1] += elapsed * (2 * second + 3 * elapsed * third)
        return out

    def knots_at(self, ticks: Indices) -> slice | None:
        """The knots that these ticks are, if they are some in a row."""
        first = int(self.knots.searchsorted(ticks[0]))
        found = slice(first, first + len(ticks))
        return found if self.knots[found].tobytes() == ticks.tobytes() else None

    def span(self, ticks: Indices) -> slice:
        """Which of some sorted ticks it is present at."""
        return slice(*np.searchsorted(ticks, [self.appears, self.disappears]).tolist())


def with_velocities(knots: Indices, positions: Floats) -> Floats:
    """States through some positions: the cubic spline's, reined in where uneven or noisy rows make it swing."""
    if len(knots) < 2:
        return np.vstack([positions, np.zeros(positions.shape)])
    from scipy.interpolate import CubicSpline

    times = (knots - knots[0]) / PER_SECOND
    velocities = CubicSpline(times, positions, axis=1)(times, 1)
    chords = np.diff(positions) / np.diff(times)
    before, after, speeds = chords[:, :-1], chords[:, 1:], lengths(chords)
    # A velocity lies between those of its two chords, and is small beside a slow one.
    inner = _within(velocities[:, 1:-1], (before + after) / 2, lengths(after - before) / 2)
    velocities[:, 1:-1] = _within(inner, 0, _INNER_SPEED * np.minimum(speeds[:-1], speeds[1:]))
    ends = chords[:, [0, -1]]
    outer = _within(velocities[:, [0, -1]], ends, _END_DEVIATION * lengths(velocities[:, [1, -2]] - ends))
    velocities[:, [0, -1]] = _within(outer, 0, _END_SPEED * speeds[[0, -1]])
    return np.vstack([positions, velocities])


def _within(vectors: Floats, centres: Floats | float, radii: Floats) -> Floats:
    """Each vector moved to the nearest point of its ball."""
    offsets = vectors - centres
    sizes = lengths(offsets)
    return centres + offsets * np.divide(radii, sizes, out=np.ones(len(radii)), where=sizes > radii)


class Sway(NamedTuple):
    """The motion of a camera in whose own coordinates the truth is given."""

    pan: Floats  # its velocity
    shake: Callable[[Floats], Floats]  # its further displacement at some times

    def panned(self, path: Path) -> Path:
        states, d = path.states.copy(), len(path.states) // 2
        states[:2] -= np.outer(self.pan, path.knots / PER_SECOND)
        states[d : d + 2] -= self.pan[:, None] * (not path.jumps)
        return path._replace(states=states)

    def shaken(self, path: Path, ticks: Indices) -> Floats:
        """The states of a `panned` path. Their velocity is over the scene, as that of tracks is."""
        states, d = path.at(ticks), len(path.states) // 2
        states[:2] -= self.shake(ticks / PER_SECOND)
        states[d : d + 2] += self.pan[:, None] * (not path.jumps)
        return states


def _by_step(firsts: Indices, counts: Indices, length: int) -> tuple[Indices, Indices, Indices]:
    """For paths with so many entries from their first steps on: the order of all by step, their steps and paths."""
    owners = np.arange(len(counts)).repeat(counts)
    steps = np.arange(len(owners)) + (firsts - (np.cumsum(counts) - counts))[owners]
    order = np.argsort(steps.astype(np.min_scalar_type(length)), kind="stable")  # small integers sort by radix
    return order, steps[order], owners[order]


class Truth:
    def __init__(self, paths: list[Path], layout: StateLayout = PLANE, sway: Sway | None = None) -> None:
        self.paths, self.layout, self._sway = paths, layout, sway
        self._last: tuple[Indices, tuple[Indices, Indices, Floats]] | None = None

    def scenes(self, ticks: Indices) -> Iterator[tuple[Indices, Floats]]:
        """At each of some sorted ticks: which paths are present, and their states."""
        size = max(_STATES_AT_ONCE // max(len(self.paths), 1), _FEWEST_TICKS_AT_ONCE)
        for start in range(0, len(ticks), size):
            part = ticks[start : start + size]
            steps, owners, states = self.sample(part)
            edges = np.searchsorted(steps, np.arange(len(part) + 1)).tolist()
            for low, high in pairwise(edges):
                yield owners[low:high], states[:, low:high].copy()

    def sample(self, ticks: Indices) -> tuple[Indices, Indices, Floats]:
        """One entry per tick and present path, in that order: the tick's place, the path's place, its state."""
        if self._last is None or not np.array_equal(self._last[0], ticks):
            self._last = ticks, self._sampled(ticks)  # the sensors, the scorer and the table often ask alike
        return self._last[1]

    def _sampled(self, ticks: Indices) -> tuple[Indices, Indices, Floats]:
        lives = np.array([(path.appears, path.disappears) for path in self.paths], np.int64).reshape(-1, 2)
        firsts, lasts = np.searchsorted(ticks, lives).T
        counts = np.maximum(lasts - firsts, 0)
        entries = alongside(partial(_by_step, firsts, counts, len(ticks)), is_worthwhile=int(counts.sum()) > BLOCK)
        parts = self._kinematics(ticks, firsts.tolist(), lasts.tolist())
        by_path = np.concatenate([np.empty((self.layout.size, 0)), *parts], axis=1)
        order, steps, owners = entries()
        states = gather(by_path, order, np.empty((self.layout.intensity + 1, len(order))))
        states[-1] = np.array([path.intensity for path in self.paths], float)[owners]
        return steps, owners, states

    def _kinematics(self, ticks: Indices, firsts: list[int], lasts: list[int]) -> Iterator[Floats]:
        """Of each path that is present, over its range of the ticks. A group of targets has the same knots."""
        knots, span, on_knots = None, None, None
        for path, first, last in zip(self.paths, firsts, lasts, strict=True):
            if last <= first:
                continue
            if self._sway is not None:
                yield self._sway.shaken(path, ticks[first:last])[:-1]
                continue
            if path.knots is not knots or (first, last) != span:
                knots, span, on_knots = path.knots, (first, last), path.knots_at(ticks[first:last])
            yield path.at(ticks[first:last])[:-1] if on_knots is None else path.states[:, on_knots]

    def table(self, ticks: Indices) -> Columns:
        steps, owners, states = self.sample(ticks)
        names = texts([path.name for path in self.paths])
        appeared = np.array([path.appears for path in self.paths], np.int64)
        return {
            "time": ticks[steps] / PER_SECOND,
            "target": names[owners],
            **dict(zip((*self.layout.names, "intensity"), states, strict=True)),
            "appeared": appeared[owners] / PER_SECOND,
        }
