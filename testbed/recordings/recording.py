"""A recording in memory. Frames stay where they are until each is read."""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Indices
from fusion.sensors.base import Measurement
from nodes.reports import Report
from nodes.sensor import SensorNode
from testbed.truth.paths import Truth
from testbed.truth.platforms import Platforms


class Frames(ABC):
    """One sensor's frames, in order of time."""

    ticks: list[int]

    def __len__(self) -> int:
        return len(self.ticks)

    @abstractmethod
    def read(self, indices: range | list[int]) -> Iterator[tuple[int, Measurement]]:
        """The tick and the frame at each index, leaving out any that were dropped."""

    def __iter__(self) -> Iterator[tuple[int, Measurement]]:
        return self.read(range(len(self)))


class SimulatedFrames(Frames):
    def __init__(self, ticks: list[int], sensor: SensorNode, truth: Truth, platforms: Platforms) -> None:
        self.ticks, self._sensor, self._truth, self._platforms = ticks, sensor, truth, platforms

    def read(self, indices: range | list[int]) -> Iterator[tuple[int, Measurement]]:
        ticks = [self.ticks[index] for index in indices]
        poses = self._platforms.poses_in_turn(self._sensor.name, np.array(ticks, np.int64))
        for tick, (_, states) in zip(ticks, self._truth.scenes(np.array(ticks, np.int64)), strict=True):
            for frame in self._sensor.scan(tick, states, next(poses), True)[0].measurements.values():
                yield tick, frame


class ScanOutcome(NamedTuple):
    """Which paths a scan could have detected, and by transmitter which it did, where that is known."""

    tick: int
    sensor: str
    paths: Indices | None
    detected: dict[str, Any]


class Recording(NamedTuple):
    detections: list[Report]  # in order
    frames: dict[str, Frames]
    end: int | None
    platforms: Platforms = Platforms()

    @property
    def span(self) -> list[int]:
        """The ticks of the first and the last scan, if there is any."""
        ticks = [frames.ticks[index] for frames in self.frames.values() if frames for index in (0, -1)]
        ticks += [report.tick for report in self.detections[:1] + self.detections[-1:]]
        return [min(ticks), max(ticks)] if ticks else []

    @property
    def last_tick(self) -> int:
        return max(self.span, default=0) if self.end is None else self.end

    def scan_ticks(self) -> dict[str, Indices]:
        """By sensor."""
        ticks = {name: list(frames.ticks) for name, frames in self.frames.items()}
        for report in self.detections:
            ticks.setdefault(report.sensor, []).append(report.tick)
        return {name: np.array(each, np.int64) for name, each in ticks.items()}

    def outcomes(self) -> list[ScanOutcome]:
        """Its scans, of which a recording does not say what they detected."""
        found = [
            ScanOutcome(each.tick, each.sensor, None, dict.fromkeys(each.measurements)) for each in self.detections
        ]
        return found + [
            ScanOutcome(tick, name, None, {"": None}) for name, frames in self.frames.items() for tick in frames.ticks
        ]

    def reports(self) -> Iterator[Report]:
        def of(sensor: str) -> Iterator[Report]:
            return (Report(tick, sensor, {"": frame}) for tick, frame in self.frames[sensor])

        reports = heapq.merge(self.detections, *map(of, self.frames), key=lambda report: report[:2])
        if not self.platforms.carrying:
            return iter(reports)
        poses = {
            name: dict(zip(ticks.tolist(), self.platforms.poses_in_turn(name, ticks), strict=False))
            for name, ticks in self.scan_ticks().items()
        }
        return (report._replace(poses=poses[report.sensor][report.tick]) for report in reports)
