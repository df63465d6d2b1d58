"""Generators of positions for a group of sensors, transmitters or targets."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter

from fusion.parameters import ZERO, Parameters, Point, Positive, Real, Unfit, by_type
from fusion.state import PLANE
from testbed.limits import ENTITIES_LIMIT
from testbed.tables.columns import HEIGHT, SITES, in_layout
from testbed.tables.geography import LocalFrame, Place
from testbed.tables.reader import read_table
from testbed.tables.table import TableFormat

Sites = dict[str, dict[str, Any]]  # by member: the keys that place it


class Placement(Parameters):
    @abstractmethod
    def sites(self, name: str, count: int | None, frame: LocalFrame, takes_height: bool, notes: list[str]) -> Sites: ...


def _numbered(name: str, sites: list[dict[str, Any]]) -> Sites:
    return {f"{name}-{number}": site for number, site in enumerate(sites, start=1)}


def _needed(count: int | None) -> int:
    if count is None:
        raise Unfit("needs a count beside it")
    return count


class Ring(Placement):
    """Evenly spaced on a level circle."""

    radius: Positive
    """(m)"""
    centre: Point = ZERO
    """(m)"""
    first_angle: Real = 0
    """The direction of the first from the centre (degrees)."""

    def sites(self, name: str, count: int | None, frame: LocalFrame, takes_height: bool, notes: list[str]) -> Sites:
        angles = np.radians(self.first_angle + np.linspace(0, 360, _needed(count), endpoint=False))
        level = self.centre[:2] + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return _numbered(name, [{"position": [*each, *self.centre[2:]]} for each in level.tolist()])


class Rows(Placement):
    """In rows, from one corner of a rectangle to the other.

    In three dimensions all have the z, or the altitude, of `min`.
    """

    min: Point
    """(m)"""
    max: Point
    """(m)"""
    columns: int | None = Field(default=None, ge=1, le=ENTITIES_LIMIT.most)
    """The square root of the count, rounded up, if not given."""

    def sites(self, name: str, count: int | None, frame: LocalFrame, takes_height: bool, notes: list[str]) -> Sites:
        columns = self.columns or max(math.ceil(math.sqrt(_needed(count))), 1)
        xs = np.linspace(self.min[0], self.max[0], columns).tolist()
        ys = np.linspace(self.min[1], self.max[1], math.ceil(_needed(count) / columns)).tolist()
        return _numbered(name, [{"position": [x, y, *self.min[2:]]} for y in ys for x in xs][:count])


class Listed(Placement, TableFormat):
    """One per row of a table of x, y or latitude, longitude. A column such as id, name or site names them.

    In three dimensions it may have z or an altitude. In the plane, a `height` column sets that key of a `detector`.
    """

    file: str
    """Relative to the scenario file."""

    def sites(self, name: str, count: int | None, frame: LocalFrame, takes_height: bool, notes: list[str]) -> Sites:
        takes_height = takes_height and frame.layout is PLANE
        kind = SITES._replace(columns=SITES.columns | HEIGHT) if takes_height else in_layout(SITES, frame.layout)
        table = read_table(Path(self.file), kind, self, notes)
        if len(table) > ENTITIES_LIMIT.most:
            raise table.refuse(ENTITIES_LIMIT.most, ENTITIES_LIMIT.refusal(len(table)))
        if len(table) < (count or 1):
            raise table.refuse(None, f"has {len(table)} sites, and '{name}' needs {count or 'at least one'}")
        places: list[dict[str, Any]] = [{"position": each} for each in frame.positions(table).T.tolist()]
        if takes_height and table.has("height"):
            for place, height in zip(places, table.numbers("height", may_be_empty=True).tolist(), strict=True):
                place.update({} if math.isnan(height) else {"height": height})
        if not table.has("id"):
            return _numbered(name, list({repr(place): place for place in places}.values())[:count])
        sites: Sites = {}
        for row, (site, place) in enumerate(zip(table.texts("id"), places, strict=True)):
            if sites.setdefault(site, place) != place:
                raise table.refuse(row, f"'{site}' is given two positions")
        return dict(list(sites.items())[:count])


PLACEMENTS: dict[str, type[Placement]] = {"ring": Ring, "grid": Rows, "sites": Listed}
AnyPlacement = Annotated[Placement, by_type(PLACEMENTS, Placement)]
_ADAPTER: TypeAdapter[Placement] = TypeAdapter(AnyPlacement)


def place_group(name: str, count: int | None, entry: Mapping[str, Any], frame: LocalFrame, notes: list[str]) -> Sites:
    """The members of a group, each with its position if the placement gives one."""
    if "placement" not in entry:
        return _numbered(name, [{}] * _needed(count))
    placement = _ADAPTER.validate_python(entry["placement"], context=frame.layout)
    sites = placement.sites(name, count, frame, entry.get("type") == "detector", notes)
    anchor = (
        entry["placement"].get("centre") or entry["placement"].get("min")
        if isinstance(entry["placement"], dict)
        else None
    )
    if isinstance(anchor, Place) and frame.layout is not PLANE and sites:
        level = np.array([site["position"][:2] for site in sites.values()]).T
        sites = {
            member: {"position": each}
            for member, each in zip(sites, frame.at_altitude(level, anchor.alt).T.tolist(), strict=True)
        }
    return sites
