"""`pmbm` against a sum over every partition of the detections, and its kernels against plain twins."""

import copy
import itertools
import math
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from fusion_cases import Position, kalman_update, make_prior, matchings, normal, stream
from hypothesis import given, settings
from hypothesis import strategies as st

from fusion.densities.mixture import Mixture
from fusion.filters.pmbm.filter import PoissonMultiBernoulliMixture
from fusion.filters.pmbm.state import Budget, Cluster, Forest
from fusion.filters.pmbm.update import grow
from fusion.filters.undetected import NewTargets, Undetected
from fusion.filters.updater import Hypotheses
from fusion.kernels.global_hypotheses import ABSENT, branch, dependent_parts, pool_equal_rows
from fusion.kernels.hypotheses import MISSED

SEEN, SURVIVAL, EXPECTED, CLUTTER = 0.8, 0.9, 2.0, 0.01
PRIOR = make_prior(normal(0, 2), normal(0, 1), birth_probability=0, survival_probability=SURVIVAL)
SENSOR = Position(1.0, SEEN, CLUTTER * 200**2)
EXACT = Budget(hypotheses=2000, components=100, max_tracks=100, prune_below=0, lightest=0, contest=0)


def gaussians(means, variances=1.0, sizes=None):
    means = np.ascontiguousarray(np.array(means, float).T)
    covariances = np.repeat((np.eye(len(means)) * variances)[:, :, None], means.shape[1], axis=2)
    return Mixture(np.ones(means.shape[1]), means, covariances, np.zeros(means.shape[1], np.int64), sizes)


class GaussianPoisson(NamedTuple):
    """Undetected targets whose intensity is one Gaussian, so that nothing about them is approximate."""

    intensity: Mixture

    def predict(self, prior, start, end):
        return GaussianPoisson(self.intensity.moved(prior.motion, end - start).scaled(prior.survival(end - start)))

    def update(self, prior, model, measurement, size, claims, stream):
        made = Hypotheses(self.intensity, model, measurement)
        hits = np.flatnonzero(made.detections != MISSED)
        left = GaussianPoisson(self.intensity.scaled(1 - SEEN))
        return NewTargets(made.detections[hits], made.weights[hits], made, hits), left

    def drawn_to_return(self, weights, stream):
        return np.empty(0, np.int64), np.empty(0)

    def with_pruned(self, prior, tracks):
        return self


def filtered(scans, step):
    tracker = PoissonMultiBernoulliMixture(prior=PRIOR)
    poisson = GaussianPoisson(gaussians([PRIOR.birth.mean], PRIOR.birth.covariance).scaled(EXPECTED))
    state = tracker.start(stream())._replace(undetected=poisson)
    for time, scan in enumerate(scans):
        state = step(tracker, tracker.predict(state, time, time + 1, stream()), scan, stream(time))
    return state


def one_source(cell, scans):
    """The weight with which one source gives just these detections, by time; its existence at the end; its mean."""
    matrix, noise = PRIOR.motion.matrices(1.0)
    mean, covariance, alive, ended = PRIOR.birth.mean, PRIOR.birth.covariance, EXPECTED, 0.0
    for time, scan in enumerate(scans):
        mean, covariance = matrix @ mean, matrix @ covariance @ matrix.T + noise
        ended += alive * (1 - SURVIVAL) if time > max(cell) else 0.0
        alive *= SURVIVAL * (SEEN if time in cell else 1 - SEEN)
        if time in cell:
            mean, covariance, density = kalman_update(mean, covariance, scan[cell[time]], 1.0)
            alive *= density
    total = alive + ended + CLUTTER * (len(cell) == 1)
    return total, alive / total, mean


def enumerated(scans):
    """Each partition's probability, its expected number of targets, and the sum of their expected states."""
    partitions = [[]]
    for time, scan in enumerate(scans):
        partitions = [
            [cell | {time: dict(pairs)[number]} if number in dict(pairs) else cell for number, cell in enumerate(cells)]
            + [{time: j} for j in range(len(scan)) if j not in dict(pairs).values()]
            for cells in partitions
            for pairs in matchings(len(cells), len(scan))
        ]
    sources = [[one_source(cell, scans) for cell in cells] for cells in partitions]
    weights = np.array([math.prod(weight for weight, _, _ in each) for each in sources])
    counts = np.array([sum(existence for _, existence, _ in each) for each in sources])
    sums = np.array([sum(existence * mean for _, existence, mean in each) for each in sources])
    return weights / weights.sum(), counts, sums


def close_scans(seed, sizes):
    generator = np.random.default_rng(seed)
    return [generator.uniform(-1.5, 1.5, (size, 2)) for size in sizes]


