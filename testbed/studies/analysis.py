"""The tables of a study, from its stored runs, one point at a time."""

import json
from array import array
from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion import statistics
from fusion.arrays import Floats
from testbed.folders import replacing
from testbed.results.study_tables import METRICS, TABLES
from testbed.studies.design import Design
from testbed.studies.recipe import Recipe
from testbed.studies.store import Store
from testbed.studies.tuning import best_points
from testbed.studies.worker import THRESHOLDS, Outcome
from testbed.tables.writer import Columns, stacked, texts, write_csv

_ALWAYS_COMPARED = ("ospa", "gospa", "ospa2", "detection_delay", "localisation_delay", "false_tracks", "rmse")
_SHARES = ("detected", "localised")
_QUANTILES = (0.1, 0.5, 0.9)
_MOST_SURVIVAL_TIMES = 200  # enough to draw a curve, however many runs there are


class Tally:
    """One strategy's runs at one point. Curves are summed as they come, so memory hardly grows with runs."""

    def __init__(self) -> None:
        self._values, self.failed = array("d"), array("b")
        self._delays = [array("d") for _ in range(3)]
        self._period, self._ospa, self._roc = 0.0, np.zeros((3, 0)), [0, 0, 0 * THRESHOLDS, 0 * THRESHOLDS]

    def add(self, run: dict[str, Any] | None) -> None:
        self._values.extend(run["summary"].get(name, np.nan) if run else np.nan for name in METRICS)
        self.failed.append(not run)
        if run:
            for kept, values in zip(self._delays, run["delays"], strict=True):
                kept.extend(values)
            curve = np.array(run["ospa"])
            if self._period and run["period"] != self._period:  # a longer run was thinned more
                times = run["period"] * np.arange(1, len(curve) + 1)
                curve = np.interp(np.arange(self._period, times[-1], self._period), times, curve)
            powers = curve ** np.arange(3)[:, None]
            longest = max(powers.shape[1], self._ospa.shape[1])  # recordings differ in length
            self._ospa = np.sum(
                [np.pad(each, ((0, 0), (0, longest - each.shape[1]))) for each in (self._ospa, powers)], axis=0
            )
            self._period = self._period or run["period"]
            self._roc = [total + part for total, part in zip(self._roc, run["roc"], strict=True)]

    def of(self, metric: str) -> Floats:
        return np.asarray(self._values)[METRICS.index(metric) :: len(METRICS)]

    def curves(self, confidence: float) -> Iterable[tuple[str, tuple[Any, ...]]]:
        followed, *delays = map(np.asarray, self._delays)
        for event, values in zip(("detection", "localisation"), delays if len(followed) else [], strict=False):
            curve = np.array(statistics.survival(values, followed, confidence))
            shown = np.unique(np.linspace(0, curve.shape[1] - 1, _MOST_SURVIVAL_TIMES).round().astype(int))
            yield "survival", (event, *curve[:, shown])
        count, total, squares = self._ospa
        if len(count):
            mean = total / count
            half = statistics.t_factor(count, confidence) * np.sqrt(
                np.maximum(squares / count - mean**2, 0) / np.maximum(count - 1, 1)
            )
            yield (
                "ospa_over_time",
                (
                    np.round(self._period * np.arange(1, len(count) + 1), 6),
                    mean,
                    np.maximum(mean - half, 0),
                    mean + half,
                ),
            )
            targets, steps, held, false = self._roc
            yield "roc", (THRESHOLDS, np.divide(held, targets or np.nan), np.divide(false, steps))


def tally(outcomes: Iterable[Outcome], strategies: list[str]) -> tuple[dict[str, Tally], list[tuple[int, str, str]]]:
    """Also each run's replication, fingerprint and error."""
    tallies, runs = {name: Tally() for name in strategies}, []
    for outcome in outcomes:
        content = json.loads(outcome.content)
        runs.append((outcome.replication, content.get("fingerprint", ""), outcome.error or ""))
        for name, each in tallies.items():
            each.add(content.get("strategies", {}).get(name))
    return tallies, runs


