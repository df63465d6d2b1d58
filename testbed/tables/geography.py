"""Latitude and longitude, projected to the plane of a scenario."""

import numpy as np
from pydantic import Field

from fusion.arrays import Floats
from fusion.parameters import Parameters
from testbed.tables.reader import Table

_SMALL = 10  # m: positions this near the origin may well lie within a metre of each other
_FAR = 1e6  # m, where the plane stretches distances by 0.4%


class LatLon(Parameters):
    """A place on the WGS 84 ellipsoid."""

    lat: float = Field(ge=-90, le=90)
    """(degrees north)"""
    lon: float = Field(ge=-180, le=360)
    """(degrees east)"""


class Plane:
    """The azimuthal equidistant projection about an origin, which keeps distances and directions from it."""

    def __init__(self, origin: LatLon | None, *, may_choose_origin: bool) -> None:
        self._origin, self._may_choose_origin = origin, may_choose_origin

    def positions(self, table: Table, *, may_be_empty: bool = False) -> Floats:
        """Rows of x and y. If it may be, a position that is missing or off the globe is NaN."""
        if table.has("x") and table.has("y") and "lat" not in table.format.columns:
            both = np.array([table.numbers(axis, may_be_empty=may_be_empty) for axis in "xy"])
            if (empty := np.isnan(both).all(axis=1)).sum() == 1:
                raise table.refuse(None, f"{'xy'[empty.argmax()]} is empty in every row")
            if "x" in table.format.columns or table.unit("x") or not _repeat_degrees(table, both):
                return both
        lat = _signed(table, table.numbers("lat", may_be_empty=may_be_empty), "north_south", "S")
        lon = _signed(table, table.numbers("lon", may_be_empty=may_be_empty), "east_west", "W")
        valid = (np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360)
        if not valid.all() and not (may_be_empty and valid.any()):
            row = int(valid.argmin())
            raise table.refuse(row, f"latitude {lat[row]:g}, longitude {lon[row]:g} is not a place on Earth")
        out = np.full((2, len(lat)), np.nan)
        if valid.any():
            from pyproj import Proj

            origin = self._settled_origin(table, lat[valid], lon[valid])
            out[:, valid] = Proj(proj="aeqd", lat_0=origin.lat, lon_0=origin.lon, ellps="WGS84")(lon[valid], lat[valid])
            if (nearest := np.nanmin(np.hypot(*out))) > _FAR:
                doubt = "latitude and longitude may be swapped, here or in origin"
                table.note([0], f"the nearest position is {nearest / 1e3:,.0f} km from the origin; {doubt}")
        return out

    def _settled_origin(self, table: Table, lat: Floats, lon: Floats) -> LatLon:
        if self._origin is None:
            middle = {
                "lat": round(float(np.sort(lat)[len(lat) // 2]), 4),
                "lon": round(float(np.sort(lon)[len(lon) // 2]), 4),
            }
            setting = f"origin: {{lat: {middle['lat']}, lon: {middle['lon']}}}"
            if not self._may_choose_origin:
                raise table.refuse(None, f"has latitude and longitude, so it needs an origin, such as {setting}")
            self._origin = LatLon.model_validate(middle)
            table.notes.append(f"{table.path}: no origin is set, so the middle of this file is taken as {setting}")
        return self._origin


def _repeat_degrees(table: Table, xy: Floats) -> bool:
    """Whether x and y are the table's longitude and latitude over again, as GIS programs write them."""
    known = xy[:, np.isfinite(xy).all(axis=0)]
    if not known.size or np.abs(known[0]).max() > 360 or np.abs(known[1]).max() > 90:
        return False
    x, y = table.heading("x"), table.heading("y")
    if table.has("lat") and table.has("lon"):
        degrees = [table.numbers(name, may_be_empty=True) for name in ("lon", "lat")]
        if np.allclose(xy, degrees, rtol=0, atol=1e-3, equal_nan=True):
            return True
        choices = f"{{x: {x}, y: {y}}} or {{lat: {table.heading('lat')}, lon: {table.heading('lon')}}}"
        raise table.refuse(None, f"has two kinds of position: set columns to {choices}")
    if 0 < np.ptp(known, axis=1).max() < 1 and np.abs(known).max() > _SMALL:
        table.note([0], f"{x} and {y} are read as metres; if they are degrees, set columns to {{lon: {x}, lat: {y}}}")
    return False


def _signed(table: Table, degrees: Floats, hemisphere: str, negative: str) -> Floats:
    if not table.has(hemisphere):
        return degrees
    flipped = [text[:1].upper() == negative for text in table.texts(hemisphere, may_be_empty=True)]
    return np.where(flipped, -np.abs(degrees), degrees)
