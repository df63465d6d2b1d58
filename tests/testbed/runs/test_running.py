import numba
import numpy as np
import pandas as pd
import pytest
from helpers import QUICK, ROOT, command, errors, run, tracks_of

import testbed
from testbed.errors import RunError

SHORT = {
    "doppler": {"duration": 60},
    "late": {"duration": 60},
    "pixel": {"duration": 14, "strategies.*.particles": 2000, "sensors.camera.drop_probability": 0.2},
    "spawn": {"duration": 23, "strategies.joint.particles": 300},
    "lattice": {"duration": 60, "sensors.line.noise": {"type": "k", "std": 0.4, "shape": 1.5}},
    "swarm": {"duration": 8, "strategies.cut": {"filter": "multi-bernoulli", "detect_above": 3.5}},
    "traffic": {"duration": 30},
    "mesh": {"duration": 20},
    "mixed": {"duration": 20, "strategies.*.particles": 2000},
}


@pytest.mark.parametrize("name", SHORT)
def test_tracking_a_runs_own_recording_gives_that_run(name, tmp_path):
    scenario = testbed.load(name, SHORT[name])
    result = testbed.run(scenario)
    result.write_inputs(tmp_path)
    again = testbed.track(tmp_path / "scenario.yaml", tmp_path / "recording")
    assert len(result.estimates)
    assert again.fingerprint == result.fingerprint
    pd.testing.assert_frame_equal(again.summary.drop(columns="cpu_seconds"), result.summary.drop(columns="cpu_seconds"))


def test_the_mixture_filter_finds_the_target_and_nears_the_bound():
    results = [run("doppler", {"seed": seed}, strategies=["mixture"]) for seed in range(20)]
    late = np.array([errors(each, "mixture").to_numpy()[-10:] for each in results])
    bound = np.mean([each.bound.bound[-10:] for each in results])
    assert bound == pytest.approx(26, rel=0.15)  # a separately written implementation's figure
    assert 0.7 * bound < np.sqrt(np.mean(late[np.isfinite(late)] ** 2)) < 1.5 * bound
    assert np.median([each.summary.detection_delay[0] for each in results]) <= 30


def test_the_real_aircraft_is_held(data):
    result = run(
        ROOT / "tests/real/aircraft.yaml", {"targets.aircraft.file": data / "opensky/OpenSky_Plane_States.csv"}
    )
    assert (errors(result, "mixture").loc[60:] <= 500).mean() >= 0.95


def test_real_ranges_beat_their_authors_least_squares(data):
    folder = data / "uwb/los-3"
    scenario = testbed.load(ROOT / "tests/real/uwb.yaml", {"sensors.anchor.placement.file": folder / "anchors.csv"})
    result = testbed.track(scenario, folder)
    pairs = result.truth.merge(result.estimates, on="time")
    assert len(pairs) > 0.99 * len(result.truth)
    assert np.sqrt(((pairs.x_x - pairs.x_y) ** 2 + (pairs.y_x - pairs.y_y) ** 2).mean()) < 0.8 * 0.52


def test_real_spheres_are_tracked_from_a_folder_of_images(data, tmp_path):
    (tmp_path / "camera").mkdir()
    for path in sorted((data / "bulk-water").glob("*.png"))[:4]:
        (tmp_path / "camera" / path.name).symlink_to(path)
    tracks = testbed.track(ROOT / "tests/real/bulk-water.yaml", tmp_path).estimates.query("declared")
    second, last = (set(tracks[tracks.time == time].track) for time in (2, 4))
    assert 500 < len(last) < 800  # trackpy finds about 580
    assert len(second & last) > 0.95 * len(second)


def test_strategies_do_not_affect_each_other():
    both, alone = run("doppler", {"duration": 60}), run("doppler", {"duration": 60}, strategies=["particles"])
    assert np.array_equal(tracks_of(both, "particles"), tracks_of(alone, "particles"))


def test_adding_a_sensor_leaves_the_truth_and_the_other_sensors_as_they_were():
    only_first = {**QUICK, "strategies.mixture.sensors": "rx1"}
    before, after = (
        run("late", {**only_first, **more}) for more in ({}, {"sensors.rx0": {"type": "doppler", "position": [1, 2]}})
    )
    assert before.fingerprint == after.fingerprint
    assert run("late", {**only_first, "seed": 2}).fingerprint != before.fingerprint


