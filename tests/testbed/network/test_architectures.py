import numpy as np
import pytest
from helpers import errors, run, tracks_of

import testbed

SMALL = {"strategies.*.components": 100}


@pytest.fixture(scope="module")
def mesh():
    return run("mesh", {**SMALL, "duration": 100, "network.outages.0.start": 60})


@pytest.mark.parametrize(
    "tracker",
    [
        {"filter": "bernoulli-mixture"},
        {"filter": "bernoulli-particle", "particles": 500},
        {"filter": "multi-bernoulli"},
    ],
)
def test_once_all_reports_are_in_replay_equals_filtering_them_in_order(tracker, tmp_path):
    strategy = {"strategies": {"one": {**tracker, "late": "replay", "window": 21}}, "duration": 60}
    run("late", strategy).write_inputs(tmp_path)
    (tmp_path / "recording/recording.json").write_text('{"end": 90}')
    prompt, shuffled = (
        testbed.track(testbed.load("late", {**strategy, **network}), tmp_path / "recording")
        for network in ({"network": None}, {"network.link.loss": 0})
    )
    assert not shuffled.messages.arrived.is_monotonic_increasing
    assert np.array_equal(tracks_of(prompt, "one")[-1], tracks_of(shuffled, "one")[-1])
    assert not np.array_equal(tracks_of(prompt, "one")[4], tracks_of(shuffled, "one")[4])


def test_flooding_on_a_lossless_mesh_is_the_central_result():
    result = run(
        "mesh", {**SMALL, "duration": 60, "network.link": {}, "network.outages": []}, strategies=["central", "flooding"]
    )
    central, flooded = tracks_of(result, "central"), tracks_of(result, "flooding")
    assert np.array_equal(flooded, np.tile(central, (6, 1)))
    assert result.summary.bytes[1] > 10 * result.summary.bytes[0]


def test_when_the_centre_dies_peers_keep_the_track_and_it_does_not(mesh):
    late = mesh.metrics.query("time >= 60").groupby("strategy").ospa.mean()
    assert late["central"] == 2000
    assert late[["flooding", "intersection", "average"]].max() < 150
    assert mesh.estimates.query("node == 'centre'").time.max() < 60


def test_a_strategy_with_several_nodes_is_scored_at_each(mesh):
    nodes = mesh.node_summary.query("strategy == 'hierarchical'")
    assert list(nodes.node) == ["centre", "rx-2", "rx-5"]
    assert mesh.summary.set_index("strategy").ospa["hierarchical"] == pytest.approx(nodes.ospa.mean())
    top = mesh.estimates.query("strategy == 'hierarchical' and node == 'centre' and time > 40").merge(
        mesh.truth, on="time"
    )
    assert top.declared.all()
    assert np.hypot(top.x_x - top.x_y, top.y_x - top.y_y).max() < 200


@pytest.mark.parametrize("budget", [1, 3])
def test_a_posterior_keeps_to_its_budget(budget):
    result = run(
        "mesh", {**SMALL, "duration": 20, "strategies.average.architecture.budget": budget}, strategies=["average"]
    )
    assert result.messages.query("kind == 'posterior'").bytes.max() == 16 + 4 * (2 + 15 * budget)


def test_consensus_round_a_loop_does_not_grow_overconfident():
    often = {"duration": 80, "network.outages": [], "strategies.intersection.architecture.period": 1}
    result = run("mesh", {**SMALL, **often}, strategies=["central", "intersection"])
    spread = result.estimates.query("time > 40").groupby("strategy").x_std.median()
    assert spread["intersection"] > spread["central"]
    assert result.summary.nees[1] < 3


def test_particle_filters_can_fuse_posteriors():
    peers = {"filter": "bernoulli-particle", "particles": 3000, "architecture": {"type": "consensus", "period": 4}}
    result = run("mesh", {"duration": 80, "strategies": {"peers": peers}})
    assert errors(result, "peers").iloc[-1] < 300


def test_the_information_schedule_asks_across_the_network_within_its_budget(tmp_path):
    scenario = testbed.load("scheduling", {"duration": 200, "strategies.information.schedule.energy_budget": 5.5})
    result = testbed.run(scenario)
    traffic = result.messages.query("strategy == 'information'")
    requests, reports = (traffic[traffic.kind == kind] for kind in ("request", "report"))
    assert list(requests.arrived) == list(reports.sent)
    assert list(requests.destination) == list(reports.source)
    assert result.nodes.query("strategy == 'information' and node != 'centre'").energy.between(5, 5.5).all()
    turns = result.messages.query("strategy == 'round-robin'").source
    assert list(turns[:6]) == ["rx1", "rx2", "rx3", "rx4", "rx5", "rx1"]

    result.write_inputs(tmp_path)
    assert (tmp_path / "recording/information/detections.csv").is_file()
    assert testbed.track(scenario, tmp_path / "recording").estimates.equals(result.estimates)
