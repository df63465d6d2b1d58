"""Paths from tables: real targets to simulate, and the truth of a recording."""

import pathlib
from collections.abc import Iterator

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.parameters import suggestion
from nodes.ticks import NEVER, PER_SECOND, to_tick
from testbed.tables.columns import PATHS
from testbed.tables.geography import Plane
from testbed.tables.reader import Table, read_table
from testbed.tables.times import read_times
from testbed.text import natural
from testbed.truth.paths import Path, Truth
from testbed.truth.settings import Recorded

_LONG_GAP = 10  # times a path's median step
_LONG_GAP_ON_A_GRID = 3
_IMPOSSIBLE_SPEED = 5  # times a path's upper quartile
_ALWAYS_POSSIBLE = 50.0  # m/s
_LONGEST_EXCURSION = 5  # rows


def read_paths(name: str, target: Recorded, plane: Plane, usual_intensity: float, notes: list[str]) -> list[Path]:
    table = read_table(pathlib.Path(target.file), PATHS, target, notes)
    _keep_selected(table, target.select)
    ticks, positions = read_times(table).ticks, plane.positions(table, may_be_empty=True)
    groups = _groups(table, "id")
    quirks: dict[str, list[int]] = {}
    pieces = {
        key: list(_pieces(_usable(rows, ticks, positions, quirks), ticks, positions, target, quirks))
        for key, rows in groups.items()
    }
    for what, rows in quirks.items():
        table.note(rows, what)
    if not any(pieces.values()):
        raise table.refuse(None, "has no path of two or more usable rows")
    shift = to_tick(target.appears) - int(ticks[np.isfinite(positions[0] + positions[1])].min())
    until = NEVER if target.disappears is None else to_tick(target.disappears)
    intensity = usual_intensity if target.intensity is None else target.intensity
    paths = []
    for key, parts in pieces.items():
        for number, part in enumerate(parts, start=1):
            knots, label = (ticks[part] + shift, _numbered(name if len(groups) == 1 else f"{name}-{key}", number))
            states = _with_velocities(knots, positions[:, part])
            paths.append(Path(label, int(knots[0]), min(int(knots[-1]) + 1, until), knots, states, intensity))
    return paths


