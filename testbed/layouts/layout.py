"""A layout, and its bound along some flights."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.bounds import Recursion, expected_information
from fusion.parameters import Point
from fusion.sensors.base import Sensor, Transmitter
from testbed.layouts.trajectories import Flights
from testbed.scenario.checks import scheduled
from testbed.scenario.settings import Scenario

Id = tuple[str, str]  # "sensors" or "transmitters", and a name
Spells = tuple[tuple[float, float], ...]


class Siting(NamedTuple):
    sensors: dict[str, Sensor]
    transmitters: dict[str, Transmitter]
    on_schedule: frozenset[str]
    schedule_period: float

    @classmethod
    def of(cls, scenario: Scenario) -> "Siting":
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
    def ids(self) -> list[Id]:
        """Of all that has a site."""
        return [("sensors", name) for name, each in self.sensors.items() if each.site] + [
            ("transmitters", name) for name in self.transmitters
        ]

    def site(self, which: Id) -> Any:
        return self.sensors[which[1]].site if which[0] == "sensors" else self.transmitters[which[1]].position

    def keys_to_move(self, which: Id, site: Point) -> dict[str, Any]:
        return self.sensors[which[1]].keys_to_move(site) if which[0] == "sensors" else {"position": site}

    def moved(self, sites: Mapping[Id, Point]) -> "Siting":
        groups: Any = {"sensors": dict(self.sensors), "transmitters": dict(self.transmitters)}
        for (kind, name), site in sites.items():
            old = groups[kind][name]
            fields = {key: getattr(old, key) for key in type(old).model_fields}
            groups[kind][name] = type(old).model_construct(**{**fields, **self.keys_to_move((kind, name), site)})
        return self._replace(**groups)

    def without(self, name: str) -> "Siting":
        """The others share its turns of the schedule."""
        return self._replace(
            sensors={key: each for key, each in self.sensors.items() if key != name},
            on_schedule=self.on_schedule - {name},
        )

    def with_copy(self, name: str, copy: str) -> "Siting":
        turns = self.on_schedule | {copy} if name in self.on_schedule else self.on_schedule
        return self._replace(sensors={**self.sensors, copy: self.sensors[name]}, on_schedule=turns)

    def idle(self, name: str, channel: str) -> Spells:
        """While a sensor's transmitter is off, and before a late first scan."""
        sensor, spells = self.sensors[name], self.transmitters[channel].off if channel in self.transmitters else []
        offset = sensor.offset if isinstance(sensor.offset, int | float) and name not in self.on_schedule else 0.0
        wait = offset - (sensor.period or 0)
        return (*spells, (0.0, wait)) if wait > 0 else tuple(spells)

    def scan_rate(self, name: str) -> float:
        return 1 / (
            self.schedule_period * len(self.on_schedule)
            if name in self.on_schedule
            else self.sensors[name].period or np.inf
        )


class Judge:
    """The bound of layouts along one set of flights, each sensor weighted by its detection probability and scan
    rate."""

    def __init__(self, scenario: Scenario, trajectories: Flights, timed_like: Flights | None = None) -> None:
        """Flights that have no times of their own get the mean share of scans of those that they are `timed_like`."""
        self.trajectories, self._timed_like = trajectories, timed_like
        self._recursion = Recursion(scenario.prior, 0.0, trajectories.step * np.arange(1, len(trajectories.times) + 1))
        self._shares: dict[Spells, Floats] = {}

    def _share_outside(self, spells: Spells) -> Floats:
        """Of each step of each flight; 0 where the target is absent."""
        if spells not in self._shares:
            timed = self._timed_like or self.trajectories
            ends, share = timed.times, np.ones(timed.times.shape)
            for start, end in spells:
                share *= 1 - np.maximum(np.minimum(ends, end) - np.maximum(ends - timed.step, start), 0) / timed.step
            if self._timed_like is not None:
                share = np.asarray(share[timed.present].mean())
            self._shares[spells] = np.where(self.trajectories.present, np.maximum(share, 0.0), 0.0).ravel()
        return self._shares[spells]

    def of_sensor(self, siting: Siting, name: str) -> Floats:
        scans = siting.scan_rate(name) * self.trajectories.step
        models: Any = siting.sensors[name].models(siting.transmitters)
        first, *others = (
            expected_information(
                model, self.trajectories.states, scans * self._share_outside(siting.idle(name, channel))
            )
            for channel, model in models.items()
        )
        return sum(others, first)

    def information(self, siting: Siting) -> Floats:
        total = np.zeros((4, 4, self.trajectories.states.shape[1]))
        for name in siting.sensors:
            total += self.of_sensor(siting, name)
        return total

    def bounds(self, information: Floats) -> Floats:
        """For each flight, its mean bound over the steps that are judged."""
        judged = self.trajectories.judged
        return (self._recursion.position_bound(information.reshape(4, 4, *judged.shape)) * judged).sum(
            axis=0
        ) / judged.sum(axis=0)

    def of_siting(self, siting: Siting) -> Floats:
        return self.bounds(self.information(siting))

    def losses(self, siting: Siting) -> dict[str, float]:
        """The mean bound when each sensor has failed, and nothing else changes."""
        total = self.information(siting)
        return {name: float(self.bounds(total - self.of_sensor(siting, name)).mean()) for name in siting.sensors}
