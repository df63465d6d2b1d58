"""Times as seconds, epoch numbers or dates, and one zero for several tables."""

import re
import warnings
from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from fusion.arrays import Floats, Indices
from nodes.ticks import PER_SECOND, to_tick, to_ticks
from testbed.errors import InputError
from testbed.tables.columns import TIME_UNITS
from testbed.tables.table import Table

EPOCH_FROM = 1e8  # seconds: over three years, so no run's own time, and a date from 1973 on
_ZONE = re.compile(r"(?i):\d\d(?:[.,]\d+)?\s*(?:[ap]m\s*)?(?:z|utc|gmt|(?:utc|gmt)?[+-]\d\d(?::?\d\d)?)$")
_TIME_OF_DAY = re.compile(r"(?i)\d+:\d\d(?::\d\d)?(?:\.\d+)?(?:\s*[ap]m)?")
_DURATION = re.compile(r"\d+ days?,? [\d:.]+|P(\d+D)?T[\d.HMS]+|[\d.]+ ?(ms|s|sec|secs|min|hr)")  # pandas, MATLAB
_SECONDS = re.compile(r"-?[0-9]{1,8}(\.[0-9]*)?")
_DAY = 86_400 * PER_SECOND
_SERIAL_OF_1970 = 25_569
_NO_ZONE = "its dates have no zone and were read as UTC (see time_zone)"
_NO_ORDER = "its dates may be day or month first (see time_format)"
_NO_DATE = "its times have no date"
_DOUBTS = ("", _NO_ZONE, _NO_ORDER, _NO_DATE)  # from the least to the gravest
_HHMMSS = re.compile(r"\d{6}([.,]\d*)?")
_EXIF_DATE = re.compile(r"^(\d{4}):(\d\d):(\d\d)")
_SHORT_NAMED_DATE = re.compile(r"^(\d\d?)-([A-Za-z]{3})-(\d\d)(?!\d)")
_NUMERIC_DATE = re.compile(r"(\d\d?)([./-])(\d\d?)[./-](\d{4}|\d\d)(?!\d),?(.*)")


class Times(NamedTuple):
    ticks: Indices
    by_clock: bool  # counted from 1970, not from the start of a run
    table: Table
    doubt: str = ""  # a guess that is harmless unless this table must agree with another


class Zero(NamedTuple):
    """Time 0, as each kind of table would write it."""

    by_clock: int = 0
    plain: int = 0


def read_times(table: Table) -> Times:
    cells = table.cells("time")
    if not cells:
        return Times(np.empty(0, np.int64), False, table)
    if table.format.time_format is None and table.number(cells[0]) is not None:
        return _from_numbers(table)
    if table.format.time_format is None and _DURATION.fullmatch(cells[0].strip()):
        return _from_durations(table, list(cells))
    return _from_dates(table, [re.sub(r"(:\d\d),(\d)", r"\1.\2", " ".join(cell.split())) for cell in cells])


