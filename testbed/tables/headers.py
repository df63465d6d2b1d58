"""Which of a table's columns is which, and in what unit."""

import re
from functools import lru_cache

from testbed.tables.columns import Column, Kind, plain

Found = dict[str, tuple[int, str]]


@lru_cache(maxsize=1024)
def _readings(header: str) -> list[tuple[str, str, bool]]:
    """The ways to read a header as (name, unit, whether the unit is surely one): `x (km)`, `x_km`, `x`."""
    text = header.strip().casefold()
    if bracketed := re.fullmatch(r"(.+?)[(\[]([^(\[]*)[)\]]", text):
        return [(plain(bracketed[1]), bracketed[2].strip(), True), (plain(text), "", True)]
    suffixed = re.fullmatch(r"(.+)[\s_]([^\s_]+)", text)
    return [(plain(text), "", True), *([(plain(suffixed[1]), suffixed[2], False)] if suffixed else [])]


def match(row: list[str], kind: Kind, named: dict[str, str]) -> Found:
    """For each column that this row names: its place, and the unit in its header."""
    cells = [_readings(cell[:200]) for cell in row[:1000]]
    found: Found = {}
    for name, given in named.items():
        for place, cell in enumerate(row[:1000]):
            if cell.strip() == given or (name not in found and plain(cell) == plain(given)):
                units = kind.columns[name].units or {}
                found[name] = (place, next((unit for _, unit, _ in cells[place] if unit in units), ""))
    for name, column in kind.columns.items():
        taken = {place for place, _ in found.values()}
        if name not in named and (best := _likeliest(column, cells, taken)):
            found[name] = best
    return found


def _likeliest(column: Column, cells: list[list[tuple[str, str, bool]]], taken: set[int]) -> tuple[int, str] | None:
    options = [
        (column.names.index(name), bool(unit), place, unit)
        for place, ways in enumerate(cells)
        for name, unit, surely_unit in ways
        if name in column.names and place not in taken and (surely_unit or unit in (column.units or ()))
    ]
    return min(options)[2:] if options else None


def with_units(found: Found, row: list[str], kind: Kind) -> Found | None:
    """With the units from the row under the header, if that is what the row holds."""
    words = {
        name: row[place].strip(" ()[]").casefold()
        for name, (place, _) in found.items()
        if place < len(row) and kind.columns[name].units is not None
    }
    if any(re.search(r"\d", word) for word in words.values()):
        return None
    known = any(word in (kind.columns[name].units or ()) for name, word in words.items())
    if not known and any(cell.strip(" -") for cell in row):
        return None
    # Under a time there may be its form, such as hh:mm:ss, which is not a unit.
    units = {name: word for name, word in words.items() if word.strip("-") and not re.search(r"yy|hh:", word)}
    return {name: (place, units.get(name) or unit) for name, (place, unit) in found.items()}
