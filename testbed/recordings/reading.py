"""Reading a recording's folder for a scenario."""

import heapq
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fusion.arrays import Indices
from fusion.parameters import suggestion
from fusion.sensors.detector import Detector
from fusion.sensors.imager import Image
from nodes.reports import Report
from nodes.ticks import PER_SECOND, to_tick
from testbed.errors import InputError
from testbed.names import file_names
from testbed.recordings.blah2 import LOG_SUFFIXES, is_log, log_stem, read_log, receivers
from testbed.recordings.detections import read_scans
from testbed.recordings.frame_times import time_by_period, time_by_table
from testbed.recordings.frames import StoredFrames
from testbed.recordings.images import IMAGE_SUFFIXES, is_shown_turned
from testbed.recordings.manifest import Manifest
from testbed.recordings.recording import Recording
from testbed.recordings.settings import RecordingFormat
from testbed.recordings.video import VIDEO_SUFFIXES
from testbed.sensor_suite import SensorSuite, frame_shape, needs_complex_frames
from testbed.tables.columns import PLATFORMS, TIMES, TRUTH, detections, in_layout
from testbed.tables.geography import LocalFrame
from testbed.tables.held import HeldTable, TablePath
from testbed.tables.reader import read_table
from testbed.tables.times import Times, Zero, common_zero, from_zero, note_if_apart, read_times
from testbed.text import composed
from testbed.truth.paths import Truth
from testbed.truth.platforms import PlatformPath, Platforms
from testbed.truth.recorded import read_truth
from testbed.truth.recorded_platforms import read_platforms

Listing = dict[str, Path]

_SHOWN_SENSORS = 10  # in a message: about a line
_LATE_START = 10  # scoring periods: an earlier first scan hardly changes a mean
_LOG_NAMES = "a blah2 log is named SENSOR.detection or SENSOR.jsonl, after a doppler sensor"
_STILL_SUFFIXES = [".npy", ".tif", ".tiff", ".ome.tif", ".ome.tiff", ""]  # which come before a video beside them
_TABLE_SUFFIXES = [
    kind + packing
    for kind in (".csv", ".tsv", ".txt", ".json", ".jsonl", ".parquet", ".xlsx")
    for packing in ("", ".gz", ".bz2", ".xz", ".zip")
]


class ReadingSettings(NamedTuple):
    format: RecordingFormat
    suite: SensorSuite
    frame: LocalFrame
    scoring_period: float
    platforms: list[str]  # those in use
    # From the paths that were recorded and the last tick, to those of all platforms that have one
    complete_platforms: Callable[[Mapping[str, PlatformPath], int], Platforms]


class RecordingSource(NamedTuple):
    path: TablePath  # a folder, or one table of detections
    beside: Mapping[str, TablePath] = {}  # the truth or the platforms, in the place of the folder's
    end: int | None = None  # where the folder does not say