def test_hash_seeds_and_threads_do_not_change_the_fingerprint(tmp_path):
    arguments = (
        "run",
        "late",
        "--set",
        "duration=12",
        "--set",
        "strategies={big: {filter: bernoulli-particle, particles: 150000}}",
    )
    outputs = [
        command(*arguments, cwd=tmp_path, PYTHONHASHSEED=count, NUMBA_NUM_THREADS=count).stdout for count in "12"
    ]
    first, second = (output.split("Fingerprint ")[1].split()[0] for output in outputs)
    assert first == second


def test_a_lost_report_is_not_an_empty_scan(tmp_path):
    (tmp_path / "detections.csv").write_text("time,sensor,doppler\n6,rx1,\n")
    overrides = {**QUICK, "prior.birth_probability": 0.5, "sensors.*.max_doppler": 1e5}
    existence = [
        testbed.track(testbed.load("doppler", {**overrides, "network.link.loss": loss}), tmp_path).estimates.existence[
            0
        ]
        for loss in (0, 1)
    ]
    assert existence == pytest.approx([1 / 11, 0.5])


def test_scans_keep_their_period_offset_and_jitter_and_end_on_the_last_tick():
    timing = {
        "sensors.*.period": 0.1,
        "sensors.rx1.offset": 0.03,
        "sensors.rx2.offset": None,
        "defaults.doppler.offset": None,
        "sensors.rx3.jitter": 0.02,
    }
    result = run(
        "late",
        {
            "strategies": {"idle": {"filter": "plugins:Idle", "sensors": ["rx1", "rx2", "rx3"]}},
            "network": None,
            "duration": 30,
            **timing,
        },
    )
    sent = {name: rows.to_numpy() for name, rows in result.messages.groupby("source").sent}
    assert sent["rx1"] == pytest.approx(0.03 + 0.1 * np.arange(300))
    assert list(sent["rx2"]) == [round(0.1 * count, 1) for count in range(1, 301)]
    assert np.abs(sent["rx3"][:299] - sent["rx2"][:299]).mean() == pytest.approx(0.01, rel=0.15)
    assert result.estimates.x.iloc[-1] == len(result.messages)


def test_the_random_schedule_is_fair():
    picks = run("doppler", {"duration": 12_000, "strategies": {"idle": {"filter": "plugins:Idle"}}}).messages
    assert list(picks.sent) == list(range(6, 12_001, 6))
    assert picks.source.value_counts().between(340, 460).all()


def test_no_scan_is_made_while_the_transmitter_is_off_and_the_track_survives():
    result = run("doppler", {"transmitters.tx.off": [[300, 360]]}, strategies=["mixture"])
    assert set(result.messages.sent) == set(range(6, 421, 6)) - set(range(300, 360, 6))
    assert errors(result, "mixture").loc[294:].max() < 300


def test_a_second_transmitter_adds_information():
    second = {"transmitters.fm": {"position": [4000, 8000], "frequency": 600e6}, "defaults.doppler.transmitter": None}
    one, two = (run("doppler", {**QUICK, "duration": 180, **more}) for more in ({}, second))
    assert two.bound.bound.iloc[-1] < 0.8 * one.bound.bound.iloc[-1]
    assert errors(two, "mixture").iloc[-1] < 4 * two.bound.bound.iloc[-1]


def test_a_target_that_is_never_found_has_no_delay_and_lowers_detected():
    hidden = {"position": [0, 3000], "velocity": [0, 400]}  # too fast for any receiver's Doppler window
    result = run(
        "traffic",
        {"duration": 60, "targets.aircraft.count": 1, "targets.aircraft.appears": 7, "targets.hidden": hidden},
    )
    delays = result.targets.set_index("target").detection_delay
    assert np.isnan(delays["hidden"])
    assert result.summary.detected[0] == 0.5
    assert result.summary.detection_delay[0] == delays["aircraft-1"]
    assert (7 + delays["aircraft-1"]) % 6 == 0


