"""The time of each stored frame."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path, PureWindowsPath

import numpy as np

from fusion.arrays import Indices
from nodes.ticks import to_ticks
from testbed.errors import InputError
from testbed.names import file_name, natural_order
from testbed.recordings.frames import StoredFrames
from testbed.tables.table import Table
from testbed.text import composed

_NUMBER = re.compile(r"[0-9]{1,30}")
_SIGNED = re.compile(r"-?[0-9]{1,30}")
_SAME_RATE = 0.02  # 29.97 frames a second pass for 30
_UNEVEN_STEP = 1.5  # times the usual one: between rounding and a missing frame


def time_by_period(frames: StoredFrames, sensor: str, period: float | None, notes: list[str]) -> None:
    """Unless the file has times of its own."""
    table = f"{file_name(sensor)}.times.csv"
    if own := frames.own_seconds:
        frames.ticks, step = to_ticks(np.array(own)).tolist(), float(np.median(np.diff([0, *own])))
        if period is not None and abs(step / period - 1) > _SAME_RATE:
            notes.append(
                f"{frames.path}: its frames are {step:.4g} s apart, and the sensor's period is {period:g} s. The "
                f"video's times are used; to set others, add {table}"
            )
        return
    if period is None:
        raise InputError(f"needs times: give '{sensor}' a period, or add {table}", frames.path)
    frames.ticks = to_ticks(period * np.arange(1, len(frames.order) + 1)).tolist()
    if doubt := _doubt_about_order(frames.files, table):
        notes.append(doubt)
    if odd := _out_of_step(frames.files):
        notes.append(f"{odd}: its name breaks the sequence, but frames are taken as one period apart; see {table}")


def _doubt_about_order(files: list[Path], table: str) -> str | None:
    """A note, if the order hangs on whether a point is a decimal point, or a hyphen a minus sign."""
    stems = [file.stem for file in files]
    forms = {_NUMBER.sub("0", stem) for stem in stems}
    some_are_signed = len({_SIGNED.sub("0", form) for form in forms}) < len(forms)
    if not some_are_signed and stems == sorted(stems, key=natural_order):
        return None
    shown = ", ".join(stems if len(stems) < 7 else [*stems[:5], "...", stems[-1]])
    return f"{files[0].parent}: names sort in two ways, and are taken as {shown}; a file column in {table} settles it"


def _out_of_step(files: list[Path]) -> Path | None:
    """The first image that is named unlike most, or whose number does not go up by the usual step."""
    if len(files) < 3:
        return None
    forms = [_NUMBER.sub("0", file.stem) for file in files]
    usual = Counter(forms).most_common(1)[0][0]
    if stray := next((file for file, form in zip(files, forms, strict=True) if form != usual), None):
        return stray
    numbers = zip(*(map(int, _NUMBER.findall(file.stem)) for file in files), strict=True)
    changing = [each for each in numbers if len(set(each)) > 1]
    if len(changing) != 1:  # as with a date and a time, whose steps are uneven
        return None
    steps = [second - first for first, second in pairwise(changing[0])]
    step = Counter(steps).most_common(1)[0][0]
    return next(
        (
            file
            for file, each in zip(files[1:], steps, strict=True)
            if not step / _UNEVEN_STEP <= each <= _UNEVEN_STEP * step
        ),
        None,
    )


def time_by_table(frames: StoredFrames, table: Table, ticks: Indices) -> None:
    if len(ticks) != len(frames.order):
        raise table.refuse(None, f"has {len(ticks)} times for the {len(frames.order)} frames of {frames.path.name}")
    order = np.argsort(ticks, kind="stable")
    if (same := np.diff(ticks[order]) == 0).any():
        raise table.refuse(int(order[same.argmax() + 1]), "two frames have this time")
    named = _named(frames.files, table)
    if named is None and (doubt := _doubt_about_order(frames.files, table.path.name)):
        table.notes.append(doubt)
    if named is None and (backwards := np.diff(ticks) < 0).any():
        table.note([int(backwards.argmax()) + 1], "time runs backwards; row n is taken as the time of frame n")
    frames.order, frames.ticks = (order if named is None else named[order]).tolist(), ticks[order].tolist()


def _named(files: list[Path], table: Table) -> Indices | None:
    """Which image each row names, if the table names any."""
    if not files or not table.has("file"):
        return None
    places = {composed(name): place for place, file in enumerate(files) for name in (file.stem, file.name)}
    names = [PureWindowsPath(text).name for text in table.texts("file", may_be_empty=True)]
    if all(name.isdecimal() for name in names) and not places.keys() >= set(names):
        return None  # a count of frames
    if places.keys().isdisjoint(names):
        return None
    seen = set()
    for row, name in enumerate(names):
        if name not in places or places[name] in seen:
            raise table.refuse(row, f"'{name}' is not an image in {files[0].parent.name}, or has two rows")
        seen.add(places[name])
    return np.array([places[name] for name in names])