def read_recordings(
    source: RecordingSource, settings: ReadingSettings, sensors_used: Mapping[str, set[str]], notes: list[str]
) -> tuple[dict[str, Recording], Truth | None]:
    """A recording for each key of `sensors_used`, and the truth if there is one.

    A key is a strategy with reports of its own, or "" for the shared ones.
    """
    held = source.path if isinstance(source.path, HeldTable) else None
    path = source.path if isinstance(source.path, Path) else Path(source.path.name)
    if (path / "run.json").is_file() and (path / "recording").is_dir():
        path = path / "recording"
    if not (held or path.exists()):
        raise InputError("no such recording", path)
    listing, truth_times, platform_times = _listing(path), None, None
    is_ours, manifest = "recording.json" in listing, Manifest(listing.get("recording.json"))
    if truth_file := source.beside.get("truth") or _find(listing, "truth", _TABLE_SUFFIXES):
        kind, format = in_layout(TRUTH, settings.frame.layout), manifest.format(truth_file, settings.format.truth)
        truth_times = read_times(read_table(truth_file, kind, format, notes, "recording.truth"))
    if platform_file := source.beside.get("platforms") or _find(listing, "platforms", _TABLE_SUFFIXES):
        if settings.platforms:
            kind = in_layout(PLATFORMS, settings.frame.layout)
            table = read_table(
                platform_file,
                kind,
                manifest.format(platform_file, settings.format.platforms),
                notes,
                "recording.platforms",
            )
            platform_times = read_times(table)
        else:
            notes.append(f"{platform_file} is not read, since nothing in the scenario is on a platform")
    folders = {}
    for owner, used in sensors_used.items():
        own = next(filter(None, map(listing.get, file_names(owner))), None)
        if owner and not (own and own.is_dir()):
            own = None
            notes.append(
                f"{path} has no reports of its own for '{owner}', which gets the shared ones whatever its schedule"
            )
        folders[owner] = _Folder(own or path, _listing(own) if own else listing, settings, manifest, used, notes, held)
    _note_strays(path, listing, settings.suite, notes)
    all_times = [times for folder in folders.values() for times in folder.times.values()]
    all_times += [times for times in (truth_times, platform_times) if times]
    # What the testbed wrote already counts from time 0, whatever the scenario beside it says.
    start = settings.format.start if not is_ours or any(times.by_clock for times in all_times) else None
    zero = common_zero(all_times, start)
    recordings = {
        owner: folder.recording(zero, source.end if manifest.end is None else manifest.end)
        for owner, folder in folders.items()
    }
    if settings.platforms:
        platforms = _platforms(
            path, platform_times, zero, max(each.last_tick for each in recordings.values()), settings, notes
        )
        recordings = {owner: folders[owner].with_platforms(each, platforms, zero) for owner, each in recordings.items()}
    span = np.array([tick for each in recordings.values() for tick in each.span], np.int64)
    if (
        not is_ours
        and len(span)
        and span.min() > max(int(np.ptp(span)), to_tick(_LATE_START * settings.scoring_period))
    ):
        first = f"{span.min() / PER_SECOND:.15g}"
        notes.append(
            f"{path}: the first scan is at {first} s, and the empty time before it counts in every mean; "
            f"set recording.start to {first} to begin there"
        )
    if truth_times is None:
        return recordings, None
    ticks = from_zero(truth_times, zero)
    note_if_apart(truth_times.table, ticks, span, "the scans")
    return recordings, read_truth(truth_times.table, ticks, settings.frame, format.max_gap)


def _platforms(
    path: Path, times: Times | None, zero: Zero, end: int, settings: ReadingSettings, notes: list[str]
) -> Platforms:
    recorded, wanted = {}, settings.platforms
    if times is not None:
        recorded = read_platforms(
            times.table, from_zero(times, zero), settings.frame, wanted[0] if len(wanted) == 1 else None
        )
    platforms = settings.complete_platforms({name: recorded[name] for name in wanted if name in recorded}, end)
    for name in wanted:
        if name not in platforms.paths:
            if times is None:
                raise InputError(f"has no platforms.csv, from which platform '{name}' takes its path", path)
            raise times.table.refuse(None, f"has no rows for platform '{name}'.{suggestion(name, recorded)}")
        if name not in recorded and times is not None:
            own = f"has no rows for platform '{name}', which follows the scenario's path.{suggestion(name, recorded)}"
            notes.append(f"{times.table.path}: {own}")
        elif name not in recorded and zero.by_clock:
            notes.append(
                f"{path}: platform '{name}' follows the scenario's path, which starts at this recording's time 0 "
                "whatever the clock says; to match them by the clock, put the path here as platforms.csv"
            )
    if times is not None and (unused := sorted(recorded.keys() - set(wanted))) and recorded.keys() >= set(wanted):
        rows = [row for row, name in enumerate(times.table.texts("platform")) if name in unused]
        times.table.note(
            rows, f"not used, since nothing in the scenario is on platform '{times.table.texts('platform')[rows[0]]}'"
        )
    return platforms


