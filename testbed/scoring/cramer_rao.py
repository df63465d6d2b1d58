"""What a result knows beyond its tables, while its run is still in memory."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fusion.bounds import Recursion
from fusion.motion import linear_models
from fusion.sensors.base import Informative
from fusion.sensors.cells import CellModel
from nodes.ticks import PER_SECOND
from testbed.folders import versions, write_manifest
from testbed.names import file_name
from testbed.recordings.writing import write_recording
from testbed.scenario.loading import export
from testbed.scenario.settings import Scenario, source_of
from testbed.simulation.simulated_sensors import ScanOutcome
from testbed.tables.writer import Columns, labelled, stacked, write_csv
from testbed.truth.paths import Truth

if TYPE_CHECKING:
    from testbed.runs.assembly import RunLog


class FreshRun:
    def __init__(self, scenario: Scenario, run_logs: list["RunLog"], truth: Truth | None) -> None:
        self._scenario, self._run_logs, self._truth = scenario, run_logs, truth

    def write(self, folder: Path, truth: Columns, fingerprint: str, notes: list[str]) -> None:
        """Everything in a result's folder but its tables and its report."""
        source, recording = source_of(self._scenario), folder / "recording"
        export(source.layers, folder)
        for log in self._run_logs:
            write_recording(log.recording, source.models, recording / file_name(log.owner))
        ends = [log.recording.end for log in self._run_logs if log.recording.end is not None]
        write_manifest(recording / "recording.json", {"end": ends[0] / PER_SECOND} if ends else {})
        if self._truth is not None:
            write_csv(truth, recording / "truth.csv")
        about = {"name": source.name, "description": self._scenario.description, "seed": self._scenario.seed}
        write_manifest(
            folder / "run.json",
            {"fingerprint": fingerprint, "versions": versions(), **about, "notes": notes, "scene": self._scene()},
        )

    def _scene(self) -> dict[str, Any]:
        """What the report draws, so that it never has to load a scenario or import a plug-in."""
        scenario, source = self._scenario, source_of(self._scenario)
        models = {name: next(iter(channels.values())) for name, channels in source.models.items()}
        return {
            "sensors": {name: sensor.site for name, sensor in scenario.sensors.items()},
            "transmitters": {name: each.position for name, each in scenario.transmitters.items()},
            "network": source.topology.sites,
            "links": list(source.topology.graph.edges),
            "views": {name: model.view() for name, model in models.items() if isinstance(model, CellModel)},
            "nested": [name for name, each in scenario.strategies.items() if each.filter.nested_tracks],
            "threshold": scenario.metrics.threshold,
            "cutoff": scenario.metrics.cutoff,
        }

    def bound(self) -> Columns:
        parts = [
            {"strategy": np.empty(0, object), "target": np.empty(0, object), "time": np.empty(0), "bound": np.empty(0)}
        ]
        for log in self._run_logs:
            known: dict[tuple[str, ...], list[Columns]] = {}
            for name in log.strategies:
                sensors = tuple(source_of(self._scenario).believed[name])
                if sensors not in known:
                    known[sensors] = self._bounds(log, sensors)
                parts += [labelled(part, strategy=name) for part in known[sensors]]
        return stacked(parts)

    def _bounds(self, log: "RunLog", sensors: tuple[str, ...]) -> list[Columns]:
        """From the detections that each target gave, or on a recording from the chance of one in each scan."""
        prior, models = self._scenario.prior, source_of(self._scenario).models
        informative = all(isinstance(model, Informative) for name in sensors for model in models[name].values())
        if self._truth is None or not informative or not linear_models(prior.motion):
            return []
        scans: dict[tuple[str, str], list[ScanOutcome]] = {}
        for outcome in _outcomes(log):
            for channel in outcome.detected if outcome.sensor in sensors else ():
                scans.setdefault((outcome.sensor, channel), []).append(outcome)
        scan_ticks = {key: np.array([each.tick for each in group]) for key, group in scans.items()}
        steps, tables = np.array(log.steps, np.int64), []
        every_tick = np.unique(np.concatenate([steps, *scan_ticks.values()]))
        for index, path in enumerate(self._truth.paths):
            ticks, shown = every_tick[path.span(every_tick)], steps[path.span(steps)]
            if not len(shown):
                continue
            information = np.zeros((4, 4, len(ticks), 1))
            for (sensor, channel), group in scans.items():
                span, model = path.span(scan_ticks[sensor, channel]), models[sensor][channel]
                own, during = scan_ticks[sensor, channel][span], group[span]
                if during and isinstance(model, Informative):
                    states = path.at(own)
                    weights = model.detection_probability(states)
                    if during[0].detected[channel] is not None:
                        weights = np.array([each.detected[channel][each.paths == index].any() for each in during])
                    information[:, :, np.searchsorted(ticks, own), 0] += weights * model.information(states)
            bound = Recursion(prior, path.appears / PER_SECOND, ticks / PER_SECOND).position_bound(information)[:, 0]
            tables.append(
                labelled({"time": shown / PER_SECOND, "bound": bound[np.searchsorted(ticks, shown)]}, target=path.name)
            )
        return tables


def _outcomes(log: "RunLog") -> list[ScanOutcome]:
    if log.outcomes is not None:
        return sorted(log.outcomes, key=lambda each: each.tick)
    recording = log.recording
    found = [
        ScanOutcome(each.tick, each.sensor, None, dict.fromkeys(each.measurements)) for each in recording.detections
    ]
    return found + [
        ScanOutcome(tick, name, None, {"": None}) for name, frames in recording.frames.items() for tick in frames.ticks
    ]
