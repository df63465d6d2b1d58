"""A run's tracks and sites as features for a GIS."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fusion.sensors.base import Sensor
from testbed.scenario.scenario import Scenario
from testbed.sensor_suite import platform_of
from testbed.tables import geojson
from testbed.tables.geography import LocalFrame
from testbed.tables.geojson import Feature
from testbed.tables.writer import Columns, rows_of

_LAPSE = 1.5  # scoring periods: between one step and two


def track_features(estimates: Columns, truth: Columns, period: float) -> Iterator[Feature]:
    """A track that lapses gives a feature for each stretch, so that no line is drawn where none was declared."""
    declared = rows_of(estimates, np.flatnonzero(estimates["declared"]))
    yield from _paths(declared, "track", ("strategy", "node", "track"), _LAPSE * period)
    yield from _paths(truth, "truth", ("target",))


def site_features(
    scenario: Scenario, sites: Mapping[str, Any], transmitters: Mapping[str, Any], platforms: Columns, frame: LocalFrame
) -> Iterator[Feature]:
    """`sites` are the positions of the network's nodes, and `transmitters` those of the transmitters, at time 0."""
    groups = (
        ("sensor", scenario.sensors, sites),
        ("transmitter", scenario.transmitters, transmitters),
        ("relay", scenario.network.relays, sites),
    )
    for kind, nodes, positions in groups:
        for name, node in nodes.items():
            if not isinstance(node, Sensor) or node.site is not None:  # one that measures x and y may stand nowhere
                place = frame.to_geodetic(np.array(positions[name], float)[:, None])
                yield geojson.point(place, {"kind": kind, "id": name, "platform": platform_of(node)})
    if platforms:
        for feature in _paths(frame.with_geodetic(platforms), "platform", ("platform",)):
            feature["properties"]["id"] = feature["properties"]["platform"]
            yield feature


def _paths(table: Columns, kind: str, keys: tuple[str, ...], longest_gap: float = np.inf) -> Iterator[Feature]:
    """The rows of each path are in order of time."""
    places: Columns = {name: table[name] for name in ("time", "lat", "lon", "alt") if name in table}
    on_earth, groups = np.isfinite(sum(places.values())), dict[tuple[Any, ...], list[int]]()
    for row, labels in enumerate(zip(*(table[key].tolist() for key in keys), strict=True)):
        if on_earth[row]:
            groups.setdefault(labels, []).append(row)
    for labels, rows in groups.items():
        for stretch in np.split(np.array(rows), np.flatnonzero(np.diff(table["time"][rows]) > longest_gap) + 1):
            yield geojson.path(rows_of(places, stretch), {"kind": kind, **dict(zip(keys, labels, strict=True))})