def _note_strays(path: Path, listing: Listing, suite: SensorSuite, notes: list[str]) -> None:
    """Of tables and logs whose names say that they were meant to be read."""
    known = {
        "detections",
        "truth",
        "platforms",
        *(f"{stem}.times".lower() for each in suite.sensors for stem in file_names(each)),
    }
    logged = {file_names(sensor)[-1].lower(): sensor for sensor in receivers(suite)}
    for name in listing:
        stem = next((name.lower().removesuffix(each) for each in _TABLE_SUFFIXES if name.lower().endswith(each)), "")
        as_log = log_stem(name.lower())
        if name.startswith((".", "~$")) or stem in known or as_log in logged:
            continue
        if any(word in stem for word in ("detections", "truth", "times", "platform")):
            notes.append(f"{path / name} is not read: tables are named detections, truth, platforms or SENSOR.times")
        elif as_log is not None or stem in logged:
            notes.append(f"{path / name} is not read: {_LOG_NAMES}.{suggestion(as_log or stem, logged.values())}")


def _listing(folder: Path) -> Listing:
    return {composed(entry.name): entry for entry in sorted(folder.iterdir())} if folder.is_dir() else {}


def _find(listing: Listing, stem: str, suffixes: list[str]) -> Path | None:
    wanted = {(stem + suffix).lower() for suffix in suffixes}
    found = [path for name, path in listing.items() if name.lower() in wanted]
    found = [path for path in found if path.name.startswith(stem)] or found
    if len(found) > 1:
        raise InputError(f"has both {found[0].name} and {found[1].name}: keep one", found[0].parent)
    return found[0] if found else None


