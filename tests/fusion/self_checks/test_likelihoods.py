import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fusion.kernels.consistency import follow_tracks
from fusion.motion import ConstantVelocity
from fusion.self_checks.clutter import poisson_fit
from fusion.self_checks.key_sets import KeySets, threshold

F, Q = ConstantVelocity(q=0.3).matrices(1.0)
NOISE, SEEN, SURVIVAL, CLUTTER, FIRST_EXISTENCE = np.array([0.5, 2.0]), 0.9, 0.97, 0.01, 0.8


def followed(starts, covariance, gradients, scans):
    """Tracks that start at these states, seen at each scan through one matrix."""
    tracks, count = len(starts), len(starts) * len(scans)
    references = np.vstack([starts @ np.linalg.matrix_power(F, step).T for step in range(len(scans))])
    firsts = np.cumsum([0, *map(len, scans)])
    return follow_tracks(
        (0, 1, 2, 3),
        (np.arange(len(scans) + 1) * tracks, firsts, np.full(len(scans), 2), np.zeros((len(scans), 2))),
        (np.zeros(len(scans), np.int64), F[None, None], Q[None, None], np.array([SURVIVAL])),
        (
            np.arange(count) % tracks,
            np.arange(count) < tracks,
            references,
            np.tile(covariance, (count, 1, 1)),
            references @ gradients.T,
            np.tile(gradients, (count, 1, 1)),
            np.zeros((count, 2)),
        ),
        np.vstack(scans),
        np.full(firsts[-1], np.log(CLUTTER)),
        np.tile(NOISE, (len(scans), 1)),
        np.full(count, SEEN),
        1.0,
        1.0,
    )


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_one_track_has_the_likelihood_of_a_kalman_filter_whose_hypotheses_are_merged(seed):
    generator = np.random.default_rng(seed)
    start, root, gradients = generator.normal(size=4), generator.normal(size=(4, 4)), generator.normal(size=(2, 4))
    first = root @ root.T + 3 * np.eye(4)
    mean, covariance, existence, total, scans, hits = start, first, FIRST_EXISTENCE, 0.0, [], []
    for count in (2, generator.integers(4), 1):
        innovation = gradients @ covariance @ gradients.T + np.diag(NOISE)
        scans.append(generator.multivariate_normal(gradients @ mean, innovation / 2, count))
        gain, law = (
            covariance @ gradients.T @ np.linalg.inv(innovation),
            stats.multivariate_normal(gradients @ mean, innovation),
        )
        weights = existence * np.array([1 - SEEN, *(SEEN * law.pdf(each) / CLUTTER for each in scans[-1])])
        means = np.array([mean, *(mean + gain @ (each - gradients @ mean) for each in scans[-1])])
        covariances = [covariance, *[covariance - gain @ innovation @ gain.T] * count]
        ratio = 1 - existence + weights.sum()
        total, existence = total + np.log(ratio), SURVIVAL * weights.sum() / ratio
        hits.append(weights[1:].sum() / ratio)
        covariance = np.average(covariances, 0, weights) + np.cov(means.T, aweights=weights, bias=True)
        mean, covariance = F @ np.average(means, 0, weights), F @ covariance @ F.T + Q
    found = followed(start[None], first, gradients, scans)
    assert found[0] == pytest.approx(total, abs=1e-4)
    assert found[2] == pytest.approx(hits, abs=1e-4)


def test_tracks_that_contest_a_detection_have_the_likelihood_of_every_assignment():
    starts, gradients = np.array([[0.0, 0, 0, 0], [2, 1, 0, 0], [-1, 2, 0, 0]]), np.eye(2, 4)
    detection, due = np.array([0.7, 0.4]), FIRST_EXISTENCE * SEEN
    ratios = [due * stats.multivariate_normal(each[:2], np.diag(1 + NOISE)).pdf(detection) / CLUTTER for each in starts]
    weights = {
        taken: np.prod(np.where(taken, ratios, 1 - due))
        for taken in itertools.product([0, 1], repeat=3)
        if sum(taken) < 2
    }
    total, _, hits, *_ = followed(starts, np.eye(4), gradients, [detection[None]])
    assert total == pytest.approx(np.log(sum(weights.values())), abs=1e-4)
    assert hits == pytest.approx(np.average(list(weights), 0, list(weights.values())), abs=1e-4)


def test_a_clutter_rate_is_fitted_as_a_poisson_mean_less_what_targets_add():
    counts = np.random.default_rng(1).poisson(3.5, 200)
    gain, factor = poisson_fit(counts, np.full(200, 1.0), np.full(200, 0.5))
    assert factor == pytest.approx(counts.mean() - 0.5, rel=0.03)
    exact = stats.poisson.logpmf(counts, counts.mean()).sum() - stats.poisson.logpmf(counts, 1.5).sum()
    assert gain == pytest.approx(exact, rel=0.01)


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 3)), min_size=1, max_size=4))
def test_the_sets_of_keys_share_one_chance_of_a_false_alarm(kinds):
    edges = np.cumsum([0, *(sensors for sensors, _ in kinds)]).tolist()
    sizes = [size for sensors, size in kinds for _ in range(sensors)]
    sets = KeySets.of_quantities([tuple(range(*ends)) for ends in itertools.pairwise(edges)], sizes)
    values = np.random.default_rng(0).random((len(sizes), max(sizes)))
    taken = [sets.take(number, 0.01) for number in range(len(sets.sums(values)))]
    assert sets.sums(values) == pytest.approx([values[each.keys].sum() for each in taken])
    assert sum(stats.chi2.sf(2 * each.threshold, 1) for each in taken) == pytest.approx(0.01)
    assert min(each.threshold for each in taken) >= threshold(0.01) - 1e-9
