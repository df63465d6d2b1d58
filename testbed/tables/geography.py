"""Latitude, longitude and altitude, to and from the x, y and z of a scenario."""

from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import Field

from fusion.arrays import Flags, Floats
from fusion.parameters import Parameters
from fusion.state import PLANE, StateLayout
from testbed.tables.columns import AIRCRAFT_IDS, plain
from testbed.tables.table import Table
from testbed.tables.writer import Columns

_SMALL = 10  # m: positions this near the origin may well lie within a metre of each other
_FAR = 1e6  # m, where the plane stretches distances by 0.4%
_FOOT = 0.3048
_CEILING = 20_000  # m: hardly anything flies higher, and an airliner's altitude in feet is more
_WITHOUT_SPIKES = 0.9  # a quantile
_TRANSPONDER_STEP = 25  # ft
_ENOUGH_LEVELS, _MOSTLY = 6, 0.5  # for round altitudes to be neither chance nor a short table typed by hand
_METRES_PER_DEGREE = 111_200
_SPHERE_ERROR = 0.02  # of a short move, when the Earth is taken as a sphere
_ROUNDING, _EXACT = 0.1, 1e-6  # m: the error of degrees written to six decimals, and written in full
_ALTITUDE_PASSES = 4  # 1,000 km from the origin, each leaves about a hundredth of the error


class LatLon(Parameters):
    """A place on the WGS 84 ellipsoid."""

    lat: float = Field(ge=-90, le=90)
    """(degrees north)"""
    lon: float = Field(ge=-180, le=360)
    """(degrees east)"""
    alt: float | None = Field(default=None, ge=-1e5, le=1e9)
    """Above the ellipsoid (m). If not given, the origin's is 0, and any other place has the origin's."""

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        return "unknown key. Did you mean 'alt'?" if key in ("z", "height", "elevation") else super()._unknown_key(key)


class Place(list[float]):
    """The coordinates of a place that was written in latitude and longitude.

    What is laid out from it in three dimensions keeps its altitude, not its z, since the ground falls away.
    """

    def __init__(self, coordinates: list[float], alt: float) -> None:
        super().__init__(coordinates)
        self.alt = alt


@lru_cache(maxsize=64)
def _transformer(lat: float, lon: float, alt: float, layout: StateLayout) -> Any:
    from pyproj import Transformer

    about = f"+lat_0={lat!r} +lon_0={lon!r} +ellps=WGS84"
    steps = f"aeqd {about}" if layout is PLANE else f"cart +ellps=WGS84 +step +proj=topocentric {about} +h_0={alt!r}"
    return Transformer.from_pipeline(
        f"+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj={steps}"
    )


def far_from_origin(positions: Floats) -> str | None:
    if (nearest := np.nanmin(np.linalg.norm(positions, axis=0))) <= _FAR:
        return None
    return (
        f"the nearest position is {nearest / 1e3:,.0f} km from the origin; "
        "latitude and longitude may be swapped, here or in origin"
    )


