"""The same clock, network and strategies, on simulated or recorded reports."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain

from nodes.ticks import PER_SECOND, to_tick
from testbed.clock import Clock
from testbed.errors import log_notes
from testbed.garbage import seldom_collected
from testbed.hosting.backends import open_host
from testbed.hosting.host import Host
from testbed.recordings.reading import RecordingSource
from testbed.recordings.recording import Frames
from testbed.runs.finished import FinishedRun
from testbed.runs.first_run import prepare_kernels
from testbed.scenario.checks import check_platform_paths, check_runnable, check_span, chosen_strategies, network_notes
from testbed.scenario.inputs import recordings_for, world_of
from testbed.scenario.loading import following
from testbed.scenario.scenario import Scenario
from testbed.sensor_suite import calibrated, reports_detections
from testbed.simulation.deployment import Deployment
from testbed.simulation.event_loop import EventLoop, Progress
from testbed.simulation.logs import RunLog
from testbed.simulation.simulated_sensors import SimulatedSensors
from testbed.strategies.scan_times import scan_times
from testbed.strategies.schedule import is_closed_loop


@seldom_collected()
def simulate(
    scenario: Scenario,
    strategies: Sequence[str] | None,
    backend: str = "local",
    address: str | None = None,
    progress: Progress | None = None,
) -> FinishedRun:
    groups, end = _groups(scenario, strategies), to_tick(check_runnable(scenario))
    notes, logs = list(scenario.notes), []
    prepare_kernels(scenario, chain(*groups.values()))
    truth, platforms = world_of(scenario, end, notes)
    check_platform_paths(scenario, platforms, end)
    scenario = following(scenario, platforms, end)
    notes += network_notes(scenario, list(chain(*groups.values())))
    log_notes(notes)
    with open_host(backend, address) as host:
        sensors = SimulatedSensors(scenario.suite, truth, platforms, scenario.seed, host)
        for index, (owner, names) in enumerate(groups.items()):
            schedule = (scenario.strategies[owner].schedule if owner else None) or scenario.schedule
            times = scan_times(scenario.sensors, schedule, scenario.seed, end)
            frames_of = partial(sensors.preview, times=times)
            loop = _deploy(scenario, names, frames_of, host, end, _part_of(progress, index, len(groups)))
            if schedule is not None and is_closed_loop(schedule) and owner:
                deployment = loop.deployments[owner]
                loop.clock.process(
                    deployment.request_scans(scenario.suite, platforms, schedule, lambda *scan: sensors.scans([scan]))
                )
            loop.run(sensors.scans(times), end)
            logs.append(RunLog(owner, *sensors.take_recording(end), loop.steps, loop.finish()))
    return FinishedRun(scenario, logs, truth, notes)


@seldom_collected()
def replay(
    scenario: Scenario,
    recording: RecordingSource,
    strategies: Sequence[str] | None,
    backend: str = "local",
    address: str | None = None,
    progress: Progress | None = None,
) -> FinishedRun:
    groups, logs = _groups(scenario, strategies), []
    notes = list(scenario.notes)
    prepare_kernels(scenario, chain(*groups.values()))
    recordings, truth = recordings_for(scenario, recording, groups, notes)
    end = max(each.last_tick for each in recordings.values())
    check_span(scenario, end / PER_SECOND)
    scenario = following(scenario, next(iter(recordings.values())).platforms, end)
    notes += network_notes(scenario, list(chain(*groups.values())))
    log_notes(notes)
    with open_host(backend, address) as host:
        for index, (owner, names) in enumerate(groups.items()):
            recorded, part = recordings[owner], _part_of(progress, index, len(groups))
            loop = _deploy(scenario, names, recorded.frames.get, host, recorded.last_tick, part)
            loop.run(((each.tick, each.sensor, each, each.size) for each in recorded.reports()), recorded.end)
            logs.append(RunLog(owner, recorded, None, loop.steps, loop.finish()))
    return FinishedRun(scenario, logs, truth, notes)


def _deploy(
    scenario: Scenario,
    names: list[str],
    frames_of: Callable[[str], Frames | None],
    host: Host,
    last_scan: int,
    progress: Progress | None,
) -> EventLoop:
    """Some strategies on a new clock, with their models calibrated on the frames that they are going to get."""
    clock, deployments = Clock(), {}
    for name in names:
        setup = scenario.setups[name]
        setup = setup._replace(assumed_models=calibrated(setup.assumed_models, frames_of))
        deployments[name] = Deployment(scenario.strategies[name], setup, scenario.topology, scenario.seed, clock, host)
    has_frames = not all(map(reports_detections, scenario.suite.models.values()))
    return EventLoop(clock, deployments, scenario.metrics.period, last_scan, progress, snapshots=has_frames)


def _groups(scenario: Scenario, wanted: Sequence[str] | None) -> dict[str, list[str]]:
    """The strategies that share the scenario's reports, under "", and each that has its own, under its name."""
    closed_loop = is_closed_loop(scenario.schedule)
    groups: dict[str, list[str]] = {}
    for name in chosen_strategies(scenario, wanted):
        groups.setdefault(name if scenario.strategies[name].schedule or closed_loop else "", []).append(name)
    return groups


def _part_of(progress: Progress | None, index: int, parts: int) -> Progress | None:
    return None if progress is None else lambda share: progress((index + share) / parts)
