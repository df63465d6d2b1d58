"""Expanding `count`, `placement` and drawn values into plain targets, transmitters and sensors."""

from pathlib import Path
from typing import Any

from fusion.distributions import Planar, Scalar
from fusion.random import Stream
from testbed.limits import ENTITIES_LIMIT
from testbed.recordings.frames import read_pixel_map
from testbed.scenario.document import Map
from testbed.scenario.layers import ENTITIES, merge
from testbed.scenario.placement import place
from testbed.scenario.validation import locating_errors
from testbed.tables.geography import LatLon

_PAIRS = {"position", "velocity", "acceleration", "first_pixel"}
_LONGEST_ID = 80  # bytes: with every one escaped it still fits a file name


def expand(document: Map, seed: int, notes: list[str]) -> Map:
    expanded = document.without()
    for kind in ENTITIES:
        if isinstance(document.get(kind), Map):
            members = _members(document, kind, notes)
            for name, entry in members.items():
                check_id(document, kind, name)
                members[name] = _drawn(entry, Stream(seed).child(kind, name), document, (kind, name))
            expanded[kind] = members
    return expanded


def check_id(document: Map, kind: str, name: str) -> None:
    if not name or name != name.strip() or not name.isprintable() or len(name.encode()) > _LONGEST_ID:
        cause = f"an id must be 1 to {_LONGEST_ID} bytes of printable text, with no space at either end"
        raise document.refuse([kind, name], cause)


def _members(document: Map, kind: str, notes: list[str]) -> Map:
    """A group's members are name-1, name-2 and so on. An entry with such a name adjusts that member."""
    entries: Map = document[kind]
    members, singles = Map(entries.origin), Map(entries.origin)
    for name, entry in entries.items():
        origin = entries.origins[name]
        if not isinstance(entry, Map):
            raise document.refuse([kind, name], "must be a map of keys and values")
        if "count" not in entry and "placement" not in entry:
            singles.put(name, entry, origin)
            continue
        count = entry.get("count")
        if count is not None:
            if isinstance(count, bool) or not isinstance(count, int | float) or count < 0 or count % 1:
                raise document.refuse([kind, name, "count"], "must be a whole number, 0 or more")
            if len(members) + count > ENTITIES_LIMIT.most:
                raise document.refuse([kind, name, "count"], ENTITIES_LIMIT.refusal())
            count = int(count)
        with locating_errors(document, "origin"):
            centre = LatLon.model_validate(document["origin"]) if "origin" in document else None
        with locating_errors(document, kind, name, "placement"):
            sites = place(name, count, entry.get("placement"), centre, notes)
        for member, position in sites.items():
            members.put(member, entry.without("count", "placement"), origin)
            if position is not None:
                members[member].put("position", position, entry.origins["placement"])
    members = merge(members, singles)
    if len(members) > ENTITIES_LIMIT.most:
        raise document.refuse([kind], ENTITIES_LIMIT.refusal(len(members)))
    return members


def is_drawn(value: Any) -> bool:
    return isinstance(value, Map) and bool(value) and value.keys() <= {"mean", "std", "min", "max"}


def _drawn(value: Any, stream: Stream, document: Map, keys: tuple[str | int, ...]) -> Any:
    if isinstance(value, list) and any(isinstance(item, Map) for item in value):
        return [_drawn(item, stream, document, (*keys, index)) for index, item in enumerate(value)]
    if not isinstance(value, Map):
        return value
    if value.keys() == {"file"} and keys[0] == "sensors" and len(keys) > 2:
        return read_pixel_map(Path(str(value["file"])))
    if is_drawn(value) and len(keys) > 2:
        planar = keys[-1] in _PAIRS or any(isinstance(item, list) for item in value.values())
        with locating_errors(document, *keys):
            distribution = (Planar if planar else Scalar).model_validate(value)
        numbers = distribution.draw(1, stream.child(*keys[2:]))[:, 0].tolist()
        return numbers if planar else numbers[0]
    drawn = value.without()
    for key, item in value.items():
        if isinstance(item, Map | list):
            drawn[key] = _drawn(item, stream, document, (*keys, key))
    return drawn
