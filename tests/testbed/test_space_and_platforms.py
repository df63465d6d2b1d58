"""Three dimensions, the Earth and platforms, from a scenario file to its tables."""

import json

import numpy as np
import pandas as pd
import pytest
from blah2_simulator import local_axes, to_earth_centred
from invariant_scene import TRANSFORMS, scores
from scipy import stats

import testbed
from fusion.state import SPACE
from testbed import InputError
from testbed.tables.geography import LocalFrame

MOTION = {"type": "constant-velocity", "q": 0.05}
GPS = {"type": "detector", "period": 1, "measures": {"x": 3, "y": 3}}
PLANAR = {
    "duration": 20,
    "targets": {"one": {"position": [300, 400], "velocity": [5, 0]}},
    "sensors": {"eye": GPS},
    "prior": {
        "motion": MOTION,
        "birth": {"position": {"mean": 0, "std": 500}, "velocity": {"mean": 0, "std": 5}},
        "initial_targets": 1,
        "birth_probability": 0.001,
    },
    "strategies": {"mixture": {"filter": "bernoulli-mixture", "components": 100}},
}
SPATIAL = {"dimensions": 3, "sensors.eye.measures.z": 3, "targets.one.position": [300, 400, 200]}
ORIGIN = {"lat": 47.3, "lon": 8.5, "alt": 400}
BOAT = {"platforms.boat": {"position": [0, 0], "velocity": [0, 10]}}
ABOARD = {"type": "detector", "platform": "boat", "period": 1, "measures": {"range": 1, "bearing": 1}}


@pytest.fixture
def load(tmp_path):
    (tmp_path / "s.yaml").write_text(json.dumps(PLANAR, indent=1))
    return lambda *overrides: testbed.load(
        tmp_path / "s.yaml", {key: value for each in overrides for key, value in each.items()}
    )


def test_a_linear_sensor_in_space_reaches_the_bound_with_an_honest_spread(load):
    drawn = {"targets.one": {"follows": "prior"}, "prior.birth_probability": 0, "duration": 15}
    results = [testbed.run(load(SPATIAL, drawn, {"seed": seed})) for seed in range(40)]
    tracks = results[0].estimates
    assert np.linalg.norm(tracks[["x_std", "y_std", "z_std"]], axis=1) == pytest.approx(
        results[0].bound.bound, rel=1e-3
    )
    assert np.mean([each.summary.nees[0] for each in results]) == pytest.approx(3, abs=0.45)
    errors = np.linalg.norm(tracks[["x", "y", "z"]] - results[0].truth[["x", "y", "z"]], axis=1)
    assert results[0].metrics.ospa.to_numpy() == pytest.approx(errors)


def test_manoeuvres_turn_about_the_vertical_and_climb(load):
    moves = [{"start": 0, "end": 10, "turn_rate": 9}, {"start": 10, "end": 20, "acceleration": [0, 0, 1]}]
    truth = testbed.run(load(SPATIAL, {"targets.one.velocity": [5, 0, 2], "targets.one.manoeuvres": moves})).truth
    radius = 5 / np.radians(9)
    expected = [300 + radius, 400 + radius + 50, 200 + 40 + 50, 0, 5, 12]
    assert truth.iloc[-1][["x", "y", "z", "vx", "vy", "vz"]].tolist() == pytest.approx(expected, abs=1e-9)


SENSORS = {
    "detector": {"type": "detector", "position": [0, 0], "measures": {"range": 5, "bearing": 1, "elevation": 1}},
    "imager": {
        "type": "imager",
        "pixels": [24, 24],
        "first_pixel": [200, 300],
        "pixel_size": 10,
        "noise": {"type": "gaussian", "std": 1},
    },
    "radar": {
        "type": "radar",
        "position": [0, 0],
        "range": {"min": 400, "max": 800, "cells": 20, "spread": 20},
        "range_rate": {"min": -20, "max": 20, "cells": 8, "spread": 5},
        "bearing": {"min": 20, "max": 80, "cells": 20, "spread": 3},
        "noise": {"type": "complex-gaussian", "power": 0.2},
    },
}
NEAR = {
    "prior.birth.position": {"mean": [320, 380, 200], "std": [50, 50, 10]},
    "prior.intensity": 8,
    "prior.birth.velocity.std": [5, 5, 0.1],
}
SWITCHING = {
    "prior.motion": {"type": "switching", "models": [MOTION, {"type": "coordinated-turn", "turn_rate": 3, "q": 0.05}]}
}


