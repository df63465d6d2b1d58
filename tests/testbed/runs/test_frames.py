"""Whole runs on frames: faint and bright targets, several sensors, and frames as cameras make them."""

import numpy as np
import pytest
from helpers import ROOT, errors, run
from random_scenarios import load
from scipy import ndimage

import testbed

FILTERS = ["multi-bernoulli", "bernoulli-particle", "jump-markov"]
BOX = {"min": [-0.5, -0.5], "max": [47.5, 47.5]}
CAMERA = {"type": "imager", "period": 1, "pixels": [48, 48], "blur": 1, "noise": {"type": "gaussian", "std": 1}}
RADAR = {
    "type": "radar",
    "position": [0, 0],
    "period": 1,
    "range": {"min": 2400, "max": 4200, "cells": 12, "spread": 150},
    "range_rate": {"min": -10, "max": 40, "cells": 5, "spread": 10},
    "bearing": {"min": 0, "max": 360, "cells": 36, "spread": 10},
    "noise": {"type": "complex-gaussian", "power": 1},
}


def scene(intensity, filters=("multi-bernoulli",), prior=None, camera=None, **keys):
    return {
        "duration": 25,
        "seed": 1,
        "region": BOX,
        "targets": {"a": {"position": [10, 20], "velocity": [0.5, 0.2], "appears": 3, "intensity": intensity}},
        "sensors": {"camera": CAMERA | (camera or {})},
        "prior": {
            "motion": {"type": "constant-velocity", "acceleration_std": 0.02},
            "intensity": intensity,
            "birth": {"position": BOX, "velocity": {"min": [-1, -1], "max": [1, 1]}},
            "birth_rate": 0.05,
            "survival_probability": 0.98,
            **(prior or {}),
        },
        "strategies": {name: {"filter": name} for name in filters},
        "metrics": {"period": 1, "cutoff": 5, "gate": 2},
    } | keys


def tracks_of(result, strategy):
    return result.estimates.query("strategy == @strategy")


def ids(result, strategy="multi-bernoulli"):
    return tracks_of(result, strategy).query("declared").track.nunique()


@pytest.mark.parametrize(
    ("intensity", "known"),
    [(30, 30), (600, 600), (200, {"min": 20, "max": 300}), (20_000, {"min": 10, "max": 1e5, "log": True})],
)
def test_a_target_of_any_strength_has_one_track_with_an_error_near_the_bound(intensity, known):
    results = [testbed.run(load(scene(intensity, FILTERS, {"intensity": known}, seed=seed))) for seed in (1, 2, 3)]
    for name in FILTERS:
        rows = [each.summary.set_index("strategy").loc[name] for each in results]
        bound = np.sqrt((results[0].bound.query("strategy == @name and time > 3").bound ** 2).mean())
        assert [ids(each, name) for each in results] == [1, 1, 1]
        assert 1 < np.mean([each.nees for each in rows]) < 3.5
        assert np.mean([each.rmse for each in rows]) < 1.3 * bound
    assert not any(each.notes for each in results)


def test_a_bright_target_that_turns_is_followed_by_a_switching_motion():
    models = [{"type": "constant-velocity", "q": 1e-5}, {"type": "coordinated-turn", "turn_rate": 15, "q": 1e-5}]
    keys = scene(2000, FILTERS, {"motion": {"type": "switching", "models": models, "mean_duration": 10}})
    keys["targets"]["a"]["manoeuvres"] = [{"start": 10, "end": 18, "turn_rate": 15}]
    summary = testbed.run(load(keys)).summary
    assert (summary.rmse < 0.005).all()
    assert (summary.nees < 4).all()
    assert (summary.fragmentations == 0).all()


def test_bright_targets_that_pass_within_a_blur_keep_their_tracks_and_an_honest_spread():
    keys = scene(1500, prior={"intensity": {"min": 300, "max": 5000}})
    keys["targets"]["b"] = {"position": [22, 21], "velocity": [-0.5, 0.2], "appears": 3, "intensity": 700}
    result = testbed.run(load(keys))
    (summary,) = result.summary.itertuples()
    assert (ids(result), summary.switches, summary.false_tracks) == (2, 0, 0)
    assert summary.nees < 4


def test_a_bright_target_of_another_shape_has_one_track():
    keys = scene(3000, prior={"intensity": {"min": 10, "max": 1e4, "log": True}}, camera={"blur": 1.25})
    keys["strategies"]["multi-bernoulli"]["assume"] = {"sensors.camera.blur": 1}
    result = testbed.run(load(keys))
    assert ids(result) == 1
    assert errors(result, "multi-bernoulli").max() < 0.3


