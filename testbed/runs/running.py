"""`run` and `track`: the same clock, network and strategies, on simulated or recorded reports."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path

from nodes.ticks import PER_SECOND, to_tick
from testbed.api.result import Result
from testbed.clock import READ_OUT, SCAN, Clock
from testbed.errors import log_notes
from testbed.hosting.host import Host, open_host
from testbed.recordings.reading import read_recordings
from testbed.recordings.recording import Recording
from testbed.runs.assembly import RunLog, assemble
from testbed.scenario.checks import check_runnable, check_span, chosen_strategies, unreachable
from testbed.scenario.loading import calibrated, load
from testbed.scenario.settings import Scenario, source_of
from testbed.simulation.deployment import Deployment, Process
from testbed.simulation.simulated_sensors import Scan, ScanOutcome, SimulatedSensors, reports_detections, scan_times
from testbed.strategies.strategy import is_closed_loop
from testbed.truth.simulated import draw_truth

Progress = Callable[[float], None]
_SNAPSHOTS = 6


def run(
    scenario: Scenario | str | os.PathLike[str],
    strategies: Sequence[str] | None = None,
    backend: str = "local",
    *,
    address: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario and score its strategies. `progress` is called with the share done."""
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    groups, end = _groups(scenario, strategies), to_tick(check_runnable(scenario))
    notes = [*source_of(scenario).notes, *unreachable(scenario, [name for names in groups.values() for name in names])]
    truth, run_logs = draw_truth(scenario, end, notes), []
    log_notes(notes)
    with open_host(backend, address) as host:
        sensors = SimulatedSensors(scenario, truth, host)
        for index, (owner, names) in enumerate(groups.items()):
            schedule = (scenario.strategies[owner].schedule if owner else None) or scenario.schedule
            times = scan_times(scenario, schedule, end)
            believed = calibrated(scenario, lambda sensor, times=times: sensors.preview(sensor, times))  # type: ignore[misc]
            loop = EventLoop(believed, names, host, end, _part_of(progress, index, len(groups)))
            if schedule is not None and is_closed_loop(schedule) and owner:
                requests = loop.deployments[0].request_scans(scenario, schedule, lambda *scan: sensors.scans([scan]))
                loop.clock.process(requests)
            loop.run(sensors.scans(times), end)
            run_logs.append(loop.log(owner, *sensors.take_recording(end)))
    return assemble(scenario, run_logs, truth, notes)


def track(
    scenario: Scenario | str | os.PathLike[str],
    recording: str | os.PathLike[str],
    strategies: Sequence[str] | None = None,
    backend: str = "local",
    *,
    address: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Send a recording, a folder or one table of detections, through a scenario's network and strategies."""
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    groups, run_logs = _groups(scenario, strategies), []
    notes = [*source_of(scenario).notes, *unreachable(scenario, [name for names in groups.values() for name in names])]
    recordings, truth = read_recordings(Path(recording), scenario, groups, notes)
    check_span(scenario, max(each.last_tick for each in recordings.values()) / PER_SECOND)
    log_notes(notes)
    with open_host(backend, address) as host:
        for index, (owner, names) in enumerate(groups.items()):
            recorded = recordings[owner]
            believed = calibrated(scenario, recorded.frames.get)
            loop = EventLoop(believed, names, host, recorded.last_tick, _part_of(progress, index, len(groups)))
            loop.run(((each.tick, each.sensor, each, each.size) for each in recorded.reports()), recorded.end)
            run_logs.append(loop.log(owner, recorded, None))
    return assemble(scenario, run_logs, truth, notes)


def _groups(scenario: Scenario, wanted: Sequence[str] | None) -> dict[str, list[str]]:
    """The strategies that share the scenario's reports, under "", and each that has its own, under its name."""
    closed_loop = is_closed_loop(scenario.schedule)
    groups: dict[str, list[str]] = {}
    for name in chosen_strategies(scenario, wanted):
        groups.setdefault(name if scenario.strategies[name].schedule or closed_loop else "", []).append(name)
    return groups


def _part_of(progress: Progress | None, index: int, parts: int) -> Progress | None:
    return None if progress is None else lambda share: progress((index + share) / parts)


class EventLoop:
    """One clock, driving the strategies that share their reports."""

    def __init__(
        self, scenario: Scenario, names: list[str], host: Host, last_scan: int, progress: Progress | None
    ) -> None:
        self.clock = Clock()
        self.deployments = [Deployment(scenario, name, self.clock, host) for name in names]
        self._period, self._last_scan, self._progress = scenario.metrics.period, last_scan, progress
        self._steps: list[int] = []
        self._snapshots: set[int] = set()
        if not all(reports_detections(models) for models in source_of(scenario).models.values()):
            steps = last_scan / PER_SECOND / self._period
            self._snapshots = {max(round(steps * (part + 0.5) / _SNAPSHOTS), 1) for part in range(_SNAPSHOTS)}

    def run(self, scans: Iterable[Scan], end: int | None) -> None:
        self.clock.process(self._scan(iter(scans)))
        self.clock.run(self.clock.process(self._read_out(end)))

    def _scan(self, scans: Iterator[Scan]) -> Process:
        waited_for = None
        for scan in scans:
            if scan[0] != waited_for:
                yield self.clock.at(waited_for := scan[0], SCAN)
            for deployment in self.deployments:
                deployment.offer(*scan)

    def _read_out(self, end: int | None) -> Process:
        """Until `end`, or without one until the first read-out after the last report has arrived."""
        for step in count(1):
            tick = to_tick(step * self._period)
            if end is not None and tick > end:
                yield self.clock.at(end, READ_OUT)
                return
            yield self.clock.at(tick, READ_OUT)
            self._steps.append(tick)
            for deployment in self.deployments:
                deployment.read_out(tick, step in self._snapshots)
            if self._progress is not None:
                self._progress(min(tick / max(self._last_scan, 1), 1.0))
            if (
                end is None
                and tick >= self._last_scan
                and not any(each.traffic.in_flight_to("report") for each in self.deployments)
            ):
                return

    def log(self, owner: str, recording: Recording, outcomes: list[ScanOutcome] | None) -> RunLog:
        strategies = {each.name: (each.finish(), each.traffic) for each in self.deployments}
        return RunLog(owner, recording, outcomes, self._steps, strategies)