@pytest.mark.parametrize("moves", [False, True], ids=["fixed", "moving"])
@pytest.mark.parametrize(
    ("sensor", "strategy"),
    [
        ("detector", {"filter": "bernoulli-mixture", "assume": SWITCHING}),
        ("detector", {"filter": "bernoulli-particle", "assume": SWITCHING}),
        ("detector", {"filter": "multi-bernoulli"}),
        ("detector", {"filter": "jump-markov", "roughening": 0.2}),
        ("imager", {"filter": "bernoulli-particle"}),
        ("imager", {"filter": "multi-bernoulli"}),
        ("imager", {"filter": "bernoulli-mixture", "detect_above": 4}),
        ("imager", {"filter": "peak"}),
        ("imager", {"filter": "peak-kalman"}),
        ("radar", {"filter": "bernoulli-particle"}),
        ("radar", {"filter": "multi-bernoulli"}),
    ],
    ids=lambda each: each if isinstance(each, str) else each["filter"],
)
def test_every_filter_and_sensor_tracks_in_space(load, sensor, strategy, moves):
    eye = {**SENSORS[sensor], "period": 1, **({"platform": "boat"} if moves else {})}
    overrides = {
        "sensors.eye": eye,
        "strategies": {"it": strategy},
        "platforms.boat": {"position": [0, 0], "velocity": [2, 3]},
    }
    result = testbed.run(load(SPATIAL, NEAR, overrides))
    assert result.metrics.ospa.tail(5).max() < 30
    assert result.bound.bound.iloc[-1] < 30


@pytest.mark.parametrize("rule", ["intersection", "average"])
@pytest.mark.parametrize("tracker", ["bernoulli-mixture", "bernoulli-particle"])
def test_posteriors_are_fused_in_space(load, tracker, rule):
    sensors = {"eye": GPS, "altimeter": {**GPS, "measures": {"z": 3}}}
    plan = {"type": "consensus", "period": 2, "rule": rule, "budget": 1}
    result = testbed.run(
        load(SPATIAL, NEAR, {"sensors": sensors, "strategies": {"it": {"filter": tracker, "architecture": plan}}})
    )
    last = result.estimates.query("time == 20")[["x", "y", "z"]]
    assert np.linalg.norm(last - [400, 400, 200], axis=1).max() < 25
    assert set(result.messages.query("kind == 'posterior'").bytes) == {16 + 4 * (2 + 1 + 6 + 21)}


def east_north_up(lat, lon, alt):
    apart = np.subtract(to_earth_centred(lat, lon, alt), to_earth_centred(*ORIGIN.values()))
    return np.array(local_axes(ORIGIN["lat"], ORIGIN["lon"])) @ apart


def test_latitude_and_longitude_go_wherever_a_position_does(load):
    place, low, high = {"lat": 47.9, "lon": 9.7, "alt": 3000}, {"lat": 47.0, "lon": 8.0}, {"lat": 48.5, "lon": 10.0}
    sensor = {**GPS, "position": low, "reference": place, "measures": {"range_difference": 1}}
    scenario = load(
        SPATIAL,
        {"origin": ORIGIN, "targets.one.position": place, "sensors.pair": sensor, "region": {"min": low, "max": high}},
        {"platforms.boat": {"waypoints": [place, [0, 0]], "speed": 1}, "prior.birth.position.mean": place},
        {"network": {"centre": place, "relays": {"mast": {"position": place}}}},
        {"sensors.ring": {**GPS, "count": 1, "placement": {"type": "ring", "radius": 1e-6, "centre": place}}},
    )
    network, pair = scenario.network, scenario.sensors["pair"]
    for found in (
        scenario.targets["one"].position, pair.reference, scenario.platforms["boat"].waypoints[0], network.centre,
        network.relays["mast"].position, scenario.prior.birth.position.mean, scenario.sensors["ring-1"].position,
    ):  # fmt: skip
        assert found == pytest.approx(east_north_up(**place), abs=1e-5)
    assert pair.position == pytest.approx(east_north_up(**low, alt=400), abs=1e-5)
    assert scenario.region.min == pair.position[:2]
    result = testbed.run(scenario)
    for table in (result.truth, result.estimates):
        row = table.iloc[-1]
        assert east_north_up(row.lat, row.lon, row.alt) == pytest.approx([row.x, row.y, row.z], abs=1e-3)


