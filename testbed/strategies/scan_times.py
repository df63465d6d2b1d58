"""When each sensor scans."""

from collections.abc import Mapping

import numpy as np

from fusion.arrays import Indices
from fusion.random import Stream
from fusion.sensors.base import Sensor
from nodes.ticks import PER_SECOND, multiples, to_ticks
from testbed.names import natural_order
from testbed.strategies.schedule import Schedule, is_closed_loop, scheduled


def scan_times(sensors: Mapping[str, Sensor], schedule: Schedule | None, seed: int, end: int) -> list[tuple[int, str]]:
    """All scans but those that a fusion centre asks for, in order."""
    picked = sorted(scheduled(sensors, schedule), key=natural_order)
    scans = [
        (tick, name)
        for name in sensors.keys() - set(picked)
        for tick in own_ticks(name, sensors[name], seed, end).tolist()
    ]
    if schedule is not None and not is_closed_loop(schedule):
        ticks = multiples(schedule.period, end)
        turns = np.arange(len(ticks)) % len(picked)
        if schedule.type == "random":
            # Each sensor draws a lot and the highest scans, so one more sensor changes only the turns it wins.
            highest = np.zeros(len(ticks))
            for index, name in enumerate(picked):
                lots = _timing(name, seed).child("lots").uniform(len(ticks))
                turns[lots > highest], highest = index, np.maximum(lots, highest)
        scans += [(tick, picked[turn]) for tick, turn in zip(ticks.tolist(), turns.tolist(), strict=True)]
    return sorted(scans)


def _timing(name: str, seed: int) -> Stream:
    return Stream(seed).child("sensors", name, "timing")


def own_ticks(name: str, sensor: Sensor, seed: int, end: int) -> Indices:
    """Of a sensor that keeps its own period."""
    period, stream = sensor.period or 0.0, _timing(name, seed)
    counts = np.arange(int(end / PER_SECOND / period) + 2)
    if sensor.offset is None:
        times = period * (counts + 1)
    else:
        times = period * counts + (
            period * stream.child("offset").fraction() if sensor.offset == "random" else sensor.offset
        )
    if sensor.jitter:
        times = times + sensor.jitter * (2 * stream.child("jitter").uniform(len(times)) - 1)
    ticks = np.unique(to_ticks(np.maximum(times, 0)))
    return ticks[ticks <= end]
