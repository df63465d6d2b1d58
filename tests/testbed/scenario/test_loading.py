import shutil

import numpy as np
import pytest

import testbed
from testbed import InputError
from testbed.api.check import check_file
from testbed.scenario.loading import export
from testbed.scenario.shipped import shipped
from testbed.studies.design import Design

DOPPLER = shipped()["doppler"].read_text()


@pytest.fixture
def load(tmp_path):
    def load(text, overrides=None, base="doppler"):
        (tmp_path / "mine.yaml").write_text(f"extends: {base}\n{text}", encoding="utf-8")
        return testbed.load(tmp_path / "mine.yaml", overrides)

    return load


def positions(scenario, prefix):
    return {name: each.position for name, each in scenario.sensors.items() if name.startswith(prefix)}


@pytest.mark.parametrize("name", shipped())
def test_every_shipped_file_is_valid(name):
    assert "is valid" in check_file(name, {})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, encoding, line_end):
    text = DOPPLER.replace("rx1:", "Süd:").replace("seed: 1", "seed:\xa01").replace("\n", line_end)
    (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
    scenario = testbed.load(tmp_path / "s.yaml")
    assert (scenario.seed, scenario.sensors["Süd"].position) == (1, (-8000, 2000))


def test_maps_merge_and_null_removes(load):
    scenario = load("defaults: {doppler: {noise_std: 3}}\nsensors: {rx1: {noise_std: 4}, rx2: null}")
    assert {name: each.noise_std for name, each in scenario.sensors.items()} == {"rx1": 4, "rx3": 3, "rx4": 3, "rx5": 3}
    assert scenario.sensors["rx1"].position == (-8000, 2000)
    assert scenario.sensors["rx1"].max_doppler == 200


def test_null_hides_a_default(load, tmp_path):
    for scenario in (load("sensors: {rx1: {clutter_rate: null}}"), load("", {"sensors.rx1.clutter_rate": None})):
        export(scenario.source.layers, tmp_path)
        for each in (scenario, testbed.load(tmp_path / "scenario.yaml")):
            assert [each.sensors[name].clutter_rate for name in ("rx1", "rx2")] == [0, 1]


def test_overrides_with_stars_and_list_positions():
    overrides = {"sensors.*.clutter_rate": 5, "sensors.rx2.position.1": 9, "strategies.*.particles": 7}
    scenario = testbed.load("mixed", overrides)
    assert [scenario.sensors[name].clutter_rate for name in ("rx1", "rx2")] == [5, 5]
    assert scenario.sensors["rx2"].position == (6000, 9)
    assert {each.filter.particles for each in scenario.strategies.values()} == {7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duraton: 5", "line 2: duraton: unknown key. Did you mean 'duration'"),
        ("Seed: 5", "line 2: Seed: unknown key. Did you mean 'seed'"),
        ("defaults:\n  doppler:\n    noise_sdt: 1", "line 4: defaults.doppler.noise_sdt: .* 'noise_std'"),
        ("defaults:\n  doppler:\n    noise_std: -1", "line 4: sensors.rx1.noise_std: must be greater"),
        ("sensors:\n  rx3:\n    positon: [0, 0]", "line 4: sensors.rx3.positon: .* 'position'"),
        ("strategies:\n  mixture:\n    filter: bernouli-mixture", "line 4: .* 'bernoulli-mixture'"),
        ("strategies:\n  mixture:\n    assume:\n      prior.perod: 1", "line 5: prior.perod: .* 'period'"),
        ("shedule: null", "line 2: there is no 'shedule' to remove. Did you mean 'schedule'"),
        ("metrics: {cutoff: 10,000}", "line 2: '000' has no value: numbers take a decimal point"),
        ("metrics: {cutoff:10}", "line 2: 'cutoff:10' has no value: write 'key: value'"),
        ("duration: 1,5", "line 2: duration: must be a number"),
        ("duration: .nan", "line 2: duration: must be"),
        ("seed: 1\nseed: 2", "line 3: 'seed' is given twice, first at line 2"),
        ("metrics:\n\tcutoff: 1", "line 3: not valid YAML: a tab"),
        ("seed: !!python/name:os.getpid", "line 2: the YAML tag"),
        ("origin: {lat: 99, lon: 0}\ntargets: {aircraft: {count: 2}}", "line 2: origin.lat"),
    ],
)
def test_messages_give_the_line_through_extends(load, tmp_path, text, message):
    with pytest.raises(InputError, match=f"mine.yaml, {message}"):
        load(text)
    (tmp_path / "top.yaml").write_text("\n" * 20 + "extends: mine.yaml\ndescription: On top\n")
    with pytest.raises(InputError, match=f"mine.yaml, {message}"):
        testbed.load(tmp_path / "top.yaml")