@pytest.mark.parametrize(("poor", "good"), [("a", "b"), ("b", "a")])
def test_a_poor_camera_does_not_hide_targets_from_a_good_one(poor, good):
    sensors = {poor: CAMERA | {"noise": {"type": "gaussian", "std": 20}}, good: CAMERA}
    strategies = {"both": {"filter": "multi-bernoulli"}, "good": {"filter": "multi-bernoulli", "sensors": [good]}}
    both, alone = testbed.run(load(scene(20, sensors=sensors, strategies=strategies))).summary.itertuples()
    assert both.localisation_delay == alone.localisation_delay
    assert both.ospa == pytest.approx(alone.ospa, abs=0.06)


def test_a_target_keeps_its_id_from_one_tile_to_the_next():
    tile = CAMERA | {"pixels": [16, 48]}
    result = testbed.run(load(scene(25, sensors={"a": tile | {"first_pixel": [16, 0], "offset": 0.5}, "b": tile})))
    assert result.summary.switches[0] == 0
    assert errors(result, "multi-bernoulli")[2:].max() < 0.6


def radar_scene(intensity, seed, **radar):
    birth = {"position": {"min": [-5000] * 2, "max": [5000] * 2}, "velocity": {"mean": [0, 0], "std": 15}}
    keys = scene(intensity, prior={"birth": birth, "motion": {"type": "constant-velocity", "q": 0.1}}, seed=seed)
    keys |= {"targets": {"a": {"position": [3000, 0], "velocity": [20, 0], "appears": 3}}}
    del keys["region"]
    return load(keys | {"sensors": {"radar": RADAR | radar}, "metrics": {"period": 1, "cutoff": 1000}})


@pytest.mark.parametrize("seed", [1, 2])
def test_a_target_on_the_seam_of_a_radar_has_one_track(seed):
    assert ids(testbed.run(radar_scene(20, seed))) == 1


def test_a_fading_target_keeps_its_track():
    result = testbed.run(radar_scene(100, 1, fluctuation="swerling-1"))
    assert ids(result) == 1
    assert result.estimates.query("track == 1 and time > 4").existence.min() > 0.08


@pytest.mark.long
def test_imagers_and_receivers_together_do_better_than_either():
    gospa = sum(run("estuary", {"seed": seed}).summary.set_index("strategy").gospa for seed in (1, 2))
    assert gospa["both"] < min(gospa["imagers"], gospa["doppler"])


def test_a_useless_imager_leaves_the_tracks_of_detections_as_they_are():
    keys = scene(1e-3, prior={"initial_targets": 1})
    limits = {axis: [-0.5, 47.5] for axis in "xy"}
    keys["sensors"]["plots"] = {"type": "detector", "period": 1, "measures": {"x": 1, "y": 1}, "limits": limits}
    keys["sensors"]["plots"] |= {"clutter_rate": 1, "detection_probability": 0.9}
    keys["strategies"]["alone"] = {"filter": "multi-bernoulli", "sensors": ["plots"]}
    result = testbed.run(load(keys))
    both, alone = (tracks_of(result, name).query("existence > 0.9 and time > 10") for name in keys["strategies"])
    columns = ["x", "y", "x_std", "y_std"]
    assert both[columns].to_numpy() == pytest.approx(alone[columns].to_numpy(), abs=0.03)


def tracked(folder, frames, intensity, estimate):
    np.save(folder / "camera.npy", frames)
    keys = scene(1, prior={"intensity": intensity}, camera={"estimate": estimate} if estimate else {})
    if estimate:
        del keys["sensors"]["camera"]["noise"]
    return testbed.track(load(keys), folder)


def spoilt(kind, noise, generator):
    frames = 100 + 3 * noise
    if kind == "masked":
        frames[:, :, :15] = 0
    elif kind == "saturated":
        frames[:, 5:20, 25:45] = 255
    elif kind == "hot":
        frames[:, [5, 20, 33], [7, 40, 12]] += [40, 150, 25]
    elif kind == "flicker":
        frames += generator.normal(0, 6, (len(frames), 1, 1))
    elif kind == "heavy tails":
        frames = 100 + 2 * generator.standard_t(3, frames.shape)
    return {"rounded": 50 + 2.1 * noise, "coarse": 50.3 + 0.4 * noise}.get(kind, frames).round()


