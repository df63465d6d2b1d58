"""Latitude, longitude and altitude in three dimensions."""

import numpy as np
import pandas as pd
import pytest
from geographic import east_north_up, plots

from fusion.state import SPACE
from testbed import InputError
from testbed.scenario.inputs import truth_of
from testbed.tables.geography import LatLon, LocalFrame

FOOT = 0.3048


@pytest.fixture
def follow(tmp_path):
    """The places that the paths in a file pass through, and the notes."""

    def follow(file, origin=None, **settings):
        if isinstance(file, str):
            (tmp_path / "path.csv").write_text(file)
            file = tmp_path / "path.csv"
        overrides = {
            "targets": {"a": None, "b": {"file": str(file), **settings}},
            **({"origin": origin} if origin else {}),
        }
        scenario, notes = plots(tmp_path, overrides), []
        positions = np.hstack([path.states[:3] for path in truth_of(scenario, 10**11, notes).paths])
        return LocalFrame(scenario.origin, SPACE).to_geodetic(positions), "\n".join(notes)

    return follow


@pytest.mark.parametrize(("lat", "lon"), [(51.47, -0.454), (-33.9, 151.2), (0, 180), (10, 359), (89.9, 20), (-90, 0)])
def test_conversion_agrees_with_independent_geodesy_and_comes_back(lat, lon):
    origin, generator = {"lat": lat, "lon": lon, "alt": 1500}, np.random.default_rng(1)
    lats = np.clip(lat + generator.uniform(-4, 4, 50), -89.99, 89.99)
    lons, alts = (lon + generator.uniform(-4, 4, 50) + 180) % 360 - 180, generator.uniform(-400, 20_000, 50)
    frame = LocalFrame(LatLon(**origin), SPACE)
    positions = frame.to_local(lats, lons, alts)
    expected = [east_north_up(*place, origin) for place in zip(lats, lons, alts, strict=True)]
    assert positions == pytest.approx(np.array(expected).T, abs=1e-6, rel=0)
    back = frame.to_geodetic(positions)
    assert np.array([back["lat"], back["lon"]]) == pytest.approx(np.array([lats, lons]), abs=1e-9, rel=0)
    assert back["alt"] == pytest.approx(alts, abs=1e-4, rel=0)


@pytest.mark.parametrize(
    ("header", "cells", "settings", "altitude", "note"),
    [
        ("alt", "1000", {}, 1000, ""),
        ("ele", "1000", {}, 1000, ""),
        ("Height (km)", "1", {}, 1000, ""),
        ("altitude_ft", "1000", {}, 1000 * FOOT, ""),
        ("altitude", "1000", {"altitude_unit": "ft"}, 1000 * FOOT, ""),
        ("altitude (m)", "1000", {"altitude_unit": "ft"}, 1000, ""),
        ("baroaltitude,geoaltitude", "900,1000", {}, 1000, ""),
        ("baroaltitude,geoaltitude", "900,1000", {"columns": {"alt": "baroaltitude"}}, 900, ""),
        ("altitude", "35000", {}, 35_000, "looks like feet"),
        ("height", "35000", {}, 35_000, "looks like feet"),
        ("level", "1000", {}, 25, "lies at the origin's altitude"),
    ],
)
def test_an_altitude_is_read_in_its_unit(follow, header, cells, settings, altitude, note):
    places, notes = follow(f"time,lat,lon,{header}\n0,51.47,-0.45,{cells}\n9,51.471,-0.45,{cells}\n", **settings)
    assert places["alt"] == pytest.approx([altitude] * 2)
    assert note in notes
    assert ("path.csv" in notes) == bool(note)


def test_a_row_with_no_altitude_is_left_out_and_a_file_with_none_is_refused(follow):
    places, notes = follow("time,lat,lon,alt\n0,51.47,0,900\n5,51.471,0,\n9,51.472,0,950\n")
    assert places["alt"] == pytest.approx([900, 950])
    assert "line 3: 'alt' is empty" in notes
    with pytest.raises(InputError, match="'alt' is empty in every row"):
        follow("time,lat,lon,alt\n0,51.47,0,\n5,51.471,0,\n")


def test_a_wild_altitude_is_mended_in_a_fast_path(follow):
    rows = [f"{time},{51.47 + 0.002 * time},-0.454,{3001 + 300 * (time == 9)}\n" for time in range(20)]
    places, notes = follow("time,lat,lon,alt\n" + "".join(rows))
    assert places["alt"] == pytest.approx([3001] * 20, abs=0.01)
    assert "line 11: the altitude jumps away and back" in notes


def test_an_aircrafts_whole_altitudes_look_like_feet(follow):
    rows = "".join(f"{time},dd0891,{51.47 + 0.0002 * time},0,{1751 + 7 * time}\n" for time in range(9))
    assert "looks like feet" in follow("time,icao24,lat,lon,altitude\n" + rows)[1]
    assert "feet" not in follow("time,name,lat,lon,altitude\n" + rows)[1]


@pytest.mark.parametrize(("dimensions", "position", "height"), [(2, (30, 40), 12), (3, (30, 40, 12), 0)])
def test_a_sites_height_is_the_detectors_height_or_its_z(tmp_path, dimensions, position, height):
    (tmp_path / "sites.csv").write_text("id,x,y,height\nmast,30,40,12\n")
    placement = {"type": "sites", "file": str(tmp_path / "sites.csv")}
    anchors = {"type": "detector", "period": 1, "measures": {"range": 1}, "placement": placement}
    mast = plots(tmp_path, {"sensors.anchors": anchors}, dimensions).sensors["mast"]
    assert (mast.position, mast.height) == (position, height)


def test_opensky_paths_keep_their_altitude(follow, data):
    file = data / "opensky/OpenSky_Plane_States.csv"
    places, notes = follow(file, select="3c4591", columns={"time": "lastposupdate"})
    rows = pd.read_csv(file, dtype={"icao24": str}).query("icao24 == '3c4591'").drop_duplicates("lastposupdate")
    assert places["alt"] == pytest.approx(rows.sort_values("lastposupdate").geoaltitude.to_numpy(), abs=1e-3)
    assert "feet" not in notes


@pytest.mark.parametrize(("name", "column"), [("rega_zh", "geoaltitude"), ("toulouse", "altitude")])
def test_real_altitudes_in_feet_are_noted_until_the_unit_is_set(follow, data, name, column):
    file = data / f"traffic/{name}.json.gz"
    assert "looks like feet" in follow(file)[1]
    places, notes = follow(file, altitude_unit="ft")
    assert places["alt"].max() == pytest.approx(FOOT * pd.read_json(file)[column].max(), abs=10)
    assert "feet" not in notes
