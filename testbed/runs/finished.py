"""A run that is still in memory: its tables, and the files that it writes."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion.sensors.cells import CellModel
from nodes.ticks import PER_SECOND
from testbed.folders import versions, write_manifest
from testbed.names import file_name
from testbed.recordings.writing import write_recording
from testbed.results.run_tables import STORED
from testbed.runs.assembly import assemble, fingerprint
from testbed.scenario.loading import export
from testbed.scenario.scenario import Scenario
from testbed.scoring.cramer_rao import position_bounds
from testbed.simulation.logs import RunLog
from testbed.tables.writer import Columns, labelled, stacked, write_csv
from testbed.truth.paths import Truth


class FinishedRun:
    def __init__(self, scenario: Scenario, logs: list[RunLog], truth: Truth | None, notes: list[str]) -> None:
        self._scenario, self._logs, self._truth = scenario, logs, truth
        intensity = any(sensor.uses_intensity for sensor in scenario.sensors.values())
        self._tables = assemble(logs, truth, scenario.metrics, scenario.strategies, intensity=intensity)
        self.fingerprint, self.notes = fingerprint(self._tables), notes

    def table(self, name: str) -> Columns:
        """The bound is worked out when it is first asked for, since a study never needs it."""
        if name == "bound" and name not in self._tables:
            self._tables[name] = self._bound()
        return self._tables[name]

    def write_tables(self, folder: Path) -> None:
        for name in STORED:
            write_csv(self.table(name), folder / f"{name}.csv")

    def write_inputs(self, folder: Path) -> None:
        """The scenario, the recording and the manifest."""
        scenario, recording = self._scenario, folder / "recording"
        export(scenario.source.layers, folder)
        for log in self._logs:
            write_recording(log.recording, scenario.suite.models, recording / file_name(log.owner))
        ends = [log.recording.end for log in self._logs if log.recording.end is not None]
        write_manifest(recording / "recording.json", {"end": ends[0] / PER_SECOND} if ends else {})
        if self._truth is not None:
            write_csv(self.table("truth"), recording / "truth.csv")
        about = {"name": scenario.source.name, "description": scenario.description, "seed": scenario.seed}
        write_manifest(
            folder / "run.json",
            {
                "fingerprint": self.fingerprint,
                "versions": versions(),
                **about,
                "notes": self.notes,
                "scene": self._scene(),
            },
        )

    def _scene(self) -> dict[str, Any]:
        """What the report draws, so that it never has to load a scenario or import a plug-in."""
        scenario = self._scenario
        models = {name: next(iter(channels.values())) for name, channels in scenario.suite.models.items()}
        return {
            "sensors": {name: sensor.site for name, sensor in scenario.sensors.items()},
            "transmitters": {name: each.position for name, each in scenario.transmitters.items()},
            "network": scenario.topology.sites,
            "links": list(scenario.topology.graph.edges),
            "views": {name: model.view() for name, model in models.items() if isinstance(model, CellModel)},
            "nested": [name for name, each in scenario.strategies.items() if each.filter.nested_tracks],
            "threshold": scenario.metrics.threshold,
            "cutoff": scenario.metrics.cutoff,
        }

    def _bound(self) -> Columns:
        parts = [
            {"strategy": np.empty(0, object), "target": np.empty(0, object), "time": np.empty(0), "bound": np.empty(0)}
        ]
        for log in self._logs:
            known: dict[tuple[str, ...], list[Columns]] = {}
            for name in log.strategies:
                sensors = tuple(self._scenario.setups[name].assumed_models)
                if sensors not in known:
                    known[sensors] = self._bounds_with(sensors, log)
                parts += [labelled(part, strategy=name) for part in known[sensors]]
        return stacked(parts)

    def _bounds_with(self, sensors: tuple[str, ...], log: RunLog) -> list[Columns]:
        if self._truth is None:
            return []
        outcomes = (
            log.recording.outcomes() if log.outcomes is None else sorted(log.outcomes, key=lambda each: each.tick)
        )
        models, steps = self._scenario.suite.models, np.array(log.steps, np.int64)
        return position_bounds(
            self._truth, self._scenario.prior, {name: models[name] for name in sensors}, outcomes, steps
        )