@pytest.mark.parametrize("estimate", ["frame", "sequence", "moving"])
@pytest.mark.parametrize("kind", ["rounded", "coarse", "masked", "saturated", "hot", "flicker", "heavy tails"])
def test_only_the_target_is_tracked_in_frames_as_cameras_make_them(tmp_path, kind, estimate):
    generator, intensity = np.random.default_rng(1), {"rounded": 40, "coarse": 10}.get(kind, 60)
    frames, (rows, columns) = spoilt(kind, generator.standard_normal((30, 48, 48)), generator), np.indices((48, 48))
    for time in range(10, 30):
        frames[time] += intensity / (2 * np.pi) * np.exp(-((rows - 40) ** 2 + (columns - 10 - time) ** 2) / 2)
    declared = tracked(
        tmp_path, frames.round(), {"min": 0.6 * intensity, "max": 2 * intensity}, estimate
    ).estimates.query("declared")
    is_on_it = np.hypot(declared.x - 9 - declared.time, declared.y - 40) < 2
    assert is_on_it.sum() >= 14
    assert (~is_on_it).sum() <= (4 if kind == "heavy tails" else 1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda noise: noise, None),
        (lambda noise: 1.6 * noise, "sensors.camera.noise looks too low: the frames have about 1."),
        (lambda noise: 0.4 * noise, "sensors.camera.noise looks too high"),
        (lambda noise: noise + 0.4, "sensors.camera.background looks wrong"),
        (lambda noise: 3.5 * ndimage.gaussian_filter(noise, (0, 1, 1)), "sensors.camera.noise looks correlated"),
        (lambda noise: noise + 12 * (np.arange(48 * 48).reshape(48, 48) % 701 == 50), "dead_pixels looks incomplete"),
        (lambda noise: noise + 100 * np.exp(-((np.indices((48, 48)) - 20) ** 2).sum(0) / 2), "prior.intensity looks"),
    ],
)
def test_frames_that_do_not_fit_the_model_are_named(tmp_path, make, words):
    notes = tracked(tmp_path, make(np.random.default_rng(2).standard_normal((9, 48, 48))), 30, None).notes
    assert any(words in note for note in notes) if words else not notes


@pytest.mark.parametrize("name", [*FILTERS, "peak"])
def test_a_target_is_held_in_the_pixels_of_a_camera_that_pans_and_shakes_over_a_scene(name):
    camera = {"texture": {"contrast": 20}, "pan": [0.6, -0.3], "shake": 1.0, "estimate": "moving", "pixels": [64, 48]}
    keys = scene(40, [name], {"motion": {"type": "constant-velocity", "q": 0.003}}, camera, duration=40)
    keys["targets"]["a"] = {"position": [25, 15], "velocity": [0.8, 0.1], "appears": 8, "intensity": 40}
    result = testbed.run(load(keys))
    assert result.truth.x.diff().std() > 0.7, "the truth does not shake"
    assert np.quantile(errors(result, name)[3:], 0.9) < (1 if name == "peak" else 0.5)
    assert name == "peak" or result.summary.false_tracks[0] < 0.1


def test_a_moving_camera_gives_the_same_tracks_from_its_recording_and_in_any_order_of_arrival(tmp_path):
    keys = scene(40, camera={"texture": {"contrast": 20}, "shake": 0.5, "estimate": "moving"}, duration=16)
    result = testbed.run(load(keys))
    result.save(tmp_path / "out")
    assert testbed.track(load(keys), tmp_path / "out/recording").fingerprint == result.fingerprint
    keys["network"] = {"link": {"latency": {"min": 0, "max": 3}}}
    keys["strategies"]["multi-bernoulli"] |= {"late": "buffer", "window": 4}
    late = testbed.run(load(keys | {"duration": 20})).estimates.query("time == 20 and declared").iloc[0]
    on_time = result.estimates.query("time == 16 and declared").iloc[0]
    assert (late.vx, late.vy) == pytest.approx((on_time.vx, on_time.vy), abs=0.02)


@pytest.mark.parametrize(
    ("strategy", "camera", "words"),
    [
        ({"filter": "multi-bernoulli"}, {"estimate": "moving"}, "tracks are in its own pixels"),
        ({"filter": "pmbm", "sensors": ["camera"], "detect_above": 3}, {"estimate": "moving"}, "estimate: moving"),
        ({"filter": "multi-bernoulli"}, {"shake": 1}, "must be the only sensor"),
    ],
)
def test_what_a_moving_camera_cannot_do_is_refused(strategy, camera, words):
    with pytest.raises(testbed.InputError, match=words):
        load(scene(40, sensors={"camera": CAMERA | camera, "other": CAMERA}, strategies={"s": strategy}))


def test_a_real_target_is_held_from_a_camera_that_pans(data):
    result = testbed.track(ROOT / "tests/real/infrared.yaml", data / "infrared/1")
    assert (errors(result, "one")[14:] <= 3).mean() >= 0.93
