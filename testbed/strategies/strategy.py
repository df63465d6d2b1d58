"""A strategy: a filter, where it runs, and which reports it gets."""

from typing import Any, Literal

from pydantic import Field

from fusion.filters.base import Filter
from fusion.parameters import Names, NonNegative, Parameters, Real
from nodes.centre import Lateness
from testbed.network.architectures import AnyArchitecture, Central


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


class Strategy(Lateness):
    """The keys of a strategy, beside those of its filter."""

    filter: Filter
    """A filter's name, or `package.module:Class`."""
    sensors: Names | None = None
    """The sensors that it uses; `*` matches any text. All if not given."""
    architecture: AnyArchitecture = Central()
    """Where reports are fused."""
    schedule: Schedule | None = None
    """Its own schedule, which gives it its own reports of the same truth."""
    detect_above: Real | None = None
    """Imagers threshold their frames at this many standard deviations of noise, and send detections."""
    assume: dict[str, Any] = {}
    """Dotted overrides of `prior` and `sensors` that only its filter believes."""
