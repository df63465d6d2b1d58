import resource
import shutil
import signal

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, command, run, start, wait_until

import testbed
from testbed.studies.design import Design
from testbed.studies.store import open_store

QUICK = (
    "scenario: doppler\nset: {duration: 60, strategies.mixture.components: 50, strategies.particles.particles: 200}\n"
)
SCATTERED = """
scenario: doppler
set: {duration: 6, targets.aircraft: {position: [0, 0]}, strategies: {one: {filter: "plugins:%s"}}}
"""


@pytest.fixture
def write(tmp_path):
    def written(text):
        (tmp_path / "study.yaml").write_text(text)
        return tmp_path / "study.yaml"

    return written


def rows(study):
    return study.runs.drop(columns="cpu_seconds")


def test_a_row_is_the_run_with_its_keys_and_seed(write):
    found = testbed.study(write(QUICK + "replications: 3\nvary: {sensors.*.clutter_rate: [1, 5]}"), "local")
    assert len(found.runs) == 2 * 3 * 2
    assert list(found.runs.groupby("replication").seed.unique().explode()) == [1, 2, 3]
    row = found.runs.iloc[-1]
    settings = {"duration": 60, "strategies.mixture.components": 50, "strategies.particles.particles": 200}
    alone = run("doppler", {**settings, "sensors.*.clutter_rate": row["sensors.*.clutter_rate"], "seed": row.seed})
    assert (row.fingerprint, row.ospa) == (alone.fingerprint, alone.summary.ospa[1])

    ospa = found.runs.query("point == 1").pivot(index="replication", columns="strategy", values="ospa")
    difference = found.differences.query("point == 1 and metric == 'ospa'").iloc[0]
    assert difference.difference == pytest.approx((ospa.mixture - ospa.particles).mean())
    curve = found.ospa_over_time.query("point == 1 and strategy == 'mixture'")
    assert curve.ospa.mean() == pytest.approx(ospa.mixture.mean(), rel=1e-5)
    assert found.roc.query("point == 1 and strategy == 'mixture'").held.is_monotonic_decreasing


def test_designs_combine_grids_ranges_steps_and_samples(write):
    text = """
scenario: doppler
vary:
  sensors.*.noise_std: {min: 0.1, max: 10, steps: 3, scale: log}
  sensors: {named: {pair: {a: {type: doppler, position: [1, 2]}, b: {type: doppler, position: [3, 4]}}}}
together: {schedule.period: [3, 6], prior.period: [3, 6]}
sample: {method: latin-hypercube, points: 5, vary: {prior.motion.q: {min: 0, max: 1}}}
"""
    design = Design.from_file(write(text))
    labels = pd.DataFrame([point.labels for point in design.points])
    assert len(labels) == 3 * 2 * 5
    assert set(labels["sensors.*.noise_std"]) == {0.1, 1, 10}
    assert (labels["schedule.period"] == labels["prior.period"]).all()
    assert set((labels["prior.motion.q"] * 5).astype(int)) == set(range(5))
    assert {name: sensor.noise_std for name, sensor in design.scenario(design.points[0], 0).sensors.items()} == {
        "a": 0.1,
        "b": 0.1,
    }


