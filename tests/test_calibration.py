"""The calibration's own instruments, a slice of it, and changes to the sensors that must change nothing."""

import copy
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from experiments.calibration import EDGES, SEEDS, Outcome, Tally, document_for, ratio_interval, tally
from experiments.real_tracks import Tracks, judge_many, pairing_probabilities
from hypothesis import given, settings
from hypothesis import strategies as st
from random_scenarios import KINDS, draw_targets, kind_of, load, misstated, random_scenario

import testbed

RECOMMENDED = ("bernoulli-mixture", "multi-bernoulli", "pmbm")


def test_the_scenarios_vary_in_all_that_they_should():
    documents = [random_scenario(number) for number in range(200)]
    assert {kind_of(name) for each in documents for name in each["sensors"]} == set(KINDS)
    assert {each["dimensions"] for each in documents} == {2, 3}
    assert len({each["prior"]["motion"]["type"] for each in documents}) == 4
    rates = [each["prior"]["birth_rate"] / each["prior"]["period"] * each["metrics"]["period"] for each in documents]
    assert max(rates) / min(rates) > 5e4
    first, second = random_scenario(3, seed=1), random_scenario(3, seed=2)
    assert {key for key in first if first[key] != second[key]} == {"seed", "targets"}
    assert first == random_scenario(3, seed=1)


@pytest.mark.parametrize("name", ["bernoulli-mixture", "multi-bernoulli"])
def test_targets_come_and_go_as_the_prior_says(name):
    document, time = random_scenario(0, filters=[name]), 30.0
    births = "birth_rate" if "birth_rate" in document["prior"] else "birth_probability"
    document["prior"] |= {births: 0.02, "period": 0.5, "survival_probability": 0.98, "initial_targets": 0.9}
    prior, generator = load(document).prior, np.random.default_rng(1)
    draws = [draw_targets(document["prior"], 40, generator).values() for _ in range(4000)]
    alive = [[each["appears"] for each in targets if each["appears"] <= time < each["disappears"]] for targets in draws]
    if births == "birth_rate":
        expected = 0.9 * prior.survival(time) + 0.02 * (1 - prior.survival(time)) / -math.log(0.98)
    else:
        born, same, replaced = prior.existence_transition(time)
        expected = 0.1 * born + 0.9 * (same + replaced)
    assert np.mean([len(each) for each in alive]) == pytest.approx(expected, rel=0.05)
    assert np.mean([each.count(0) for each in alive]) == pytest.approx(0.9 * prior.survival(time), rel=0.1)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 4), st.integers(0, 4), st.integers(0, 2**32))
def test_pairing_probabilities_equal_enumeration(rows, columns, seed):
    odds = 10 ** np.random.default_rng(seed).uniform(-9, 9, (rows, columns))
    sums, total = np.zeros(odds.shape), 0.0
    for taken in itertools.product([None, *range(columns)], repeat=rows):
        pairs = [(row, column) for row, column in enumerate(taken) if column is not None]
        if len({column for _, column in pairs}) == len(pairs):
            total += (weight := math.prod(odds[pair] for pair in pairs))
            for pair in pairs:
                sums[pair] += weight
    np.testing.assert_allclose(pairing_probabilities(odds), sums / total, atol=1e-6)


# A strong track with a weak one on top of it, a wide one over both, and two by themselves
EXISTENCE, STDS = np.array([0.98, 0.1, 0.6, 0.3, 0.8]), np.array([1, 1.5, 200, 2, 2])
MEANS = np.array([[0, 0], [1, 0], [50, 0], [100, 100], [-150, 30]], float)


def judged(stated_existence=EXISTENCE, stated_stds=STDS):
    """The share that is real and the NEES of each track, when the truth is drawn from the tracks above."""
    generator, found = np.random.default_rng(1), []
    tracks = Tracks(np.array(stated_existence), MEANS, stated_stds[:, None, None] ** 2 * np.eye(2))
    for _ in range(2000):
        targets = generator.normal(MEANS, STDS[:, None])[generator.random(5) < EXISTENCE]
        found.append(judge_many(tracks, targets, np.full(len(targets), math.log(0.01 / 1000**2))))
    real, nees, weight = np.mean(found, axis=0)
    return real, nees / weight


def test_an_exact_posterior_is_judged_calibrated():
    real, nees = judged()
    np.testing.assert_allclose(real, EXISTENCE, atol=0.03)
    np.testing.assert_allclose(nees, 2, rtol=0.2)


def test_a_wrong_posterior_is_found_out():
    real, _ = judged(stated_existence=[0.98, 0.6, 0.9, 0.1, 0.999])
    np.testing.assert_allclose(real, EXISTENCE, atol=0.05)
    assert (judged(stated_stds=STDS / 2)[1] > 5).all()


@pytest.mark.parametrize("targets", [[], [[1450, 0]], [[1e7, 0]]])
def test_a_ghost_has_a_high_nees_however_far_the_target_is(targets):
    ghost = Tracks(np.ones(1), np.zeros((1, 2)), 74**2 * np.eye(2)[None])
    _, nees, weight = judge_many(ghost, np.reshape(targets, (-1, 2)), np.full(len(targets), -22.0))
    assert weight == pytest.approx(1)
    assert nees >= 99.9


def test_the_interval_allows_for_correlation_within_a_group():
    generator = np.random.default_rng(1)
    counts = generator.integers(1, 50, (1000, 60)).astype(float)
    intervals = [ratio_interval(each * (generator.random(60) < 0.4), each) for each in counts]
    assert 0.92 < np.mean([low < 0.4 < high for _, low, high in intervals]) < 0.98