def _from_numbers(table: Table) -> Times:
    values = table.raw_numbers("time")
    if not (finite := np.isfinite(values)).all():
        row = int(finite.argmin())
        hint = ": if cells are merged, fill each row" * (row > 0 and not table.cells("time")[row].strip())
        raise table.refuse(row, f"time is empty or not finite{hint}")
    sizes = np.abs(values).clip(max=1e300)
    if table.format.time_unit == "spreadsheet":
        return _from_serial_days(table, values)
    unit = TIME_UNITS[table.format.time_unit] if table.format.time_unit else table.unit("time")
    if unit is None:
        if 30_000 < values[0] < 60_000 and _moves_like_days(values):
            raise table.refuse(
                0, "time may be a spreadsheet's serial date or seconds: set time_unit to spreadsheet or s"
            )
        if 1.9e13 < sizes[0] < 2.2e13:
            raise table.refuse(0, "time looks like a date without separators: set time_format, such as '%Y%m%d%H%M%S'")
        if sizes[0] < 240_000 and _moves_like_a_clock(table, values):
            raise table.refuse(0, "time may be hhmmss or seconds: set time_format to '%H%M%S', or time_unit to s")
        unit = _epoch_unit(sizes[0])
    by_clock = sizes * unit >= EPOCH_FROM
    if (odd := (by_clock != by_clock[0]) | (sizes * unit >= 1e11)).any():
        row = int(odd.argmax())
        raise table.refuse(
            row, f"time {table.cells('time')[row]} is out of scale with the rest, or with any date; see time_unit"
        )
    if by_clock[0] and re.search(r"\.\d{0,6}[eE]\+\d", table.cells("time")[0]):
        raise table.refuse(
            0, f"time {table.cells('time')[0]} has lost its last digits, as a spreadsheet's E+ format does"
        )
    whole = np.floor(values * unit)
    return Times(
        whole.astype(np.int64) * PER_SECOND + to_ticks((values - whole / unit) * unit), bool(by_clock[0]), table
    )


def _from_durations(table: Table, cells: list[str]) -> Times:
    import pandas as pd

    spans = pd.to_timedelta([cell if _DURATION.fullmatch(cell.strip()) else None for cell in cells], errors="coerce")
    if spans.isna().any():
        raise table.refuse(int(spans.isna().argmax()), "this time is not a duration like the first")
    return Times(spans.as_unit("us").asi8, False, table)


def _epoch_unit(size: float) -> float:
    """The largest unit that makes this a date before the year 5000."""
    return next((unit for unit in (1.0, 1e-3, 1e-6) if size * unit < 1e11), 1e-9)


def _moves_like_days(values: Floats) -> bool:
    steps = np.diff(np.unique(values))
    return bool(len(steps) and (steps.sum() < 1 or (steps.sum() < 30 and np.median(steps) < 0.005)))


