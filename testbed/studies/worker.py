"""A batch of runs, as a worker does it."""

import json
import os
import tempfile
import time
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusion.kernels.threads import one_thread
from fusion.parameters import GIVEN_CLASSES
from fusion.scoring.comparison import Points, hits_by_confidence
from nodes.ticks import to_ticks
from testbed.errors import silenced
from testbed.recordings.reading import RecordingSource
from testbed.runs.finished import FinishedRun
from testbed.runs.running import replay, simulate
from testbed.runs.survivors import without_failures
from testbed.scenario.document import to_document
from testbed.scenario.layers import file_holders
from testbed.scenario.loading import build
from testbed.scenario.scenario import Scenario
from testbed.studies.recipe import Point, Recipe
from testbed.tables.writer import Columns, rows_of

THRESHOLDS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98, 0.99, 0.999, 0.9999])
_MOST_TIMES = 200  # of the OSPA curve that each run stores, which keeps the store small

Batch = list[tuple[Point, int]]


class Outcome(NamedTuple):
    point: str
    replication: int
    error: str | None
    content: str  # JSON: the fingerprint, what the self-checks found and, by strategy, the summary and the curves


def run_batch(recipe: Recipe, files: dict[str, bytes], batch: Batch) -> tuple[list[Outcome], float]:
    """`files` stand in for the input files, which a worker may not have. Also returns the seconds taken."""
    started = time.perf_counter()
    GIVEN_CLASSES.update(recipe.classes)
    with tempfile.TemporaryDirectory() as folder, silenced(), one_thread():
        copies = _Copies(files, Path(folder))
        outcomes = [_one(recipe, copies, point, replication) for point, replication in batch]
    return outcomes, time.perf_counter() - started


class _Copies:
    """Of the files that were sent, each written when it is first needed."""

    def __init__(self, files: dict[str, bytes], folder: Path) -> None:
        self._files, self._folder, self._made = files, folder, dict[str, Path]()

    def of(self, path: str, inside: list[str] | None = None) -> Path:
        """A file, or a folder with these files `inside`. One that was not sent is read where it is."""
        if path not in self._made and all(each in self._files for each in inside or [path]):
            self._made[path] = self._folder / str(len(self._made)) / os.path.basename(path)
            for each in inside or [path]:
                copy = self._made[path] / os.path.relpath(each, path)
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(self._files[each])
        return self._made.get(path, Path(path))


def _one(recipe: Recipe, copies: _Copies, point: Point, replication: int) -> Outcome:
    try:
        layers = recipe.layers(point, replication)
        if any(file_holders(layers)):
            layers = to_document(layers, layers.origin)
            for holder in file_holders(layers):
                holder["file"] = str(copies.of(holder["file"]))
        scenario = build(layers, point.base, [])
        attempt = partial(simulate, scenario)
        if recording := recipe.recording(replication):
            attempt = partial(replay, scenario, RecordingSource(copies.of(recording.path, recording.files)))
        run = without_failures(scenario, recipe.strategies, attempt)
        error = "; ".join(f"{name}: {cause}" for name, cause in run.failures.items())
        return Outcome(point.key, replication, error or None, json.dumps(_condensed(run, scenario)))
    except (Exception, SystemExit) as error:  # a plug-in may raise anything, and the study goes on
        return Outcome(point.key, replication, f"{type(error).__name__}: {error}", "{}")


def _condensed(run: FinishedRun, scenario: Scenario) -> dict[str, Any]:
    """A strategy's fusion nodes all count in its ROC. Their delays are not independent, so they take turns by seed."""
    summary, nodes, strategies = run.table("summary"), run.table("node_summary"), {}
    metrics, targets, estimates, truth = (run.table(key) for key in ("metrics", "targets", "estimates", "truth"))
    for index, name in enumerate(summary["strategy"]):
        names = nodes["node"][nodes["strategy"] == name]
        times, ospa = (metrics[key][metrics["strategy"] == name] for key in ("time", "ospa"))
        own = (targets["strategy"] == name) & (targets["node"] == names[scenario.seed % len(names)])
        own &= not scenario.strategies[name].smooth  # which has no delays: it has not failed to find its targets
        tracks = (
            rows_of(estimates, np.flatnonzero((estimates["strategy"] == name) & (estimates["node"] == node)))
            for node in names
        )
        rocs = [_roc(truth, each, times, scenario.metrics.cutoff) for each in tracks]
        every = len(times) // _MOST_TIMES + 1
        strategies[name] = {
            "summary": {key: values[index].item() for key, values in summary.items() if key != "strategy"},
            "period": scenario.metrics.period * every,
            "ospa": [float(f"{value:.6g}") for value in ospa[every - 1 :: every].tolist()],
            "delays": [targets[key][own].tolist() for key in ("followed_for", "detection_delay", "localisation_delay")],
            "roc": [np.sum(part, axis=0).tolist() for part in zip(*rocs, strict=True)],
        }
    doubts = sorted({doubt.headline for doubt in run.doubts})
    return {"fingerprint": run.fingerprint, "doubts": doubts, "strategies": strategies}


def _roc(truth: Columns, tracks: Columns, times: Any, cutoff: float) -> list[Any]:
    """Targets at steps, steps, and above each threshold the tracks at steps that hold a target and that hold none."""

    def points(table: Columns) -> Points:
        steps = np.searchsorted(to_ticks(times), to_ticks(table["time"]))
        return Points(steps, steps, np.column_stack([table[axis] for axis in "xyz" if axis in table]))

    hits = hits_by_confidence(points(truth), points(tracks), tracks["existence"], cutoff)
    above = tracks["existence"] > THRESHOLDS[:, None]
    return [len(truth["time"]), len(times), (above & hits).sum(axis=1), (above & ~hits).sum(axis=1)]
