"""`score`: any tracker's estimates against any truth, from two tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Flags, Indices
from fusion.parameters import Parameters, Text
from nodes.ticks import PER_SECOND
from testbed.errors import tell
from testbed.folders import new_folder, versions, write_manifest
from testbed.results.scores import Scorer, mean
from testbed.scenario.document import Map, Origin
from testbed.scenario.layers import overridden
from testbed.scenario.settings import Metrics
from testbed.scenario.validation import blaming
from testbed.tables import columns
from testbed.tables.geography import LatLon, Plane
from testbed.tables.reader import Table, TableFormat, read_table
from testbed.tables.times import common_zero, from_zero, read_times
from testbed.tables.writer import Columns, labelled, rows_of, stacked, write_csv
from testbed.truth.recorded import read_truth

_YES, _NO = (
    {"true", "1", "1.0", "yes", "y", "t", "wahr", "vrai"},
    {"false", "0", "0.0", "no", "n", "f", "falsch", "faux"},
)


class ScoreSettings(Parameters):
    """What `testbed score --set` takes."""

    metrics: Metrics = Metrics()
    """`gate` and `threshold`, as in a scenario."""
    truth: TableFormat = TableFormat()
    """How to read the truth."""
    estimates: TableFormat = TableFormat()
    """How to read the estimates."""
    origin: LatLon | None = None
    """Needed if only one of the two is in latitude and longitude."""
    start: Text | None = None
    """Time 0, needed if only one of the two is in clock time."""


class Scored(NamedTuple):
    metrics: Columns
    summary: Columns
    targets: Columns


def score_files(truth_file: Path, estimates_file: Path, overrides: Mapping[str, Any]) -> Scored:
    document, notes = overridden(Map(Origin("--set")), overrides), list[str]()
    with blaming(document):
        settings = ScoreSettings.model_validate(document)
    truths = read_table(truth_file, columns.TRUTH, settings.truth, notes)
    table = read_table(estimates_file, columns.ESTIMATES, settings.estimates, notes)
    times = [read_times(truths), read_times(table)]
    zero = common_zero(times, settings.start)
    truth_ticks, ticks = (from_zero(each, zero) for each in times)
    plane = Plane(settings.origin, may_choose_origin=not truths.has("x") and not table.has("x"))
    truth, steps = read_truth(truths, truth_ticks, plane), _steps(truth_ticks, ticks)
    if not len(steps):
        raise truths.refuse(None, "has no rows, and nor have the estimates")
    x, y = plane.positions(table, may_be_empty=True)
    declared = _declared(table, settings.metrics.threshold) & np.isfinite(x + y)
    strategies, nodes, tracks = (
        table.texts(name, may_be_empty=True) if table.has(name) else [""] * len(table)
        for name in ("strategy", "node", "track")
    )
    # Of two updates of one track at one time, the later row stands. Rows without a track differ by position.
    latest: dict[str, dict[str, dict[object, int]]] = {} if len(table) else {"": {"": {}}}
    for row, (strategy, node, track) in enumerate(zip(strategies, nodes, tracks, strict=True)):
        latest.setdefault(strategy, {}).setdefault(node, {})[ticks[row], track or (x[row], y[row])] = row
    estimates = {
        "time": ticks / PER_SECOND,
        "track": np.unique(tracks, return_inverse=True)[1],
        "declared": declared,
        "x": x,
        "y": y,
    }
    scorer, parts = Scorer(truth, steps, settings.metrics), []
    for strategy, by_node in latest.items():
        kept = [np.array(sorted(rows.values(), key=lambda row: ticks[row]), np.int64) for rows in by_node.values()]
        scores = [scorer.score(rows_of(estimates, rows)) for rows in kept]
        metrics = {key: np.mean([score.steps[key] for score in scores], axis=0) for key in scores[0].steps}
        unknown = {"nees"} if table.has("track") else {"nees", "ospa2", "switches"}
        summary = {
            key: np.array([mean(np.array([score.summary[key] for score in scores]))])
            for key in scores[0].summary
            if key not in unknown
        }
        targets = stacked([labelled(score.targets, node=node) for node, score in zip(by_node, scores, strict=True)])
        parts.append(
            [
                labelled(each, strategy=strategy or "estimates")
                for each in ({**metrics, "time": steps / PER_SECOND}, summary, targets)
            ]
        )
    tell(notes)
    return Scored(*(stacked(tables) for tables in zip(*parts, strict=True)))


def save_scores(scored: Scored, folder: Path) -> None:
    with new_folder(folder) as draft:
        write_manifest(draft / "score.json", {"versions": versions()})
        for name, table in scored._asdict().items():
            write_csv(table, draft / f"{name}.csv")


def _steps(truth: Indices, estimates: Indices) -> Indices:
    """The estimates' times, and those of the truth at which the tracker, going by its own pace, said nothing."""
    spoken, silent = np.unique(estimates), np.setdiff1d(truth, estimates)
    if len(spoken) < 3:
        return np.union1d(spoken, silent)
    pace = np.quantile(np.diff(spoken), 0.25, method="lower") - 2
    after = np.searchsorted(spoken, silent).clip(1, len(spoken) - 1)
    silent = silent[np.minimum(np.abs(silent - spoken[after - 1]), np.abs(silent - spoken[after])) >= pace]
    added: list[int] = []
    for tick in silent.tolist():
        if not added or tick - added[-1] >= pace:
            added.append(tick)
    return np.union1d(spoken, np.array(added, np.int64))


def _declared(table: Table, threshold: float) -> Flags:
    if not table.has("declared"):
        return (
            table.numbers("existence", may_be_empty=True) > threshold
            if table.has("existence")
            else np.ones(len(table), bool)
        )
    words = [word.lower() for word in table.texts("declared")]
    for row, word in enumerate(words):
        if word not in _YES and word not in _NO:
            raise table.refuse(row, f"declared is '{word}', not true or false")
    return np.array([word in _YES for word in words], bool)
