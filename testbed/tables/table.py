"""The rows of a table, read as text or numbers."""

import copy
import re
from collections.abc import Sequence
from functools import cached_property
from operator import itemgetter
from typing import Literal, cast

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.parameters import LARGEST, Parameters, Text
from testbed.errors import InputError
from testbed.tables.columnar import Coded, Column, NumberCells
from testbed.tables.columns import Kind, plain
from testbed.tables.formats import Rows
from testbed.tables.headers import Found, with_units
from testbed.tables.held import HeldTable, TablePath
from testbed.tables.numbers import decimal_marks, parse_number
from testbed.text import composed, from_cell

_DATES = ("date", "datum", "fecha", "utcdate", "dateutc")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # not a spreadsheet's error
_TOTALS = re.compile(r"(?i)\s*(grand )?(totals?|sum|summe|gesamt|average|mean):?\s*")


class TableFormat(Parameters):
    """Settings for what a table leaves ambiguous. Most tables need none."""

    columns: dict[str, Text] = {}
    """The header of each column that is not found by its usual names, as in `{time: lastposupdate}`."""
    encoding: str | None = None
    """Such as `cp1251`. UTF-8, UTF-16 and Windows-1252 need none."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where 1,234 could be either."""
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "days", "spreadsheet"] | None = None
    """The unit of numeric times. Seconds if not given, or for epoch times whichever unit gives a recent date.
    `spreadsheet` is a date as its serial number, in days from 1900."""
    time_format: str | None = None
    """A `strptime` format, such as `'%d/%m/%Y %H:%M:%S'`, where day and month could be swapped. A separate `date`
    column comes first, and then a space."""
    time_zone: str | None = None
    """The zone of dates that have none, such as `Europe/London`. UTC if not given."""
    altitude_unit: Literal["m", "ft"] | None = None
    """In three dimensions: the unit of an altitude whose header gives none. Metres if not given."""


