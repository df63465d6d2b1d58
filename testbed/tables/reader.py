"""Opening a table, and finding its header and columns."""

import numpy as np

from fusion.parameters import suggestion
from testbed.errors import InputError
from testbed.limits import TABLE_BYTES_LIMIT
from testbed.tables.columnar import csv_columns, frame_columns
from testbed.tables.columns import Kind
from testbed.tables.formats import HEADER_SEARCH, Rows, read_rows
from testbed.tables.headers import match
from testbed.tables.held import HeldTable, TablePath
from testbed.tables.mot_challenge import as_points
from testbed.tables.table import ColumnTable, Table, TableFormat, no_column_for, with_whole_keys
from testbed.text import read_bytes

_WORTH_COLUMNS = 100_000  # bytes
_LEAST_CLOCK, _LATEST_PLAIN = 100, 1e8  # of the first and the last time of a table that counts from 0


def _by_columns(path: TablePath, kind: Kind, format: TableFormat, notes: list[str], under: str) -> Table | None:
    """For a DataFrame, or a large CSV file as programs write them."""
    if format.encoding or format.time_format or format.decimal == ",":
        return None
    if isinstance(path, HeldTable):
        header = path.header
    elif path.suffix == ".csv" and path.is_file() and path.stat().st_size > _WORTH_COLUMNS:
        data = read_bytes(path, TABLE_BYTES_LIMIT)
        header = data[: data.find(b"\n", 0, _WORTH_COLUMNS) + 1].decode("latin-1").strip().split(",")
    else:
        return None
    found = match(header, kind, format.columns)
    if not (
        "time" in found
        and found.keys() >= format.columns.keys()
        and any(found.keys() >= set(each) for each in kind.needs)
    ):
        return None
    numeric = {place for name, (place, _) in found.items() if kind.columns[name].units is not None}
    textual = {place for place, _ in found.values()} - numeric
    if isinstance(path, HeldTable):
        columns = frame_columns(path.frame, numeric, textual)
    else:
        columns = csv_columns(data, len(header), numeric, textual)
    times = None if columns is None else np.asarray(columns[found["time"][0]])
    # Clock times may have lost digits, and the full reader tells by how they are written.
    if columns is None or times is None or not len(times) or not (np.abs(times) < _LATEST_PLAIN).all():
        return None
    if times.min() >= _LEAST_CLOCK:  # which may be hhmmss, with its zeros in front
        return None
    line = 0 if isinstance(path, HeldTable) else 1
    return ColumnTable(Table(path, Rows([header], [line], ","), 0, found, kind, format, notes, under), columns)


def read_table(path: TablePath, kind: Kind, format: TableFormat, notes: list[str], under: str = "") -> Table:
    """`under` is the key that holds `format`, where that is not beside the file's name."""
    format = _with_known_columns(path, kind, format)
    if (plain_table := _by_columns(path, kind, format, notes, under)) is not None:
        return plain_table
    rows = read_rows(path, lambda row: len(match(row, kind, format.columns)), format.encoding, notes)
    rows = _with_only_header(rows, kind) or rows
    if kind.may_be_boxes and not format.columns:
        rows = as_points(rows, is_truth="target" in kind.columns) or rows
    best, most = 0, -1
    for place, row in enumerate(rows.cells[:HEADER_SEARCH]):
        found = match(row, kind, format.columns)
        if found.keys() >= format.columns.keys() and any(found.keys() >= set(needs) for needs in kind.needs):
            return Table(path, rows, place, found, kind, format, notes, under)
        if len(found) > most and any(row):
            best, most = place, len(found)
    if most < 0:
        raise InputError("is empty", path)
    header = rows.cells[best]
    found = match(header, kind, format.columns)
    for name, given in format.columns.items():
        if name not in found:
            raise InputError(
                f"has no column '{given}', named for {name}.{suggestion(given, header)}", path, rows.lines[best]
            )
    missing = min(([name for name in needs if name not in found] for needs in kind.needs), key=len)
    raise InputError(with_whole_keys(no_column_for(missing, header), under), path, rows.lines[best])


def _with_only_header(rows: Rows, kind: Kind) -> Rows | None:
    """A bare list of values needs no header, where one column is all that is asked for."""
    if [len(needs) for needs in kind.needs] != [1]:
        return None
    # The space in a date and time will have been taken for the delimiter.
    cells = [[" ".join(row)] if rows.delimiter == " " and ":" in "".join(row) else row for row in rows.cells]
    filled = [row for row in cells if any(row) and not row[0].startswith("#")]
    if not filled or any(any(row[1:]) or not row[0].lstrip("+-.")[:1].isdecimal() for row in filled):
        return None
    if any(match(row, kind, {}) for row in cells[:HEADER_SEARCH]):
        return None
    return Rows([list(kind.needs[0]), *cells], [1, *rows.lines], rows.delimiter)


def _with_known_columns(path: TablePath, kind: Kind, format: TableFormat) -> TableFormat:
    synonyms = {"latitude": "lat", "longitude": "lon", "altitude": "alt", "id": "target", "target": "id"}
    synonyms |= {"id": "platform"} if "platform" in kind.columns else {}
    columns = {
        name if name in kind.columns else synonyms.get(name, name): given for name, given in format.columns.items()
    }
    for name in columns.keys() - kind.columns.keys():
        raise InputError(f"columns.{name}: this table has only {', '.join(kind.columns)}", path)
    return format if columns == format.columns else format.model_copy(update={"columns": columns})
