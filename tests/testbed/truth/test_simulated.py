from itertools import pairwise

import numpy as np
import pytest

import testbed
from testbed.scenario.inputs import truth_of

TIMES = np.array([0, 0.3, 2.5, 3.25, 7, 19.9])


def paths(targets, seconds=20, base="doppler", notes=None, **overrides):
    scenario = testbed.load(base, {"targets": targets, **overrides})
    return truth_of(scenario, seconds * 10**6, [] if notes is None else notes).paths


def at(path, times):
    return path.at(np.rint(np.asarray(times) * 1e6).astype(np.int64))[:4]


def test_an_acceleration_between_grid_times():
    manoeuvre = {"start": 2.5, "end": 6.25, "acceleration": [0, 2]}
    (path,) = paths({"a": {"position": [1, 2], "velocity": [10, 0], "manoeuvres": [manoeuvre]}})
    pushed = (TIMES - 2.5).clip(0, 3.75)
    y = 2 + pushed**2 + 7.5 * (TIMES - 6.25).clip(0)
    np.testing.assert_allclose(at(path, TIMES), [1 + 10 * TIMES, y, 10 + 0 * TIMES, 2 * pushed], atol=1e-9)


@pytest.mark.parametrize(
    "turn",
    [
        {"manoeuvres": [{"start": 0, "end": 99, "turn_rate": 3}]},
        {"motion": {"type": "coordinated-turn", "turn_rate": 3}},
    ],
)
def test_a_turn_is_an_anticlockwise_circle(turn):
    (path,) = paths({"a": {"position": [0, 0], "velocity": [100, 0], **turn}})
    rate = np.radians(3)
    sine, cosine = np.sin(rate * TIMES), np.cos(rate * TIMES)
    np.testing.assert_allclose(
        at(path, TIMES), 100 * np.array([sine / rate, (1 - cosine) / rate, cosine, sine]), atol=1e-3
    )


def test_velocity_is_continuous_and_is_the_rate_of_position():
    (path,) = paths({"a": {"position": [0, 0], "motion": {"type": "constant-velocity", "q": 4}}})
    times = np.arange(1, 19, 0.25)
    before, now, after = (at(path, times + offset) for offset in (-1e-5, 0, 1e-5))
    assert np.ptp(now[2]) > 1
    np.testing.assert_allclose(before[2:], after[2:], atol=1e-3)
    np.testing.assert_allclose((after[:2] - before[:2]) / 2e-5, now[2:], atol=1e-3)


def test_a_spawned_target_starts_from_its_parent():
    notes = []
    child, _ = paths(
        {
            "child": {"spawns_from": "parent", "appears": 4.5, "velocity": [0, 1]},
            "late": {"spawns_from": "parent", "appears": 12},
            "parent": {"position": [0, 0], "velocity": [10, 0], "disappears": 10},
        },
        notes=notes,
    )
    np.testing.assert_allclose(at(child, [4.5, 6.5]).T, [[45, 0, 10, 1], [65, 2, 10, 1]])
    assert notes == ["targets.late never appears: 'parent' is absent at that time"]


@pytest.mark.parametrize(("x", "life"), [(0, (0, 100.5)), (-10.25, (10.25, 110.75)), (-50.25, (50.25, 150.75))])
def test_a_target_is_present_from_entering_the_region_to_leaving_it(x, life):
    region = {"min": [0, -1], "max": [100.5, 1]}
    birth = {"position": region}
    (path,) = paths({"a": {"position": [x, 0], "velocity": [1, 0]}}, 200, region=region, **{"prior.birth": birth})
    assert (path.appears / 1e6, path.disappears / 1e6) == pytest.approx(life, abs=1e-5)


def test_following_the_prior_one_at_a_time():
    prior = {"prior.birth_probability": 0.5, "prior.survival_probability": 0.8}
    lives = paths({"a": {"follows": "prior"}}, 12_000, **prior)
    assert all(first.disappears < second.appears for first, second in pairwise(lives))
    assert np.mean([(each.disappears - each.appears) / 6e6 for each in lives]) == pytest.approx(5, rel=0.15)
    assert np.std([each.states[0, 0] for each in lives]) == pytest.approx(7000, rel=0.15)


def test_following_the_prior_at_a_rate():
    lives = paths({"a": {"follows": "prior"}}, 600, "traffic", **{"prior.birth_rate": 3})
    assert len(lives) == pytest.approx(300, abs=50)


def test_truth_ignores_sensors_and_other_targets():
    target = {"position": {"mean": [0, 0], "std": 9}, "motion": {"type": "constant-velocity", "q": 1}}
    (alone,) = paths({"b": target})
    added = {"sensors.new": {"type": "doppler", "position": [1, 1], "period": 0.37}, "metrics.period": 0.1}
    other, same = paths({"a": target, "b": target}, **added)
    np.testing.assert_array_equal(same.states, alone.states)
    assert (other.states[:2] != alone.states[:2]).all()
