"""A layout: where sensors and transmitters stand, and how often each sensor scans."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from fusion.arrays import Floats
from fusion.parameters import Point
from fusion.platforms import Poses
from fusion.sensors.base import Informative, Sensor, Transmitter, posed
from fusion.sensors.detector import Detector
from testbed.scenario.scenario import Scenario
from testbed.sensor_suite import platform_of, platforms_carrying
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
    def placed(self) -> list[NodeId]:
        """All that has a site, on the ground or on a platform."""
        return [("sensors", name) for name, each in self.sensors.items() if each.site] + [
            ("transmitters", name) for name in self.transmitters
        ]

    @property
    def ids(self) -> list[NodeId]:
        """Of all that has a fixed site."""
        return [which for which in self.placed if platform_of(self.node(which)) is None]

    def node(self, which: NodeId) -> Sensor | Transmitter:
        return self.sensors[which[1]] if which[0] == "sensors" else self.transmitters[which[1]]

    def site(self, which: NodeId) -> Any:
        return self.sensors[which[1]].site if which[0] == "sensors" else self.transmitters[which[1]].place

    def reference(self, which: NodeId) -> Point | None:
        """The second receiver of a detector that measures a range difference."""
        node = self.node(which)
        return node.reference if isinstance(node, Detector) else None

    def ground(self, ids: Iterable[NodeId]) -> Floats:
        """(n, 2): the x and y of their sites."""
        return np.array([self.site(which)[:2] for which in ids]).reshape(-1, 2)

    def references(self, ids: Iterable[NodeId]) -> Floats:
        """(n, 2): the x and y of any references that they have."""
        return np.array([each[:2] for each in map(self.reference, ids) if each]).reshape(-1, 2)

    def keys_to_move(self, which: NodeId, site: Point) -> dict[str, Any]:
        """Given only x and y, a node keeps its z."""
        old = self.site(which)
        site = (*site, *old[len(site) :])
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

    def models(self, name: str, poses: Poses) -> dict[str, Informative]:
        """A sensor's, where it now stands. `nodes_to_move` has refused any that give no Fisher information."""
        models = self.sensors[name].models(self.transmitters)
        carrying = platforms_carrying(self.sensors, self.transmitters, {name: models}).get(name, ())
        own = {platform: poses[platform] for platform in carrying}
        return {channel: cast(Informative, posed(model, own)) for channel, model in models.items()}

    def depends_on_platforms(self, name: str) -> bool:
        models = self.sensors[name].models(self.transmitters)
        return bool(platforms_carrying(self.sensors, self.transmitters, {name: models}))

    def only(self, names: Iterable[str]) -> "Layout":
        """These sensors, with the turns of the schedule that they had."""
        return self._replace(sensors={name: self.sensors[name] for name in names})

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
