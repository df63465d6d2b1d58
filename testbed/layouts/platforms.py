"""The platforms that a layout's bound follows."""

import math
from collections.abc import Mapping

import numpy as np

from fusion.arrays import Floats
from fusion.platforms import Poses
from nodes.ticks import to_ticks
from testbed.scenario.checks import check_platform_paths
from testbed.scenario.inputs import world_of
from testbed.scenario.loading import redrawn
from testbed.scenario.scenario import Scenario
from testbed.truth.platforms import PlatformPath

PlatformPaths = Mapping[str, PlatformPath]

_LOOKS = 4000  # at each path over the run: far more than the bound ever has steps
_TURN_PER_STEP = 45  # degrees: with much more, the steps could meet a circling platform at the same place each time
_GOLDEN = (math.sqrt(5) - 1) / 2


def platform_paths(scenario: Scenario, end: int, notes: list[str]) -> PlatformPaths:
    """As a run with the scenario's seed has them, and refused where it would refuse them."""
    if not scenario.platforms_in_use:
        return {}
    platforms = world_of(scenario, end, notes)[1]
    check_platform_paths(scenario, platforms, end)
    return platforms.paths


def poses_at(paths: PlatformPaths, times: Floats) -> Poses:
    return {name: path.at(to_ticks(times.ravel())) for name, path in paths.items()}


def drawn_at_random(scenario: Scenario, paths: PlatformPaths, end: int) -> list[str]:
    """Those that another seed sends another way."""
    if not paths:
        return []
    ticks = np.linspace(0, end, _LOOKS).astype(np.int64)
    others = world_of(redrawn(scenario), end, [])[1].paths
    return [name for name, path in paths.items() if (path.at(ticks).state != others[name].at(ticks).state).any()]


def steps_to_follow(paths: PlatformPaths, end: int) -> int:
    """How many steps over the run resolve every platform's turns, of its course and of its heading."""
    ticks = np.linspace(0, end, _LOOKS).astype(np.int64)
    headings = (each.at(ticks).heading for path in paths.values() for each in (path, PlatformPath(path.path)))
    turned = max((np.abs(np.diff(np.unwrap(each, period=360))).sum() for each in headings), default=0)
    return round(turned / _TURN_PER_STEP)


def spread_times(first: float, last: float, count: int) -> Floats:
    """One in each of `count` equal intervals, unevenly, so that they do not keep time with a platform's laps."""
    index = np.arange(count)
    return first + (last - first) * (index + (0.5 + index * _GOLDEN) % 1) / count