def test_every_point_is_checked_before_the_first_run(write, tmp_path):
    with pytest.raises(testbed.InputError, match=r"study.yaml, line 4: .*clutter_rate.*-1"):
        testbed.study(write(QUICK + "vary:\n  sensors.*.clutter_rate: [1, 5, -1]"), "local", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_adding_replications_and_values_runs_only_what_is_missing(write, tmp_path):
    first = testbed.study(
        write(QUICK + "replications: 2\nvary: {sensors.*.clutter_rate: [5]}"), "local", out=tmp_path / "out"
    )
    wider = write(QUICK + "replications: 3\nvary: {sensors.*.clutter_rate: [1, 5.0]}")
    resumed = testbed.study(wider, "local", out=tmp_path / "out")
    assert list(resumed.runs.query("point == 1 and replication < 2").cpu_seconds) == list(first.runs.cpu_seconds)
    pd.testing.assert_frame_equal(rows(resumed), rows(testbed.study(wider, "local")))


def test_a_changed_scenario_or_input_file_is_never_mixed_in(write, tmp_path):
    for name in ("path.yaml", "generated-path.csv"):
        shutil.copy(ROOT / "scenarios" / name, tmp_path)
    study, out = write("scenario: path.yaml\nstrategies: single\nset: {duration: 3}"), tmp_path / "out"
    before = testbed.study(study, "local", out=out)
    for name, old, new, why in (
        ("path.yaml", "noise_std: 1", "noise_std: 2", "sensors.rx.noise_std has changed from 1 to 2"),
        ("generated-path.csv", "\n5,", "\n6,", "generated-path.csv has changed"),
    ):
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(text.replace(old, new))
        with pytest.raises(testbed.InputError, match=why):
            testbed.study(study, "local", out=out)
        (tmp_path / name).write_text(text + "\n# a comment changes nothing\n" * name.endswith("yaml"))
    pd.testing.assert_frame_equal(testbed.study(study, "local", out=out).runs, before.runs)


def test_two_commands_cannot_write_one_folder_nor_a_study_a_foreign_one(write, tmp_path):
    study = write(QUICK)
    with open_store(tmp_path / "out", Design.from_file(study).basis()):
        second = command("study", study, "--backend", "local", "--out", "out", cwd=tmp_path)
    assert (second.returncode, "another command" in second.stderr) == (2, True)
    with pytest.raises(testbed.InputError, match="never overwritten"):
        testbed.study(study, "local", out=tmp_path)


def test_failed_runs_are_recorded_and_can_be_rerun_alone(write, tmp_path):
    study = write(SCATTERED % "Unlucky" + "replications: 20")
    finished = command("study", study, "--backend", "local", "--out", "out", cwd=tmp_path)
    found = testbed.open_study(tmp_path / "out")
    assert finished.returncode == 1
    assert f"with seed {found.failures.seed.iloc[0]}: ArithmeticError: bad luck" in finished.stderr
    assert len(found.runs) == found.summary.runs[0] + len(found.failures) == 20
    good = found.runs[found.runs.error.isna()].iloc[-1]
    assert (
        good.fingerprint
        in command("study", study, "--rerun", f"0,{good.replication}", "--out", "one", cwd=tmp_path).stdout
    )
    assert (tmp_path / "one/report.html").is_file()


@pytest.mark.parametrize("mishap", ["interrupt", "full disk"])
def test_the_same_command_resumes(mishap, write, tmp_path):
    study = write(SCATTERED % "Scattered" + "replications: 800")
    expected = rows(testbed.study(study, "local"))
    driver = start("study", study, "--backend", "local", "--out", "out", cwd=tmp_path)
    database = tmp_path / "out/runs.sqlite"
    wait_until(lambda: database.exists() and database.stat().st_size > 50_000)
    if mishap == "interrupt":
        driver.send_signal(signal.SIGINT)
    else:
        driver.rlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))
    _, message = driver.communicate()
    assert driver.returncode == (130 if mishap == "interrupt" else 1)
    assert "the same command resumes" in message
    assert "800 runs, of which 800" not in command("study", study, "--dry-run", "--out", "out", cwd=tmp_path).stdout
    pd.testing.assert_frame_equal(rows(testbed.study(study, "local", out=tmp_path / "out")), expected)


@pytest.mark.long
def test_intervals_cover_a_known_mean_about_95_percent_of_the_time(write):
    from fusion.statistics import mean_interval

    found = testbed.study(write(SCATTERED % "Scattered" + "replications: 4000"), "local")
    intervals = [mean_interval(group, 0.95) for group in found.runs.ospa.to_numpy().reshape(-1, 10)]
    assert np.mean([each.low < 50 < each.high for each in intervals]) == pytest.approx(0.95, abs=0.03)
    assert found.summary.ospa_high[0] - found.summary.ospa[0] == pytest.approx(
        1.96 * 100 / (12 * 4000) ** 0.5, rel=0.03
    )


def test_a_point_stops_once_its_interval_is_narrow(write):
    text = SCATTERED % "Scattered" + "replications: 500\nstop: {half_width: 6}\nvary: {metrics.cutoff: [10, 1000]}"
    summary = testbed.study(write(text), "local").summary
    assert list(summary.runs) == [20, 102]  # (1.98 * 28.9 / 6)^2 = 91, and the looks are at 68 and 102
    assert (summary.ospa_high - summary.ospa <= 6).all()


