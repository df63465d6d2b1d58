"""The cells of Parquet files and workbooks, as text."""

import io
import re
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any

from testbed.errors import InputError
from testbed.limits import TABLE_BYTES_LIMIT

_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,2})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_UNCALCULATED = re.compile(rb'<c r="([A-Z]{1,2})(\d{1,7})"(?: s="\d+")?><f[^<]*</f>(?:<v ?/>|<v></v>)?</c>')

Cells = list[list[str]]


def cell_text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # an id that was stored as a number
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    return value.isoformat() if isinstance(value, date | time) else str(value)


def parquet_cells(data: bytes, path: Path) -> Cells:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    if 8 * file.metadata.num_rows * file.metadata.num_columns > TABLE_BYTES_LIMIT.most:
        raise InputError(TABLE_BYTES_LIMIT.refusal(), path)
    table = file.read()
    names, columns = list(table.column_names), []
    for column in table.columns:
        if pyarrow.types.is_float32(column.type):  # through its shortest text, so that 100.1 stays 100.1
            column = column.cast("string").cast("double")
        columns.append([cell_text(value) for value in column.to_pylist()])
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] is not None:  # pandas keeps an even index as a range
            names.append(str(index["name"]))
            columns.append([str(index["start"] + row * index["step"]) for row in range(len(table))])
    return [names, *map(list, zip(*columns, strict=True))]


def workbook_cells(data: bytes, path: Path, fit: Callable[[Iterator[list[str]]], int], notes: list[str]) -> Cells:
    """Of the visible sheet whose rows fit best."""
    import openpyxl

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()
        return ([cell_text(value) for value in row] for row in sheet.iter_rows(values_only=True))

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    fits = [fit(rows(sheet)) for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, fits, strict=True) if score == max(fits)]
    if len(best) > 1 and max(fits) > 1:
        raise InputError(f"sheets '{best[0].title}' and '{best[1].title}' both hold such a table: keep one", path)
    if sum(score > 1 for score in fits) > 1:
        notes.append(f"{path}: of the sheets that hold a table, only '{best[0].title}' is read")
    cells = list(rows(best[0]))
    # A sheet that is read as a stream shows neither its merges nor its formulas.
    source = zipfile.ZipFile(io.BytesIO(data)).read(best[0]._worksheet_path)
    for column, row in _places(_UNCALCULATED, source):
        _put(cells[row - 1 : row], column, "a formula with no saved result")
    done = (0, 0)  # overlapping merges are invalid, and would take quadratic time
    for column, top, bottom in _places(_MERGED, source):
        if (column, top) > done and 0 < top <= len(cells) and column < len(cells[top - 1]):
            _put(cells[top:bottom], column, cells[top - 1][column])
            done = (column, bottom)
    return cells


def _places(pattern: re.Pattern[bytes], source: bytes) -> list[tuple[int, ...]]:
    """A column from 0, and rows from 1."""
    from openpyxl.utils import column_index_from_string

    found = pattern.findall(source)
    return sorted((column_index_from_string(letters.decode()) - 1, *map(int, rows)) for letters, *rows in found)


def _put(rows: Cells, column: int, text: str) -> None:
    for row in rows:
        row += [""] * (column + 1 - len(row))
        row[column] = text
