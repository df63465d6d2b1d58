"""Whether tables that come with no scenario are compared in the plane or in three dimensions."""

from typing import NamedTuple

import numpy as np

from fusion.state import PLANE, SPACE, StateLayout
from testbed.errors import InputError
from testbed.tables.columns import VERTICAL_COLUMNS, Kind, in_layout, plain
from testbed.tables.held import TablePath
from testbed.tables.reader import read_table
from testbed.tables.table import Table, TableFormat


class Source(NamedTuple):
    path: TablePath
    kind: Kind
    format: TableFormat
    under: str  # the key that holds `format`

    def read(self, layout: StateLayout, notes: list[str]) -> Table:
        format = self.format
        if layout is PLANE:
            level = {name: each for name, each in format.columns.items() if name not in (*VERTICAL_COLUMNS, "altitude")}
            format = format.model_copy(update={"columns": level})
        return read_table(self.path, in_layout(self.kind, layout), format, notes, self.under)


class _Trial(NamedTuple):
    """A table as read in three dimensions."""

    table: Table | None
    notes: list[str]
    vertical: str | None = None  # the header of its z or altitude
    fault: InputError | None = None


def read_in_common_layout(
    sources: list[Source], dimensions: int | None, notes: list[str]
) -> tuple[list[Table], StateLayout]:
    """If `dimensions` does not say, there are three when every table has z or an altitude that can be read."""
    if dimensions is not None:
        return [source.read(StateLayout(dimensions), notes) for source in sources], StateLayout(dimensions)
    trials = [_in_space(source) for source in sources]
    layout = SPACE if all(trial.vertical for trial in trials) else PLANE
    tables = []
    for source, trial in zip(sources, trials, strict=True):
        if trial.table is not None and (layout is SPACE or not any(map(trial.table.has, VERTICAL_COLUMNS))):
            notes += trial.notes
            trial.table.notes = notes
            tables.append(trial.table)
        else:
            tables.append(source.read(PLANE, notes))
    if layout is PLANE:
        notes += _why_planar(sources, trials)
    return tables, layout


def _in_space(source: Source) -> _Trial:
    notes: list[str] = []
    try:
        table = source.read(SPACE, notes)
        name = _vertical_column(table)
        if name == "alt":
            table = table.without("height")
        # A tracker that reported nothing has no altitudes either, and is no reason to leave out the truth's.
        is_given = name is not None and (np.isfinite(table.numbers(name, may_be_empty=True)).any() or _is_blank(table))
        return _Trial(table, notes, table.heading(name) if name and is_given else None)
    except InputError as error:
        return _Trial(None, [], fault=error)


def _vertical_column(table: Table) -> str | None:
    """Beside x and y, a height may be a bounding box's and an elevation an angle, so those count only if named."""
    names = ("z", "height", "alt") if table.has("x") else ("alt", "height", "z")
    for name in (*table.format.columns, *names):
        if name in names and table.has(name):
            is_doubtful = table.has("x") and plain(table.heading(name)).startswith(("height", "ele"))
            if name in table.format.columns or not is_doubtful:
                return name
    return None


def _is_blank(table: Table) -> bool:
    return bool(np.isnan(table.numbers("x" if table.has("x") else "lat", may_be_empty=True)).all())


def _why_planar(sources: list[Source], trials: list[_Trial]) -> list[str]:
    if faults := [trial.fault for trial in trials if trial.fault]:
        return [f"{faults[0]}; so the score is in the plane, and dimensions=2 says that this is meant"]
    lacking = next(source for source, trial in zip(sources, trials, strict=True) if not trial.vertical)
    return [
        f"{source.path}: '{trial.vertical}' is not scored, since {lacking.path.name} has no z or altitude. Set "
        f"{lacking.under}.columns.z to name one, dimensions=3 to score without, or dimensions=2 for the plane"
        for source, trial in zip(sources, trials, strict=True)
        if trial.vertical
    ]
