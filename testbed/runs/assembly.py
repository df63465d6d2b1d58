"""From what the nodes logged to the tables of a result."""

import hashlib
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from fusion.arrays import ranks_of
from fusion.kernels.compile import BLOCK
from fusion.kernels.threads import alongside
from fusion.state import StateLayout
from nodes.estimate_rows import estimate_columns, joined
from nodes.observers import Log
from nodes.ticks import PER_SECOND
from testbed.errors import RunError
from testbed.network.traffic import Traffic
from testbed.scoring.scorer import Scorer, Scores, mean
from testbed.scoring.settings import Metrics
from testbed.simulation.logs import RunLog
from testbed.strategies.strategy import Strategy
from testbed.tables.writer import Columns, labelled, stacked
from testbed.truth.paths import Truth

_VALID = "it needs a whole track number, an existence from 0 to 1, and a finite mean ({}) and covariance"


def assemble(
    run_logs: list[RunLog],
    truth: Truth | None,
    metrics: Metrics,
    strategies: Mapping[str, Strategy],
    layout: StateLayout,
    *,
    intensity: bool,
) -> tuple[dict[str, Columns], str]:
    """The tables and their fingerprint. Strategies keep their order. Estimates have an intensity if that is set."""
    logged = {name: each for run_log in run_logs for name, each in run_log.strategies.items()}
    longest = np.array(max((run_log.steps for run_log in run_logs), key=len), np.int64)
    paths = truth or Truth([], layout)
    truth_table = alongside(partial(paths.table, longest), is_worthwhile=len(paths.paths) * len(longest) > BLOCK)
    estimates = {
        name: _estimates_by_node(logged[name].nodes, name, strategies[name], metrics, layout, intensity)
        for name in strategies
        if name in logged
    }
    messages = {name: logged[name].traffic.messages() for name in estimates}
    tables = {
        "truth": truth_table(),
        "estimates": _by("strategy", {name: _by("node", each) for name, each in estimates.items()}),
        "messages": _by("strategy", messages),
    }
    digest = alongside(partial(_fingerprint, tables), is_worthwhile=len(tables["estimates"]["time"]) > BLOCK)
    parts: dict[str, dict[str, Columns]] = {}
    for run_log in run_logs:
        scorer = Scorer(truth, np.array(run_log.steps, np.int64), metrics, layout)
        for name, (logs, traffic) in run_log.strategies.items():
            is_causal = not strategies[name].smooth
            scores = {node: scorer.score(table, is_causal=is_causal) for node, table in estimates[name].items()}
            parts[name] = _tables(scores, logs, traffic, messages[name], run_log.steps)
            parts[name]["clouds"] = _clouds(next(iter(logs.values())), layout)
    keys = next(iter(parts.values()))
    return tables | {key: _by("strategy", {name: parts[name][key] for name in estimates}) for key in keys}, digest()


def _by(label: str, tables: Mapping[str, Columns]) -> Columns:
    return stacked([labelled(table, **{label: name}) for name, table in tables.items()])


def _estimates_by_node(
    logs: dict[str, Log], name: str, strategy: Strategy, metrics: Metrics, layout: StateLayout, intensity: bool
) -> dict[str, Columns]:
    estimates = {node: _estimates(log, name, metrics.threshold, layout, intensity) for node, log in logs.items()}
    if strategy.filter.labels_by_report or strategy.smooth:
        _renumber(list(estimates.values()))
    return estimates