@pytest.mark.parametrize("sizes", [(2, 2), (3, 3), (2, 2, 2), (1, 2, 0, 2), (2, 1, 3)])
def test_the_hypotheses_are_those_of_exact_enumeration(sizes):
    scans = close_scans(sum(sizes), sizes)
    state = filtered(scans, lambda _, state, scan, own: grow(state, PRIOR, EXACT, SENSOR, scan, own))
    weights, counts, sums = enumerated(scans)
    (cluster,) = state.clusters
    existence = np.append(state.existence, 0)[cluster.leaves]
    means = state.density.moments()[0][cluster.leaves]
    ours, theirs = np.argsort(cluster.weights), np.argsort(weights)
    np.testing.assert_allclose(cluster.weights[ours], weights[theirs], rtol=1e-8)
    np.testing.assert_allclose(existence.sum(axis=1)[ours], counts[theirs], rtol=1e-8)
    np.testing.assert_allclose((existence[:, :, None] * means).sum(axis=1)[ours], sums[theirs], atol=1e-8)


@settings(derandomize=True, max_examples=15, deadline=None)
@given(st.integers(0, 1000), st.lists(st.integers(1, 2), min_size=2, max_size=4))
@pytest.mark.long
def test_default_settings_stay_near_exact_enumeration(seed, sizes):
    scans = close_scans(seed, sizes)
    state = filtered(scans, lambda tracker, state, scan, own: tracker.update(state, SENSOR, scan, own))
    weights, counts, sums = enumerated(scans)
    estimates = PoissonMultiBernoulliMixture(prior=PRIOR, report_above=0).estimate(state)
    assert sum(each.existence for each in estimates) == pytest.approx(weights @ counts, abs=0.04)
    np.testing.assert_allclose(sum(each.existence * each.mean for each in estimates), weights @ sums, atol=0.1)


def choices_of(odds):
    tracks, count = odds.shape
    return np.arange(tracks + 1) * count, np.tile(np.arange(count), tracks), odds.ravel()


def test_thinned_hypotheses_are_unbiased():
    odds = np.random.default_rng(1).lognormal(1, 1, (4, 4))
    exact = np.zeros((4, 4))
    every = [(pairs, math.prod(odds[pair] for pair in pairs)) for pairs in matchings(4, 4)]
    for pairs, weight in every:
        for pair in pairs:
            exact[pair] += weight / sum(weight for _, weight in every)
    found = np.zeros(4 + odds.size)
    for key in range(300):
        logs, table, _ = branch(stream(key).key >> 1, np.zeros(1), np.arange(4)[None], choices_of(odds), 4, 20, 0.0)
        assert len(table) <= 20
        found += np.bincount(table.ravel(), (np.exp(logs) / np.exp(logs).sum()).repeat(4), len(found)) / 300
    np.testing.assert_allclose(found[4:].reshape(4, 4), exact, atol=0.02)


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.tuples(st.integers(-1, 1), st.integers(-1, 2)), min_size=1, max_size=30))
def test_equal_rows_are_pooled(rows):
    weights = np.random.default_rng(len(rows)).random(len(rows))
    heaviest, totals = pool_equal_rows(weights, np.array(rows))
    assert [rows[index] for index in heaviest] == list(dict.fromkeys(rows))
    for index, total in zip(heaviest, totals, strict=True):
        own = weights[[row == rows[index] for row in rows]]
        assert (weights[index], total) == pytest.approx((own.max(), own.sum()))


@pytest.mark.parametrize("size", [4, 6])
def test_only_tracks_whose_states_or_existence_are_correlated_stay_together(size):
    """Tracks 0 and 1 swap places, 2 has a choice of its own, and 3 exists only if 4 does not."""
    table = np.array(
        [[a, 3 - a, 4 + b, 6 if c else ABSENT, ABSENT if c else 7] for a, b, c in itertools.product((0, 1), repeat=3)]
    )
    means = np.outer([0, 3, 0, 3, 10, 13, 20, 20], np.ones(size))
    parts = dependent_parts(np.full(8, 1 / 8), table, np.ones(8), means, np.tile(np.eye(size), (8, 1, 1)), 0.01)
    assert parts.tolist() == [0, 0, 2, 3, 3]


def forest(labels, places, weights, table):
    density = gaussians([[x, 0, 0, 0] for x in places], sizes=np.ones(len(places), np.int64))
    cluster = Cluster(np.array(weights), np.array(table))
    return Forest(np.array(labels), np.ones(len(labels)), density, (cluster,), Undetected.at_start(PRIOR))


def shown(state):
    estimates = PoissonMultiBernoulliMixture(prior=PRIOR).estimate(state)
    return np.array(sorted((each.mean[0], each.existence, each.covariance[0, 0]) for each in estimates))


