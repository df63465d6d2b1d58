"""The detection logs of the passive radar blah2 and its descendants, as tables of detections."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fusion.parameters import LARGEST
from fusion.sensors.bistatic import DopplerReceiver
from testbed.errors import InputError
from testbed.limits import TABLE_BYTES_LIMIT
from testbed.sensor_suite import SensorSuite
from testbed.tables.columns import detections
from testbed.tables.formats import Rows
from testbed.tables.table import Table, TableFormat
from testbed.tables.times import EPOCH_FROM
from testbed.text import as_cell, decode, read_bytes

LOG_SUFFIXES = [kind + packing for kind in (".detection", ".jsonl") for packing in ("", ".gz", ".bz2", ".xz")]

_FORM = '{"timestamp": epoch ms, "delay": [km], "doppler": [Hz]}'
_BETWEEN_SCANS = re.compile(r"[\s,\[\]]*")  # so that arrays, lines and logs joined end to end all read alike
_PART_OF_A_VALUE = re.compile(r"[\w.+\-]*")
_LIST_OF_DELAYS = re.compile(r'"delay"\s*:\s*\[')
_HEAD = 1 << 16  # bytes: more than any first scan takes


class _Scan(NamedTuple):
    number: int  # from 1
    line: int
    timestamp: float
    detections: list[tuple[float, float]]  # Doppler (Hz) and delay (km)


class _LogTable(Table):
    """Its messages name the scan as well, since blah2 writes a whole log on one line."""

    scan_numbers: list[int]  # by row

    def refuse(self, row: int | None, cause: str) -> InputError:
        return super().refuse(row, cause if row is None else f"scan {self.scan_numbers[row]}: {cause}")

    def note(self, rows: Sequence[int], what: str) -> None:
        if len(rows):
            super().note(rows, f"scan {self.scan_numbers[min(rows)]}: {what}")


def log_stem(name: str) -> str | None:
    """A file's name without its suffix, if that is a log's."""
    return next((name[: -len(suffix)] for suffix in LOG_SUFFIXES if name.lower().endswith(suffix)), None)


def is_log(path: Path) -> bool:
    """A file in JSON may also be an ordinary table, with one record for each detection."""
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    if ".detection" in suffixes or not {".json", ".jsonl"}.intersection(suffixes):
        return ".detection" in suffixes
    head = decode(read_bytes(path, TABLE_BYTES_LIMIT)[:_HEAD], path, [])
    return _LIST_OF_DELAYS.search(head) is not None and '"sensor"' not in head


def receivers(suite: SensorSuite) -> list[str]:
    """The sensors that may have a log."""
    return [name for name, sensor in suite.sensors.items() if isinstance(sensor, DopplerReceiver)]


def read_log(path: Path, sensor: str, suite: SensorSuite, notes: list[str]) -> Table:
    """One row for each detection, and an empty one for a scan that found nothing."""
    columns = _columns(path, sensor, suite, notes)
    scans = _one_for_each_time(_scans(path, notes), path, notes)
    if not scans:
        notes.append(f"{path}: has no scans")
    cells, lines, numbers = [["timestamp", "sensor", "doppler", "delay"]], [1], []
    for scan in scans:
        rows = [[repr(doppler), repr(delay)] for doppler, delay in scan.detections] or [["", ""]]
        cells += [[repr(scan.timestamp), as_cell(sensor), *row] for row in rows]
        lines += [scan.line] * len(rows)
        numbers += [scan.number] * len(rows)
    # The unit of an epoch time shows in its size, and blah2's first versions wrote seconds.
    time_unit = "ms" if scans and scans[0].timestamp < EPOCH_FROM else ""
    found = {"time": (0, time_unit), "sensor": (1, ""), "doppler": (2, ""), "range": (3, "km")}
    found = {name: found[name] for name in ("time", "sensor", *columns)}
    table = _LogTable(path, Rows(cells, lines), 0, found, detections(columns), TableFormat(), notes, "")
    table.scan_numbers = numbers
    return table


def _columns(path: Path, sensor: str, suite: SensorSuite, notes: list[str]) -> list[str]:
    """What the receiver measures, all of which a log must hold."""
    channels = suite.models[sensor]
    if len(channels) > 1:
        remedy = "set its transmitter to the one that was recorded, and make a sensor for each log"
        raise InputError(f"'{sensor}' listens to {', '.join(channels)}, and a log is of one: {remedy}", path)
    columns = list(next(iter(channels.values())).columns)
    if "bearing" in columns:
        raise InputError(f"'{sensor}' has a bearing_std, and a log holds no bearings: remove that key", path)
    receiver = suite.sensors[sensor]
    if (
        sensor in suite.carrying
        and isinstance(receiver, DopplerReceiver)
        and "doppler_against" not in receiver.model_fields_set
    ):
        notes.append(
            f"{path}: a passive radar measures against the direct signal, so give '{sensor}' doppler_against: direct"
        )
    if "range" not in columns:
        notes.append(f"{path}: its delays are not used, since '{sensor}' has no range_std")
    return columns


def _scans(path: Path, notes: list[str]) -> list[_Scan]:
    scans, blank = [], []
    for number, line, record in _records(path, notes):
        if record == {}:  # written while detection is switched off
            blank.append((number, line))
        elif cause := _fault(record):
            raise InputError(f"scan {number}: {cause}", path, line)
        else:
            pairs = list(zip(record["doppler"], record["delay"], strict=True))
            scans.append(_Scan(number, line, record["timestamp"], pairs))
    _note(path, blank, "holds nothing, not even a time, so left out", notes)
    return scans


def _records(path: Path, notes: list[str]) -> Iterator[tuple[int, int, Any]]:
    """Each whole JSON value, with its number and its line."""
    # A power cut can leave zeros where the last block of a file should be.
    text = decode(read_bytes(path, TABLE_BYTES_LIMIT), path, notes).rstrip("\0 \t\n")
    decoder, number, line, start, end = json.JSONDecoder(), 0, 1, 0, 0
    while (between := _BETWEEN_SCANS.match(text, end)) and between.end() < len(text):
        number, line, start = number + 1, line + text.count("\n", start, between.end()), between.end()
        try:
            record, end = decoder.raw_decode(text, start)
        except json.JSONDecodeError as error:
            if text[start] != "{" or not _is_cut_off(error):
                cause = f"not valid JSON ({error.msg.removesuffix(' at')} at line {error.lineno}, column {error.colno})"
                raise InputError(f"scan {number}: {cause}", path, line) from None
            _note(path, [(number, line)], "the log is cut off in this scan, and is read up to there", notes)
            return
        except (ValueError, RecursionError):
            raise InputError(f"scan {number}: is not of the form {_FORM}", path, line) from None
        yield number, line, record
    rest = text[end:]
    if number and ("," in rest or (text.lstrip().startswith("[") and "]" not in rest)):
        _note(path, [(number, line)], "the log breaks off after this scan, and is read up to there", notes)


def _is_cut_off(error: json.JSONDecodeError) -> bool:
    """Whether the text is sound as far as it goes."""
    return error.msg.startswith("Unterminated string") or _PART_OF_A_VALUE.fullmatch(error.doc, error.pos) is not None


def _fault(record: Any) -> str | None:
    if not isinstance(record, dict):
        return f"is not of the form {_FORM}"
    if missing := [key for key in ("timestamp", "delay", "doppler") if key not in record]:
        return f"has no {' or '.join(missing)}; a scan is {_FORM}"
    if type(record["timestamp"]) not in (int, float) or not 0 <= record["timestamp"] < 2**63:
        return f"timestamp is {_shown(record['timestamp'])}, not a number of milliseconds since 1970"
    for key in ("delay", "doppler"):
        if not isinstance(record[key], list):
            return f"{key} is {_shown(record[key])}, not a list with a number for each detection"
        for value in record[key]:
            if type(value) not in (int, float) or not abs(value) < LARGEST:
                return f"{key} holds {_shown(value)}, which is not a finite number"
    if len(record["delay"]) != len(record["doppler"]):
        return f"delay has {len(record['delay'])} values, and doppler {len(record['doppler'])}"
    return None


def _shown(value: Any) -> str:
    return json.dumps(value)[:40]


def _one_for_each_time(scans: list[_Scan], path: Path, notes: list[str]) -> list[_Scan]:
    """A script that polls the radar saves some scans twice. Two that differ, if joined, would show each echo twice."""
    first: dict[float, _Scan] = {}
    repeated: list[tuple[int, int]] = []
    different: list[tuple[int, int]] = []
    for scan in scans:
        if (earlier := first.setdefault(scan.timestamp, scan)) is not scan:
            (repeated if earlier.detections == scan.detections else different).append((scan.number, scan.line))
    _note(path, repeated, "a repeated scan, counted once", notes)
    _note(
        path, different, "an earlier scan has the same timestamp and other detections, so this one is left out", notes
    )
    return list(first.values())


def _note(path: Path, places: list[tuple[int, int]], what: str, notes: list[str]) -> None:
    """`places` are scans' numbers and lines."""
    if places:
        (number, line), more = places[0], f" (and {len(places) - 1} more)" * (len(places) > 1)
        notes.append(f"{path}, line {line}{more}: scan {number}: {what}")