class Table:
    """The rows under a header. Errors name the line."""

    def __init__(
        self,
        path: TablePath,
        rows: Rows,
        header: int,
        found: Found,
        kind: Kind,
        format: TableFormat,
        notes: list[str],
        under: str,
    ) -> None:
        self.path, self.format, self.notes, self._under = path, format, notes, under
        self._kind, self._delimiter = kind, rows.delimiter
        self.is_mot_challenge = rows.is_mot_challenge
        self._cells: dict[str, Sequence[str]] = {}
        self._header, self._header_line = rows.cells[header], rows.lines[header]
        self._found = found
        self._rows, self._lines = self._body(rows.cells[header + 1 :], rows.lines[header + 1 :])
        if self._rows and (with_own_units := with_units(found, self._rows[0], kind)):
            self._found, self._rows, self._lines = with_own_units, self._rows[1:], self._lines[1:]
        if self._rows and self._is_total(self._rows[-1]):
            self.note([len(self) - 1], "a row of totals, left out")
            self._rows, self._lines = self._rows[:-1], self._lines[:-1]
        headings = list(map(plain, self._header))
        for name, (place, unit) in self._found.items():
            units = kind.columns[name].units
            if headings.count(headings[place]) > 1:
                raise self.refuse(None, f"two columns are headed '{self._header[place]}'")
            if unit and units and unit not in units and name not in format.columns:
                known = f"known are {', '.join(units)}; naming it under columns takes the numbers as they are"
                raise self.refuse(None, f"the unit '{unit}' of '{self._header[place]}' is unknown: {known}")

    def _body(self, rows: list[list[str]], lines: Sequence[int]) -> tuple[list[list[str]], Sequence[int]]:
        """Without empty rows, comments and repeated headers, and each with a cell for every column in use."""
        width = len(self._header)
        if set(map(len, rows)) == {width}:
            starts = {cell.strip()[:1] for cell in set(map(itemgetter(0), rows))}
            if not starts & {"", "#", "\ufeff"} and self._header not in rows:
                return rows, lines
        kept, kept_lines, needed = [], [], max(place for place, _ in self._found.values()) + 1
        marked = sum(bool(row and _COMMENT.match(row[0])) for row in rows)
        for row, line in zip(rows, lines, strict=True):
            filled = [cell for cell in row if cell.strip()]
            if not filled or [row[0].lstrip("\ufeff"), *row[1:]] == self._header:
                continue
            if _COMMENT.match(row[0]):
                if len(filled) < needed - 1 or row[0][:2] == "# ":
                    continue
                if 2 * marked <= len(rows):  # or else ids start so
                    self.notes.append(f"{self.path}, line {line}: starts with #, so left out")
                    continue
            if self._delimiter == " " and needed <= len(filled) < sum(map(bool, self._header)):
                cause = f"has {len(filled)} cells, and spaces cannot show which are empty: write NA in those"
                raise InputError(cause, self.path, line)
            if any(cell.strip() for cell in row[width:]):
                hint = " Numbers with a decimal comma need quotes, or semicolons between them." * (
                    self._delimiter == ","
                )
                raise InputError(f"has {len(row)} cells, and the header {width}.{hint}", self.path, line)
            kept.append(row + [""] * (needed - len(row)))
            kept_lines.append(line)
        return kept, kept_lines

    def _is_total(self, row: list[str]) -> bool:
        if self.has("time") and re.search(r"\d", row[self._found["time"][0]]):
            return False
        return any(map(_TOTALS.fullmatch, row))

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, name: str) -> bool:
        return name in self._found

    def heading(self, name: str) -> str:
        return self._header[self._found[name][0]].strip()

    def line(self, row: int) -> int:
        return self._lines[row]

    def refuse(self, row: int | None, cause: str) -> InputError:
        return InputError(
            with_whole_keys(cause, self._under), self.path, self._header_line if row is None else self._lines[row]
        )

    def note(self, rows: Sequence[int], what: str) -> None:
        if len(rows):
            more = f" (and {len(rows) - 1} more)" if len(rows) > 1 else ""
            line = min(self._lines[row] for row in rows)
            self.notes.append(f"{self.path}, line {line}{more}: {with_whole_keys(what, self._under)}")

    def keep(self, rows: Sequence[int] | Indices) -> None:
        self._rows, self._lines = [self._rows[row] for row in rows], [self._lines[row] for row in rows]
        self._cells.clear()

    def part(self, rows: Indices) -> "Table":
        """Some of its rows, which keep their lines."""
        part = self.without()
        part.keep(rows)
        return part

    def without(self, *names: str) -> "Table":
        """As if it did not have these columns. The whole table settles the decimal mark."""
        other = copy.copy(self)
        other._decimal, other._cells = self._decimal, {}
        other._found = {name: each for name, each in self._found.items() if name not in names}
        return other

    def cells(self, name: str) -> Sequence[str]:
        if name not in self._found:
            raise self.refuse(None, no_column_for([name], self._header))
        if name not in self._cells:
            self._cells[name] = list(map(itemgetter(self._found[name][0]), self._rows))
        return self._cells[name]

    def dates_beside(self, name: str) -> list[str] | None:
        """A separate `date` column, where the given one holds only the time of day."""
        places = [place for place, cell in enumerate(self._header) if plain(cell) in _DATES]
        if not places or places[0] == self._found[name][0]:
            return None
        return [row[places[0]] if places[0] < len(row) else "" for row in self._rows]

    def unit(self, name: str) -> float | None:
        """What the header says to multiply by, if it says."""
        return (self._kind.columns[name].units or {}).get(self._found[name][1]) or None

    def texts(self, name: str, *, may_be_empty: bool = False) -> list[str]:
        cells = self.cells(name)
        cleaned = {cell: _cleaned(cell) for cell in set(cells)}
        texts = list(map(cleaned.__getitem__, cells))
        if not may_be_empty and "" in cleaned.values():
            raise self.refuse(texts.index(""), f"{name} is empty")
        return texts

    def coded(self, name: str, *, may_be_empty: bool = False) -> Coded:
        """`texts`, as the distinct ones in the order that they come, and which each row has."""
        texts, numbers = self.texts(name, may_be_empty=may_be_empty), dict[str, int]()
        codes = np.array([numbers.setdefault(text, len(numbers)) for text in texts], np.int64)
        return Coded(list(numbers), codes)

    def numbers(self, name: str, *, may_be_empty: bool = False) -> Floats:
        """In SI units and degrees. An empty cell is NaN, if it is allowed."""
        values = self.raw_numbers(name)
        if unit := self.unit(name):
            values = values.clip(-1e300, 1e300) * unit
        if not may_be_empty and (empty := np.isnan(values)).any():
            raise self.refuse(int(empty.argmax()), f"{name} is empty or not a number")
        if (huge := np.abs(values) > LARGEST).any():
            raise self.refuse(
                int(huge.argmax()),
                f"{name} is {self.cells(name)[int(huge.argmax())]}: it must be finite and under 1e15",
            )
        return values

    def raw_numbers(self, name: str) -> Floats:
        cells = self.cells(name)
        if self._decimal == "." and "_" not in "".join(cells):
            try:
                return np.fromiter(map(float, map({"": "nan"}.get, cells, cells)), float, len(cells))
            except ValueError:
                pass
        values = [self.number(cell) for cell in cells]
        if None in values:
            row = values.index(None)
            raise self.refuse(
                row, f"{name} is '{cells[row][:40]}', which is not a number with '{self._decimal}' as its decimal mark"
            )
        return np.array(values, float)

    def number(self, cell: str) -> float | None:
        return parse_number(cell, self._decimal)

    @cached_property
    def _decimal(self) -> str:
        """Settled for the whole file by any number that can be read only one way."""
        if self.format.decimal is not None:
            return self.format.decimal
        numeric = [self.cells(name) for name in self._found if self._kind.columns[name].units is not None]
        has_commas = any("," in "".join(cells) for cells in numeric)
        if not has_commas and self._delimiter != ";":
            return "."
        unsure = None
        for cells in numeric:
            for row, cell in enumerate(cells):
                if len(marks := decimal_marks(cell)) == 1:
                    return marks
                if marks and unsure is None:
                    unsure = (row, cell)
        if unsure is None:
            return "."
        if not has_commas:
            self.note([unsure[0]], f"'{unsure[1]}' is read with a decimal point; if that marks thousands, set decimal")
            return "."
        raise self.refuse(
            unsure[0], f"'{unsure[1]}' may hold a decimal mark or a thousands mark: set decimal to ',' or '.'"
        )