def test_targets_whose_names_are_in_doubt_are_not_blended():
    state = forest([1, 1, 2, 2], [-5, 5, 5, -5], [0.5, 0.5], [[0, 2], [1, 3]])
    np.testing.assert_allclose(shown(state), [[-5, 1, 1], [5, 1, 1]])


def test_one_target_under_two_names_is_one_track():
    state = forest([1, 2], [0, 1], [0.45, 0.35, 0.2], [[0, ABSENT], [ABSENT, 1], [ABSENT, ABSENT]])
    share = 0.35 / 0.8
    np.testing.assert_allclose(shown(state), [[share, 0.8, 1 + share * (1 - share)]])


def test_rival_targets_far_apart_stay_two_doubtful_tracks():
    state = forest([1, 2], [0, 50], [0.6, 0.4], [[0, ABSENT], [ABSENT, 1]])
    np.testing.assert_allclose(shown(state), [[0, 0.6, 1], [50, 0.4, 1]])


def test_tracks_that_share_their_detections_leave_none_for_a_new_target():
    """Without clutter a detection that is left over is surely a new target's, however rare those are."""
    sensor, tracker = Position(1.0, SEEN, 0.0), PoissonMultiBernoulliMixture(prior=PRIOR, prune_below=1e-9)
    poisson = GaussianPoisson(gaussians([np.zeros(4)]).scaled(1e-7))
    state = forest([1, 2, 3], [0, 0.1, 0.2], [1.0], [[0, 1, 2]])._replace(clusters=(), undetected=poisson)
    state = tracker.update(state, sensor, np.array([[-0.3, 0], [0, 0.2], [0.3, 0]]), stream())
    assert state.marginal_existence.sum() == pytest.approx(3, abs=1e-4)


def crossings(pairs=1, **keys):
    """The states of a filter while pairs of targets, far from each other, cross at time 15."""
    prior = make_prior(
        normal(0, 300), normal(0, 1), motion={"type": "constant-velocity", "q": 0.01}, initial_targets=2 * pairs
    )
    tracker, sensor = PoissonMultiBernoulliMixture(prior=prior, **keys), Position(1.0, 0.9, 3.0, limit=1000)
    states = [tracker.start(stream())]
    for time in range(1, 41):
        truth = [[time - 15, 60 * pair + side * 0.5 * (time - 15), 0, 0] for pair in range(pairs) for side in (-1, 1)]
        scan = sensor.draw(np.array(truth, float).T, stream("scan", time))
        states.append(tracker.update(tracker.predict(states[-1], time - 1, time, stream()), sensor, scan, stream(time)))
    return tracker, sensor, states


def test_clusters_join_where_targets_meet_and_part_afterwards():
    tracker, _, states = crossings(pairs=5)
    assert len(states[16].clusters) >= 4
    assert max(cluster.leaves.shape[1] for cluster in states[16].clusters) <= 3
    assert not states[-1].clusters
    assert sum(each.existence > 0.5 for each in tracker.estimate(states[-1])) == 10
    assert not any(map(tracker.binding_limits, states))


@pytest.mark.parametrize("key", ["hypotheses", "max_tracks"])
def test_a_limit_that_costs_something_is_named(key):
    tracker, _, states = crossings(**{key: 1})
    assert key in {name for state in states for name in tracker.binding_limits(state)}


@pytest.mark.parametrize(("components", "binding"), [(1, ["components"]), (300, [])])
def test_too_few_components_for_a_track_in_doubt_are_named(components, binding):
    tracker = PoissonMultiBernoulliMixture(prior=PRIOR, components=components)
    state = forest([1], [0], [1.0], [[0]])._replace(clusters=(), undetected=Undetected.born(0.0, 0.0))
    state = tracker.update(state, SENSOR, np.array([[-2.0, 0], [2, 0]]), stream())
    assert tracker.binding_limits(state) == binding


def test_it_leaves_its_state_alone_and_repeats_itself():
    tracker, sensor, states = crossings()
    state, scan = states[16], np.array([[2.0, 0.5], [2.5, -1.0]])
    before = copy.deepcopy(state)
    first, second = (
        tracker.update(each, sensor, scan, stream()) for each in (state, pickle.loads(pickle.dumps(state)))
    )
    tracker.estimate(state)
    assert state.clusters
    np.testing.assert_equal(tuple(state[:4]), tuple(before[:4]))
    np.testing.assert_equal(tuple(first[:4]), tuple(second[:4]))


def test_samples_follow_the_hypotheses_weights():
    state = forest([1, 2], [0, 50], [0.75, 0.25], [[0, ABSENT], [ABSENT, 1]])
    points = PoissonMultiBernoulliMixture(prior=PRIOR).sample(state, 2000, stream())
    assert np.mean(points[0] > 25) == pytest.approx(0.25, abs=0.03)
