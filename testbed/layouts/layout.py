"""A layout: where sensors and transmitters stand, and how often each sensor scans."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from fusion.parameters import Point
from fusion.sensors.base import Informative, Sensor, Transmitter
from testbed.scenario.scenario import Scenario
from testbed.strategies.schedule import scheduled

NodeId = tuple[str, str]  # "sensors" or "transmitters", and a name
Intervals = tuple[tuple[float, float], ...]


Node = TypeVar("Node", Sensor, Transmitter)


def _changed(node: Node, changes: dict[str, Any]) -> Node:
    """Built anew, since a copy would keep what was cached for the old site, and not validated, for speed."""
    fields = {key: getattr(node, key) for key in type(node).model_fields}
    return type(node).model_construct(**{**fields, **changes})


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
            frozenset(scheduled(scenario.sensors, schedule)),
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
        sensors, transmitters = dict(self.sensors), dict(self.transmitters)
        for (kind, name), site in sites.items():
            changes = self.keys_to_move((kind, name), site)
            if kind == "sensors":
                sensors[name] = _changed(sensors[name], changes)
            else:
                transmitters[name] = _changed(transmitters[name], changes)
        return self._replace(sensors=sensors, transmitters=transmitters)

    def models(self, name: str) -> dict[str, Informative]:
        """A sensor's, where it now stands. `nodes_to_move` has refused any that give no Fisher information."""
        return cast(dict[str, Informative], self.sensors[name].models(self.transmitters))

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
