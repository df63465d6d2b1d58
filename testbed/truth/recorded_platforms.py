"""Platforms' paths from tables: a file that a scenario names, or a recording's own."""

import pathlib

import numpy as np

from fusion.arrays import Floats, Indices
from nodes.ticks import PER_SECOND, to_tick
from testbed.tables.columns import PLATFORMS, in_layout
from testbed.tables.geography import LocalFrame, fixes_of
from testbed.tables.reader import read_table
from testbed.tables.table import Table
from testbed.tables.times import read_times
from testbed.truth.cleaning import PathCleaner
from testbed.truth.paths import Path, with_velocities
from testbed.truth.platforms import PlatformPath
from testbed.truth.recorded import group_rows, keep_selected
from testbed.truth.settings import PlatformFile

# A gap is worth a note if it is this many times the median step, and long enough for a vehicle to turn in (s).
_LONG_GAP, _LEAST_LONG_GAP = 10, 5.0
_ALIGNED = 0.8  # the mean cosine between heading and course of a vehicle that points about the way that it goes


def read_platform_file(name: str, settings: PlatformFile, frame: LocalFrame, notes: list[str]) -> PlatformPath:
    """Cleaned as a target's path is, but never broken, since a platform is always somewhere."""
    table = read_table(pathlib.Path(settings.file), in_layout(PLATFORMS, frame.layout), settings, notes)
    keep_selected(table, settings.select, "platform")
    groups = group_rows(table, "platform")
    if len(groups) > 1 and len(groups) < len(table):
        raise table.refuse(None, f"has the paths of {len(groups)} ids, and platform '{name}' must select one")
    ticks, positions = read_times(table).ticks, frame.positions(table, may_be_empty=True)
    cleaner = PathCleaner(ticks, positions, fixes_of(table), cleans=settings.clean)
    rows = cleaner.without_faults(np.arange(len(table)), settings.max_speed)
    for what, listed in cleaner.anomalies.items():
        table.note(listed, what)
    if len(rows) < 2:
        raise table.refuse(None, "has no path of two or more usable rows")
    return _through(name, table, rows, ticks + to_tick(settings.appears) - ticks[rows[0]], positions)


def read_platforms(table: Table, ticks: Indices, frame: LocalFrame, only: str | None) -> dict[str, PlatformPath]:
    """A recording's rows are taken as they are. With no column of ids, all are of the `only` platform."""
    if only is None and not table.has("platform"):
        raise table.refuse(None, "has no column for platform, which must say whose each row is")
    positions = frame.positions(table, may_be_empty=True)
    cleaner, paths = PathCleaner(ticks, positions), {}
    for name, all_rows in group_rows(table, "platform").items():
        if len(rows := cleaner.usable(all_rows)):
            paths[name or str(only)] = _through(name, table, rows, ticks, positions)
    for what, listed in cleaner.anomalies.items():
        table.note(listed, what)
    return paths


def _through(name: str, table: Table, rows: Indices, ticks: Indices, positions: Floats) -> PlatformPath:
    knots, names = ticks[rows], [f"v{axis}" for axis in "xyz"[: len(positions)]]
    gaps = np.diff(knots)
    if len(gaps):
        long = gaps > max(_LONG_GAP * np.median(gaps), _LEAST_LONG_GAP * PER_SECOND)
        table.note(
            rows[1:][long].tolist(), "a long gap in a platform's path before this row is bridged by a smooth curve"
        )
    velocities = [_complete(table, each, rows) for each in names]
    given = [each for each in velocities if each is not None]
    states = (
        np.vstack([positions[:, rows], *given])
        if len(given) == len(names)
        else with_velocities(knots, positions[:, rows])
    )
    path = Path(name, int(knots[0]), int(knots[-1]) + 1, knots, states, 0.0)
    headings = _headings(table, rows, knots)
    if (
        headings is not None
        and not table.unit("heading")
        and _look_like_radians(headings, PlatformPath(path).at(knots).heading)
    ):
        table.note(
            [int(rows[0])],
            f"'{table.heading('heading')}' is read as degrees, but turns as radians would: head it 'heading (rad)'",
        )
    return PlatformPath(path, headings, _complete(table, "heading_rate", rows))


def _look_like_radians(headings: Floats, courses: Floats) -> bool:
    as_degrees, as_radians = (np.cos(each - np.radians(courses)).mean() for each in (np.radians(headings), headings))
    return bool(np.abs(headings).max() <= 2 * np.pi and as_radians > max(as_degrees, _ALIGNED))


def _complete(table: Table, column: str, rows: Indices) -> Floats | None:
    values = table.numbers(column, may_be_empty=True)[rows] if table.has(column) else None
    return values if values is not None and np.isfinite(values).all() else None


def _headings(table: Table, rows: Indices, knots: Indices) -> Floats | None:
    """Missing ones are interpolated. Ships' transponders write 511 for those."""
    if not table.has("heading"):
        return None
    headings = table.numbers("heading", may_be_empty=True)[rows]
    known = np.isfinite(headings) & (headings != 511)
    if known.all() or not known.any():
        return headings if known.any() else None
    return np.interp(knots, knots[known], np.unwrap(headings[known], period=360))