class ColumnTable(Table):
    """One whose every row has a time, and whose numbers are all plain."""

    def __init__(self, header: Table, columns: dict[int, Column]) -> None:
        vars(self).update(vars(header))
        self._columns, self._decimal = columns, "."
        first = 1 if isinstance(self.path, HeldTable) else 2
        self._lines = range(first, first + len(columns[self._found["time"][0]]))

    def __len__(self) -> int:
        return len(self._lines)

    def keep(self, rows: Sequence[int] | Indices) -> None:
        chosen = np.asarray(rows, np.int64)
        self._lines = cast(Sequence[int], np.asarray(self._lines)[chosen])
        self._columns = {
            place: each._replace(codes=each.codes[chosen]) if isinstance(each, Coded) else each[chosen]
            for place, each in self._columns.items()
        }

    def _column(self, name: str) -> Column:
        if name not in self._found:
            raise self.refuse(None, no_column_for([name], self._header))
        return self._columns[self._found[name][0]]

    def cells(self, name: str) -> Sequence[str]:
        column = self._column(name)
        return (
            np.array(column.words, object)[column.codes].tolist() if isinstance(column, Coded) else NumberCells(column)
        )

    def coded(self, name: str, *, may_be_empty: bool = False) -> Coded:
        if isinstance(column := self._column(name), Coded):
            words = list(map(_cleaned, column.words[: column.codes.max(initial=-1) + 1]))
            is_in_order = (np.diff(np.maximum.accumulate(column.codes), prepend=-1) <= 1).all()
            if is_in_order and len(set(words)) == len(words) and (may_be_empty or all(words)):
                return Coded(words, column.codes)
        return super().coded(name, may_be_empty=may_be_empty)

    def raw_numbers(self, name: str) -> Floats:
        return super().raw_numbers(name) if isinstance(column := self._column(name), Coded) else column.copy()


def _cleaned(cell: str) -> str:
    return from_cell(composed(cell.strip().rstrip("\0")))


def with_whole_keys(cause: str, under: str) -> str:
    """With any setting that it advises given by its whole path."""
    advice = rf"\b(set|see|as|under) ({'|'.join(TableFormat.model_fields)}|max_gap)\b"
    return re.sub(advice, rf"\1 {under}.\2", cause) if under else cause


def no_column_for(names: list[str], header: list[str]) -> str:
    if all(parse_number(cell, ".") is not None for cell in header):
        return f"has no header: add a first row that names its columns, such as {','.join(names)}"
    headers = ", ".join(cell[:30] for cell in header[:30])
    return (
        f"has no column for {' or '.join(names)} among: {headers}. Name it in the settings, as columns: "
        f"{{{names[0]}: HEADER}}"
    )