def test_a_tie_and_a_point_with_no_value_are_said_plainly(write, tmp_path):
    twins = "{a: {filter: bernoulli-mixture, components: 50}, b: {filter: bernoulli-mixture, components: 50}}"
    text = f"scenario: doppler\nreplications: 2\nmetric: rmse\nset: {{strategies: {twins}, metrics.gate: 9000}}\n"
    found = testbed.study(write(text + "vary: {network.link.loss: [0, 1]}"), "local", out=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert "a ties with b for the lowest rmse at 1 of 2 points (network.link.loss = 0)." in page
    assert "At 1 of 2 points, no two strategies have a value of rmse." in page
    assert found.summary.filter(like="_low").min().min() == found.ospa_over_time.low.min() == 0


def test_what_is_set_holds_inside_a_varied_layout(write):
    layouts = "{one: {a: {type: doppler, position: [1, 1]}}, other: {b: {type: doppler, position: [2, 2]}}}"
    design = Design.from_file(
        write(f"scenario: doppler\nset: {{sensors.*.noise_std: 25}}\nvary: {{sensors: {{named: {layouts}}}}}")
    )
    assert [each.noise_std for point in design.points for each in design.scenario(point, 0).sensors.values()] == [
        25
    ] * 2
    assert design.keys == ["sensors"]


def test_runs_that_all_agree_do_not_stop_a_study(write):
    found = testbed.study(write(SCATTERED % "Idle" + "replications: 9\nstop: {half_width: 1, at_least: 3}"), "local")
    assert (found.runs.ospa.nunique(), len(found.runs)) == (1, 9)


def test_a_verdict_on_some_of_the_runs_says_so(write, tmp_path):
    testbed.study(write(QUICK + "replications: 12\nmetric: detection_delay"), "local", out=tmp_path / "out")
    assert "of the runs have a value of detection_delay for both" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("vary: {duration: {values: [6, 12], steps: 7}}", "line 2: vary.duration.steps: belongs to a range"),
        ("seed: 1\nset: {seed: 9}", "line 3: set.seed: is given twice"),
    ],
)
def test_a_key_that_would_be_ignored_is_refused(write, text, message):
    with pytest.raises(testbed.InputError, match=message):
        Design.from_file(write(f"scenario: doppler\n{text}"))


@pytest.mark.parametrize("row", ["0", "0,x,2", "0,-5,2", "1,0"])
def test_a_row_is_two_whole_numbers(write, row):
    with pytest.raises(testbed.InputError, match="POINT,REPLICATION"):
        Design.from_file(write(QUICK)).row(row)


def test_a_varied_key_that_changes_nothing_is_pointed_out(write):
    varied = "vary: {defaults.doppler.noise_std: [1, 2], duration: [6, 12]}\n"
    assert not Design.from_file(write(f"scenario: doppler\n{varied}")).notes
    (note,) = Design.from_file(write(f"scenario: doppler\nset: {{sensors.*.noise_std: 3}}\n{varied}")).notes
    assert note.startswith("values of defaults.doppler.noise_std give the same scenario")


def test_a_null_that_hides_a_default_is_a_change(write, tmp_path):
    testbed.study(write(SCATTERED % "Idle"), "local", out=tmp_path / "out")
    changed = (SCATTERED % "Idle").replace("duration: 6,", "duration: 6, sensors.rx1.clutter_rate: null,")
    with pytest.raises(testbed.InputError, match="clutter_rate has changed from nothing to null"):
        testbed.study(write(changed), "local", out=tmp_path / "out")


def test_a_key_set_for_one_sensor_outlasts_a_varied_pattern(write):
    fixed = "set: {sensors.rx1.noise_std: 30, sensors.rx1: {type: doppler, position: [0, 1]}}"
    design = Design.from_file(write(f"scenario: doppler\n{fixed}\nvary: {{sensors.*.noise_std: [2]}}"))
    assert [each.noise_std for each in design.scenario(design.points[0], 0).sensors.values()] == [30, 2, 2, 2, 2]


def test_sampled_whole_numbers_are_equally_likely_and_repeats_are_noted(write):
    sample = "sample: {method: latin-hypercube, points: 30, vary: {duration: {min: 7, max: 9, whole: true}%s}}"
    design = Design.from_file(write("scenario: doppler\n" + sample % ", prior.motion.q: {min: 0, max: 1}"))
    assert np.bincount([point.labels["duration"] for point in design.points])[7:].tolist() == [10, 10, 10]
    assert Design.from_file(write("scenario: doppler\n" + sample % "")).notes[0].startswith("27 of 30 points repeat")


def test_a_plug_in_that_exits_fails_only_its_run(write):
    assert list(testbed.study(write(SCATTERED % "Exiting"), "local").failures.error) == ["SystemExit: 0"]


def test_curves_cover_every_fusion_node(write):
    text = "scenario: mesh\nstrategies: [flooding]\nreplications: 6\n"
    text += "set: {duration: 24, strategies.*.components: 50, network.outages: [{node: rx-1}]}"
    found = testbed.study(write(text), "local")
    assert 0.3 < found.roc.held.max() <= 5 / 6
    assert found.survival.query("event == 'detection'").not_yet.min() == pytest.approx(1 / 6)


def test_varying_a_strategy_that_is_not_run_is_pointed_out(write):
    varied = "scenario: doppler\nvary: {strategies.particles.particles: [10, 20]}\n"
    assert not Design.from_file(write(varied)).notes
    assert "give the same scenario" in Design.from_file(write(f"{varied}strategies: [mixture]")).notes[0]


def test_the_order_of_the_strategies_is_no_change(write):
    first, second = (
        Design.from_file(write(f"scenario: doppler\nstrategies: [{names}]")).basis()
        for names in ("mixture, particles", "particles, mixture")
    )
    assert first == second
