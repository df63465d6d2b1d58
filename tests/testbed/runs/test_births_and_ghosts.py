"""Whole runs on which filters once gave wrong answers with no warning."""

import numpy as np
import pytest
from random_scenarios import load

import testbed

RECEIVER = {
    "type": "doppler", "position": [3000, -4000], "period": 5, "noise_std": 1, "max_doppler": 100, "range_std": 10,
    "max_range": 40_000, "bearing_std": 0.1, "clutter_rate": 1, "detection_probability": 0.99,
}  # fmt: skip
FILTERS = ["bernoulli-mixture", "bernoulli-particle", "jump-markov", "multi-bernoulli", "pmbm"]


@pytest.mark.parametrize("position", [{"mean": [0, 0], "std": 30}, {"min": [-50, -50], "max": [50, 50]}])
@pytest.mark.parametrize(
    ("appears", "births"), [(0, {"birth_probability": 0, "initial_targets": 1}), (1.5, {"birth_probability": 0.02})]
)
def test_a_target_that_has_left_the_birth_density_by_the_first_scan_is_found(position, appears, births):
    scenario = {
        "duration": 60,
        "targets": {"t": {"position": [0, 0], "velocity": [100, 0], "appears": appears}},
        "transmitters": {"tx": {"position": [0, -9000], "frequency": 100e6}},
        "sensors": {"rx": RECEIVER},
        "prior": {
            "motion": {"type": "constant-velocity", "q": 0.1},
            "birth": {"position": position, "velocity": {"mean": [100, 0], "std": 3}},
            **births,
        },
        "strategies": {name: {"filter": name} for name in FILTERS},
        "metrics": {"period": 5, "cutoff": 500},
    }
    assert (testbed.run(load(scenario)).summary.ospa < 15).all()


def test_targets_are_found_however_rare_births_are_said_to_be():
    overrides = {"duration": 150, "targets.aircraft.count": 2, "targets.aircraft.appears": {"min": 20, "max": 60}}
    (summary,) = testbed.run(testbed.load("traffic", overrides | {"prior.birth_rate": 3e-4})).summary.itertuples()
    assert summary.localised == 1
    assert summary.false_tracks < 0.05


@pytest.mark.long
def test_tracks_that_settle_beside_their_targets_find_them_again():
    """Many Doppler-only receivers and targets at once: most pairings of the first scans have to be pruned."""
    square, velocity = {"min": [-10_000] * 2, "max": [10_000] * 2}, {"mean": [0, 0], "std": 30}
    motion = {"type": "constant-velocity", "q": 0.1}
    receivers = {
        "type": "doppler", "count": 60, "position": {"min": [-15_000] * 2, "max": [15_000] * 2}, "period": 5,
        "offset": "random", "noise_std": 1, "max_doppler": 600, "detection_probability": 0.9, "clutter_rate": 10,
    }  # fmt: skip
    scenario = {
        "duration": 25,
        "seed": 1,
        "targets": {"t": {"count": 30, "position": square, "velocity": velocity, "motion": motion}},
        "transmitters": {"tx": {"position": [0, 0], "frequency": 900e6}},
        "sensors": {"rx": receivers},
        "prior": {"motion": motion, "birth": {"position": square, "velocity": velocity}}
        | {"initial_targets": 30, "birth_rate": 0.1, "survival_probability": 0.99, "period": 5},
        "strategies": {"many": {"filter": "multi-bernoulli"}},
        "metrics": {"period": 5, "cutoff": 1000},
    }
    result = testbed.run(load(scenario))
    tracks, truth = result.estimates.query("time == 25 and declared"), result.truth.query("time == 25")
    errors = np.hypot(*(tracks[axis].to_numpy()[:, None] - truth[axis].to_numpy() for axis in "xy")).min(axis=1)
    assert len(tracks) >= 28
    assert (errors > 4 * np.hypot(tracks.x_std, tracks.y_std)).sum() <= 1


def test_a_limit_on_tracks_that_binds_is_named():
    overrides = {"duration": 60, "targets.aircraft.appears": 0, "strategies.many.max_tracks": 3}
    assert any("strategies.many.max_tracks" in note for note in testbed.run(testbed.load("traffic", overrides)).notes)