@pytest.mark.parametrize(
    ("path", "value", "nearest"),
    [("sensors.*.cluter_rate", 1, "clutter_rate"), ("sensor*s.tx*.a", 1, "rx"), ("shedule", None, "schedule")],
)
def test_a_bad_override_is_named(path, value, nearest):
    with pytest.raises(InputError) as refusal:
        testbed.load("doppler", {path: value})
    assert str(refusal.value).startswith(f"override {path}: ")
    assert f"Did you mean '{nearest}" in str(refusal.value)


def test_drawn_values_follow_their_law_and_their_seed(load):
    text = "targets:\n  aircraft: {count: 400, position: {mean: [100, -100], std: 10}, appears: {min: 2, max: 4}}"
    targets = load(text).targets
    drawn, appears = np.array([each.position for each in targets.values()]), [each.appears for each in targets.values()]
    np.testing.assert_allclose(drawn.mean(axis=0), [100, -100], atol=2)
    np.testing.assert_allclose(drawn.std(axis=0), 10, rtol=0.15)
    assert 2 <= min(appears) < 2.1 < 3.9 < max(appears) <= 4
    for seed, same in ((1, True), ("1", True), (1.0, True), (2, False)):
        fewer = load(text, {"targets.aircraft.count": 3, "seed": seed}).targets
        assert (fewer["aircraft-3"] == targets["aircraft-3"]) is same


def test_ring_grid_and_one_member_adjusted(load):
    scenario = load(
        "sensors:\n"
        "  ring: {type: doppler, count: 4, placement: {type: ring, radius: 10, centre: [1, 0], first_angle: 90}}\n"
        "  grid: {type: doppler, count: 5, placement: {type: grid, min: [0, 0], max: [20, 10]}}\n"
        "  ring-2: {noise_std: 9}\n"
    )
    ring = np.round(list(positions(scenario, "ring").values()), 9)
    assert ring.tolist() == [[1, 10], [-9, 0], [1, -10], [11, 0]]
    assert list(positions(scenario, "grid").values()) == [(0, 0), (10, 0), (20, 0), (0, 10), (10, 10)]
    assert [scenario.sensors[f"ring-{n}"].noise_std for n in (1, 2)] == [0.5, 9]


def test_one_member_cannot_be_removed():
    with pytest.raises(InputError, match="lower the count"):
        testbed.load("mesh", {"sensors.rx-2": None})


def test_sites_from_a_table_beside_the_scenario(load, tmp_path):
    (tmp_path / "sites.csv").write_text("Station;X (km);Y (km)\n007;1,5;2\n0e1;3;4\n")
    text = "sensors:\n  all: {type: doppler, placement: {type: sites, file: sites.csv}}"
    assert positions(load(text), "0") == {"007": (1500, 2000), "0e1": (3000, 4000)}
    with pytest.raises(InputError, match="has 2 sites, and 'all' needs 3"):
        load(text, {"sensors.all.count": 3})


def test_an_exported_scenario_stands_alone(load, tmp_path):
    (tmp_path / "p.csv").write_text("time,id,x,y\n0,4068e1,0,0\n1,4068e1,1,1\n")
    scenario = load("targets: {aircraft: null, real: {file: p.csv, select: [4068e1, 007, NA]}}")
    (tmp_path / "out").mkdir()
    export(scenario.source.layers, tmp_path / "out")
    target = testbed.load(tmp_path / "out" / "scenario.yaml").targets["real"]
    assert target.select == ["4068e1", "007", "NA"]
    assert target.file == str(tmp_path / "out" / "inputs" / "1" / "p.csv")


def test_assume_changes_one_strategys_beliefs_and_not_the_world(load):
    scenario = load("strategies:\n  mixture:\n    assume: {sensors.*.clutter_rate: 7, prior.birth_probability: 0.2}")
    assumed = [each.assumed_models for each in scenario.setups.values()]
    rates = [models["rx1"]["tx"].clutter_rate for models in (scenario.suite.models, *assumed)]
    assert rates == [1, 7, 1]
    assert [each.filter.prior.birth_probability for each in scenario.strategies.values()] == [0.2, 0.01]
    with pytest.raises(InputError, match="under prior or sensors"):
        load("strategies: {mixture: {assume: {duration: 1}}}")


