"""A result's GeoJSON."""

import json

import numpy as np
import pytest
from geographic import east_north_up, plots

import testbed
from testbed.runs.features import track_features
from testbed.runs.running import simulate
from testbed.tables import geojson

NAME = '=007 "é" </script>'
SITES = {
    "platforms": {"ship": {"position": [0, 0, 0], "velocity": [0, 10, 0]}},
    "transmitters": {"fm": {"position": {"lat": 51.5, "lon": -0.4, "alt": 300}, "frequency": 1e8}},
    "sensors.mast": {
        "type": "detector",
        "period": 1,
        "measures": {"range": 5},
        "platform": "ship",
        "position": [0, 0, 20],
    },
    "network.relays": {"007": {"position": [100, 0, 0]}},
}


def saved(scenario, folder):
    run = simulate(scenario, None)
    folder.mkdir()
    run.write_tables(folder)
    return testbed.Result(run), *(
        json.loads((folder / f"{name}.geojson").read_text())["features"] for name in ("tracks", "sites")
    )


def local(feature):
    return np.array(
        [east_north_up(lat, lon, alt) for lon, lat, alt in np.reshape(feature["geometry"]["coordinates"], (-1, 3))]
    )


def test_tracks_and_sites_lie_where_the_tables_say(tmp_path):
    target = {"targets": {"a": None, NAME: {"position": [-300, 200, 400], "velocity": [50, 0, 5]}}}
    result, (track, truth), sites = saved(plots(tmp_path, SITES | target), tmp_path / "out")
    declared = result.estimates.query("declared")
    assert local(track) == pytest.approx(declared[["x", "y", "z"]].to_numpy(), abs=2e-3)
    labels = {"kind": "track", "strategy": "one", "node": "centre", "track": declared.track.iloc[0]}
    assert track["properties"] == {**labels, "start": declared.time.min(), "end": 12, "times": declared.time.tolist()}
    assert local(truth)[-1] == pytest.approx([300, 200, 460], abs=2e-3)
    assert truth["properties"]["target"] == NAME
    by_id = {(each["properties"]["kind"], each["properties"]["id"]): each for each in sites}
    assert list(by_id) == [("sensor", "mast"), ("transmitter", "fm"), ("relay", "007"), ("platform", "ship")]
    assert by_id["transmitter", "fm"]["geometry"] == {"type": "Point", "coordinates": [-0.4, 51.5, 300]}
    assert local(by_id["sensor", "mast"])[0] == pytest.approx([0, 0, 20], abs=2e-3)
    assert local(by_id["platform", "ship"])[[0, -1], 1] == pytest.approx([0, 120], abs=2e-3)


def test_a_planar_path_over_the_antimeridian_is_cut_there(tmp_path):
    scenario = plots(tmp_path, {"origin": {"lat": 0, "lon": 180}, "targets.a.position": [-275, 0]}, dimensions=2)
    _, (_, truth), _ = saved(scenario, tmp_path / "out")
    west, east = truth["geometry"]["coordinates"]
    assert truth["geometry"]["type"] == "MultiLineString"
    assert (west[-1], east[0]) == ([180, 0], [-180, 0])
    assert all(179.99 < lon <= 180 for lon, _ in west)
    assert all(-180 <= lon < -179.99 for lon, _ in east)
    assert truth["properties"]["times"] == pytest.approx([1, 2, 3, 4, 5, 5.5, 5.5, 6, 7, 8, 9, 10, 11, 12], abs=1e-4)


def test_every_crossing_of_the_antimeridian_is_cut():
    places = {"lon": np.array([179.0, -179, 179]), "lat": np.array([0.0, 2, 4]), "time": np.arange(3.0)}
    lines = geojson.path(places, {})["geometry"]["coordinates"]
    assert lines == [[[179, 0], [180, 1]], [[-180, 1], [-179, 2], [-180, 3]], [[180, 3], [179, 4]]]


def test_a_lapse_breaks_a_track_and_one_row_is_a_point():
    labels = {"strategy": np.full(5, "s", object), "node": np.full(5, "n", object), "track": np.ones(5, int)}
    places = {"time": np.arange(5.0), "lat": np.arange(5.0), "lon": np.zeros(5)}
    no_truth = {name: np.empty(0) for name in ("time", "target", "lat", "lon")}
    features = track_features({**labels, **places, "declared": np.array([1, 0, 1, 1, 0], bool)}, no_truth, 1)
    assert [each["geometry"] for each in features] == [
        {"type": "Point", "coordinates": [0, 0]},
        {"type": "LineString", "coordinates": [[0, 2], [0, 3]]},
    ]


def test_there_is_none_without_an_origin(tmp_path):
    simulate(plots(tmp_path, {"origin": None}), None).write_tables(tmp_path)
    assert list(tmp_path.glob("*.geojson")) == []
