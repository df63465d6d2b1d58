"""From the bytes of a table to rows of text, whatever the format."""

import csv
import io
import json
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from testbed import limits
from testbed.errors import InputError
from testbed.text import decode, read_bytes

HEADER_SEARCH = 100  # rows
_JSON = re.compile(r"\s*(?://.*\s*)?(?:\[\s*[{\]]|\{)")
_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,2})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_DELIMITERS = ",;\t| "


class Rows(NamedTuple):
    cells: list[list[str]]
    lines: Sequence[int]  # of each row in a text file; in other formats, the row's number
    delimiter: str | None = None  # None where numbers were stored as numbers


def read_rows(path: Path, fit: Callable[[list[str]], int], encoding: str | None, notes: list[str]) -> Rows:
    """`fit` says how much a row looks like the header, which settles the delimiter or the sheet."""
    data = read_bytes(path, limits.TABLE_BYTES)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook: save it as .xlsx or CSV", path)
    if not data.startswith((b"PAR1", b"PK\x03\x04")):
        text = decode(data, path, notes, encoding)
        return _json(text, path) if _JSON.match(text) else _delimited(text, path, fit)
    try:
        cells = _parquet(data, path) if data.startswith(b"PAR1") else _workbook(data, path, fit)
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        raise InputError(f"cannot be read as Parquet or xlsx: {error}", path) from None
    return Rows(cells, range(1, len(cells) + 1))


def _best(rows: Iterator[list[str]], fit: Callable[[list[str]], int]) -> int:
    try:
        return max(map(fit, islice(rows, HEADER_SEARCH)), default=0)
    except csv.Error:
        return 0


def _delimited(text: str, path: Path, fit: Callable[[list[str]], int]) -> Rows:
    def reader(source: str, delimiter: str) -> Any:
        return csv.reader(io.StringIO(source), delimiter=delimiter, skipinitialspace=True)

    head = text[:65536]
    candidates = [delimiter for delimiter in _DELIMITERS if delimiter in head] or [","]
    if declared := re.match(r'"?sep=([^\w"\n])"?\n', text):
        candidates = [declared[1]]
    if len(candidates) > 1:
        candidates.sort(key=lambda delimiter: -_best(reader(head, delimiter), fit))
    parser = reader(text, candidates[0])
    try:
        cells = list(parser)
    except csv.Error as error:
        raise InputError(f"is not a readable table: {error}", path, parser.line_num) from None
    for row in cells[:HEADER_SEARCH] if candidates[0] == " " else []:
        if row[:1] in (["#"], ["%"]) and len(row) > 1:
            row[:2] = [f"# {row[1]}"]  # numpy writes the header as a comment, whose mark is not a column
    if parser.line_num == len(cells):
        return Rows(cells, range(1, len(cells) + 1), candidates[0])
    lines, line = [], 1
    for row in cells:
        lines.append(line)
        line += 1 + sum(cell.count("\n") for cell in row)
    if cells[-1] and "\n" in cells[-1][-1] and not text.rstrip().endswith('"'):
        raise InputError("a quote opens in this row and never closes", path, lines[-1])
    return Rows(cells, lines, candidates[0])


def _cell(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))  # an id that was stored as a number
    if hasattr(value, "total_seconds"):
        return repr(value.total_seconds())
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def _json(text: str, path: Path) -> Rows:
    decoder, values, end = json.JSONDecoder(), [], 0
    try:
        while start := re.compile(r"\S").search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {getattr(error, 'msg', error)}", path, getattr(error, "lineno", 1)) from None
    records = values[0] if len(values) == 1 and isinstance(values[0], list) else values
    if len(records) == 1 and isinstance(records[0], dict):
        if (by_column := _json_columns(records[0])) is not None:
            return Rows(by_column, range(len(by_column)))
        lists = [item for item in records[0].values() if isinstance(item, list) and item and isinstance(item[0], dict)]
        records = lists[0] if len(lists) == 1 else records
    if not all(isinstance(record, dict) for record in records):
        raise InputError("JSON must be a list of records, one per row", path)
    header = list(dict.fromkeys(key for record in records for key in record))
    if len(header) * len(records) > limits.TABLE_BYTES.most / 8:
        raise InputError(limits.TABLE_BYTES.refusal(), path)
    return Rows([header, *([_cell(record.get(key)) for key in header] for record in records)], range(len(records) + 1))


def _json_columns(content: dict[str, Any]) -> list[list[str]] | None:
    """The rows of `{column: [values]}`, or of `{column: {row: value}}`, which pandas writes by default."""
    columns = list(content.values())
    if columns and all(isinstance(each, dict) and each.keys() == columns[0].keys() for each in columns):
        columns = [[each[row] for row in columns[0]] for each in columns]
    if not columns or not all(isinstance(each, list) and len(each) == len(columns[0]) for each in columns):
        return None
    if any(isinstance(each[0], dict | list) for each in columns if each):
        return None
    return [list(content), *([_cell(value) for value in row] for row in zip(*columns, strict=True))]


def _parquet(data: bytes, path: Path) -> list[list[str]]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
    if 8 * file.metadata.num_rows * file.metadata.num_columns > limits.TABLE_BYTES.most:
        raise InputError(limits.TABLE_BYTES.refusal(), path)
    table = file.read()
    columns = [[_cell(value) for value in column.to_pylist()] for column in table.columns]
    return [table.column_names, *map(list, zip(*columns, strict=True))]


def _workbook(data: bytes, path: Path, fit: Callable[[list[str]], int]) -> list[list[str]]:
    import openpyxl

    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(member.file_size for member in archive.infolist()) > limits.TABLE_BYTES.most:
        raise InputError(limits.TABLE_BYTES.refusal(), path)

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()
        return ([_cell(value) for value in row] for row in sheet.iter_rows(values_only=True))

    sheets = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets
    fits = [_best(rows(sheet), fit) for sheet in sheets]
    best = [sheet for sheet, score in zip(sheets, fits, strict=True) if score == max(fits)]
    if len(best) > 1 and max(fits) > 1:
        raise InputError(f"sheets '{best[0].title}' and '{best[1].title}' both hold such a table: keep one", path)
    cells = list(rows(best[0]))
    _fill_merged(cells, archive.read(best[0]._worksheet_path))  # a sheet that is read as a stream hides its merges
    return cells


def _fill_merged(cells: list[list[str]], sheet: bytes) -> None:
    """A value in cells that are merged downwards belongs to each of their rows."""
    from openpyxl.utils import column_index_from_string

    merges = sorted(
        (column_index_from_string(letters.decode()) - 1, int(top), int(bottom))
        for letters, top, bottom in _MERGE.findall(sheet)
    )
    done = (0, 0)  # overlapping merges are invalid, and would take quadratic time
    for column, top, bottom in merges:
        if (column, top) > done and 0 < top <= len(cells) and column < len(cells[top - 1]):
            done = (column, bottom)
            for row in cells[top:bottom]:
                row += [""] * (column + 1 - len(row))
                row[column] = cells[top - 1][column]
