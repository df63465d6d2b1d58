"""Running what is missing from a study, and estimating how long that takes."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from fusion.arrays import Flags
from fusion.statistics import mean_interval
from testbed.errors import InputError, log_notes
from testbed.folders import versions, write_manifest
from testbed.hosting.backends import check_backend
from testbed.hosting.ray_session import usable_cpus
from testbed.results.study_tables import STILL_WIDE, StudyTables, read_study
from testbed.studies.analysis import tally, write_tables
from testbed.studies.batches import Batches
from testbed.studies.design import Design
from testbed.studies.executors import Executor, executor
from testbed.studies.labels import key_labels
from testbed.studies.recipe import Point
from testbed.studies.self_checks import count_doubts, notes_of
from testbed.studies.store import Store, has_runs, open_store
from testbed.studies.worker import run_batch

_TIMED_POINTS = 5  # spread over the design, since cost varies with the keys
_LOOK_GROWTH = 1.5  # in replications between looks at the intervals: few looks, since each is a chance to stop early


def run_study(
    design: Design,
    folder: Path,
    backend: str,
    address: str | None,
    workers: int | None,
    progress: Callable[[float], None] | None,
    *,
    report: bool = True,
) -> StudyTables:
    check_backend(backend, address)
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be at least 1, not {workers!r}")
    log_notes(design.notes)
    with open_store(folder, design.basis()) as store:
        with ExitStack() as stack:
            started: list[Executor] = []

            def execute(batches: Batches) -> Iterator[list]:
                # Started on first need, so that a finished study does not start Ray.
                if not started:
                    started.append(stack.enter_context(executor(design, backend, address, workers)))
                return started[0](batches)

            replications = _complete(design, store, execute, progress or (lambda _: None))
        write_tables(design, store, replications, folder)
        write_manifest(folder / "study.json", _about(design, store, replications))
        found = read_study(folder)
        if report:
            from testbed.reports.study import write_study_report  # matplotlib is slow to load

            write_study_report(found, folder)
        return found


def _about(design: Design, store: Store, replications: list[int]) -> dict[str, Any]:
    settings, points = design.settings, design.points
    wide = sum(not _is_narrow(design, store, *each) for each in enumerate(replications)) if settings.stop else 0
    if wide:
        log_notes([STILL_WIDE.format(wide)])
    log_notes(notes_of(doubts := count_doubts(design, store, replications)))
    return {
        "versions": versions(),
        "name": design.name,
        "description": settings.description,
        "keys": design.keys,
        "key_labels": key_labels(design.keys, design.scenario(points[0], 0)),
        "seed": design.recipe.seed,
        "text_keys": [key for key in design.keys if any(isinstance(each.labels[key], str | bool) for each in points)],
        "metric": settings.metric,
        "confidence": settings.confidence,
        "stopped_early": min(replications) < settings.runs,
        "still_wide": wide,
        "self_checks": doubts,
        "recordings": [each.name for each in design.recipe.recordings],
        "held_out": [each.name for each in design.recipe.recordings if each.is_held_out],
    }


def _complete(design: Design, store: Store, execute: Executor, progress: Callable[[float], None]) -> list[int]:
    """Returns how many replications each point got. Looks come at fixed counts, so resuming stops where a whole run
    would."""
    settings, points = design.settings, design.points
    most = settings.runs
    due = dict.fromkeys(range(len(points)), min(settings.stop.at_least, most) if settings.stop else most)
    counts, finished = [0] * len(points), 0
    outstanding = sum(most - int(store.done(point.key, most).sum()) for point in points)
    while due:
        count = next(iter(due.values()))
        missing = np.array([~store.done(points[number].key, count) for number in due])
        missing[:, : counts[next(iter(due))]] = False  # failed in an earlier round of this command
        if missing.any():
            for outcomes in execute(
                Batches(_in_order([points[number] for number in due], missing), int(missing.sum()))
            ):
                store.add(outcomes)
                finished += len(outcomes)
                progress(finished / outstanding)
        for number in due:
            counts[number] = count
        going_on = [number for number in due if count < most and not _is_narrow(design, store, number, count)]
        due = dict.fromkeys(going_on, min(math.ceil(_LOOK_GROWTH * count), most))
    return counts


def _in_order(points: list[Point], missing: Flags) -> Iterator[tuple[Point, int]]:
    """Replication by replication, so that an interrupted study has covered every point."""
    for replication in np.flatnonzero(missing.any(axis=0)).tolist():
        for index in np.flatnonzero(missing[:, replication]).tolist():
            yield points[index], replication


def _is_narrow(design: Design, store: Store, number: int, count: int) -> bool:
    settings = design.settings
    tallies, _ = tally(store.outcomes(design.points[number].key, count), design.strategies[number])
    intervals = [mean_interval(each.of(settings.metric), settings.confidence) for each in tallies.values()]
    # Runs that all agree say nothing of how far the next may differ.
    widths = [each.high - each.value for each in intervals]
    return settings.stop is not None and all(0 < width <= settings.stop.half_width for width in widths)


def estimate_cost(design: Design, folder: Path, workers: int | None) -> str:
    """What a study would take, from timing a few of its runs here. No run is stored."""
    most, points = design.settings.runs, design.points
    total = missing = len(points) * most
    if has_runs(folder):
        with open_store(folder, design.basis()) as store:
            missing -= sum(int(store.done(point.key, most).sum()) for point in points)
    timed = [
        (points[index], 0) for index in np.unique(np.linspace(0, len(points) - 1, _TIMED_POINTS).round().astype(int))
    ]
    run_batch(design.recipe, {}, timed[:1])  # compiles
    outcomes, seconds = run_batch(design.recipe, {}, timed)
    each, workers = seconds / len(timed), workers or usable_cpus()
    errors = [outcome.error for outcome in outcomes if outcome.error]
    failures = f"\n{len(errors)} of the {len(timed)} runs that were timed failed: {errors[0]}" if errors else ""
    seconds = missing * each / workers
    return (
        f"{len(points)} points x {most} replications = {'at most ' * bool(design.settings.stop)}{total} runs, of which "
        f"{missing} are still to do.\nAt {each:.3g} s a run, that is about {_rounded(seconds)} on {workers} "
        f"worker{'s' * (workers > 1)}.{failures}"
    )


def _rounded(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
