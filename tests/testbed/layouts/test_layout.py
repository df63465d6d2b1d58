import json

import networkx as nx
import numpy as np
import pytest
from helpers import ROOT, run
from scipy.spatial.distance import pdist

import testbed
from testbed.layouts import trajectories
from testbed.layouts.design import design_layout
from testbed.layouts.evaluator import BoundEvaluator
from testbed.layouts.layout import Layout
from testbed.layouts.request import Request
from testbed.reports.layout import findings
from testbed.scenario.shipped import locate

AREA = [-10_000, -10_000, 10_000, 10_000]


def propose(folder, name="row", overrides=None, **options):
    request = Request(**{"move": ["rx*"], "area": AREA, "effort": 0.08, "replications": 0, **options})
    found = design_layout(testbed.load(name, overrides), locate(name), request, folder, lambda _: None)
    scenario = testbed.load(folder / "scenario.yaml")
    return found, scenario, np.array([sensor.site for sensor in scenario.sensors.values()])


def test_the_layouts_bound_is_the_runs_when_every_scan_detects():
    overrides = {
        "schedule": None,
        "sensors.*.period": 6,
        "sensors.*.detection_probability": 1,
        "strategies": {"idle": {"filter": "plugins:Idle"}},
        "targets.aircraft.motion.q": 0,
    }
    scenario = testbed.load("doppler", overrides)
    evaluator = BoundEvaluator(
        scenario.prior,
        trajectories.sample_paths(trajectories.draw_paths(scenario, 420_000_000, 1, "test"), 420_000_000, 6, 70),
    )
    assert evaluator.of_layout(Layout.of(scenario))[0] == pytest.approx(
        testbed.run(scenario).bound.query("time > 210").bound.mean()
    )


def test_detection_probability_and_the_schedule_weigh_like_noise():
    def bound(overrides):
        scenario = testbed.load("row", overrides)
        paths = trajectories.draw_paths(scenario, 420_000_000, 20, "test")
        return BoundEvaluator(scenario.prior, trajectories.sample_paths(paths, 420_000_000, 6, 70)).of_layout(
            Layout.of(scenario)
        )

    every_time = {"schedule": None, "sensors.*.period": 6, "sensors.*.detection_probability": 1}
    assert bound({}) == pytest.approx(bound({**every_time, "sensors.*.noise_std": 0.5 / (0.9 / 5) ** 0.5}))


def test_the_proposal_is_better_confirmed_and_runs_from_its_folder_with_its_comments(tmp_path):
    text = (ROOT / "scenarios/row.yaml").read_text().replace("-9000]}", "-9000]}  # by the shore", 1)
    (tmp_path / "mine.yaml").write_text("# My own notes\n" + text)
    found, _, sites = propose(tmp_path / "out", tmp_path / "mine.yaml", {"duration": 300}, replications=12)
    assert found["layouts"]["proposed"]["mean"] < found["layouts"]["current"]["mean"] / 4
    assert found["simulated"][0]["high"] < 0
    assert np.abs(sites).max() <= 10_000
    counts, bounds = np.transpose(found["curve"])
    assert list(counts) == [1, 2, 3, 4, 5, 6, 7]
    assert bounds[0] > bounds[2] > bounds[4]
    assert json.loads((tmp_path / "out/layout.json").read_text())["format"] == 1

    (tmp_path / "mine.yaml").unlink()
    moved = (tmp_path / "out").rename(tmp_path / "elsewhere") / "scenario.yaml"
    assert "# My own notes" in moved.read_text()
    assert "# by the shore" in moved.read_text()
    assert run(moved).metrics.time.max() == 300


def test_constraints_hold(tmp_path):
    square = [-5000, -5000, 5000, -5000, 5000, 5000, -5000, 5000]
    _, scenario, sites = propose(
        tmp_path,
        overrides={"network": {"radio_range": 8000, "centre": [0, 0]}},
        keep_out=[square],
        spacing=4000,
        connected=True,
    )
    assert (np.abs(sites).max(axis=1) >= 5000).all()
    assert pdist([*sites, (0, 0)]).min() >= 4000
    assert nx.is_connected(scenario.topology.graph)


def test_sites_are_chosen_among_candidates_and_the_worst_case_is_lowered(tmp_path):
    candidates = [(x, -9000) for x in range(-4000, 4001, 1000)] + [(-8000, 3000), (8000, 3000), (0, 9000)]
    (tmp_path / "sites.csv").write_text("x,y\n" + "".join(f"{x},{y}\n" for x, y in candidates))
    found, _, sites = propose(tmp_path / "out", sites=tmp_path / "sites.csv", worst_case=True)
    assert len(set(map(tuple, sites)) & set(candidates)) == 5
    assert (sites[:, 1] > 0).sum() >= 2
    assert found["layouts"]["proposed"]["worst"] < found["layouts"]["current"]["worst"]


def test_impossible_constraints_are_refused_and_nothing_is_written(tmp_path):
    with pytest.raises(testbed.InputError, match="no layout was found"):
        propose(tmp_path / "out", spacing=50_000, effort=0.01)
    assert not list(tmp_path.iterdir())


def test_a_transmitter_and_generated_sensors_move_and_input_files_come_along(tmp_path):
    found, scenario, sites = propose(tmp_path, "path", move=["fm", "rx-2"], effort=0.03)
    assert (
        list(scenario.transmitters["fm"].position)
        == list(found["layouts"]["proposed"]["transmitters"]["fm"])
        != [0, -9000]
    )
    assert sites[0] == pytest.approx([10_000, 0])
    assert scenario.targets["aircraft"].file.startswith(str(tmp_path))
    assert "# x is east" in (tmp_path / "scenario.yaml").read_text()


