"""Places and timed paths as GeoJSON (RFC 7946)."""

import json
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from fusion.arrays import Floats
from testbed.tables.writer import Columns

Feature = dict[str, Any]

_DECIMALS = {"lon": 8, "lat": 8, "alt": 3}  # a millimetre each, in the order of a GeoJSON position


def _positions(places: Columns) -> Floats:
    return np.column_stack([places[name].round(digits) for name, digits in _DECIMALS.items() if name in places])


def _feature(kind: str, coordinates: list[Any], properties: dict[str, Any]) -> Feature:
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def point(place: Columns, properties: dict[str, Any]) -> Feature:
    """`place` has one row of `lat`, `lon` and perhaps `alt`."""
    return _feature("Point", _positions(place)[0].tolist(), properties)


def path(places: Columns, properties: dict[str, Any]) -> Feature:
    """A line through rows in order of `time`, with a time for each vertex. What never moves is a point."""
    positions, times = _positions(places), places["time"].tolist()
    properties = {**properties, "start": times[0], "end": times[-1]}
    if (positions == positions[0]).all():
        return _feature("Point", positions[0].tolist(), {**properties, "times": times[:1]})
    parts = _cut_at_antimeridian(np.column_stack([positions, times]))
    lines, properties["times"] = [part[:, :-1].tolist() for part in parts], np.vstack(parts)[:, -1].tolist()
    return (
        _feature("LineString", lines[0], properties)
        if len(lines) == 1
        else _feature("MultiLineString", lines, properties)
    )


def _cut_at_antimeridian(vertices: Floats) -> list[Floats]:
    """Rows start with the longitude. A line that is left whole would be drawn the long way round the Earth."""
    edges = [0, *(np.flatnonzero(np.abs(np.diff(vertices[:, 0])) > 180) + 1).tolist(), len(vertices)]
    parts = [vertices[low:high] for low, high in pairwise(edges)]
    for index, edge in enumerate(edges[1:-1]):
        before, after = vertices[edge - 1], vertices[edge].copy()
        side = np.copysign(180, before[0])
        after[0] += 2 * side
        share = (side - before[0]) / (after[0] - before[0]) if after[0] != before[0] else 0.0
        crossing = (before + share * (after - before))[1:]
        parts[index] = np.vstack([parts[index], [side, *crossing]])
        parts[index + 1] = np.vstack([[-side, *crossing], parts[index + 1]])
    return parts


def write_geojson(features: Iterable[Feature], file: Path) -> None:
    """One feature a line."""
    with file.open("w", encoding="utf-8", newline="") as out:
        out.write('{"type": "FeatureCollection", "features": [')
        for index, feature in enumerate(features):
            out.write(("," if index else "") + "\n" + json.dumps(feature, allow_nan=False))
        out.write("\n]}\n")