def test_doppler_and_an_imager_together_beat_either_alone():
    ospa = pd.concat([run("mixed", {"seed": seed}).summary for seed in range(8)]).groupby("strategy").ospa.mean()
    assert ospa["both"] < 0.9 * min(ospa["doppler"], ospa["imager"])


def test_a_receiver_whose_transmitter_is_off_is_not_asked():
    dark = {"transmitters.fm": {"position": [9, 9], "frequency": 9e8, "off": [0, 30]}, "sensors.rx1.transmitter": "fm"}
    best = {"sensors.*.noise_std": 10_000, "sensors.rx1.noise_std": 0.5}
    messages = run("scheduling", {**dark, **best, "duration": 60}, strategies=["information"]).messages
    requests = messages.query("kind == 'request'")
    assert requests.query("destination == 'rx1'").sent.min() == 30
    assert len(requests.query("sent < 30")) == 4


def test_a_filter_may_return_its_one_estimate_alone():
    both = run("doppler", {"strategies": {name: {"filter": f"plugins:{name}"} for name in ("Idle", "Lone")}})
    assert np.array_equal(tracks_of(both, "Lone"), tracks_of(both, "Idle"))


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("late", {"duration": 30, "strategies": {"big": {"filter": "bernoulli-particle", "mcmc_moves": 1}}}),
        ("pixel", {"duration": 4}),
    ],
)
def test_threads_do_not_change_what_large_clouds_give(name, overrides, monkeypatch):
    def fingerprint(threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        return run(name, {**overrides, "strategies.*.particles": 140_000}).fingerprint

    alone = fingerprint(1)
    assert alone == fingerprint(3)


def test_threads_do_not_change_what_a_crowd_gives(monkeypatch):
    box = {"min": [0, 0], "max": [12_000, 12_000]}
    crowd = {"duration": 6, "targets.walker.count": 14_000, "prior.initial_targets": 14_000}
    crowd |= {"targets.walker.position": box, "prior.birth.position": box}
    scenario = testbed.load("crowd", crowd | {"sensors.sensor.limits": dict.fromkeys("xy", (-200, 12_200))})
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        results.append(testbed.run(scenario))
    assert results[0].fingerprint == results[1].fingerprint
    pd.testing.assert_frame_equal(*(each.summary.drop(columns="cpu_seconds") for each in results), check_exact=True)
    assert results[0].summary.mota[0] > 0.8


@pytest.mark.parametrize(
    "mistake",
    [{"track": "a"}, {"track": 1.5}, {"existence": 100}, {"existence": -0.1}, {"mean": [1, 2]}, {"mean": [0] * 500}],
)
def test_a_plug_ins_invalid_estimate_is_not_scored(mistake):
    with pytest.raises(RunError, match="strategy 'own' gave an estimate that is not valid"):
        run("doppler", {"duration": 12, "strategies": {"own": {"filter": "plugins:Mistaken", "mistake": mistake}}})


def test_a_plug_ins_wrong_kind_of_model_is_named():
    with pytest.raises(ValueError, match=r"Flat\.transition must return two matrices"):
        run("doppler", {**QUICK, "targets.aircraft.motion": {"type": "plugins:Flat"}})
    with pytest.raises(testbed.InputError, match="must return a dictionary"):
        testbed.load("doppler", {"sensors.own": {"type": "plugins:Bare"}})


def test_a_crowd_cut_into_blocks_has_the_tracks_of_a_whole_one(monkeypatch):
    whole = run("crowd", {"duration": 4})
    for name in ("filters.updater._AT_ONCE", "scoring.comparison.BLOCK"):
        monkeypatch.setattr(f"fusion.{name}", 700)
    for module in ("filters.updater", "sensors.births", "densities.cohorts"):
        monkeypatch.setattr(f"fusion.{module}.COSTLY_BLOCK", 300)
    cut = run("crowd", {"duration": 4})
    pd.testing.assert_frame_equal(cut.estimates, whole.estimates, atol=1e-9)
    pd.testing.assert_frame_equal(cut.metrics, whole.metrics, atol=1e-9)
