"""Reading a recording's folder for a scenario."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.parameters import suggestion
from nodes.reports import Report
from nodes.ticks import to_tick, to_ticks
from nodes.transmitter import TransmitterNode
from testbed.errors import InputError
from testbed.folders import read_manifest
from testbed.recordings.frames import StoredFrames
from testbed.recordings.recording import Recording
from testbed.scenario.settings import Scenario, source_of
from testbed.tables import columns
from testbed.tables.geography import Plane
from testbed.tables.reader import Table, read_table
from testbed.tables.times import Times, common_zero, from_zero, read_times
from testbed.text import composed, file_name
from testbed.truth.paths import Truth
from testbed.truth.recorded import read_truth

_TABLE_SUFFIXES = [
    kind + packing
    for kind in (".csv", ".tsv", ".txt", ".json", ".jsonl", ".parquet", ".xlsx")
    for packing in ("", ".gz")
]


@contextmanager
def _collector_paused() -> Iterator[None]:
    """A table is many small lists and no cycles. Searching them for garbage would double the time to read it."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_collector_paused()
def read_recordings(
    path: Path, scenario: Scenario, groups: Mapping[str, list[str]], notes: list[str]
) -> tuple[dict[str, Recording], Truth | None]:
    """The recording of each group of strategies, and the truth if there is one."""
    if (path / "run.json").is_file() and (path / "recording").is_dir():
        path = path / "recording"
    if not path.exists():
        raise InputError("no such recording", path)
    end, truth_times = _end(path), None
    if truth_file := _find(_listing(path), "truth", _TABLE_SUFFIXES):
        truth_times = read_times(
            read_table(truth_file, columns.TRUTH, scenario.recording.truth, notes, "recording.truth")
        )
    folders = {}
    for owner, names in groups.items():
        own = path / file_name(owner)
        if owner and not own.is_dir():
            notes.append(
                f"{path} has no reports of its own for '{owner}', which gets the shared ones whatever its schedule"
            )
        used = {sensor for name in names for sensor in source_of(scenario).believed[name]}
        folders[owner] = _Folder(own if owner and own.is_dir() else path, scenario, used, notes)
    all_times = [times for folder in folders.values() for times in folder.times.values()]
    zero = common_zero([*all_times, *([truth_times] if truth_times else [])], scenario.recording.start)
    recordings = {owner: folder.recording(zero, end) for owner, folder in folders.items()}
    if truth_times is None:
        return recordings, None
    plane = Plane(scenario.origin, may_choose_origin=False)
    return recordings, read_truth(truth_times.table, from_zero(truth_times, zero), plane)


def _end(folder: Path) -> int | None:
    manifest = folder / "recording.json"
    end = read_manifest(manifest).get("end") if manifest.is_file() else None
    if end is not None and (isinstance(end, bool) or not isinstance(end, int | float) or not 0 <= end <= 1e9):
        raise InputError("end must be a number of seconds from time 0", manifest)
    return None if end is None else to_tick(end)


def _listing(folder: Path) -> dict[str, Path]:
    return {composed(entry.name): entry for entry in sorted(folder.iterdir())} if folder.is_dir() else {}


def _find(listing: dict[str, Path], stem: str, suffixes: list[str]) -> Path | None:
    wanted = {(stem + suffix).lower() for suffix in suffixes}
    found = [path for name, path in listing.items() if name.lower() in wanted]
    found = [path for path in found if path.name.startswith(stem)] or found
    if len(found) > 1:
        raise InputError(f"has both {found[0].name} and {found[1].name}: keep one", found[0].parent)
    return found[0] if found else None