def _moves_like_a_clock(table: Table, values: Floats) -> bool:
    """As a GPS receiver's 235959 does, which has no seconds or minutes from 60 to 99."""
    if not all(_HHMMSS.fullmatch(cell.strip()) for cell in table.cells("time")):
        return False
    if values.max() >= 240_000 or (values % 100).max() >= 60 or (values % 10_000).max() >= 6000:
        return False
    return table.dates_beside("time") is not None or (len(set(values // 100)) > 1 and len(set(values % 100)) > 5)


def _from_serial_days(table: Table, days: Floats) -> Times:
    if (odd := (days < 0) | (days > 1e5)).any():
        raise table.refuse(int(odd.argmax()), "time is not a spreadsheet's serial date; see time_unit")
    milliseconds = np.rint((days - _SERIAL_OF_1970) * 86_400_000)  # all that a spreadsheet keeps
    return _from_dates(table, np.datetime_as_string(milliseconds.astype("datetime64[ms]")).tolist())


def _from_dates(table: Table, cells: list[str]) -> Times:
    import pandas as pd

    format, doubt = table.format, ""
    pattern, dates = format.time_format, table.dates_beside("time")
    if pattern is not None and not re.search(r"%[dejcxsDF]", pattern):
        ticks = _parse(table, cells, pattern).as_unit("us").asi8 % _DAY
        if dates is None:
            return _from_times_of_day(table, ticks)
        pattern, cells = None, [text[11:] for text in np.datetime_as_string(ticks.astype("datetime64[us]")).tolist()]
    if dates is not None and all(_TIME_OF_DAY.fullmatch(cell) or _HHMMSS.fullmatch(cell) for cell in cells):
        cells = [f"{date.strip()} {cell}" for date, cell in zip(dates, cells, strict=True)]
    elif pattern is None and all(_TIME_OF_DAY.fullmatch(cell) for cell in cells):
        if short := next((cell for cell in cells if re.fullmatch(r"\d+:[\d.]+", cell)), None):
            cause = f"time '{short}' may be hours or minutes first: set time_format, such as '%H:%M' or '%M:%S.%f'"
            raise table.refuse(cells.index(short), cause)
        return _from_times_of_day(table, _parse(table, [f"1970-01-01 {cell}" for cell in cells]).as_unit("us").asi8)
    if pattern is None:
        cells = [_EXIF_DATE.sub(r"\1-\2-\3", _SHORT_NAMED_DATE.sub(r"\1 \2 20\3", cell)) for cell in cells]
        if _NUMERIC_DATE.match(cells[0]):
            cells, doubt = _year_first(table, cells)
        if not any(re.search(r":\d\d:\d\d|T\d{6}", cell) for cell in cells):
            table.note([0], "the times have no seconds, which a spreadsheet drops unless its cells show them")
    zoned = np.array([_ZONE.search(cell) is not None for cell in cells])
    if zoned.any() and not zoned.all() and format.time_zone is None:
        raise table.refuse(int(zoned.argmin()), "this time has no zone and others have one: set time_zone")
    stamps = _parse(table, cells, pattern)
    if not zoned.all() and format.time_zone is not None:
        local = stamps[~zoned].tz_localize(None).tz_localize(_zone(table), ambiguous="NaT", nonexistent="NaT")
        if local.isna().any():
            row = int(np.flatnonzero(~zoned)[local.isna().argmax()])
            raise table.refuse(row, "this local time falls in a change of the clocks: write its UTC offset")
        stamps = pd.DatetimeIndex(
            pd.Series(stamps).mask(~zoned, pd.Series(local.tz_convert("UTC"), np.flatnonzero(~zoned)))
        )
    elif not zoned.all():
        doubt = doubt or _NO_ZONE
    return Times(stamps.as_unit("us").asi8, True, table, doubt)


def _zone(table: Table) -> tzinfo | None:
    name = "UTC" if table.format.time_zone is None else table.format.time_zone
    try:
        return datetime.strptime(name, "%z").tzinfo if name.startswith(("+", "-")) else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"unknown time_zone '{name}': give one such as Europe/London or +01:00", table.path) from None


def _parse(table: Table, cells: list[str], pattern: str | None = None) -> Any:
    import pandas as pd

    def attempt(texts: list[str], format: str) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # as for a zone's name that would be ignored
            return pd.to_datetime(texts, format=format, utc=True, errors="coerce")

    try:
        stamps = attempt(cells, pattern or "ISO8601")
        if pattern is None and stamps.isna().any():
            # dateutil reads GMT+1 as one hour behind, and fills in a missing year
            texts = [re.sub(r"(?i)(utc|gmt)(?=[+-])", "", cell) if re.search(r"\d{4}", cell) else "" for cell in cells]
            stamps = attempt(texts, "mixed")
    except (ValueError, OverflowError, Warning, re.error) as error:
        raise table.refuse(0, f"the times cannot be read ({str(error)[:100]}): set time_format") from None
    if stamps.isna().any():
        row = int(stamps.isna().argmax())
        raise table.refuse(
            row, f"time '{table.cells('time')[row][:40]}' is not a number or a known form of date; see time_format"
        )
    return stamps


def _year_first(table: Table, cells: list[str]) -> tuple[list[str], str]:
    matches = [_NUMERIC_DATE.fullmatch(cell) for cell in cells]
    parts = [match.groups() for match in matches if match]
    if len(parts) < len(cells):
        raise table.refuse(matches.index(None), "this date is not written like the first; see time_format")
    day_first = parts[0][1] == "." or any(int(part[0]) > 12 for part in parts)
    settled = day_first or any(int(part[2]) > 12 for part in parts)
    may_be_year_first = parts[0][1] == "-" and len(parts[0][3]) == 2
    doubt = "" if settled and not may_be_year_first else _NO_ORDER
    if doubt and len({part[:4] for part in parts}) > 1:
        first = "year, day or month" if may_be_year_first else "day or month"
        raise table.refuse(0, f"'{cells[0]}' may be {first} first: set time_format, such as '%d/%m/%Y %H:%M:%S'")
    day, month = (0, 2) if day_first else (2, 0)
    return [f"{('20' + part[3])[-4:]}-{part[month]:0>2}-{part[day]:0>2}{part[4]}" for part in parts], doubt


def _from_times_of_day(table: Table, ticks: Indices) -> Times:
    hour = 3600 * PER_SECOND
    if np.abs(np.diff(ticks)).max(initial=0) > 20 * hour:
        raise table.refuse(
            int(np.abs(np.diff(ticks)).argmax()) + 1, "the times seem to cross midnight: add a date column"
        )
    return Times(ticks, bool(ticks.min() >= hour), table, _NO_DATE)


def common_zero(all_times: Sequence[Times], start: str | None = None, setting: str = "recording.start") -> Zero:
    """Tables in clock time start together at 0. `setting` names `start`."""
    filled = [times for times in all_times if len(times.ticks)]
    by_clock = [times for times in filled if times.by_clock]
    if not by_clock:
        if start is None or not filled:
            return Zero()
        if _SECONDS.fullmatch(start):
            return Zero(plain=to_tick(float(start)))
        zero = _instant(start, filled[0]._replace(doubt=_NO_DATE), setting)
        return Zero(plain=zero if _TIME_OF_DAY.fullmatch(start) else 0)  # plain times count from a date that is given
    first = by_clock[0]
    for other in filled:
        if other.by_clock:
            _check_agreement(first, other)
        elif start is None:
            cause = f"has times from a start, and {first.table.path.name} has clock times: set {setting} to time 0"
            raise other.table.refuse(0, cause)
    if start is None:
        return Zero(min(int(times.ticks.min()) for times in by_clock))
    zero = _instant(start, first, setting)
    if first.doubt in (_NO_ORDER, _NO_DATE) and abs(int(first.ticks.min()) - zero) > _DAY:
        raise first.table.refuse(0, f"is days away from {setting}, and {first.doubt}")
    return Zero(zero)


def _check_agreement(first: Times, other: Times) -> None:
    if other.doubt == first.doubt:
        return
    surer, unsure = sorted((first, other), key=lambda times: _DOUBTS.index(times.doubt))
    if other.ticks.min() > first.ticks.max() or other.ticks.max() < first.ticks.min():
        raise unsure.table.refuse(0, f"does not overlap {surer.table.path.name} in time, and {unsure.doubt}")
    unsure.table.note([0], unsure.doubt)


def _instant(text: str, times: Times, setting: str) -> int:
    import pandas as pd

    zone = _zone(times.table)
    try:
        if re.fullmatch(r"[0-9]{1,19}(\.[0-9]*)?", text):
            return round(float(text) * _epoch_unit(float(text)) * PER_SECOND)
        dated = f"1970-01-01 {text}" if _TIME_OF_DAY.fullmatch(text) and times.doubt == _NO_DATE else text
        stamp = pd.Timestamp(datetime.fromisoformat(dated))
        if times.doubt == _NO_DATE:
            return int(stamp.tz_localize(None).value // 1000 % _DAY)
        return int((stamp if stamp.tzinfo else stamp.tz_localize(zone)).value // 1000)
    except (ValueError, OverflowError):
        raise InputError(
            f"{setting}: '{text}' is not a number of seconds or a date such as 2024-01-31 12:00:00"
        ) from None


def from_zero(times: Times, zero: Zero) -> Indices:
    return times.ticks - (zero.by_clock if times.by_clock else zero.plain)


def note_if_apart(table: Table, ticks: Indices, others: Indices, theirs: str) -> None:
    if len(ticks) and len(others) and (ticks.min() > others.max() or ticks.max() < others.min()):
        table.note([0], f"no time is within those of {theirs}; see time_unit and time_zone")