def test_what_is_laid_out_from_places_keeps_its_altitude_over_200_km(load):
    low, high = {"lat": 46.4, "lon": 7.2, "alt": 0}, {"lat": 48.2, "lon": 9.8, "alt": 1500}
    scenario = load(
        SPATIAL,
        {"origin": ORIGIN, "region": {"min": low, "max": high}, "prior.birth.position": {"min": low, "max": high}},
        {"platforms.boat": {"waypoints": [low, {**high, "alt": 0}], "speed": 1, "loop": True}},
        {"sensors.grid": {**GPS, "count": 9, "placement": {"type": "grid", "min": low, "max": high}}},
        {"targets.one": {"count": 50, "position": {"min": low, "max": high}}},
    )
    frame, box = LocalFrame(scenario.origin, SPACE), scenario.prior.birth.position

    def altitudes(positions):
        return frame.to_geodetic(np.array(positions).T)["alt"]

    route, drawn = np.array(scenario.platforms["boat"].waypoints), [each.position for each in scenario.targets.values()]
    assert altitudes((route + np.roll(route, 1, axis=0)) / 2) == pytest.approx(0, abs=0.05)
    assert altitudes([scenario.sensors[f"grid-{number}"].position for number in range(1, 10)]) == pytest.approx(
        0, abs=1e-3
    )
    assert stats.kstest(altitudes(drawn), stats.uniform(0, 1500).cdf).pvalue > 0.01
    assert scenario.region.contains(np.array(drawn).T).all()
    assert (box.min, box.max) == (scenario.region.min, scenario.region.max)
    assert box.max[2] == pytest.approx(1500 - 400)


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"dimensions": 3, "prior.birth.position.std": [500, 500]}, "a pair has z = 0"),
        ({"defaults.detector.measures": {"range": 1}, "sensors.eye.position": [0, 0]}, "it also measures range"),
        ({"origin": ORIGIN, "sensors.eye.position": ORIGIN}, "alt has no effect in the plane"),
    ],
)
def test_a_likely_slip_gets_a_note(load, overrides, note):
    assert not load().notes
    (found,) = load(overrides).notes
    assert note in found


def test_a_recorded_ship_far_from_the_origin_with_headings_in_radians_gets_notes(load, tmp_path):
    (tmp_path / "voyage").mkdir()
    (tmp_path / "voyage/detections.csv").write_text("time,sensor,range,bearing\n1,eye,100,10\n")
    (tmp_path / "voyage/platforms.csv").write_text("time,platform,x,y,heading\n0,boat,9e4,0,1.5\n2,boat,90010,0,1.6\n")
    scenario = load({"origin": ORIGIN, "platforms.boat": {}, "sensors.eye": ABOARD})
    radians, north = testbed.track(scenario, tmp_path / "voyage").notes
    assert "as radians would" in radians
    assert "its own north is up to 0.88 degrees" in north


def reported(result, tmp_path, name):
    result.write_inputs(tmp_path)
    return pd.read_csv(tmp_path / "recording" / f"{name}.csv")


@pytest.mark.parametrize(("loop", "at_the_end"), [(False, [30, 40, 0, 0, 0]), (True, [30, 10, 0, 10, 0])])
def test_waypoints_are_flown_straight_and_at_one_speed(load, tmp_path, loop, at_the_end):
    route = {"platforms.boat": {"waypoints": [[0, 0], [30, 0], [30, 0], [30, 40]], "speed": 10, "loop": loop}}
    result = testbed.run(load(route, {"sensors.eye": ABOARD, "duration": 16}))
    poses = reported(result, tmp_path, "platforms").set_index("time")[["x", "y", "vx", "vy", "heading", "heading_rate"]]
    assert poses.loc[2].tolist() == pytest.approx([20, 0, 10, 0, 90, 0])
    assert poses.loc[3].tolist() == pytest.approx([30, 0, 0, 10, 0, 0])
    assert poses.loc[16].tolist() == pytest.approx([*at_the_end, 0])


