"""Paths from tables: real targets to simulate, and the truth of a recording."""

import pathlib
import unicodedata

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.parameters import suggestion
from nodes.ticks import NEVER, PER_SECOND, to_tick
from testbed.names import natural_order
from testbed.tables.columnar import Coded
from testbed.tables.columns import PATHS, in_layout
from testbed.tables.geography import LocalFrame, fixes_of
from testbed.tables.reader import read_table
from testbed.tables.table import Table
from testbed.tables.times import read_times
from testbed.truth.cleaning import CONFLICT, UNSORTED, PathCleaner
from testbed.truth.paths import Path, Truth, with_velocities
from testbed.truth.settings import Recorded


def read_paths(name: str, target: Recorded, frame: LocalFrame, usual_intensity: float, notes: list[str]) -> list[Path]:
    table = read_table(pathlib.Path(target.file), in_layout(PATHS, frame.layout), target, notes)
    keep_selected(table, target.select)
    ticks, positions = read_times(table).ticks, frame.positions(table, may_be_empty=True)
    groups = group_rows(table, "id")
    if len(groups) == len(table) > 2:
        table.note([0], f"'{table.heading('id')}' differs in every row, so it names no target, and all are one path")
        groups = {"": np.arange(len(table))}
    cleaner = PathCleaner(ticks, positions, fixes_of(table), cleans=target.clean)
    pieces = {key: cleaner.feasible_segments(rows, target.max_gap, target.max_speed) for key, rows in groups.items()}
    for what, rows in cleaner.anomalies.items():
        table.note(rows, what)
    if not any(pieces.values()):
        raise table.refuse(None, "has no path of two or more usable rows")
    shift = to_tick(target.appears) - int(ticks[np.isfinite(positions[0] + positions[1])].min())
    until = NEVER if target.disappears is None else to_tick(target.disappears)
    intensity = usual_intensity if target.intensity is None else target.intensity
    paths = []
    for key, parts in pieces.items():
        for number, part in enumerate(parts, start=1):
            knots, label = ticks[part] + shift, _numbered(name if len(groups) == 1 else f"{name}-{key}", number)
            states = with_velocities(knots, positions[:, part])
            paths.append(Path(label, int(knots[0]), min(int(knots[-1]) + 1, until), knots, states, intensity))
    return paths


def read_truth(table: Table, ticks: Indices, frame: LocalFrame, max_gap: float | None) -> Truth:
    """Rows are taken as they are. Only a long gap, in which the target counts as absent, is not bridged."""
    positions = frame.positions(table, may_be_empty=True)
    known = {
        name: table.numbers(name, may_be_empty=True)
        for name in ("vx", "vy", "vz", "appeared", "intensity")
        if table.has(name)
    }
    cleaner, paths = PathCleaner(ticks, positions), []
    groups, is_whole = (
        group_rows(table, "target"),
        np.isfinite(positions).all() and all(np.isfinite(each).all() for each in known.values()),
    )
    for name, all_rows in groups.items():
        gaps = set(np.diff(knots := ticks[all_rows]).tolist())
        if (
            is_whole
            and len(gaps) == 1
            and 0 < (step := gaps.pop()) <= to_tick(max_gap or 1e9)
            and not table.is_mot_challenge
        ):
            # Even steps and no empty cell leave nothing to clean.
            given = {key: values[all_rows] for key, values in known.items()}
            paths.append(_true_path(name or "target", knots, positions[:, all_rows], given, step))
            continue
        rows = cleaner.usable(all_rows)
        if conflicts := cleaner.anomalies.get(CONFLICT):
            cause = "a target has two positions at this time; several targets need a target column"
            raise table.refuse(conflicts[0], cause)
        if table.is_mot_challenge:  # which lists a target in every frame that it is in, and keeps its id
            parts = np.split(rows, np.flatnonzero(np.diff(ticks[rows]) > PER_SECOND) + 1)
            paths += [_true_path(name, ticks[part], positions[:, part], {}, 0) for part in parts]
            continue
        parts, usual_step = cleaner.split_at_gaps(rows, max_gap)
        for number, part in enumerate(parts, start=1):
            given = {key: values[part] for key, values in known.items() if np.isfinite(values[part]).all()}
            lead = (usual_step or NEVER) if number == 1 else 0
            paths.append(_true_path(_numbered(name or "target", number), ticks[part], positions[:, part], given, lead))
    cleaner.anomalies.pop(UNSORTED, None)
    for what, listed in cleaner.anomalies.items():
        table.note(listed, what)
    return Truth(sorted(paths, key=lambda path: natural_order(path.name)), frame.layout)


def _true_path(name: str, knots: Indices, positions: Floats, given: dict[str, Floats], lead: int) -> Path:
    """It may have appeared up to `lead` ticks before its first row."""
    velocities = [given[name] for name in ("vx", "vy", "vz") if name in given]
    if len(velocities) == len(positions):
        states = np.array([*positions, *velocities])
    else:
        states = with_velocities(knots, positions)
    appears = int(knots[0])
    if "appeared" in given and appears - lead <= to_tick(given["appeared"][0]) < appears:
        appears = to_tick(given["appeared"][0])
    intensity = float(given["intensity"][0]) if "intensity" in given else 1.0
    return Path(name, appears, int(knots[-1]) + 1, knots, states, intensity)


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name}#{number}"


def keep_selected(table: Table, select: list[str] | None, column: str = "id") -> None:
    if select is None or (select == ["all"] and not table.has(column)):
        return
    ids = table.texts(column, may_be_empty=True)
    present = set(ids)
    if select == ["all"] and "all" not in present:
        return
    for key in select:
        if key not in present:
            raise table.refuse(None, f"has no rows with id '{key}'.{suggestion(key, present)}")
    wanted = set(select)
    table.keep([row for row, key in enumerate(ids) if key in wanted])


def group_rows(table: Table, column: str) -> dict[str, Indices]:
    words, codes = (
        table.coded(column) if table.has(column) else Coded([""][: len(table)], np.zeros(len(table), np.int64))
    )
    groups = dict(zip(words, np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))), strict=False))
    spellings: dict[str, str] = {}
    for key, rows in groups.items():
        if (first := spellings.setdefault(unicodedata.normalize("NFKC", key).casefold().rstrip("."), key)) != key:
            table.note(rows[:1].tolist(), f"'{key[:40]}' and '{first[:40]}' are taken as two targets")
    return groups
