"""Turning each `{lat, lon}` or `{lat, lon, alt}` that stands for a position into coordinates."""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from fusion.parameters import Unfit
from testbed.scenario.catalogue import position_keys
from testbed.scenario.document import Map
from testbed.scenario.validation import locating_errors
from testbed.tables.geography import LatLon, LocalFrame, Place, far_from_origin

Keys = tuple[str | int, ...]

_POSITIONS = {"position", "reference", "first_pixel", "waypoints", "centre"}
_CORNERS = {"min", "max", "mean"}  # of a region, a placement or a distribution
_SECTIONS = ("targets", "platforms", "transmitters", "sensors", "region", "prior", "network")
_DEGREES = {"lat", "lon", "latitude", "longitude", "lng", "long"}
_LONGEST_LEG = 1000.0  # m: a straight one then dips 2 cm below its ends' altitude
_IN_ORBIT = 1e5  # m of altitude, from which a place may rightly be far from the origin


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
        if isinstance(changes.get("waypoints"), list):
            changed["waypoints"] = self._over_the_curve(changes["waypoints"], value.get("loop") is True)
        if keys[:1] in (("region",), ("prior",)) and changes.keys() >= {"min", "max"} and len(changed["min"]) == 3:
            self._enclose(value, changed, keys)
        return changed

    def _may_hold_places(self, parent: Map, keys: Keys, key: str) -> bool:
        if not keys:
            return key in _SECTIONS
        if len(keys) == 2 and keys[0] == "sensors" and (own := position_keys(parent.get("type"))) is not None:
            return key in own
        return key not in ("columns", "motion")

    def _coordinates(self, written: Map, keys: Keys) -> Place:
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
        if (place.alt or 0) < _IN_ORBIT and (doubt := far_from_origin(position)):
            self._notes.append(str(self._document.refuse(keys, doubt)))
        if place.alt is not None and len(position) == 2:
            advice = "alt has no effect in the plane: set dimensions: 3, or give a sensor or transmitter a height"
            if not any(note.endswith(advice) for note in self._notes):
                self._notes.append(str(self._document.refuse(keys, advice)))
        coordinates = position[: 2 if "first_pixel" in keys else None, 0].tolist()
        return Place(coordinates, frame.origin_alt if place.alt is None else place.alt)

    def _enclose(self, written: Map, box: Map, keys: Keys) -> None:
        """Give a box the span of z that holds its altitudes everywhere. A region with no altitudes has no such span."""
        low, high = box["min"], box["max"]
        if keys == ("region",) and "alt" not in written["min"] and "alt" not in written["max"]:
            box["min"], box["max"] = low[:2], high[:2]
        elif low.alt <= high.alt:  # or else it is refused as it stands
            nearest = np.clip(0, low[:2], high[:2])[:, None]
            farthest = np.where(np.abs(low[:2]) > np.abs(high[:2]), low[:2], high[:2])[:, None]
            box["min"] = [*low[:2], self._frame.at_altitude(farthest, low.alt)[2, 0].item()]
            box["max"] = [*high[:2], self._frame.at_altitude(nearest, high.alt)[2, 0].item()]

    def _over_the_curve(self, waypoints: list[Any], loop: bool) -> list[Any]:
        """With points added between two places, since a straight leg would go through the Earth."""
        route = waypoints[:1]
        for start, end in pairwise([*waypoints, *waypoints[: int(loop)]]):
            if isinstance(start, Place) and isinstance(end, Place) and len(end) == 3:
                shares = np.linspace(0, 1, math.ceil(math.dist(start, end) / _LONGEST_LEG) + 1)[1:-1]
                level = np.outer(start[:2], 1 - shares) + np.outer(end[:2], shares)
                route += self._frame.at_altitude(level, start.alt + shares * (end.alt - start.alt)).T.tolist()
            route.append(end)
        return route


def _is_place(value: Map) -> bool:
    return not _DEGREES.isdisjoint(value)
