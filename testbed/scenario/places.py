"""Turning each `{lat, lon}` or `{lat, lon, alt}` that stands for a position into coordinates."""

from typing import Any

import numpy as np

from fusion.parameters import Unfit
from testbed.scenario.catalogue import position_keys
from testbed.scenario.document import Map
from testbed.scenario.validation import locating_errors
from testbed.tables.geography import LatLon, LocalFrame, far_from_origin

Keys = tuple[str | int, ...]

_POSITIONS = {"position", "reference", "first_pixel", "waypoints", "centre"}
_CORNERS = {"min", "max", "mean"}  # of a region, a placement or a distribution
_SECTIONS = ("targets", "platforms", "transmitters", "sensors", "region", "prior", "network")
_DEGREES = {"lat", "lon", "latitude", "longitude", "lng", "long"}


def with_coordinates(document: Map, frame: LocalFrame, notes: list[str]) -> Map:
    """The document itself if it has no such place."""
    return _Resolver(document, frame, notes).resolved(document, ())


class _Resolver:
    def __init__(self, document: Map, frame: LocalFrame, notes: list[str]) -> None:
        self._document, self._frame, self._notes = document, frame, notes

    def resolved(self, value: Any, keys: Keys) -> Any:
        if isinstance(value, list):
            return [
                self.resolved(item, (*keys, index)) if isinstance(item, Map) else item
                for index, item in enumerate(value)
            ]
        if _is_place(value) and next(key for key in reversed(keys) if isinstance(key, str)) in _POSITIONS | _CORNERS:
            return self._coordinates(value, keys)
        changes = {
            key: found
            for key, item in value.items()
            if isinstance(item, Map | list) and self._may_hold_places(value, keys, key)
            if (found := self.resolved(item, (*keys, key))) is not item and found != item
        }
        if not changes:
            return value
        changed = value.without()
        changed.update(changes)
        if changes.keys() >= {"min", "max"}:
            self._level_box(value, changed, keys)
        return changed

    def _may_hold_places(self, parent: Map, keys: Keys, key: str) -> bool:
        if not keys:
            return key in _SECTIONS
        if len(keys) == 2 and keys[0] == "sensors" and (own := position_keys(parent.get("type"))) is not None:
            return key in own
        return key not in ("columns", "motion")

    def _coordinates(self, written: Map, keys: Keys) -> list[float]:
        frame, entry = self._frame, self._document[str(keys[0])]
        for key in keys[1 : 3 if keys[:2] == ("network", "relays") else 2]:
            entry = entry[key]
        with locating_errors(self._document, *keys):
            place = LatLon.model_validate(written)
            if frame.origin is None:
                example = f"origin: {{lat: {place.lat:g}, lon: {place.lon:g}}}"
                raise Unfit(f"is in latitude and longitude, so the scenario needs an origin, such as {example}")
            for key in entry.keys() & {"platform", "spawns_from"} if isinstance(entry, Map) else ():
                raise Unfit(f"is an offset, since {key} is given, and cannot be in latitude and longitude")
        alt = None if place.alt is None else np.array([place.alt])
        position = frame.to_local(np.array([place.lat]), np.array([place.lon]), alt)
        if doubt := far_from_origin(position):
            self._notes.append(str(self._document.refuse(keys, doubt)))
        if place.alt is not None and len(position) == 2:
            advice = "alt has no effect in the plane: set dimensions: 3, or give a sensor or transmitter a height"
            if not any(note.endswith(advice) for note in self._notes):
                self._notes.append(str(self._document.refuse(keys, advice)))
        return position[: 2 if "first_pixel" in keys else None, 0].tolist()

    def _level_box(self, written: Map, box: Map, keys: Keys) -> None:
        """Corners at one altitude lie at two values of z, in either order. A region with none is open above."""
        altitudes = [written[key].get("alt") for key in ("min", "max")]
        if len(box["min"]) == 3 and altitudes[0] == altitudes[1]:
            low, high = sorted(box[key][2] for key in ("min", "max"))
            is_open = keys == ("region",) and altitudes[0] is None
            box["min"][2:], box["max"][2:] = ([], []) if is_open else ([low], [high])


def _is_place(value: Map) -> bool:
    return not _DEGREES.isdisjoint(value)