class _Folder:
    def __init__(self, path: Path, scenario: Scenario, used: set[str], notes: list[str]) -> None:
        self._scenario, self._models = scenario, source_of(scenario).models
        listing, format = _listing(path), scenario.recording.detections
        self.times: dict[str | None, Times] = {}  # by sensor, and under None those of the detections
        self._frames: dict[str, StoredFrames] = {}
        every = [model for channels in self._models.values() for model in channels.values()]
        self._quantities = list(dict.fromkeys(name for model in every for name in model.columns))
        if table := _find(listing, "detections", _TABLE_SUFFIXES) if path.is_dir() else path:
            kind = columns.detections(self._quantities)
            self.times[None] = read_times(read_table(table, kind, format, notes, "recording.detections"))
        for sensor, channels in self._models.items():
            model, stem = next(iter(channels.values())), file_name(sensor)
            if model.columns or sensor not in used:
                continue
            if stored := _find(listing, stem, [".npy", ".tif", ".tiff", ""]):
                self._frames[sensor] = StoredFrames(
                    stored, getattr(model, "shape", None), getattr(model, "is_complex", False)
                )
                if times := _find(listing, f"{stem}.times", _TABLE_SUFFIXES):
                    unnamed = format.model_copy(update={"columns": {}})
                    self.times[sensor] = read_times(read_table(times, columns.TIMES, unnamed, notes))
            else:
                notes.append(f"{path} has no frames for '{sensor}'")
        if not self.times and not self._frames and not (path / "recording.json").is_file():
            raise InputError(
                "holds no detections.csv, and no SENSOR.npy, SENSOR.tif or SENSOR/ for any sensor in use", path
            )

    def recording(self, zero: int, end: int | None) -> Recording:
        ticks = {key: from_zero(times, zero) for key, times in self.times.items()}
        for key, values in ticks.items():
            if (values < 0).any():
                raise self.times[key].table.refuse(
                    int(values.argmin()), "this time is before time 0, when the filters start"
                )
            if end is not None:
                self.times[key].table.note(
                    np.flatnonzero(values > end).tolist(), "after the end in recording.json, so not used"
                )
        for sensor, frames in self._frames.items():
            self._set_times(sensor, frames, ticks.get(sensor))
        reports = self._scans(self.times[None].table, ticks[None]) if None in ticks else []
        if not reports and not self._frames and end is None:
            raise self.times[None].table.refuse(None, "has no scans")
        return Recording(reports, dict(self._frames), end)

    def _set_times(self, sensor: str, frames: StoredFrames, ticks: Indices | None) -> None:
        if ticks is None:
            period = self._scenario.sensors[sensor].period
            if period is None:
                raise InputError(
                    f"needs times: give '{sensor}' a period, or add {file_name(sensor)}.times.csv", frames.path
                )
            frames.ticks = to_ticks(period * np.arange(1, len(frames.order) + 1)).tolist()
            return
        table = self.times[sensor].table
        if len(ticks) != len(frames.order):
            raise table.refuse(None, f"has {len(ticks)} times for the {len(frames.order)} frames of {frames.path.name}")
        order = np.argsort(ticks, kind="stable")
        if (same := np.diff(ticks[order]) == 0).any():
            raise table.refuse(int(order[same.argmax() + 1]), "two frames have this time")
        frames.order, frames.ticks = order.tolist(), ticks[order].tolist()

    def _channels(self, table: Table) -> tuple[list[tuple[str, str]], Indices]:
        """The distinct pairs of sensor and transmitter, in order, and which of them each row has."""
        sensors = table.texts("sensor")
        written = table.texts("transmitter", may_be_empty=True) if table.has("transmitter") else [""] * len(sensors)
        pairs, resolved = list(zip(sensors, written, strict=True)), {}
        for sensor, transmitter in dict.fromkeys(pairs):
            channels, cause = self._models.get(sensor), None
            if channels is None:
                cause = f"the scenario has no sensor '{sensor}'.{suggestion(sensor, self._models)}"
            elif not next(iter(channels.values())).columns:
                cause = f"'{sensor}' makes frames, not detections"
            elif not transmitter and len(channels) > 1:
                cause = f"'{sensor}' listens to {', '.join(channels)}, so its rows need a transmitter"
            elif transmitter and transmitter not in channels:
                cause = f"'{sensor}' does not listen to a transmitter '{transmitter}'"
            if cause or channels is None:
                raise table.refuse(pairs.index((sensor, transmitter)), str(cause))
            resolved[sensor, transmitter] = (sensor, transmitter or next(iter(channels)))
        distinct = sorted(set(resolved.values()))
        places = {pair: place for place, pair in enumerate(distinct)}
        codes = {pair: places[channel] for pair, channel in resolved.items()}
        return distinct, np.array(list(map(codes.__getitem__, pairs)), np.int64)

    def _scans(self, table: Table, ticks: Indices) -> list[Report]:
        if not len(table):
            return []
        channels, codes = self._channels(table)
        wanted = [self._models[sensor][transmitter].columns for sensor, transmitter in channels]
        values = np.zeros((len(table), max(map(len, wanted))))
        for names in dict.fromkeys(wanted):
            rows = np.flatnonzero(np.array([each == names for each in wanted])[codes])
            given = np.column_stack([table.numbers(name, may_be_empty=True)[rows] for name in names])
            if (partial := np.isnan(given).any(axis=1) != np.isnan(given).all(axis=1)).any():
                raise table.refuse(
                    int(rows[partial.argmax()]), f"a detection of this sensor needs all of {', '.join(names)}"
                )
            values[rows, : len(names)] = given
        order = np.lexsort((*values.T[::-1], codes, ticks))
        ticks, codes, values = ticks[order], codes[order], values[order]
        starts = np.concatenate([[True], (np.diff(ticks) != 0) | (np.diff(codes) != 0)])
        repeated = ~starts & np.concatenate([[False], (values[1:] == values[:-1]).all(axis=1)])
        table.note(order[repeated].tolist(), "a repeated row, counted once")
        used = ~repeated & ~np.isnan(values[:, 0])
        edges = np.concatenate([[0], np.cumsum(used)])[[*np.flatnonzero(starts), len(starts)]].tolist()
        by_width = {width: np.ascontiguousarray(values[used, :width]) for width in set(map(len, wanted))}
        switched = {name: TransmitterNode(each) for name, each in self._scenario.transmitters.items() if each.off}
        reports: list[Report] = []
        measurements: dict[str, Floats]
        sources, unlit, latest = [by_width[len(names)] for names in wanted], [], None
        for tick, code, row, (low, high) in zip(
            ticks[starts].tolist(), codes[starts].tolist(), order[starts].tolist(), pairwise(edges), strict=True
        ):
            sensor, transmitter = channels[code]
            if transmitter in switched and not switched[transmitter].is_on(tick):
                unlit.append(row)
                continue
            if latest != (tick, sensor):
                latest, measurements = (tick, sensor), {}
                reports.append(Report(tick, sensor, measurements))
            measurements[transmitter] = sources[code][low:high]
        table.note(unlit, "its transmitter is off at this time, so this scan is not used")
        return reports
