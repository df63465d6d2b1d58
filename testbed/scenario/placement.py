"""Generators of positions for a group of sensors, transmitters or targets."""

import math
from abc import abstractmethod
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter

from fusion.parameters import Parameters, Point, Positive, Real, Unfit, by_type
from testbed.limits import ENTITIES_LIMIT
from testbed.tables.columns import SITES
from testbed.tables.geography import LatLon, Plane
from testbed.tables.reader import TableFormat, read_table

Sites = dict[str, list[float]]


class Placement(Parameters):
    @abstractmethod
    def sites(self, name: str, count: int | None, plane: Plane, notes: list[str]) -> Sites: ...


def _numbered(name: str, positions: list[Any]) -> dict[str, Any]:
    return {f"{name}-{number}": position for number, position in enumerate(positions, start=1)}


def _needed(count: int | None) -> int:
    if count is None:
        raise Unfit("needs a count beside it")
    return count


class Ring(Placement):
    """Evenly spaced on a circle."""

    radius: Positive
    """(m)"""
    centre: Point = (0, 0)
    """(m)"""
    first_angle: Real = 0
    """The direction of the first from the centre (degrees)."""

    def sites(self, name: str, count: int | None, plane: Plane, notes: list[str]) -> Sites:
        angles = np.radians(self.first_angle + np.linspace(0, 360, _needed(count), endpoint=False))
        return _numbered(name, (self.centre + self.radius * np.column_stack([np.cos(angles), np.sin(angles)])).tolist())


class Rows(Placement):
    """In rows, from one corner of a rectangle to the other."""

    min: Point
    """(m)"""
    max: Point
    """(m)"""
    columns: int | None = Field(default=None, ge=1, le=ENTITIES_LIMIT.most)
    """The square root of the count, rounded up, if not given."""

    def sites(self, name: str, count: int | None, plane: Plane, notes: list[str]) -> Sites:
        columns = self.columns or max(math.ceil(math.sqrt(_needed(count))), 1)
        xs = np.linspace(self.min[0], self.max[0], columns).tolist()
        ys = np.linspace(self.min[1], self.max[1], math.ceil(_needed(count) / columns)).tolist()
        return _numbered(name, [[x, y] for y in ys for x in xs][:count])


class Listed(Placement, TableFormat):
    """One per row of a table of x, y or latitude, longitude. A column such as id, name or site names them."""

    file: str
    """Relative to the scenario file."""

    def sites(self, name: str, count: int | None, plane: Plane, notes: list[str]) -> Sites:
        table = read_table(Path(self.file), SITES, self, notes)
        if len(table) > ENTITIES_LIMIT.most:
            raise table.refuse(ENTITIES_LIMIT.most, ENTITIES_LIMIT.refusal(len(table)))
        if len(table) < (count or 1):
            raise table.refuse(None, f"has {len(table)} sites, and '{name}' needs {count or 'at least one'}")
        positions = plane.positions(table).T.tolist()
        if not table.has("id"):
            return _numbered(name, [list(each) for each in dict.fromkeys(map(tuple, positions))][:count])
        sites: Sites = {}
        for row, (site, position) in enumerate(zip(table.texts("id"), positions, strict=True)):
            if sites.setdefault(site, position) != position:
                raise table.refuse(row, f"'{site}' is given two positions")
        return dict(list(sites.items())[:count])


PLACEMENTS: dict[str, type[Placement]] = {"ring": Ring, "grid": Rows, "sites": Listed}
AnyPlacement = Annotated[Placement, by_type(PLACEMENTS, Placement)]
_ADAPTER: TypeAdapter[Placement] = TypeAdapter(AnyPlacement)


def place(name: str, count: int | None, placement: Any, origin: LatLon | None, notes: list[str]) -> dict[str, Any]:
    """The members of a group, each with its position if the placement gives one."""
    if placement is None:
        return _numbered(name, [None] * _needed(count))
    plane = Plane(origin, may_choose_origin=False)
    return _ADAPTER.validate_python(placement).sites(name, count, plane, notes)