def test_a_filter_that_is_told_too_little_noise_fails():
    documents = [document_for("multi-bernoulli", 8, seed) for seed in range(SEEDS)]
    for each in documents:
        each["strategies"]["multi-bernoulli"]["assume"] = misstated(each, "position", noise=0.5)
    assert Outcome(8, Tally.stack(map(tally, documents))).nees.value > 2


@pytest.mark.parametrize("name", RECOMMENDED)
@pytest.mark.long
def test_a_slice_of_the_calibration(name):
    """One run of each scenario, so the bins are wider than the experiment's, and the NEES is judged over them all."""
    runs = Tally.stack(tally(document_for(name, number, 1)) for number in range(32))
    for low, high in itertools.pairwise([0, 0.1, 0.9, 1]):
        tracks, stated, real = (each[:, (EDGES[:-1] >= low) & (EDGES[1:] <= high)].sum(axis=1) for each in runs[:3])
        gap = ratio_interval(real - stated, tracks)
        assert gap.low < 0.05 and gap.high > -0.05
    assert abs((runs.real - runs.stated).sum()) < 0.05 * runs.stated.sum()
    ratios = runs.nees[runs.weight > 0] / runs.weight[runs.weight > 0]
    assert 0.6 < np.median(ratios) < 1.4
    assert np.mean(ratios > 4) <= 0.1


# Scenarios whose sensors fix a position, and some with ranges alone, where a small change can tip an association
SHARP, AMBIGUOUS = (8, 25, 33, 40, 48, 58), (4, 12)


def renamed(document, rows):
    """In the opposite order, which is that in which simultaneous scans are filtered."""
    names = {name: f"other{9 - index}" for index, name in enumerate(sorted(document["sensors"]))}
    document["sensors"] = {names[name]: sensor for name, sensor in document["sensors"].items()}
    return rows.assign(sensor=rows.sensor.map(names))


def with_useless_sensors(document, rows):
    """One looks where no target goes. The other detects nothing, and reports the first sensor's rows as clutter."""
    name, sensor = next(iter(document["sensors"].items()))
    far = [1e9 - 1e3, 1e9]
    document["sensors"]["averted"] = {"type": "detector", "period": 1, "measures": {"x": 1}, "limits": {"x": far}}
    document["sensors"]["blind"] = sensor | {"detection_probability": 0}
    own = rows[rows.sensor == name]
    empty = own[["time"]].drop_duplicates().assign(sensor="averted", x=np.nan)
    return pd.concat([rows, own.assign(sensor="blind"), empty])


def split(document, rows):
    """The first sensor's view is cut through the middle of the births, and each part has its share of the clutter."""
    name, sensor = next(iter(document["sensors"].items()))
    birth = load(document).prior.birth.position.centre
    quantity, cut = ("x", birth[0]) if "x" in sensor["measures"] else ("range", math.dist(birth, sensor["position"]))
    low, high = sensor["limits"][quantity]
    for part, limits in ((name, [low, cut]), ("beyond", [cut, high])):
        clutter = sensor["clutter_rate"] * (limits[1] - limits[0]) / (high - low)
        document["sensors"][part] = sensor | {"limits": sensor["limits"] | {quantity: limits}, "clutter_rate": clutter}
    scans = rows.loc[rows.sensor == name, ["time"]].drop_duplicates()
    rows = rows.assign(sensor=rows.sensor.mask((rows.sensor == name) & (rows[quantity] > cut), "beyond"))
    return pd.concat([rows, scans.assign(sensor=name), scans.assign(sensor="beyond")])


def readouts(result, document):
    """The expected number of targets at each time, and the mean OSPA as a share of its cutoff."""
    counts = result.estimates.groupby("time").existence.sum().reindex(result.metrics.time, fill_value=0)
    return counts.to_numpy(), result.summary.ospa.iloc[0] / document["metrics"]["cutoff"]


@pytest.mark.parametrize("name", RECOMMENDED)
@pytest.mark.long
def test_renaming_adding_or_splitting_sensors_changes_nothing_beyond_chance(name, tmp_path):
    """The detections stay the same, so chance is only that of the filter's own draws and approximations."""
    changes = {change: [] for change in (renamed, with_useless_sensors, split)}
    for number in (*SHARP, *AMBIGUOUS):
        document, folder = random_scenario(number, filters=[name]), tmp_path / str(number)
        folder.mkdir()
        (result := testbed.run(load(document))).write_inputs(folder)
        counts, ospa = readouts(result, document)
        rows = pd.read_csv(folder / "recording" / "detections.csv")
        for change, found in changes.items():
            changed = copy.deepcopy(document)
            table = change(changed, rows).sort_values("time", kind="stable")
            table.to_csv(folder / "recording" / "detections.csv", index=False)
            new_counts, new_ospa = readouts(testbed.track(load(changed), folder / "recording"), changed)
            found.append((np.abs(new_counts - counts).mean(), abs(new_ospa - ospa)))
    for change, found in changes.items():
        details = (change.__name__, np.round(found, 3).tolist())
        assert (np.array(found[: len(SHARP)]) <= (0.02, 0.01)).all(), details
        assert (np.mean(found, axis=0) < (0.1, 0.04)).all(), details


def test_three_radar_tracks_that_are_fitted_together_keep_their_spread():
    """One of these targets is leaving the region, which leaves their joint annealing almost no draws."""
    found = tally(document_for("multi-bernoulli", 10_100, 9))
    assert found.nees / found.weight < 30  # a collapsed one gives about 900