def test_range_rate_from_a_turning_boat_is_the_rate_of_its_range(load, tmp_path):
    eye = {
        **ABOARD,
        "position": [30, 5],
        "relative_to": "heading",
        "period": 0.01,
        "measures": {"range": 1e-9, "range_rate": 1e-9},
    }
    turning = {
        "platforms.boat.manoeuvres": [{"start": 0, "end": 9, "turn_rate": 10}],
        "sensors.eye": eye,
        "duration": 3,
    }
    scans = reported(testbed.run(load(BOAT, turning)), tmp_path, "detections")
    assert scans.range_rate[1:-1].to_numpy() == pytest.approx(np.gradient(scans["range"], 0.01)[1:-1], abs=0.02)


def test_radio_links_and_routes_follow_platforms(load):
    """The boat leaves the centre's range after 10.5 s, and the relay's, which is on a slower boat, after 16.5 s."""
    network = {"radio_range": 105, "centre": [0, 0], "relays": {"tender": {"platform": "slow", "position": [0, 27]}}}
    slow = {"platforms.slow": {"position": [0, 0], "velocity": [0, 2]}}
    messages = testbed.run(load(BOAT, slow, {"sensors.eye": ABOARD, "network": network})).messages
    assert messages.hops.tolist() == [1] * 10 + [2] * 6 + [0] * 4
    assert set(messages.status[16:]) == {"no route"}


def test_the_scheduler_asks_the_sensor_that_is_near_now(load):
    near = {**ABOARD, "period": None, "limits": {"range": [0, 150]}}
    platforms = {
        "boat": {"position": [300, 400], "velocity": [-10, 0]},
        "later": {"position": [500, 400], "velocity": [-5, 0]},
    }
    overrides = {"platforms": platforms, "sensors": {"a": near, "b": {**near, "platform": "later"}}}
    messages = testbed.run(
        load(
            overrides,
            NEAR | {"prior.birth": {"position": {"mean": [300, 400], "std": 20}, "velocity": {"mean": 0, "std": 5}}},
            {"schedule": {"type": "information", "period": 1}},
        )
    ).messages
    asked = messages.query("kind == 'request'").destination.tolist()
    assert asked[:4] == ["a"] * 4
    assert asked[-8:] == ["b"] * 8


@pytest.mark.parametrize("turns", [True, False])
def test_bearings_alone_give_a_range_only_if_the_observer_turns(turns):
    straight = {} if turns else {"platforms.boat.manoeuvres": None}
    results = [testbed.run(testbed.load("observer", {"seed": seed, **straight})) for seed in range(12)]
    tracks, truths, bounds = (
        np.array([getattr(each, name).iloc[-1][keys] for each in results], float)
        for name, keys in (("estimates", ["x", "y", "x_std", "y_std"]), ("truth", ["x", "y"]), ("bound", ["bound"]))
    )
    error, stated, bound = (np.sqrt((each**2).sum() / 12) for each in (tracks[:, :2] - truths, tracks[:, 2:], bounds))
    assert error < 1.5 * min(bound, stated)
    assert stated < 150 if turns else stated > 1500


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("tracker", ["bernoulli-mixture", "multi-bernoulli"])
def test_a_precise_sensor_starts_tracks_as_soon_as_a_coarse_one(load, dimensions, tracker):
    delays = []
    for noise in (30, 0.03):
        angles = dict.fromkeys(["bearing", "elevation"][: dimensions - 1], noise / 100)
        eye = {
            **SENSORS["detector"],
            "period": 1,
            "measures": {"range": noise, **angles},
            "limits": {"range": [0, 1e5]},
        }
        overrides = {"dimensions": dimensions, "sensors.eye": {**eye, "clutter_rate": 2, "detection_probability": 0.9}}
        wide = {
            "prior.birth.position.std": 30_000,
            "prior.initial_targets": 0,
            "targets.one.appears": 3,
            "metrics.gate": 100,
        }
        target = {"targets.one.position": [9000, 4000], "strategies": {"it": {"filter": tracker}}, "duration": 12}
        results = [testbed.run(load(overrides, wide, target, {"seed": seed})) for seed in range(6)]
        delays.append(np.mean([each.summary.localisation_delay[0] for each in results]))
    assert delays[1] <= delays[0] < 3


