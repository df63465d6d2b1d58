"""When each sensor scans, and the simulated sensors and transmitters that then do."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.random import Stream
from fusion.sensors.base import Sensor
from nodes.sensor import Receipt, SensorNode
from nodes.ticks import PER_SECOND, multiples, to_ticks
from nodes.transmitter import TransmitterNode
from testbed.hosting.host import Handle, Host
from testbed.names import natural_order
from testbed.recordings.recording import Recording, SimulatedFrames
from testbed.scenario.checks import scheduled
from testbed.scenario.settings import Scenario, source_of
from testbed.strategies.strategy import Schedule, is_closed_loop
from testbed.truth.paths import Truth

Scan = tuple[int, str, Handle, int]  # tick, sensor, report, bytes


class ScanOutcome(NamedTuple):
    """Which paths a scan could have detected, and by transmitter which it did, where that is known."""

    tick: int
    sensor: str
    paths: Indices | None
    detected: dict[str, Any]


def scan_times(scenario: Scenario, schedule: Schedule | None, end: int) -> list[tuple[int, str]]:
    """All scans but those that a fusion centre asks for, in order."""
    picked = sorted(scheduled(scenario, schedule), key=natural_order)
    streams = {name: Stream(scenario.seed).child("sensors", name, "timing") for name in scenario.sensors}
    scans = [
        (tick, name)
        for name in scenario.sensors.keys() - set(picked)
        for tick in _own_ticks(scenario.sensors[name], end, streams[name]).tolist()
    ]
    if schedule is not None and not is_closed_loop(schedule):
        ticks = multiples(schedule.period, end)
        turns = np.arange(len(ticks)) % len(picked)
        if schedule.type == "random":
            # Each sensor draws a lot and the highest scans, so one more sensor changes only the turns it wins.
            highest = np.zeros(len(ticks))
            for index, name in enumerate(picked):
                lots = streams[name].child("lots").uniform(len(ticks))
                turns[lots > highest], highest = index, np.maximum(lots, highest)
        scans += [(tick, picked[turn]) for tick, turn in zip(ticks.tolist(), turns.tolist(), strict=True)]
    return sorted(scans)


def _own_ticks(sensor: Sensor, end: int, stream: Stream) -> Indices:
    period = sensor.period or 0.0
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


class SimulatedSensors:
    """The simulated transmitters and sensors."""

    def __init__(self, scenario: Scenario, truth: Truth, host: Host) -> None:
        self._truth, self._host, self._models = truth, host, source_of(scenario).models
        streams = Stream(scenario.seed).child
        self._nodes = {
            name: SensorNode(name, each, streams("sensors", name, "scans")) for name, each in self._models.items()
        }
        transmitters = {name: TransmitterNode(settings) for name, settings in scenario.transmitters.items()}
        self._switches = {name: node.switches for name, node in transmitters.items()}
        self._transmitters = host.place("transmitters", transmitters)
        self._sensors = host.place("sensors", self._nodes)
        self._transmitting: dict[tuple[str, int], Handle] = {}
        self._kept: list[Handle] = []
        self._outcomes: list[ScanOutcome] = []

    def scans(self, times: list[tuple[int, str]]) -> Iterator[Scan]:
        """The reports of these scans, asked for ahead of the clock."""
        asked: deque[tuple[int, str, Indices, Handle, Handle]] = deque()
        scenes = self._truth.scenes(np.array([tick for tick, _ in times], np.int64))
        for (tick, sensor), (paths, states) in zip(times, scenes, strict=True):
            asked.append((tick, sensor, paths, *self._ask(tick, sensor, states)))
            if len(asked) > self._host.lookahead:
                yield from self._collect(*asked.popleft())
        while asked:
            yield from self._collect(*asked.popleft())

    def _ask(self, tick: int, sensor: str, states: Floats) -> tuple[Handle, Handle]:
        on = [self._is_transmitting(channel, tick) for channel in self._models[sensor]]
        return self._host.call_for_pair(self._sensors[sensor], "scan", tick, states, *on)

    def _is_transmitting(self, transmitter: str, tick: int) -> Handle:
        if transmitter not in self._transmitters:
            return True
        interval = (transmitter, bisect_right(self._switches[transmitter], tick))
        if interval not in self._transmitting:
            self._transmitting[interval] = self._host.call(self._transmitters[transmitter], "is_on", tick)
        return self._transmitting[interval]

    def _collect(self, tick: int, sensor: str, paths: Indices, report: Handle, note: Handle) -> Iterator[Scan]:
        receipt: Receipt = self._host.get(note)
        if receipt.size:
            self._outcomes.append(ScanOutcome(tick, sensor, paths, receipt.detected))
            if reports_detections(self._models[sensor]):
                self._kept.append(report)
            yield tick, sensor, report, receipt.size

    def preview(self, sensor: str, times: list[tuple[int, str]]) -> SimulatedFrames:
        """The frames that a sensor is going to take."""
        return SimulatedFrames([tick for tick, name in times if name == sensor], self._nodes[sensor], self._truth)

    def take_recording(self, end: int) -> tuple[Recording, list[ScanOutcome]]:
        """What was scanned since the last call. Frames are not kept: they are drawn again when they are read."""
        outcomes, reports = self._outcomes, self._host.get_all(self._kept)
        self._outcomes, self._kept = [], []
        ticks: dict[str, list[int]] = {}
        for outcome in outcomes:
            if not reports_detections(self._models[outcome.sensor]):
                ticks.setdefault(outcome.sensor, []).append(outcome.tick)
        frames = {name: SimulatedFrames(times, self._nodes[name], self._truth) for name, times in ticks.items()}
        return Recording(sorted(reports, key=lambda report: report[:2]), dict(frames), end), outcomes


def reports_detections(models: dict[str, Any]) -> bool:
    return bool(next(iter(models.values())).columns)