def design(tmp_path, text):
    (tmp_path / "s.yaml").write_text(text)
    return Design.from_file(tmp_path / "s.yaml")


def test_a_studys_points(tmp_path):
    found = design(
        tmp_path,
        "scenario: doppler\nset: {duration: 12}\nvary:\n  metrics.cutoff: {min: 1, max: 100, steps: 3, scale: log}\n"
        "together: {sensors.*.clutter_rate: [1, 2], sensors.*.noise_std: [3, 4]}",
    )
    assert [tuple(point.labels.values()) for point in found.points] == [
        (cutoff, *pair) for cutoff in (1, 10, 100) for pair in ((1, 3), (2, 4))
    ]
    last = found.scenario(found.points[-1], 5)
    assert (last.seed, last.duration, last.metrics.cutoff, last.sensors["rx5"].noise_std) == (6, 12, 100, 4)


def test_a_bad_point_of_a_study_is_named(tmp_path):
    with pytest.raises(InputError, match=r"s\.yaml, line 3: .*\(at sensors\.\*\.noise_std = -1\)"):
        design(tmp_path, "scenario: doppler\nvary:\n  sensors.*.noise_std: [1, -1]")


@pytest.mark.parametrize("section", ["set", "vary"])
def test_files_in_a_study_are_relative_to_it(tmp_path, section):
    shutil.copy(shipped()["path"].with_name("generated-path.csv"), tmp_path / "own.csv")
    found = design(tmp_path, f"scenario: path\n{section}: {{targets.aircraft.file: own.csv}}")
    assert found.scenario(found.points[0], 0).targets["aircraft"].file == str(tmp_path / "own.csv")
    assert "own.csv" in found.basis()["files"]


@pytest.mark.parametrize(
    ("overrides", "note"),
    [
        ({"transmitters.tx.frequency": 900}, "frequency: is 900 Hz"),
        ({"defaults.radar.gain": 3}, "defaults.radar: has no effect"),
        ({"duration": 3}, "nothing is scored"),
        ({"targets.aircraft.appears": 500}, "none is present during the run"),
    ],
)
def test_what_is_valid_but_cannot_be_meant_is_noted(caplog, overrides, note):
    check_file("doppler", {})
    assert not caplog.text
    check_file("doppler", overrides)
    assert note in caplog.text


def test_an_origin_with_latitude_and_longitude_swapped_is_noted(load, tmp_path):
    (tmp_path / "masts.csv").write_text("Site name,lat,lon\nNorth,59.95,10.7\n")
    text = "origin: {lat: %s, lon: %s}\nsensors: {m: {type: doppler, placement: {type: sites, file: masts.csv}}}"
    assert "North" in load(text % (59.9, 10.7)).sensors
    assert load(text % (59.9, 10.7)).notes == []
    assert "may be swapped" in load(text % (10.7, 59.9)).notes[0]


def test_one_spell_off_needs_no_list_round_it(load):
    assert load("transmitters: {tx: {off: [100, 150]}}").transmitters["tx"].off == [(100, 150)]


def test_a_plug_in_cannot_share_a_key_with_its_strategy(load):
    with pytest.raises(InputError, match=r"line 2: strategies\.mine\.window: is a key of every strategy"):
        load("strategies: {mine: {filter: 'plugins:Windowed', window: 3}}")


def test_a_misspelt_file_is_told_its_neighbour(load, tmp_path):
    load("")
    with pytest.raises(InputError, match=r"Did you mean '.*mine\.yaml'"):
        testbed.load(tmp_path / "mien.yaml")


@pytest.mark.parametrize(("pattern", "changed"), [("ring-*", range(1, 13)), ("ring-1*", [1, 10, 11, 12])])
def test_a_pattern_reaches_the_members_of_a_group(pattern, changed):
    ring = {"type": "doppler", "count": 12, "placement": {"type": "ring", "radius": 5000}}
    overrides = {"sensors.ring": ring, "sensors.ring-10.noise_std": 2, f"sensors.{pattern}.clutter_rate": 50}
    sensors = testbed.load("doppler", overrides).sensors
    assert {name for name, each in sensors.items() if each.clutter_rate == 50} == {f"ring-{n}" for n in changed}
    assert sensors["ring-10"].noise_std == 2