def read_truth(table: Table, ticks: Indices, plane: Plane) -> Truth:
    """Rows are taken as they are. Only a long gap, in which the target counts as absent, is not bridged."""
    positions = plane.positions(table, may_be_empty=True)
    known = {
        name: table.numbers(name, may_be_empty=True)
        for name in ("vx", "vy", "appeared", "intensity")
        if table.has(name)
    }
    quirks: dict[str, list[int]] = {}
    paths = []
    for name, all_rows in _groups(table, "target").items():
        rows = _usable(all_rows, ticks, positions, quirks)
        if conflicts := quirks.get(_CONFLICT):
            raise table.refuse(
                conflicts[0], "a target has two positions at this time; several targets need a target column"
            )
        gaps = np.diff(ticks[rows])
        usual = np.sort(gaps)[(len(gaps) - 1) // 2] if len(gaps) else 0
        on_a_grid = 2 * np.count_nonzero(np.abs(gaps - usual) <= 1) >= len(gaps)
        breaks = np.flatnonzero(gaps > usual * (_LONG_GAP_ON_A_GRID if on_a_grid else _LONG_GAP)) + 1
        quirks.setdefault(_GAP, []).extend(rows[breaks].tolist())
        for number, part in enumerate(np.split(rows, breaks) if len(rows) else [], start=1):
            knots, given = (
                ticks[part],
                {key: values[part] for key, values in known.items() if np.isfinite(values[part]).all()},
            )
            if "vx" in given and "vy" in given:
                states = np.vstack([positions[:, part], given["vx"], given["vy"]])
            else:
                states = _with_velocities(knots, positions[:, part])
            appears = int(knots[0])
            if (
                "appeared" in given
                and number == 1
                and appears - (usual or NEVER) <= to_tick(given["appeared"][0]) < appears
            ):
                appears = to_tick(given["appeared"][0])
            intensity = float(given["intensity"][0]) if "intensity" in given else 1.0
            paths.append(
                Path(_numbered(name or "target", number), appears, int(knots[-1]) + 1, knots, states, intensity)
            )
    quirks.pop(_UNSORTED, None)
    for what, listed in quirks.items():
        table.note(listed, what)
    return Truth(sorted(paths, key=lambda path: natural(path.name)))


_GAP = "a long gap ends a target, and the rows after it are a new one"
_CONFLICT = "a second position at one time, left out"
_UNSORTED = "time runs backwards; the rows are sorted"


def _numbered(name: str, number: int) -> str:
    return name if number == 1 else f"{name}#{number}"


def _keep_selected(table: Table, select: list[str] | None) -> None:
    if select is None or (select == ["all"] and not table.has("id")):
        return
    ids = table.texts("id", may_be_empty=True)
    present = set(ids)
    if select == ["all"] and "all" not in present:
        return
    for key in select:
        if key not in present:
            raise table.refuse(None, f"has no rows with id '{key}'.{suggestion(key, present)}")
    table.keep([row for row, key in enumerate(ids) if key in select])


def _groups(table: Table, column: str) -> dict[str, Indices]:
    groups: dict[str, list[int]] = {}
    for row, key in enumerate(table.texts(column) if table.has(column) else [""] * len(table)):
        groups.setdefault(key, []).append(row)
    return {key: np.array(rows) for key, rows in groups.items()}


def _usable(rows: Indices, ticks: Indices, positions: Floats, quirks: dict[str, list[int]]) -> Indices:
    """The rows that have a position, in order of time, one for each time."""
    placed = np.isfinite(positions[0, rows] + positions[1, rows])
    quirks.setdefault("no valid position, left out", []).extend(rows[~placed].tolist())
    rows = rows[placed]
    if (np.diff(ticks[rows]) > 0).all():
        return rows
    quirks.setdefault(_UNSORTED, []).extend(rows[1:][np.diff(ticks[rows]) < 0].tolist())
    rows = rows[np.lexsort((positions[1, rows], positions[0, rows], ticks[rows]))]
    again, moved = np.diff(ticks[rows]) == 0, np.diff(positions[:, rows]).any(axis=0)
    quirks.setdefault("a repeated row, left out", []).extend(rows[1:][again & ~moved].tolist())
    quirks.setdefault(_CONFLICT, []).extend(rows[1:][again & moved].tolist())
    return rows[np.concatenate([[True], ~again])]


def _pieces(
    rows: Indices, ticks: Indices, positions: Floats, target: Recorded, quirks: dict[str, list[int]]
) -> Iterator[Indices]:
    """The stretches of one path that can be interpolated."""

    def speeds(earlier: Indices, later: Indices) -> Floats:
        return np.hypot(*(positions[:, later] - positions[:, earlier])) * PER_SECOND / (ticks[later] - ticks[earlier])

    if len(rows) > 1:
        rows = _without_stale(rows, speeds(rows[:-1], rows[1:]), quirks)
        steps = speeds(rows[:-1], rows[1:])
        fastest = target.max_speed or max(
            _IMPOSSIBLE_SPEED * float(np.quantile(steps, 0.75, method="lower")), _ALWAYS_POSSIBLE
        )
        wild = np.zeros(len(rows), bool)
        for jump in np.flatnonzero(steps > fastest).tolist():
            returns = speeds(rows[jump : jump + 1], rows[jump + 2 : jump + 2 + _LONGEST_EXCURSION]) <= fastest
            if returns.any() and not wild[jump]:
                wild[jump + 1 : jump + 2 + returns.argmax()] = True
        quirks.setdefault("an impossible jump away and back, left out (see max_speed)", []).extend(rows[wild].tolist())
        rows = rows[~wild]
        gaps = np.diff(ticks[rows]) / PER_SECOND
        long = gaps > (target.max_gap or _LONG_GAP * np.quantile(gaps, 0.5, method="lower"))
        jumps = (speeds(rows[:-1], rows[1:]) > fastest) & ~long
        quirks.setdefault(f"{_GAP} (see max_gap)", []).extend(rows[1:][long].tolist())
        quirks.setdefault("an impossible jump ends a target, and a new one starts (see max_speed)", []).extend(
            rows[1:][jumps].tolist()
        )
    for piece in np.split(rows, np.flatnonzero(long | jumps) + 1) if len(rows) > 1 else [rows]:
        if len(piece) > 1:
            yield piece
        else:
            quirks.setdefault("a lone row makes no path, left out", []).extend(piece.tolist())


def _without_stale(rows: Indices, steps: Floats, quirks: dict[str, list[int]]) -> Indices:
    """A moving target that repeats its position and then catches up had sent an old fix; one that stops has not."""
    moving = np.flatnonzero(steps > 0)
    stale = np.zeros(len(rows), bool)
    for before, after in zip(moving[:-1].tolist(), moving[1:].tolist(), strict=True):
        if (
            after > before + 1
            and steps[before] > 5
            and steps[after] > 1.4 * min(steps[before], np.median(steps[moving]))
        ):
            stale[before + 2 : after + 1] = True
    if len(moving) and steps[moving[-1]] > _ALWAYS_POSSIBLE:
        stale[moving[-1] + 2 :] = True
    quirks.setdefault("an old position sent again, left out", []).extend(rows[stale].tolist())
    return rows[~stale]


def _with_velocities(knots: Indices, positions: Floats) -> Floats:
    """The velocities of the cubic spline through the positions."""
    from scipy.interpolate import CubicSpline

    times = (knots - knots[0]) / PER_SECOND
    velocities = CubicSpline(times, positions, axis=1)(times, 1) if len(knots) > 1 else np.zeros((2, 1))
    return np.vstack([positions, velocities])
