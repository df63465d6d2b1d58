"""Platforms' paths, which give a pose at any time."""

import math
from collections.abc import Iterator, Mapping
from itertools import repeat
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.parameters import Unfit
from fusion.platforms import Pose, Poses
from fusion.state import LAYOUT_OF_SIZE
from nodes.ticks import NEVER, PER_SECOND, to_tick
from testbed.tables.writer import Columns, labelled, stacked
from testbed.truth.paths import Path
from testbed.truth.settings import Waypoints

_RATE_TICKS = 1000  # over which a course's rate of turn is taken
_AT_REST = 1e-9  # of its greatest speed, under which a platform's velocity has no direction
_MOST_LEGS = 1_000_000


def _shortest(turn: Floats) -> Floats:
    return (turn + 180) % 360 - 180


class PlatformPath(NamedTuple):
    """Without `headings` it points the way that it moves, and at rest the way that it last did, or else north."""

    path: Path
    headings: Floats | None = None  # at the path's knots: degrees clockwise from north
    heading_rates: Floats | None = None

    def at(self, ticks: Indices) -> Pose:
        """Beyond its ends, it is where it was at the nearer one."""
        ticks = np.clip(ticks, self.path.appears, self.path.disappears - 1)
        states = self.path.at(ticks)[:-1]
        if self.headings is None:
            course = self._course(ticks)
            before, after = (
                _shortest(self._course(ticks + step) - course) / step for step in (-_RATE_TICKS, _RATE_TICKS)
            )
            # A corner between two legs is a jump, and no rate.
            return Pose(states, course, np.where(np.abs(before) < np.abs(after), before, after) * PER_SECOND)
        knots = self.path.knots
        last = np.clip(np.searchsorted(knots, ticks, side="right") - 1, 0, None)
        following = np.minimum(last + 1, len(knots) - 1)
        slopes = _shortest(self.headings[following] - self.headings[last]) / np.maximum(
            knots[following] - knots[last], 1
        )
        rates = slopes * PER_SECOND if self.heading_rates is None else np.interp(ticks, knots, self.heading_rates)
        return Pose(states, self.headings[last] + slopes * (ticks - knots[last]), rates)

    def _course(self, ticks: Indices) -> Floats:
        path, first = self.path, len(self.path.states) // 2
        velocities, at_knots = path.at(ticks)[first : first + 2], path.states[first : first + 2]
        speeds = np.hypot(*at_knots)
        if not len(moving := np.flatnonzero(speeds > _AT_REST * speeds.max())):
            return np.zeros(len(ticks))
        latest = moving[np.maximum(np.searchsorted(path.knots[moving], ticks, side="right") - 1, 0)]
        east, north = np.where(np.hypot(*velocities) > _AT_REST * speeds.max(), velocities, at_knots[:, latest])
        return np.degrees(np.arctan2(east, north)) % 360


def along_waypoints(name: str, settings: Waypoints, end: int) -> Path:
    """Straight legs at one speed, from time 0. Each corner has a knot for either leg, one tick apart."""
    points = np.array([*settings.waypoints, *settings.waypoints[: int(settings.loop)]], float)
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    if len(points) == 1:
        return Path(name, -NEVER, NEVER, np.zeros(1, np.int64), np.append(points[0], 0 * points[0])[:, None], 0.0)
    durations = np.linalg.norm(np.diff(points, axis=0), axis=1) / settings.speed
    laps = math.floor(end / PER_SECOND / durations.sum()) + 1 if settings.loop else 1
    if laps * len(durations) > _MOST_LEGS or durations.min() < 2 / PER_SECOND:
        raise Unfit("is too high for legs as short as these", "platforms", name, "speed")
    velocities = np.tile(np.diff(points, axis=0) / durations[:, None], (laps, 1))
    starts, times = np.tile(points[:-1], (laps, 1)), np.append(0, np.tile(durations, laps).cumsum())
    corners = np.array(list(map(to_tick, times.tolist())), np.int64)
    knots = np.column_stack([corners[:-1], corners[1:] - 1])
    positions = starts[:, None] + velocities[:, None] * (knots / PER_SECOND - times[:-1, None])[:, :, None]
    states = np.hstack([positions.reshape(-1, points.shape[1]), velocities.repeat(2, axis=0)])
    states = np.vstack([states, np.append(points[-1], 0 * points[-1])])
    return Path(name, 0, NEVER, np.append(knots, corners[-1]), np.ascontiguousarray(states.T), 0.0)


class Platforms(NamedTuple):
    paths: Mapping[str, PlatformPath] = {}
    carrying: Mapping[str, tuple[str, ...]] = {}  # for each sensor that depends on any: its own, and its transmitters'

    def poses(self, sensor: str, ticks: Indices) -> Poses:
        """Those that a sensor depends on, with one column for each tick."""
        return {name: self.paths[name].at(ticks) for name in self.carrying.get(sensor, ())}

    def poses_in_turn(self, sensor: str, ticks: Indices) -> Iterator[Poses]:
        """`poses`, for one tick after another."""
        if not (whole := self.poses(sensor, ticks)):
            return repeat({})
        return (
            {name: Pose(state[:, [i]], heading[[i]], rate[[i]]) for name, (state, heading, rate) in whole.items()}
            for i in range(len(ticks))
        )

    def first_outside(self, sensor: str, ticks: Indices) -> tuple[int, str, str] | None:
        """The first of a sensor's scans that lies outside a path that it depends on, that platform, and a sentence."""
        for name in self.carrying.get(sensor, ()):
            path = self.paths[name].path
            if (outside := (ticks < path.appears) | (ticks >= path.disappears)).any():
                first, last = path.appears / PER_SECOND, (path.disappears - 1) / PER_SECOND
                span = f"from {first:.10g} s" + ("" if path.disappears >= NEVER else f" to {last:.10g} s")
                time = f"{ticks[outside].min() / PER_SECOND:.10g}"
                cause = f"'{sensor}' scans at {time} s, outside the path of platform '{name}', which runs {span}"
                return int(np.flatnonzero(outside)[ticks[outside].argmin()]), name, cause
        return None

    def table(self, ticks: Indices) -> Columns:
        """Each platform at those of some sorted ticks that its path covers."""
        parts = []
        for name, platform in self.paths.items():
            own = ticks[platform.path.span(ticks)]
            state, heading, rate = platform.at(own)
            kinematic = dict(zip(LAYOUT_OF_SIZE[len(state)].names, state, strict=True))
            part = labelled({**kinematic, "heading": heading, "heading_rate": rate}, platform=name)
            parts.append({"time": own / PER_SECOND, **part})
        return stacked(parts)