def test_an_imager_is_moved_onto_the_targets(tmp_path):
    _, _, sites = propose(
        tmp_path, "pixel", {"sensors.camera.first_pixel": [100, 100]}, move=["camera"], area=[-40, -40, 60, 60]
    )
    assert np.abs(sites[0] - [10, 10]).max() < 10


@pytest.mark.parametrize("name", ["spawn", "mixed", "mesh"])
def test_a_survey_alone_maps_every_kind_of_sensor(name, tmp_path):
    found, _, _ = propose(tmp_path, name, move=[], area=None)
    (layout,) = found["layouts"].values()
    assert np.isfinite(layout["maps"]["bound"]).all()
    assert min(layout["losses"].values()) > layout["mean"]
    assert ("reach" in layout["maps"]) == (name == "mesh")


def test_the_curve_stops_at_the_number_of_candidates(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y\n" + "".join(f"{x},{x % 3 * 4000}\n" for x in range(-5000, 5001, 2000)))
    found, _, _ = propose(tmp_path / "out", sites=tmp_path / "sites.csv", effort=0.01)
    assert [count for count, _ in found["curve"]] == [1, 2, 3, 4, 5, 6]


def survey(folder, overrides, effort=0.08):
    return propose(folder, "row", {"duration": 120, **overrides}, move=[], effort=effort)[0]["layouts"]["current"]


def test_a_sample_of_many_targets_has_some_of_each_group(tmp_path):
    near, remote = ({"count": 300, "position": {"mean": [0, y], "std": 500}, "velocity": [20, 0]} for y in (-7e3, 3e4))
    some, every = (survey(tmp_path / str(share), {"targets": {"a": near, "b": remote}}, share) for share in (0.08, 0.2))
    assert some["mean"] == pytest.approx(every["mean"], rel=0.15)


def test_the_bound_follows_the_scenarios_own_timing(tmp_path):
    steady = {"schedule": None, "sensors.*.period": 6, "targets.aircraft.appears": 70}
    usual = survey(tmp_path / "usual", steady)
    slow = {"filter": "bernoulli-mixture", "schedule": {"type": "random", "period": 30}}
    assert survey(tmp_path / "slow", {**steady, "strategies.slow": slow})["mean"] == usual["mean"]
    assert survey(tmp_path / "early", {**steady, "transmitters.tx.off": [0, 60]})["maps"] == usual["maps"]
    dark = survey(tmp_path / "dark", {**steady, "transmitters.tx.off": [95, 120]})
    assert np.all(np.array(dark["maps"]["bound"]) > usual["maps"]["bound"])
    late = survey(tmp_path / "late", {**steady, "sensors.rx1.offset": 500})
    assert late["mean"] == pytest.approx(usual["losses"]["rx1"])


def test_drawn_sites_are_pinned_held_ones_are_left_out_and_an_id_may_have_a_dot(tmp_path):
    (tmp_path / "masts.csv").write_text("id,x,y\nA.1,0,9000\nA.2,9000,0\n")
    (tmp_path / "free.csv").write_text("x,y\n9000,0\n0,-8999\n")
    group = {"type": "doppler", "placement": {"type": "sites", "file": str(tmp_path / "masts.csv")}}
    field = {"type": "doppler", "count": 2, "position": {"min": -9000, "max": 9000}}
    overrides = {"sensors": {"m": group, "f": field}, "duration": 60}
    found, scenario, _ = propose(tmp_path / "out", "row", overrides, move=["A.1"], sites=tmp_path / "free.csv")
    assert scenario.sensors["A.1"].position == (0, -8999)
    other_seed = testbed.load(tmp_path / "out/scenario.yaml", {"seed": 77})
    assert {name: each.site for name, each in other_seed.sensors.items()} == found["layouts"]["proposed"]["sensors"]
    assert not found["fixed_targets"]


def test_a_layout_fitted_to_one_path_says_so(tmp_path):
    found, _, _ = propose(tmp_path, "doppler", {"duration": 60}, move=["rx1"], effort=0.01)
    assert "fitted to those paths alone" in " ".join(findings(found))


@pytest.mark.long
def test_a_layout_that_a_short_search_cannot_improve_is_kept(tmp_path):
    propose(tmp_path / "first", "row", {"duration": 60}, move=["rx1"])
    found, _, _ = propose(tmp_path / "second", tmp_path / "first/scenario.yaml", move=["rx1"], effort=0.01)
    current, proposed = found["layouts"].values()
    assert proposed["mean"] <= current["mean"]
    assert "only the constraints" not in " ".join(findings(found))


def test_a_radar_that_sees_one_direction_is_mapped_for_that_direction(tmp_path):
    found, _, _ = propose(tmp_path, "spawn", move=[], area=None)
    assert not found["all_headings"]
    assert np.max(found["layouts"]["current"]["maps"]["coverage"]) > 0.9


def test_a_wired_sensor_needs_no_radio_chain(tmp_path):
    network = {"radio_range": 9000, "centre": [0, 0], "links": [["far", "centre"]]}
    far = {"type": "doppler", "position": [-90_000, 0]}
    _, scenario, _ = propose(tmp_path, overrides={"network": network, "sensors.far": far}, connected=True, effort=0.02)
    assert nx.is_connected(scenario.topology.graph)