class _Folder:
    def __init__(
        self,
        path: Path,
        listing: Listing,
        settings: ReadingSettings,
        manifest: Manifest,
        used: set[str],
        notes: list[str],
        held: HeldTable | None,
    ) -> None:
        self._suite, self._models, self._notes = settings.suite, settings.suite.models, notes
        self._path, self._frame, self._manifest = path, settings.frame, manifest
        stated = settings.format.detections
        self.times: dict[str | None, Times] = {}  # of each sensor's frames or log, and under None of the detections
        self._frames: dict[str, StoredFrames] = {}
        every = [model for channels in self._models.values() for model in channels.values()]
        self._quantities = list(dict.fromkeys(name for model in every for name in model.columns))
        logs = {} if held else self._logs(path, listing)
        for sensor, log in logs.items():
            self.times[sensor] = read_times(read_log(log, sensor, self._suite, notes))
        if table := _find(listing, "detections", _TABLE_SUFFIXES) if path.is_dir() or logs else held or path:
            detectors = [each for each in self._suite.sensors.values() if isinstance(each, Detector)]
            kind = detections(
                self._quantities, {name for each in detectors for name in each.measures}, self._frame.layout
            )
            format = manifest.format(table, stated)
            self.times[None] = read_times(read_table(table, kind, format, notes, "recording.detections"))
        if logs:
            self._check_logs(path, logs, used)
        for sensor, channels in self._models.items():
            model, stems = next(iter(channels.values())), file_names(sensor)
            stem = next((each for each in stems if any(name.startswith(each) for name in listing)), stems[-1])
            if model.columns or sensor not in used:
                continue
            if stored := _find(listing, stem, _STILL_SUFFIXES) or _find(listing, stem, VIDEO_SUFFIXES):
                self._frames[sensor] = StoredFrames(stored, frame_shape(model), needs_complex_frames(model))
                if times := _find(listing, f"{stem}.times", _TABLE_SUFFIXES):
                    unnamed = manifest.format(times, stated).model_copy(update={"columns": {}})
                    self.times[sensor] = read_times(read_table(times, TIMES, unnamed, notes))
            else:
                notes.append(f"{path} has no frames for '{sensor}'")
        if not self.times and not self._frames and "recording.json" not in listing:
            cause = (
                "holds no detections.csv, and no SENSOR.npy, SENSOR.tif, SENSOR.mp4 or SENSOR/ for any sensor in use"
            )
            if stray := next(filter(log_stem, listing), None):
                cause = f"holds no reports that can be read: {_LOG_NAMES}, and {stray} is not"
            raise InputError(cause, path)

    def _logs(self, path: Path, listing: Listing) -> dict[str, Path]:
        """By sensor. blah2 names a log by its date, which will do where it is given alone and can be only one's."""
        sensors = receivers(self._suite)
        if path.is_dir():
            stems = {
                name: file_names(name)[-1]
                for name in sensors
                if name.lower() not in ("detections", "truth", "platforms")
            }
            return {name: log for name, stem in stems.items() if (log := _find(listing, stem, LOG_SUFFIXES))}
        if not is_log(path):
            return {}
        stem = composed(log_stem(path.name) or path.stem)
        named = [name for name in sensors if file_names(name)[-1] == stem]
        named = named or [name for name in sensors if file_names(name)[-1].lower() == stem.lower()] or sensors
        if len(named) != 1:
            known = f"The scenario has {', '.join(sensors[:_SHOWN_SENSORS]) or 'none'}"
            raise InputError(f"{_LOG_NAMES}. {known}{', ...' * (len(sensors) > _SHOWN_SENSORS)}", path)
        return {named[0]: path}

    def _check_logs(self, path: Path, logs: dict[str, Path], used: set[str]) -> None:
        tabled = self.times[None].table.texts("sensor") if None in self.times else []
        for sensor in sorted(logs.keys() & set(tabled)):
            cause = f"'{sensor}' also has the log {logs[sensor].name}: keep its scans in one of the two"
            raise self.times[None].table.refuse(tabled.index(sensor), cause)
        if path.is_dir() and (silent := sorted(used.intersection(receivers(self._suite)).difference(logs, tabled))):
            self._notes.append(f"{path} has no log for {', '.join(silent)}")

    def recording(self, zero: Zero, end: int | None) -> Recording:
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
            if sensor in ticks:
                time_by_table(frames, self.times[sensor].table, ticks[sensor])
            else:
                time_by_period(frames, sensor, self._suite.sensors[sensor].period, self._notes)
            self._note_misfit(sensor, frames)
        reports = self._reports({key: values for key, values in ticks.items() if key not in self._frames})
        if not reports and not self._frames and end is None:
            if not self.times:
                raise InputError("has no scans", self._path)
            raise next(iter(self.times.values())).table.refuse(None, "has no scans")
        return Recording(reports, dict(self._frames), end)

    def _reports(self, ticks: dict[str | None, Indices]) -> list[Report]:
        """Of the table of detections and the logs, in order."""
        parts = []
        for key, values in ticks.items():
            table = self.times[key].table
            parts.append(read_scans(table, values, self._suite, self._frame))
            if key is not None:
                others = [
                    each[[each.argmin(), each.argmax()]] for other, each in ticks.items() if other != key and len(each)
                ]
                note_if_apart(table, values, np.concatenate([values[:0], *others]), "the other sensors' scans")
        return parts[0] if len(parts) == 1 else list(heapq.merge(*parts, key=lambda report: report[:2]))

    def with_platforms(self, recording: Recording, platforms: Platforms, zero: Zero) -> Recording:
        for sensor, ticks in recording.scan_ticks().items():
            if outside := platforms.first_outside(sensor, ticks):
                index, _, cause = outside
                times = self.times.get(sensor if sensor in self._frames or sensor in self.times else None)
                if times is None:
                    raise InputError(cause, self._frames[sensor].path)
                rows = from_zero(times, zero) == ticks[index]
                rows &= np.array(times.table.texts("sensor")) == sensor if times.table.has("sensor") else True
                raise times.table.refuse(int(rows.argmax()), cause)
        return recording._replace(platforms=platforms)

    def _note_misfit(self, sensor: str, frames: StoredFrames) -> None:
        model = self._models[sensor].get("")
        if isinstance(model, Image) and (misfit := model.misfit(next(frames.read([0]))[1])):
            self._notes.append(f"{frames.path}: {misfit}")
        first = frames.files[0] if frames.files else frames.path
        if first.suffix.lower() in IMAGE_SUFFIXES and is_shown_turned(first):
            self._notes.append(f"{first}: viewers turn or flip it by its orientation tag, and it is read as stored")
