"""A run that is still in memory: its tables, and the files that it writes."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fusion.scoring.comparison import gospa_order
from fusion.sensors.base import posed
from fusion.sensors.cells import CellModel
from nodes.ticks import PER_SECOND
from testbed.errors import log_notes
from testbed.folders import versions, write_manifest
from testbed.names import file_name
from testbed.network.mobility import positions_over_time
from testbed.network.settings import Network
from testbed.recordings.manifest import write_recording_manifest
from testbed.recordings.writing import detections_table, quantities_of, write_recording
from testbed.reports.sensors import describe_sensors, keys_to_place
from testbed.results.run_tables import FOR_PICTURES, STORED, all_detections
from testbed.runs.assembly import assemble
from testbed.runs.echoes import echoes
from testbed.runs.features import site_features, track_features
from testbed.runs.self_checks import notes_of, self_check
from testbed.scenario.loading import export
from testbed.scenario.scenario import Scenario
from testbed.scoring.cramer_rao import position_bounds
from testbed.sensor_suite import platform_of
from testbed.simulation.logs import RunLog
from testbed.tables.geography import LocalFrame
from testbed.tables.geojson import write_geojson
from testbed.tables.writer import Columns, labelled, stacked, write_csv
from testbed.truth.paths import Truth


class FinishedRun:
    def __init__(self, scenario: Scenario, logs: list[RunLog], truth: Truth | None, notes: list[str]) -> None:
        self._scenario, self._logs, self._truth = scenario, logs, truth
        intensity = any(sensor.uses_intensity for sensor in scenario.sensors.values())
        self._tables, self.fingerprint = assemble(
            logs, truth, scenario.metrics, scenario.strategies, scenario.state_layout, intensity=intensity
        )
        self.doubts = self_check(scenario, logs)
        self.doubt_notes, self.failures = notes_of(self.doubts), dict[str, str]()
        log_notes(self.doubt_notes)
        self.notes = notes + self.doubt_notes
        self.end = next((log.recording.end / PER_SECOND for log in logs if log.recording.end is not None), None)
        self._frame, self._platforms = LocalFrame(scenario.origin, scenario.state_layout), logs[0].recording.platforms
        for name in ("estimates", "truth"):
            self._tables[name] = self._frame.with_geodetic(self._tables[name])

    def leave_out(self, failures: dict[str, str]) -> None:
        self.failures = failures
        self.notes += [f"strategy '{name}' failed, and is left out: {error}" for name, error in failures.items()]

    def table(self, name: str) -> Columns:
        """Those that a study never needs are worked out when they are first asked for."""
        if name not in self._tables:
            makers = {"bound": self._bound, "platforms": self._platform_table, "detections": self._detections}
            makers |= {"echoes": self._echoes, "link_use": self._link_use}
            self._tables[name] = makers[name]()
        return self._tables[name]

    def _detections(self) -> Columns:
        models, logs = self._scenario.suite.models, [log for log in self._logs if log.recording.detections]
        return all_detections({log.owner: detections_table(log.recording.detections, models) for log in logs})

    def _echoes(self) -> Columns:
        log = min(
            (each for each in self._logs if each.recording.detections), key=lambda each: bool(each.owner), default=None
        )
        models = self._scenario.suite.models
        return {} if log is None else echoes(self._truth, log, models, quantities_of(models))

    def _link_use(self) -> Columns:
        if self._scenario.network == Network():
            return {}
        return stacked([
            labelled(each.traffic.link_use(np.array(log.steps, np.int64)), strategy=name)
            for log in self._logs
            for name, each in log.strategies.items()
        ])  # fmt: skip

    def write_tables(self, folder: Path) -> None:
        for name in (*STORED, *filter(self.table, FOR_PICTURES)):
            write_csv(self.table(name), folder / f"{name}.csv")
        if self._frame.origin is not None:
            scenario, scene = self._scenario, self.scene
            tracks = track_features(self.table("estimates"), self.table("truth"), scenario.metrics.period)
            write_geojson(tracks, folder / "tracks.geojson")
            sites = site_features(
                scenario, scene["network"], scene["transmitters"], self.table("platforms"), self._frame
            )
            write_geojson(sites, folder / "sites.geojson")

    def write_inputs(self, folder: Path) -> None:
        """The scenario, the recording and the manifest."""
        scenario, recording = self._scenario, folder / "recording"
        folder.mkdir(parents=True, exist_ok=True)
        export(scenario.source.layers, folder)
        for log in self._logs:
            write_recording(log.recording, scenario.suite.models, recording / file_name(log.owner, scenario.strategies))
        if self._truth is not None:
            write_csv(self.table("truth"), recording / "truth.csv")
        if self._platforms.paths:
            write_csv(self.table("platforms"), recording / "platforms.csv")
        ends = [log.recording.end for log in self._logs if log.recording.end is not None]
        write_recording_manifest(recording, ends[0] if ends else None)
        about = {"name": scenario.source.name, "description": scenario.description, "seed": scenario.seed}
        write_manifest(
            folder / "run.json",
            {
                "fingerprint": self.fingerprint,
                "versions": versions(),
                **about,
                "notes": self.notes,
                "failures": self.failures,
                "scene": self.scene,
            },
        )

    def _platform_table(self) -> Columns:
        """At every scan that depends on a platform, so that a replay has the same poses, and at every read-out."""
        ticks = [np.zeros(1, np.int64)]
        for log in self._logs:
            scans = log.recording.scan_ticks()
            ticks += [np.array(log.steps, np.int64), *(scans[name] for name in scans.keys() & self._platforms.carrying)]
        return self._platforms.table(np.unique(np.concatenate(ticks)))

    @cached_property
    def scene(self) -> dict[str, Any]:
        """What the report draws, so that it need not load a scenario or import a plug-in. Sites are at time 0."""
        scenario = self._scenario
        platforms, start = self._platforms, np.zeros(1, np.int64)
        models = {
            name: posed(next(iter(channels.values())), platforms.poses(name, start))
            for name, channels in scenario.suite.models.items()
        }
        carried = {**scenario.sensors, **scenario.network.relays}
        return {
            "sensors": {name: scenario.topology.sites[name] for name in scenario.sensors},
            "transmitters": {
                name: positions_over_time(each, platforms.paths, start)[:, 0].tolist()
                for name, each in scenario.transmitters.items()
            },
            "platforms": {name: platform for name, each in carried.items() if (platform := platform_of(each))},
            "transmitter_platforms": {
                name: each.platform for name, each in scenario.transmitters.items() if each.platform
            },
            "network": scenario.topology.sites,
            "links": list(scenario.topology.graph.edges),
            "views": {name: model.view() for name, model in models.items() if isinstance(model, CellModel)},
            **describe_sensors(scenario.suite),
            "nested": [name for name, each in scenario.strategies.items() if each.filter.nested_tracks],
            "threshold": scenario.metrics.threshold,
            "cutoff": scenario.metrics.cutoff,
            "order": gospa_order(scenario.metrics.order),
            "node_keys": {name: keys_to_place(each) for name, each in scenario.topology.moving.items()},
            "outages": scenario.topology.stated_outages,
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
            self._truth,
            self._platforms,
            self._scenario.prior,
            {name: models[name] for name in sensors},
            outcomes,
            steps,
        )
