"""Any tracker's estimates against any truth, from two tables."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Flags, Indices
from fusion.parameters import Parameters, Positive, Text
from nodes.ticks import PER_SECOND
from testbed.errors import log_notes
from testbed.folders import new_folder, versions, write_manifest
from testbed.results.run_tables import TRAJECTORY_GOSPA
from testbed.scenario.document import Map, Origin
from testbed.scenario.layers import overridden
from testbed.scenario.settings import Dimensions
from testbed.scenario.validation import locating_errors
from testbed.scoring.scorer import Scorer, Scores, mean
from testbed.scoring.settings import Metrics
from testbed.scoring.timing import interpolate_tracks, is_uneven, scoring_steps, share_unreported
from testbed.tables.columns import ESTIMATES, TRUTH
from testbed.tables.dimensions import Source, read_in_common_layout
from testbed.tables.geography import LatLon, LocalFrame
from testbed.tables.held import TablePath
from testbed.tables.table import Table, TableFormat
from testbed.tables.times import common_zero, from_zero, note_if_apart, read_times
from testbed.tables.writer import Columns, labelled, rows_of, stacked, write_csv
from testbed.truth.recorded import read_truth
from testbed.truth.settings import TruthFormat

_USUAL_LAPSES = 0.2  # a share of missing rows above this suggests a log of one track a row
_OF_TRACKS = ("ospa2", "switches", "mota", "idf1", *TRAJECTORY_GOSPA)  # which need ids
_NO_ID = {"", "-1", "NA", "NaN", "nan", "null"}  # as a whole column; among other ids, each is one too
_YES = {"true", "1", "1.0", "yes", "y", "t", "wahr", "vrai"}
_NO = {"false", "0", "0.0", "no", "n", "f", "falsch", "faux"}


class ScoreSettings(Parameters):
    """What `testbed score --set` takes."""

    metrics: Metrics = Metrics()
    """`gate`, `threshold` and `switch_cost`, as in a scenario."""
    truth: TruthFormat = TruthFormat()
    """How to read the truth."""
    estimates: TableFormat = TableFormat()
    """How to read the estimates."""
    dimensions: Dimensions | None = None
    """2 or 3. If not given, 3 when both tables have z or an altitude."""
    origin: LatLon | None = None
    """Needed if only one of the two is in latitude and longitude."""
    start: Text | None = None
    """Time 0, needed if only one of the two is in clock time."""
    max_gap: Positive | None = None
    """A track is interpolated between its rows that are at most this far apart (s). If not given, that is ten times its
    median step for a tracker that writes at uneven times; a steady tracker's track is absent whenever it has no row."""


class Scored(NamedTuple):
    metrics: Columns
    summary: Columns
    targets: Columns


def score_files(
    truth_file: TablePath, estimates_file: TablePath, overrides: Mapping[str, Any], notes: list[str] | None = None
) -> Scored:
    notes = [] if notes is None else notes
    document = overridden(Map(Origin("--set")), overrides)
    with locating_errors(document):
        settings = ScoreSettings.model_validate(document)
    sources = [
        Source(truth_file, TRUTH._replace(may_be_boxes=True), settings.truth, "truth"),
        Source(estimates_file, ESTIMATES._replace(may_be_boxes=True), settings.estimates, "estimates"),
    ]
    tables, layout = read_in_common_layout(sources, settings.dimensions, notes)
    truths, table = tables if settings.origin else _in_common_coordinates(tables)
    times = [read_times(truths), read_times(table)]
    zero = common_zero(times, settings.start, "start")
    truth_ticks, ticks = (from_zero(each, zero) for each in times)
    if not len(truths) and not len(table):
        raise truths.refuse(None, "has no rows, and nor have the estimates")
    note_if_apart(table, ticks, truth_ticks, truth_file.name)
    frame = LocalFrame(settings.origin, layout, may_choose_origin=not truths.has("x") and not table.has("x"))
    truth = read_truth(truths, truth_ticks, frame, settings.truth.max_gap)
    estimates, is_tracked = _estimates(table, ticks, frame, settings.metrics), any(_labels(table, "track"))
    unknown, parts = {"nees"} if is_tracked else {"nees", *_OF_TRACKS}, []
    are_frames = table.is_mot_challenge or truths.is_mot_challenge
    for strategy, by_node in _standing_rows(table, ticks, estimates).items():
        spoken = ticks[np.concatenate(list(by_node.values()))]
        uneven = not are_frames and is_uneven(truth_ticks, spoken)
        steps = np.union1d(truth_ticks, spoken) if are_frames else scoring_steps(truth_ticks, spoken, uneven=uneven)
        scorer = Scorer(truth, steps, settings.metrics, layout)
        pictures = {node: rows_of(estimates, rows) for node, rows in by_node.items()}
        if is_tracked and (uneven or settings.max_gap is not None):
            pictures = {node: interpolate_tracks(each, steps, settings.max_gap) for node, each in pictures.items()}
        elif is_tracked and not are_frames and (share := max(map(share_unreported, pictures.values()))) > _USUAL_LAPSES:
            advice = "if each row updates one track, set max_gap to the longest time to interpolate over"
            notes.append(f"{estimates_file}: at {share:.0%} of the times in their lives, tracks have no row; {advice}")
        scores = {node: scorer.score(each) for node, each in pictures.items()}
        parts.append([labelled(each, strategy=strategy or "estimates") for each in _over_nodes(scores, unknown)])
    log_notes(notes)
    return Scored(*(stacked(tables) for tables in zip(*parts, strict=True)))