def _tables(
    scores: dict[str, Scores], logs: dict[str, Log], traffic: Traffic, messages: Columns, steps: list[int]
) -> dict[str, Columns]:
    each = list(scores.values())
    metrics = {key: _mean_of([score.steps[key] for score in each]) for key in each[0].steps}
    metrics["time"] = each[0].steps["time"]
    metrics["data_age"] = _mean_of([_data_ages(log, steps) for log in logs.values()])
    usage = traffic.usage()
    summary: dict[str, Any] = each[0].summary.copy()
    if len(each) > 1:
        summary = {key: mean(np.array([score.summary[key] for score in each])) for key in summary}
    summary.update(
        bytes=messages["bytes"].sum(),
        transmitted_bytes=usage["bytes_sent"].sum(),
        energy=usage["energy"].sum(),
        late_reports=sum(log.late_reports for log in logs.values()),
        cpu_seconds=sum(log.cpu_seconds for log in logs.values()),
    )
    by_node = [
        labelled({key: np.array([value]) for key, value in score.summary.items()}, node=node)
        for node, score in scores.items()
    ]
    return {
        "metrics": metrics,
        "summary": {key: np.array([value]) for key, value in summary.items()},
        "node_summary": stacked(by_node),
        "targets": _by("node", {node: score.targets for node, score in scores.items()}),
        "nodes": usage,
        "links": traffic.links(),
    }


def _mean_of(columns: list[Any]) -> Any:
    return columns[0] if len(columns) == 1 else np.mean(columns, axis=0)


def _estimates(log: Log, name: str, threshold: float, layout: StateLayout, intensity: bool) -> Columns:
    columns, needs = estimate_columns(layout), _VALID.format(", ".join(layout.names))
    try:
        rows = joined(log.estimates.values(), layout)
    except (TypeError, ValueError):
        raise RunError(f"strategy '{name}' gave an estimate that is not valid: {needs}") from None
    is_valid = np.isfinite(rows).all(axis=1) & (np.abs(rows[:, 2] - 0.5) < 0.5 + 1e-9) & (rows[:, 1] % 1 == 0)
    if not is_valid.all():
        time = rows[is_valid.argmin(), 0] / PER_SECOND
        raise RunError(f"strategy '{name}' gave an estimate that is not valid, at time {time:g}: {needs}")
    log.estimates.clear()  # which is as large as the table
    tick, track, existence, *values = rows.T
    table = {
        "time": tick / PER_SECOND,
        "track": track.astype(np.int64),
        "existence": existence,
        "declared": existence > threshold,
        **dict(zip(columns, values, strict=True)),
    }
    if not intensity:
        del table["intensity"]
    return table


def _renumber(tables: list[Columns]) -> None:
    """From 1, in the order of declaration with undeclared tracks last, and alike at every node."""
    labels, times, declared = (np.concatenate([each[key] for each in tables]) for key in ("track", "time", "declared"))
    known, ranks = ranks_of(labels)
    order, firsts = np.lexsort((times, ~declared)), np.empty(len(known), np.int64)
    firsts[ranks[order][::-1]] = np.arange(len(order))[::-1]  # of several assignments, the last holds
    numbers = (np.argsort(np.argsort(firsts)) + 1).take(ranks)
    for table, own in zip(tables, np.split(numbers, np.cumsum([len(each["track"]) for each in tables])), strict=False):
        table["track"] = own


def _data_ages(log: Log, steps: list[int]) -> Any:
    """How old the newest report in the estimate is. At a dead node it goes on ageing."""
    newest = [step - log.data_ages.get(step, step) for step in steps]
    return (np.array(steps, np.int64) - np.maximum.accumulate(np.array(newest, np.int64))) / PER_SECOND


def _clouds(log: Log, layout: StateLayout) -> Columns:
    points = np.hstack([np.empty((layout.size, 0)), *log.snapshots.values()])
    times = np.repeat(np.array(list(log.snapshots), float), [each.shape[1] for each in log.snapshots.values()])
    return {"time": times / PER_SECOND, **dict(zip(layout.names, points, strict=True))}


def _fingerprint(tables: dict[str, Columns]) -> str:
    """A digest of the truth, the estimates and the messages, bit for bit. None of them holds a timing."""
    digest = hashlib.sha256()
    for key, table in tables.items():
        for name, values in table.items():
            digest.update(f"{key}.{name}:{len(values)}".encode())
            for start in range(0, len(values), BLOCK):
                part = values[start : start + BLOCK]
                is_text = values.dtype == object
                digest.update(
                    ("\0" * bool(start) + "\0".join(part.tolist())).encode() if is_text else (part + 0.0).data
                )
    return digest.hexdigest()[:32]
