import numpy as np
import pytest
from fusion_cases import Position, doppler, make_prior, moments, normal, random_covariances, stream, uniform
from scipy import stats

from fusion.densities.mixture import Mixture
from fusion.filters.updater import Hypotheses, Reduction, update_one_target
from fusion.kernels.merging import merge
from fusion.motion import CoordinatedTurn, Switching
from fusion.state import PLANE


def random_mixture(count):
    generator = np.random.default_rng(count)
    gaussians = generator.normal(0, 2, (4, count)), random_covariances(generator, count)
    return Mixture(generator.dirichlet(np.ones(count)), *gaussians, np.zeros(count, np.int64))


def plain_moments(mixture):
    spread = np.cov(mixture.means, aweights=mixture.weights, bias=True)
    return mixture.means @ mixture.weights, mixture.covariances @ mixture.weights + spread


def assert_moments(mixture, mean, covariance, tolerance=1e-6):
    assert mixture.weights.sum() == pytest.approx(1)
    assert moments(mixture)[0] == pytest.approx(mean, abs=tolerance)
    assert moments(mixture)[1] == pytest.approx(covariance, abs=tolerance)


def test_prediction():
    mixture, motion = random_mixture(37), CoordinatedTurn(turn_rate=20, q=0.5)
    (matrix, noise), (mean, covariance) = motion.transition(2), plain_moments(mixture)
    assert_moments(mixture.moved(motion, 2), matrix @ mean, matrix @ covariance @ matrix.T + noise)


def test_switching_prediction_agrees_with_moved_samples():
    motion = Switching(models=[CoordinatedTurn(turn_rate=rate, q=0.2) for rate in (40, -40)], mean_duration=3)
    mixture = random_mixture(3)
    moved = motion.move(np.vstack([mixture.sample(100_000, stream()), np.zeros((2, 100_000))]), 0, 1, stream("move"))
    assert_moments(mixture.moved(motion, 1), moved[:4].mean(axis=1), np.cov(moved[:4]), 0.25)


@pytest.mark.parametrize(("limit", "reach"), [(1, 1.0), (5, 2.0), (100, 0.5), (100, 4.0)])
def test_merging_keeps_the_moments(limit, reach):
    mixture = random_mixture(60)
    merged = mixture.merged(limit, reach)
    assert len(merged.weights) <= limit
    assert_moments(merged, *plain_moments(mixture))


def test_only_near_components_of_one_mode_and_size_merge():
    means, covariances = np.zeros((4, 5)), np.eye(4)[:, :, None] * [1, 1, 1, 1, 100]
    means[0] = [0, 1.9, 2.1, 0, 0]
    mixture = Mixture(np.array([0.4, 0.3, 0.15, 0.1, 0.05]), means, covariances, np.array([0, 0, 0, 1, 0]))
    assert mixture.merged(5, 2.0).weights == pytest.approx([0.7, 0.15, 0.1, 0.05])


@pytest.mark.parametrize("position", [normal([1, -2], [1, 2]), uniform([0, 1], [3, 7])])
def test_birth_components_have_the_birth_moments(position):
    prior = make_prior(position, normal([1, 2], 3))
    assert_moments(
        Mixture.empty(PLANE).with_births(prior, 5000, (0.0, 1.0), stream()),
        prior.birth.mean,
        prior.birth.covariance,
        0.05,
    )