def _in_common_coordinates(tables: list[Table]) -> list[Table]:
    """A result's tables give degrees as well as metres, and so can be compared with degrees without an origin."""
    if all(each.has("lat") and each.has("lon") for each in tables) and not all(each.has("x") for each in tables):
        return [each if "x" in each.format.columns else each.without("x", "y") for each in tables]
    return tables


def _labels(table: Table, name: str) -> list[str]:
    texts = table.texts(name, may_be_empty=True) if table.has(name) else []
    return [""] * len(table) if _NO_ID.issuperset(texts) else texts


def _estimates(table: Table, ticks: Indices, frame: LocalFrame, metrics: Metrics) -> Columns:
    """A row with no position says that the tracker had nothing to report at that time."""
    positions = frame.positions(table, may_be_empty=True)
    placed, tracks = np.isfinite(positions.sum(axis=0)), _labels(table, "track")
    declared = _declared(table, metrics.threshold, placed)
    meant = np.array(list(map(bool, tracks)), bool) | np.isfinite(positions).any(axis=0)
    table.note(np.flatnonzero(declared & meant & ~placed).tolist(), "no valid position, so not scored")
    numbers = np.unique(tracks, return_inverse=True)[1] if any(tracks) else np.arange(len(tracks))
    axes = dict(zip(frame.layout.axes, positions, strict=True))
    return {"time": ticks / PER_SECOND, "track": numbers, "declared": declared & placed, **axes}


def _standing_rows(table: Table, ticks: Indices, estimates: Columns) -> dict[str, dict[str, Indices]]:
    """By strategy and node, in order of time. Of two updates of one track at one time, the later row stands."""
    latest: dict[str, dict[str, dict[object, int]]] = {} if len(table) else {"": {"": {}}}
    labels = (_labels(table, name) for name in ("strategy", "node", "track"))
    places, replaced = list(zip(*(estimates[axis].tolist() for axis in "xyz" if axis in estimates), strict=True)), []
    for row, (strategy, node, track) in enumerate(zip(*labels, strict=True)):
        rows, key = latest.setdefault(strategy, {}).setdefault(node, {}), (ticks[row], track or places[row])
        if track and estimates["declared"][earlier := rows.get(key, row)] and places[earlier] != places[row]:
            replaced.append(earlier)
        rows[key] = row
    if replaced:
        same = f"a later row has the same time and '{table.heading('track')}', and stands instead; see columns"
        table.note(replaced, same)
    return {
        strategy: {node: np.array(sorted(rows.values(), key=ticks.item), np.int64) for node, rows in by_node.items()}
        for strategy, by_node in latest.items()
    }


def _over_nodes(scores: dict[str, Scores], unknown: set[str]) -> Scored:
    every = list(scores.values())
    metrics = {key: np.mean([score.steps[key] for score in every], axis=0) for key in every[0].steps}
    summary = {
        key: np.array([mean(np.array([score.summary[key] for score in every]))])
        for key in every[0].summary
        if key not in unknown
    }
    targets = stacked([labelled(score.targets, node=node) for node, score in scores.items()])
    return Scored({**metrics, "time": every[0].steps["time"]}, summary, targets)


def save_scores(scored: Scored, folder: Path) -> None:
    with new_folder(folder) as draft:
        write_manifest(draft / "score.json", {"versions": versions()})
        for name, table in scored._asdict().items():
            write_csv(table, draft / f"{name}.csv")


def _declared(table: Table, threshold: float, placed: Flags) -> Flags:
    if not table.has("declared"):
        if not table.has("existence"):
            return np.ones(len(table), bool)
        existence = table.numbers("existence", may_be_empty=True)
        if (odd := (existence < 0) | (existence > 1 + 1e-6)).any():
            raise table.refuse(int(odd.argmax()), f"existence is {existence[odd][0]:g}, not a probability from 0 to 1")
        return existence > threshold
    words = [word.lower() for word in table.texts("declared", may_be_empty=True)]
    for row, word in enumerate(words):
        if word not in _YES and word not in _NO and (word or placed[row]):
            raise table.refuse(row, f"declared is '{word}', not true or false")
    return np.array([word in _YES for word in words], bool)