class LocalFrame:
    """In three dimensions, east, north and up at an origin, which is exact. In the plane, the azimuthal equidistant
    projection about it, which keeps distances and directions from it."""

    def __init__(self, origin: LatLon | None, layout: StateLayout = PLANE, *, may_choose_origin: bool = False) -> None:
        self.origin, self.layout, self._may_choose_origin = origin, layout, may_choose_origin

    @property
    def origin_alt(self) -> float:
        return (self.origin and self.origin.alt) or 0.0

    def _transform(self, first: Floats, second: Floats, third: Floats, direction: str) -> Floats:
        if self.origin is None:
            raise ValueError("latitude and longitude need an origin")
        transformer = _transformer(self.origin.lat, self.origin.lon, self.origin_alt, self.layout)
        # Lists, since pyproj takes an array of one number for the number.
        return np.array(transformer.transform(first.tolist(), second.tolist(), third.tolist(), direction=direction))

    def to_local(self, lat: Floats, lon: Floats, alt: Floats | None = None) -> Floats:
        """One row for each axis. Without altitudes, the places have the origin's."""
        alt = np.full(len(lat), self.origin_alt) if alt is None or self.layout is PLANE else alt
        return self._transform(lon, lat, alt, "FORWARD")[self.layout.position]

    def to_geodetic(self, positions: Floats) -> Columns:
        """`lat` and `lon`, and in three dimensions `alt`."""
        z = np.zeros(positions.shape[1]) if self.layout is PLANE else positions[2]
        lon, lat, alt = self._transform(positions[0], positions[1], z, "INVERSE").reshape(3, -1)
        return {"lat": lat, "lon": lon} | ({} if self.layout is PLANE else {"alt": alt})

    def at_altitude(self, level: Floats, alt: Floats | float) -> Floats:
        """The positions with this x and y that have an altitude. Away from the origin, their z is less than that."""
        positions = np.vstack([level, np.zeros(level.shape[1]) + alt])
        for _ in range(_ALTITUDE_PASSES):
            positions[2] += alt - self.to_geodetic(positions)["alt"]
        return positions

    def with_geodetic(self, table: Columns) -> Columns:
        """A table of positions, with their latitude and longitude too if there is an origin."""
        if self.origin is None:
            return table
        return table | self.to_geodetic(np.array([table[axis] for axis in self.layout.axes], float))

    def positions(self, table: Table, *, may_be_empty: bool = False) -> Floats:
        """One row for each axis. If it may be, a position that is missing or off the globe is NaN."""
        if table.has("x") and table.has("y") and "lat" not in table.format.columns:
            both = np.array([table.numbers(axis, may_be_empty=may_be_empty) for axis in "xy"])
            if (empty := np.isnan(both).all(axis=1)).sum() == 1:
                raise table.refuse(None, f"{'xy'[empty.argmax()]} is empty in every row")
            if "x" in table.format.columns or table.unit("x") or not repeats_degrees(table, both):
                return both if self.layout is PLANE else self.with_z(table, both, may_be_empty=may_be_empty)
        return self.from_degrees(table, may_be_empty=may_be_empty)

    def from_degrees(self, table: Table, *, may_be_empty: bool = False, level: bool = False) -> Floats:
        """`positions`, from latitude and longitude. If `level`, all have the origin's altitude."""
        lat = _signed(table, table.numbers("lat", may_be_empty=may_be_empty), "north_south", "S")
        lon = _signed(table, table.numbers("lon", may_be_empty=may_be_empty), "east_west", "W")
        valid = (np.abs(lat) <= 90) & (lon >= -180) & (lon <= 360)
        if not valid.all() and not (may_be_empty and valid.any()):
            row = int(valid.argmin())
            raise table.refuse(row, f"latitude {lat[row]:g}, longitude {lon[row]:g} is not a place on Earth")
        out, alt = np.full((self.layout.dimensions, len(lat)), np.nan), None
        if self.layout is not PLANE and not level:
            alt = _vertical(table, ("alt", "height", "z"), valid, may_be_empty, "lies at the origin's altitude")[1]
            valid &= True if alt is None else np.isfinite(alt)
        if valid.any():
            self._settle_origin(table, lat[valid], lon[valid])
            out[:, valid] = self.to_local(lat[valid], lon[valid], None if alt is None else alt[valid])
            if doubt := far_from_origin(out):
                table.note([0], doubt)
        return out

    def with_z(self, table: Table, level: Floats, *, may_be_empty: bool = False) -> Floats:
        """`level` is the table's x and y."""
        name, z = _vertical(table, ("z", "height", "alt"), np.isfinite(level[0] + level[1]), may_be_empty, "has z = 0")
        if z is None:
            z = np.zeros(level.shape[1])
        elif name == "alt" and self.origin is not None:
            placed = np.isfinite(level.sum(axis=0) + z)
            z[placed] = self.at_altitude(level[:, placed], z[placed])[2]
        return np.where(np.isnan(z), np.nan, np.vstack([level, z]))

    def _settle_origin(self, table: Table, lat: Floats, lon: Floats) -> None:
        if self.origin is None:
            middle = {
                "lat": round(float(np.sort(lat)[len(lat) // 2]), 4),
                "lon": round(float(np.sort(lon)[len(lon) // 2]), 4),
            }
            setting = f"origin: {{lat: {middle['lat']}, lon: {middle['lon']}}}"
            if not self._may_choose_origin:
                raise table.refuse(None, f"has latitude and longitude, so it needs an origin, such as {setting}")
            self.origin = LatLon.model_validate(middle)
            table.notes.append(f"{table.path}: no origin is set, so the middle of this file is taken as {setting}")


def _vertical(
    table: Table, names: tuple[str, ...], placed: Flags, may_be_empty: bool, otherwise: str
) -> tuple[str, Floats | None]:
    """The first of these columns that the table has, in metres. One that its settings name comes before all.

    `placed` are the rows that have the rest of a position.
    """
    found = [name for name in (*table.format.columns, *names) if name in names and table.has(name)]
    if not found:
        table.note([0] * bool(len(table)), f"no column gives z or an altitude, so every row {otherwise}; see columns")
        return "", None
    name, unit = found[0], table.format.altitude_unit
    values = table.numbers(name, may_be_empty=may_be_empty)
    if placed.any() and np.isnan(values).all():
        raise table.refuse(
            None, f"'{table.heading(name)}' is empty in every row: see columns, to name another as {name}"
        )
    table.note(
        np.flatnonzero(placed & np.isnan(values)).tolist(),
        f"'{table.heading(name)}' is empty, and in three dimensions a position needs it",
    )
    if not table.unit(name) and unit == "ft":
        values = values * _FOOT
    elif (
        (name != "z" or not table.has("x"))
        and not (table.unit(name) or unit)
        and _look_like_feet(table, values[np.isfinite(values)])
    ):
        table.note([0], f"'{table.heading(name)}' is read as metres, but looks like feet: set altitude_unit to ft or m")
    return name, values


def _look_like_feet(table: Table, altitudes: Floats) -> bool:
    """Transponders give altitude in steps of 25 feet, and an aircraft's is no whole number once it is in metres."""
    if len(altitudes) and np.quantile(altitudes, _WITHOUT_SPIKES) > _CEILING:
        return True
    ids = [plain(table.heading(name)) for name in ("id", "target", "track", "platform") if table.has(name)]
    step = 1 if set(ids) & set(AIRCRAFT_IDS.split()) else _TRANSPONDER_STEP
    return len(set(altitudes.tolist())) >= _ENOUGH_LEVELS and bool(np.mean(altitudes % step == 0) > _MOSTLY)


def repeats_degrees(table: Table, xy: Floats) -> bool:
    """Whether x and y are the table's longitude and latitude over again, as GIS programs write them."""
    known = xy[:, np.isfinite(xy).all(axis=0)]
    if not known.size or np.abs(known[0]).max() > 360 or np.abs(known[1]).max() > 90:
        return False
    x, y = table.heading("x"), table.heading("y")
    if table.has("lat") and table.has("lon"):
        degrees = [table.numbers(name, may_be_empty=True) for name in ("lon", "lat")]
        if np.allclose(xy, degrees, rtol=0, atol=1e-3, equal_nan=True):
            return True
        if _are_metres(xy, *degrees):
            return False
        choices = f"{{x: {x}, y: {y}}} or {{lat: {table.heading('lat')}, lon: {table.heading('lon')}}}"
        raise table.refuse(None, f"has two kinds of position: set columns to {choices}")
    if 0 < np.ptp(known, axis=1).max() < 1 and np.abs(known).max() > _SMALL:
        table.note([0], f"{x} and {y} are read as metres; if they are degrees, set columns to {{lon: {x}, lat: {y}}}")
    return False


def _are_metres(xy: Floats, lon: Floats, lat: Floats) -> bool:
    """Whether x and y move as these degrees do, as in a result's tables, which give both."""
    if (known := np.isfinite(xy.sum(axis=0) + lon + lat)).sum() < 2 or np.allclose(xy, [lat, lon], 0, 1e-3, True):
        return False
    xy, lon, lat = xy[:, known], lon[known], lat[known]
    moves = (
        np.array([((lon - lon[0] + 180) % 360 - 180) * np.cos(np.radians(lat[0])), lat - lat[0]]) * _METRES_PER_DEGREE
    )
    # Rounding excuses only part of a move, or any column that hardly changes would fit a target at rest.
    extent = np.abs(moves).max()
    return bool(np.abs(xy - xy[:, :1] - moves).max() <= _SPHERE_ERROR * extent + min(_ROUNDING, extent / 2 + _EXACT))


def fixes_of(table: Table) -> Floats | None:
    """Latitude and longitude as written, if the positions come from those."""
    if table.has("x") and table.has("y") and "lat" not in table.format.columns:
        return None
    return np.array([table.numbers(name, may_be_empty=True) for name in ("lat", "lon")])


def _signed(table: Table, degrees: Floats, hemisphere: str, negative: str) -> Floats:
    if not table.has(hemisphere):
        return degrees
    flipped = [text[:1].upper() == negative for text in table.texts(hemisphere, may_be_empty=True)]
    return np.where(flipped, -np.abs(degrees), degrees)