@pytest.mark.parametrize("extra", [{}, {"range_std": 5, "max_range": 1e4, "bearing_std": 2}])
def test_branches_against_a_plain_second_order_kalman_filter(extra):
    model = doppler(detection_probability=0.8, clutter_rate=3, max_doppler=500, **extra)
    mixture, scale = random_mixture(9), np.array([20, 20, 1, 1])
    means = mixture.means * scale[:, None] + [[600], [900], [20], [-10]]
    mixture = mixture._replace(means=means, covariances=mixture.covariances * np.outer(scale, scale)[:, :, None])
    scan = model.values(means[:, :4].copy()).T + 1
    scan = scan[np.argsort(scan[:, 0])]
    branches, total = Hypotheses(mixture, model, scan), 0.0
    grown = branches.posterior(np.arange(len(branches.weights)), branches.weights)
    gradients, hessians = model.derivatives(means)
    for i, weight in enumerate(mixture.weights):
        covariance, slope = mixture.covariances[:, :, i], gradients[:, :, i]
        curved = hessians[..., i] @ covariance
        expected = model.values(means)[:, i] + np.einsum("maa", curved) / 2
        spread = slope @ covariance @ slope.T + np.einsum("mab,nba", curved, curved) / 2
        spread += np.diag(model.space[:, 0] ** 2)
        gain = covariance @ slope.T @ np.linalg.inv(spread)
        terms = weight * 0.8 * stats.multivariate_normal(expected, spread).pdf(scan) / np.exp(model.log_clutter)
        total += 0.2 * weight + terms.sum()
        for branch in np.flatnonzero(branches.components == i):
            hit = (detection := branches.detections[branch]) >= 0
            assert branches.weights[branch] == pytest.approx(terms[detection] if hit else 0.2 * weight, rel=1e-5)
            assert grown.means[:, branch] == pytest.approx(means[:, i] + hit * gain @ (scan[detection] - expected))
            assert grown.covariances[:, :, branch] == pytest.approx(covariance - hit * gain @ spread @ gain.T)
    assert branches.weights.sum() == pytest.approx(total, rel=1e-5)


def test_a_component_on_the_limit_is_seen_in_part():
    mixture = Mixture(np.ones(1), np.array([[99.0], [0], [0], [0]]), np.eye(4)[:, :, None] * 4, np.zeros(1, np.int64))
    branches = Hypotheses(mixture, Position(1, 0.9, 1), np.empty((0, 2)))
    assert branches.weights.sum() == pytest.approx(1 - 0.9 * stats.norm.cdf(0.5), rel=1e-5)


@pytest.mark.parametrize(("least", "reach"), [(1.0, 3.0), (0.05, 3.0), (0.0, 3.0)])
def test_an_update_with_room_for_every_branch_has_their_moments(least, reach):
    mixture, model, scan = random_mixture(20), Position(1, 0.9, 1), np.array([[-1.0, 0.5], [2.0, 1.0]])
    branches = Hypotheses(mixture, model, scan)
    whole = branches.posterior(np.arange(len(branches.weights)), branches.weights / branches.weights.sum())
    ratio, posterior = update_one_target(mixture, model, scan, Reduction(1000, 0.0, least, reach), stream())
    assert ratio == pytest.approx(branches.weights.sum())
    assert (len(posterior.weights) < len(whole.weights)) == (least < 1)
    assert_moments(posterior, *plain_moments(whole))


def test_only_heavy_components_gather_their_neighbours():
    means, covariances = np.zeros((4, 6)), np.eye(4)[:, :, None] * np.ones(6)
    means[0] = [0, 0.5, 10, 10.5, 20, 20.5]
    weights = np.array([0.05, 0.1, 0.3, 0.2, 0.25, 0.1])
    assert merge(PLANE.kinematic_rows, weights, means, covariances, np.zeros(6, np.int64), 6, 0.2, 1.0)[
        0
    ] == pytest.approx([0.5, 0.35, 0.05, 0.1])


def test_the_moments_of_chosen_targets_are_those_of_their_own_components():
    mixture = random_mixture(12)._replace(sizes=np.array([1, 7, 4]))
    means, covariances = mixture.moments(np.array([2, 0, 1]))
    for mean, covariance, target in zip(means, covariances, (2, 0, 1), strict=True):
        own = mixture.each()[target]
        expected = plain_moments(own.scaled(1 / own.weights.sum()))
        assert mean == pytest.approx(expected[0])
        assert covariance == pytest.approx(expected[1])