def write_tables(design: Design, store: Store, replications: list[int], folder: Path) -> None:
    confidence, compared = design.settings.confidence, list(dict.fromkeys([*_ALWAYS_COMPARED, design.settings.metric]))
    rows: dict[str, list[tuple[Any, ...]]] = defaultdict(list)  # each holds single values, or arrays for many rows
    runs: list[Columns] = []
    held_out = [each.name for each in design.recipe.recordings if each.is_held_out]
    for number, (point, strategies) in enumerate(zip(design.points, design.strategies, strict=True)):
        tallies, facts = tally(store.outcomes(point.key, replications[number]), strategies)
        runs.append(_runs(number, design.recipe, tallies, facts))
        if held_out:
            outcomes = store.outcomes(point.key, replications[number])
            tallies, facts = tally((each for each in outcomes if not _is_held_out(design.recipe, each)), strategies)
        for name, each in tallies.items():
            failed = sum(each.failed)
            intervals = (_interval(key, each.of(key), confidence) for key in METRICS)
            rows["summary"].append(
                (number, name, len(facts) - failed, failed, *(end for interval in intervals for end in interval))
            )
            pairs = [(key, quantile) for key in compared for quantile in _QUANTILES]
            found = np.array(
                [statistics.quantile_interval(each.of(key), quantile, confidence) for key, quantile in pairs]
            )
            rows["quantiles"].append(
                (
                    number,
                    name,
                    texts([key for key, _ in pairs]),
                    np.array([quantile for _, quantile in pairs]),
                    *found.T,
                )
            )
            for curve, values in each.curves(confidence):
                rows[curve].append((number, name, *values))
        for first, second in combinations(strategies, 2):
            apart = [tallies[first].of(key) - tallies[second].of(key) for key in compared]
            found = np.array(
                [(*statistics.mean_interval(each, confidence), statistics.paired_p_value(each)) for each in apart]
            )
            counts = np.array([np.isfinite(each).sum() for each in apart])
            rows["differences"].append((number, first, second, texts(compared), counts, *found.T, np.nan))
    labels = {key: _column([point.labels[key] for point in design.points]) for key in design.keys}

    def with_keys(table: Columns) -> Columns:
        return {"point": table["point"], **{key: values[table["point"]] for key, values in labels.items()}, **table}

    with replacing(folder / "runs.parquet") as draft:
        (every_run := pd.DataFrame(with_keys(stacked(runs)))).to_parquet(draft, index=False)
    if design.recipe.recordings:
        best = best_points(every_run, design.keys, design.settings.metric, held_out)
        with replacing(folder / "best.csv") as draft:
            write_csv({name: values.to_numpy() for name, values in best.items()}, draft)
    for name, columns in TABLES.items():
        table = _table(("point", *columns), rows.pop(name, []))
        for key in compared if name == "differences" else ():
            table["p_adjusted"][table["metric"] == key] = statistics.holm(table["p_value"][table["metric"] == key])
        with replacing(folder / f"{name}.csv") as draft:
            write_csv(with_keys(table), draft)


def _is_held_out(recipe: Recipe, outcome: Outcome) -> bool:
    return recipe.recordings[outcome.replication % len(recipe.recordings)].is_held_out


def _interval(metric: str, values: Floats, confidence: float) -> statistics.Interval:
    """Only MOTA can be negative, so other intervals stop at 0. RMS GOSPA is the root of a mean over all runs."""
    if metric == "rms_gospa":
        return statistics.Interval(*np.sqrt(_interval("gospa", values**2, confidence)).tolist())
    found = (statistics.share_interval if metric in _SHARES else statistics.mean_interval)(values, confidence)
    return found._replace(low=0.0) if found.low < 0 and metric != "mota" else found


def _runs(number: int, recipe: Recipe, tallies: dict[str, Tally], facts: list[tuple[int, str, str]]) -> Columns:
    names = texts([each.name for each in recipe.recordings])
    replications, fingerprints, errors = (
        np.array(each, object).repeat(len(tallies)) for each in zip(*facts, strict=True)
    )
    return {
        "point": np.full(len(errors), number),
        "replication": replications.astype(np.int64),
        "seed": recipe.seed_of(replications.astype(np.int64)),
        **({"recording": names[replications.astype(np.int64) % len(names)]} if len(names) else {}),
        "strategy": texts(list(tallies) * len(facts)),
        **{key: np.column_stack([each.of(key) for each in tallies.values()]).ravel() for key in METRICS},
        "fingerprint": fingerprints,
        "error": np.where(np.column_stack([each.failed for each in tallies.values()]).ravel(), errors, np.array(None)),
    }


def _table(names: tuple[str, ...], rows: list[tuple[Any, ...]]) -> Columns:
    sizes = [max(len(cell) if isinstance(cell, np.ndarray) else 1 for cell in row) for row in rows]
    table = {}
    for index, name in enumerate(names):
        cells = [row[index] for row in rows]
        if not cells:
            table[name] = np.empty(0, np.int64 if name == "point" else float)
        elif isinstance(cells[0], np.ndarray):
            table[name] = np.concatenate(cells)
        else:
            table[name] = (texts(cells) if isinstance(cells[0], str) else np.array(cells)).repeat(sizes)
    return table


def _column(labels: list[Any]) -> Any:
    """Numbers if they all are; otherwise text."""
    if all(isinstance(label, int | float) and not isinstance(label, bool) for label in labels):
        return np.array(
            labels, np.int64 if all(isinstance(label, int) and abs(label) < 2**63 for label in labels) else float
        )
    return texts([str(label) for label in labels])
