"""A layout, and its bound along some trajectories."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.bounds import Recursion, expected_information
from fusion.parameters import Point
from fusion.sensors.base import Sensor, Transmitter
from testbed.layouts.trajectories import Trajectories
from testbed.scenario.checks import scheduled
from testbed.scenario.settings import Scenario

NodeId = tuple[str, str]  # "sensors" or "transmitters", and a name
Intervals = tuple[tuple[float, float], ...]


class Layout(NamedTuple):
    sensors: dict[str, Sensor]
    transmitters: dict[str, Transmitter]
    on_schedule: frozenset[str]
    schedule_period: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Layout":
        schedule = scenario.schedule
        if schedule is None and any(sensor.period is None for sensor in scenario.sensors.values()):
            schedule = next((each.schedule for each in scenario.strategies.values() if each.schedule), None)
        return cls(
            scenario.sensors,
            scenario.transmitters,
            frozenset(scheduled(scenario, schedule)),
            schedule.period if schedule else 0,
        )

    @property
    def ids(self) -> list[NodeId]:
        """Of all that has a site."""
        return [("sensors", name) for name, each in self.sensors.items() if each.site] + [
            ("transmitters", name) for name in self.transmitters
        ]

    def site(self, which: NodeId) -> Any:
        return self.sensors[which[1]].site if which[0] == "sensors" else self.transmitters[which[1]].position

    def keys_to_move(self, which: NodeId, site: Point) -> dict[str, Any]:
        return self.sensors[which[1]].keys_to_move(site) if which[0] == "sensors" else {"position": site}

    def moved(self, sites: Mapping[NodeId, Point]) -> "Layout":
        groups: Any = {"sensors": dict(self.sensors), "transmitters": dict(self.transmitters)}
        for (kind, name), site in sites.items():
            old = groups[kind][name]
            fields = {key: getattr(old, key) for key in type(old).model_fields}
            groups[kind][name] = type(old).model_construct(**{**fields, **self.keys_to_move((kind, name), site)})
        return self._replace(**groups)

    def without(self, name: str) -> "Layout":
        """The others share its turns of the schedule."""
        return self._replace(
            sensors={key: each for key, each in self.sensors.items() if key != name},
            on_schedule=self.on_schedule - {name},
        )

    def with_copy(self, name: str, copy: str) -> "Layout":
        turns = self.on_schedule | {copy} if name in self.on_schedule else self.on_schedule
        return self._replace(sensors={**self.sensors, copy: self.sensors[name]}, on_schedule=turns)

    def idle_intervals(self, name: str, channel: str) -> Intervals:
        """While a sensor's transmitter is off, and before a late first scan."""
        sensor, intervals = self.sensors[name], self.transmitters[channel].off if channel in self.transmitters else []
        offset = sensor.offset if isinstance(sensor.offset, int | float) and name not in self.on_schedule else 0.0
        wait = offset - (sensor.period or 0)
        return (*intervals, (0.0, wait)) if wait > 0 else tuple(intervals)

    def scan_rate(self, name: str) -> float:
        return 1 / (
            self.schedule_period * len(self.on_schedule)
            if name in self.on_schedule
            else self.sensors[name].period or np.inf
        )


class BoundEvaluator:
    """The bound of layouts along one set of trajectories, each sensor weighted by its detection probability and scan
    rate."""

    def __init__(self, scenario: Scenario, trajectories: Trajectories, timed_like: Trajectories | None = None) -> None:
        """Trajectories with no times of their own get the mean share of scans of those they are `timed_like`."""
        self.trajectories, self._timed_like = trajectories, timed_like
        self._recursion = Recursion(scenario.prior, 0.0, trajectories.step * np.arange(1, len(trajectories.times) + 1))
        self._shares: dict[Intervals, Floats] = {}

    def _share_outside(self, intervals: Intervals) -> Floats:
        """Of each step of each trajectory; 0 where the target is absent."""
        if intervals not in self._shares:
            timed = self._timed_like or self.trajectories
            ends, share = timed.times, np.ones(timed.times.shape)
            for start, end in intervals:
                share *= 1 - np.maximum(np.minimum(ends, end) - np.maximum(ends - timed.step, start), 0) / timed.step
            if self._timed_like is not None:
                share = np.asarray(share[timed.present].mean())
            self._shares[intervals] = np.where(self.trajectories.present, np.maximum(share, 0.0), 0.0).ravel()
        return self._shares[intervals]

    def of_sensor(self, layout: Layout, name: str) -> Floats:
        scans = layout.scan_rate(name) * self.trajectories.step
        models: Any = layout.sensors[name].models(layout.transmitters)
        first, *others = (
            expected_information(
                model, self.trajectories.states, scans * self._share_outside(layout.idle_intervals(name, channel))
            )
            for channel, model in models.items()
        )
        return sum(others, first)

    def information(self, layout: Layout) -> Floats:
        total = np.zeros((4, 4, self.trajectories.states.shape[1]))
        for name in layout.sensors:
            total += self.of_sensor(layout, name)
        return total

    def bounds(self, information: Floats) -> Floats:
        """For each trajectory, its mean bound over the steps that are judged."""
        scored = self.trajectories.scored
        return (self._recursion.position_bound(information.reshape(4, 4, *scored.shape)) * scored).sum(
            axis=0
        ) / scored.sum(axis=0)

    def of_layout(self, layout: Layout) -> Floats:
        return self.bounds(self.information(layout))

    def bounds_without_each(self, layout: Layout) -> dict[str, float]:
        """The mean bound when each sensor has failed, and nothing else changes."""
        total = self.information(layout)
        return {name: float(self.bounds(total - self.of_sensor(layout, name)).mean()) for name in layout.sensors}