@pytest.mark.parametrize("dimensions", [2, 3])
def test_scores_depend_on_neither_the_origin_nor_the_axes_nor_the_unit(dimensions):
    """The seeds are the same, so only a turn, which gives other draws of the motion, changes anything."""
    first, *others = (scores(dimensions, transform, range(3)) for transform in TRANSFORMS.values())
    assert first.ospa.mean() < 50
    for found, transform in zip(others, list(TRANSFORMS.values())[1:], strict=True):
        assert found.ospa.mean() == pytest.approx(first.ospa.mean(), rel=0.4 if transform.degrees else 0.03)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"targets.one.position": [1, 2, 3]}, r"targets.one.position: must be 2 values.*dimensions: 3"),
        (
            {"targets.one.position": {"min": [1, 2, 3], "max": [4, 5, 6]}},
            r"position.min: must be 2 values.*dimensions: 3",
        ),
        ({"dimensions": 3, "targets.one.position": [1, 2, 3, 4]}, "must be 2 or 3 values"),
        ({"dimensions": 4}, "dimensions: must be 2 or 3"),
        ({"sensors.eye.clutter_rate": 1}, r"sensors.eye.limits: needs x: \[low, high\]"),
        ({"sensors.eye.measures.z": 1}, "measures.z: needs three dimensions"),
        ({"sensors.eye.measures": {"azimuth": 1}}, "Did you mean 'bearing'"),
        ({"sensors.eye.measures": {"range": 1}}, "sensors.eye.position: is missing"),
        ({"sensors.eye.measures": {"range_difference": 1}, "sensors.eye.position": [0, 0]}, "reference: is needed"),
        ({"sensors.eye.limits": {"x": [5, 1]}}, r"limits.x: must be \[low, high\]"),
        ({"sensors.eye.bias": {"range": 1}}, "bias.range: is not among what it measures"),
        (
            {"sensors.eye.position": {"lat": 50, "lon": 8}},
            r"sensors.eye.position: .*needs an origin, such as origin: \{lat: 50",
        ),
        ({"origin": ORIGIN, **BOAT, "sensors.eye": {**ABOARD, "position": ORIGIN}}, "is an offset"),
        ({"origin": ORIGIN, "sensors.eye.position": {"latitude": 50, "lon": 8}}, "Did you mean 'lat'"),
        ({"sensors.eye.type": "radar"}, "a radar that gives plots is type: detector"),
        ({"origin": ORIGIN, "sensors.eye.position": {"lat": 50, "lon": 8, "z": 1}}, "Did you mean 'alt'"),
        (
            {"sensors.eye.position": [0, 0], "sensors.eye.height": 9, "sensors.eye.limits.elevation": [0, 35]},
            "leaves nothing in view, since elevation runs from -90 to 0",
        ),
        ({"sensors.eye.type": "bearing"}, r"Write type: detector, with measures: \{bearing"),
        ({"sensors.eye.velocity": [1, 0]}, "sensors.eye.velocity: unknown key. To move it.*platforms"),
        ({"sensors.eye.platform": "boat"}, "there is no platform 'boat'"),
        ({"sensors.eye.relative_to": "heading"}, "relative_to: needs a platform"),
        ({"platforms.boat": {}, "sensors.eye": ABOARD}, "platforms.boat: has no path to simulate"),
        ({"platforms.boat": {"velocity": [1, 0]}}, "platforms.boat.position: is missing"),
        ({"platforms.boat": {"position": [0, 0], "waypoints": [[1, 1]]}}, "waypoints: cannot go with position"),
        ({"dimensions": 3, "sensors.eye.height": 5}, "height: is for planar scenarios"),
        ({"dimensions": 3, "strategies.mixture": {"filter": "grid"}}, "grid is planar"),
        ({"dimensions": 3, "prior.motion": "lattice-walk"}, "lattice-walk is planar, and so is the grid filter"),
    ],
)
def test_bad_input_gets_one_clear_message(load, overrides, message):
    with pytest.raises(InputError, match=message):
        testbed.run(load(overrides))


def test_a_scan_outside_the_path_of_its_platform_is_refused(load, tmp_path):
    (tmp_path / "boat.csv").write_text("time,x,y\n100,0,0\n105,10,0\n110,20,0\n")
    message = r"platforms.boat: 'eye' scans at 11 s, outside the path of platform 'boat', which runs from 0 s to 10 s"
    with pytest.raises(InputError, match=message):
        testbed.run(load({"platforms.boat": {"file": str(tmp_path / "boat.csv")}, "sensors.eye": ABOARD}))
