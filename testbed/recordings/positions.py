"""Detections of position that are written as latitude, longitude and altitude."""

import numpy as np

from fusion.arrays import Floats, Indices
from testbed.tables.geography import LocalFrame, repeats_degrees
from testbed.tables.table import Table


def detected_positions(table: Table, rows: Indices, frame: LocalFrame, *, with_z: bool) -> Floats:
    """x, y and perhaps z of some rows, NaN where empty. Each row may give them in metres or in degrees."""
    table, axes = table.part(rows), "xyz" if with_z else "xy"
    has_degrees = table.has("lat") and table.has("lon")
    positions = np.array(
        [
            _numbers(table, axis) if has_degrees or axis == "z" else table.numbers(axis, may_be_empty=True)
            for axis in axes
        ]
    )
    if has_degrees:
        if (
            table.has("x")
            and table.has("y")
            and ("lat" in table.format.columns or repeats_degrees(table, positions[:2]))
        ):
            positions[:2] = np.nan
        is_geodetic = np.isnan(positions[:2]).all(axis=0) & ~np.isnan(
            [_numbers(table, "lat"), _numbers(table, "lon")]
        ).all(axis=0)
        if len(geodetic := np.flatnonzero(is_geodetic)):
            positions[:, geodetic] = _from_degrees(table.part(geodetic), frame, with_z)[: len(axes)]
    if with_z and table.has("alt"):
        levelled = np.flatnonzero(np.isnan(positions[2]) & np.isfinite(positions[0] + positions[1]))
        if len(levelled):
            positions[:, levelled] = frame.with_z(table.part(levelled).without("z"), positions[:2, levelled])
    return positions


def _numbers(table: Table, name: str) -> Floats:
    return table.numbers(name, may_be_empty=True) if table.has(name) else np.full(len(table), np.nan)


def _from_degrees(table: Table, frame: LocalFrame, with_z: bool) -> Floats:
    """An altitude counts even where z is not measured, since away from the origin it moves x and y too."""
    has_altitude = np.isfinite(_numbers(table, "alt"))
    if with_z and not (has_altitude | np.isfinite(_numbers(table, "z"))).all():
        raise table.refuse(int(has_altitude.argmin()), "this sensor measures z, so a detection needs an altitude")
    if with_z:
        return frame.from_degrees(table if has_altitude.any() else table.without("alt"))
    positions = frame.from_degrees(table, level=True)
    if has_altitude.any():
        positions[:, has_altitude] = frame.from_degrees(table.part(np.flatnonzero(has_altitude)))
    return positions
