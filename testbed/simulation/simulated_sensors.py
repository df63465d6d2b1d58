"""The simulated sensors and transmitters, which turn the truth into reports."""

from bisect import bisect_right
from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.platforms import Poses
from nodes.sensor import Receipt, SensorNode, scans_stream
from nodes.transmitter import TransmitterNode
from testbed.hosting.host import Call, Handle, Host
from testbed.recordings.recording import Recording, ScanOutcome, SimulatedFrames
from testbed.sensor_suite import SensorSuite, reports_detections
from testbed.truth.paths import Truth
from testbed.truth.platforms import Platforms

Scan = tuple[int, str, Handle, int]  # tick, sensor, report, bytes


class SimulatedSensors:
    def __init__(self, suite: SensorSuite, truth: Truth, platforms: Platforms, seed: int, host: Host) -> None:
        self._truth, self._host, self._models, self._platforms = truth, host, suite.models, platforms
        self._nodes = {name: SensorNode(name, each, scans_stream(seed, name)) for name, each in self._models.items()}
        transmitters = {name: TransmitterNode(settings) for name, settings in suite.transmitters.items()}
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
        poses = {name: self._platforms.poses_in_turn(name, ticks) for name, ticks in self._moving(times).items()}
        due, lookahead = zip(times, scenes, strict=True), self._host.lookahead
        while batch := list(islice(due, lookahead // 2 or 1)):
            pairs = self._host.calls_for_pairs([
                self._scan(tick, sensor, states, next(poses[sensor]) if sensor in poses else {})
                for (tick, sensor), (_, states) in batch
            ])  # fmt: skip
            for ((tick, sensor), (paths, _)), (report, note) in zip(batch, pairs, strict=True):
                asked.append((tick, sensor, paths, report, note))
            while len(asked) > lookahead:
                yield from self._collect(*asked.popleft())
        while asked:
            yield from self._collect(*asked.popleft())

    def _moving(self, times: list[tuple[int, str]]) -> dict[str, Indices]:
        """The ticks of the scans of each sensor that depends on a platform."""
        ticks: dict[str, list[int]] = {}
        for tick, sensor in times if self._platforms.carrying else ():
            if sensor in self._platforms.carrying:
                ticks.setdefault(sensor, []).append(tick)
        return {name: np.array(each, np.int64) for name, each in ticks.items()}

    def _scan(self, tick: int, sensor: str, states: Floats, poses: Poses) -> Call:
        on = [self._is_transmitting(channel, tick) for channel in self._models[sensor]]
        return self._sensors[sensor], "scan", (tick, states, poses, *on)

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
        return SimulatedFrames(
            [tick for tick, name in times if name == sensor], self._nodes[sensor], self._truth, self._platforms
        )

    def take_recording(self, end: int) -> tuple[Recording, list[ScanOutcome]]:
        """What was scanned since the last call. Frames are not kept: they are drawn again when they are read."""
        outcomes, reports = self._outcomes, self._host.get_all(self._kept)
        self._outcomes, self._kept = [], []
        ticks: dict[str, list[int]] = {}
        for outcome in outcomes:
            if not reports_detections(self._models[outcome.sensor]):
                ticks.setdefault(outcome.sensor, []).append(outcome.tick)
        frames = {
            name: SimulatedFrames(times, self._nodes[name], self._truth, self._platforms)
            for name, times in ticks.items()
        }
        return Recording(sorted(reports, key=lambda report: report[:2]), dict(frames), end, self._platforms), outcomes
