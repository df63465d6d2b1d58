"""Sensor schedules: which sensors take turns to scan, instead of keeping their own period."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field

from fusion.parameters import Names, NonNegative, Parameters
from fusion.sensors.base import Sensor
from testbed.names import select


class Schedule(Parameters):
    """One sensor scans in each period."""

    type: Literal["random", "round-robin", "information"]
    """`information`: the fusion centre asks the sensor with the highest expected gain, across the network."""
    period: float = Field(ge=1e-6, le=1e9)
    """(s)"""
    sensors: Names | None = None
    """Which sensors it picks from; `*` matches any text. By default those with no period, or all if all have one."""
    energy_budget: NonNegative | None = None
    """For `information`: a sensor is not asked for a scan that would take it past this much energy (J)."""


def is_closed_loop(schedule: Schedule | None) -> bool:
    """Whether sensors scan when a fusion centre asks, so that their reports depend on its filter."""
    return schedule is not None and schedule.type == "information"


def scheduled(sensors: Mapping[str, Sensor], schedule: Schedule | None) -> list[str]:
    """The sensors that scan when the schedule picks them, instead of on their own period."""
    if schedule is None:
        return []
    if schedule.sensors is not None:
        return select(sensors, schedule.sensors, "schedule", "sensors")
    return [name for name, sensor in sensors.items() if sensor.period is None] or list(sensors)
