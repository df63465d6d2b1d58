"""The Gaussian and particle kernels against plain twins, with four states and with six."""

import numpy as np
import pytest
from fusion_cases import random_covariances, stream
from scipy import optimize, stats

from fusion.kernels import draws, gaussians, hypotheses, merging, particles, resampling, riccati
from fusion.state import StateLayout

COUNT = 700  # over a chunk, and no multiple of a vector's width


@pytest.fixture(params=StateLayout)
def layout(request):
    return request.param


@pytest.fixture
def generator():
    return np.random.default_rng(7)


def linear_model(generator, size):
    return generator.normal(size=(size, size)), random_covariances(generator, 1, size)[:, :, 0].copy()


def components(generator, size, count=COUNT):
    return (
        generator.dirichlet(np.ones(count)),
        generator.normal(size=(size, count)),
        random_covariances(generator, count, size),
    )


def plain_moments(weights, means, covariances):
    shares = weights / weights.sum()
    return means @ shares, covariances @ shares + np.cov(means, aweights=shares, bias=True)


def test_kalman_prediction(layout, generator):
    (matrix, noise), (_, means, covariances) = linear_model(generator, layout.size), components(generator, layout.size)
    found = gaussians.predict(layout.kinematic_rows, matrix, noise, means, covariances)
    assert np.allclose(found[0], matrix @ means)
    assert np.allclose(found[1], np.einsum("ab,bcn,dc->adn", matrix, covariances, matrix) + noise[:, :, None])


@pytest.mark.parametrize("measured", [1, 3])
def test_second_order_kalman_update(layout, generator, measured):
    size, rows, count = layout.size, layout.kinematic_rows, 11
    weights, means, covariances = components(generator, size, count)
    values, gradients = generator.normal(size=(measured, count)), generator.normal(size=(measured, size, count))
    hessians = 0.02 * np.array([random_covariances(generator, count, size) for _ in range(measured)])
    space, scan = np.array([[0.7, 0, -1e3, 1e3]] * measured), np.sort(generator.normal(size=(2, measured)), axis=0)
    sensed = (values, gradients, hessians, np.array([0.8]), np.array([0.8]), scan, space, np.log(1e-3))
    parents, chosen, found, innovation = hypotheses.hypothesise(rows, weights, covariances, *sensed)
    updated = hypotheses.kalman_update(rows, (means, covariances), innovation, parents, chosen, scan, space)
    assert len(parents) == 3 * count
    for j, (i, detection) in enumerate(zip(parents, chosen, strict=True)):
        prior, slope, curved = covariances[..., i], gradients[..., i], hessians[..., i] @ covariances[..., i]
        expected = values[:, i] + np.einsum("maa", curved) / 2
        variance = slope @ prior @ slope.T + np.einsum("mab,nba", curved, curved) / 2 + 0.49 * np.eye(measured)
        gain = prior @ slope.T @ np.linalg.inv(variance) * (detection >= 0)
        ratio = 800 * stats.multivariate_normal(expected, variance).pdf(scan[detection]) if detection >= 0 else 0.2
        assert found[j] == pytest.approx(weights[i] * ratio, rel=1e-6)
        assert updated[0][:, j] == pytest.approx(means[:, i] + gain @ (scan[detection] - expected))
        assert updated[1][..., j] == pytest.approx(prior - gain @ variance @ gain.T)
    modes, reduction = np.zeros(count, np.int64), (100, 0.0, 0.0, 3.0)
    total, *whole, _ = hypotheses.update(rows, 1, weights, means, covariances, modes, *sensed, *reduction)
    assert total == pytest.approx(found.sum())
    for ours, theirs in zip(gaussians.moments(*whole), plain_moments(found, *updated), strict=True):
        assert ours == pytest.approx(theirs)


def test_pooling(layout, generator):
    (weights, means, covariances), groups = components(generator, layout.size), np.arange(COUNT) % 3
    found = merging.pool(layout.kinematic_rows, weights, means, covariances, 0 * groups, groups)
    for group in range(3):
        mean, covariance = plain_moments(weights[group::3], means[:, group::3], covariances[..., group::3])
        assert found[1][:, group] == pytest.approx(mean)
        assert found[2][..., group] == pytest.approx(covariance)


def test_components_merge_within_a_mahalanobis_distance(layout, generator):
    weights, means, covariances = components(generator, layout.size)
    covariances[:] = covariances[..., :1]
    apart = means - means[:, [weights.argmax()]]
    near = np.einsum("an,an->n", apart, np.linalg.solve(covariances[..., 0], apart)) <= 4
    groups = merging.cluster(layout.kinematic_rows, weights, means, covariances, np.zeros(COUNT, np.int64), 9, 0.0, 2.0)
    assert 1 < near.sum() < COUNT
    assert np.array_equal(groups == 0, near)


@pytest.mark.parametrize("reach", [0.7, 2.0, 4.0])
def test_each_track_is_grouped_as_by_a_plain_search(layout, generator, reach):
    (weights, means, covariances), modes = components(generator, layout.size), np.arange(COUNT) % 5 // 4
    starts, wanted = np.array([0, 1, 5, 5, COUNT // 2, COUNT]), np.array([True, False, True, True, True])
    groups, expected = np.empty(COUNT, np.int64), np.zeros(COUNT, np.int64)
    mixture, variances = (weights, means, covariances, modes), covariances.diagonal()
    counts = merging.cluster_each(0, 5, layout.kinematic_rows, mixture, starts, wanted, reach, groups)
    for track in range(5):
        left, group = np.arange(*starts[track : track + 2]), 0
        while len(left):
            leader = left[weights[left].argmax() if wanted[track] else 0]
            apart = means[:, left] - means[:, [leader]]
            joins = (apart * np.linalg.solve(covariances[..., leader], apart)).sum(axis=0) <= reach**2 * wanted[track]
            joins &= (np.abs(np.log(variances[left] / variances[leader])) <= 2 * np.log1p(reach)).all(axis=1)
            joins &= modes[left] == modes[leader]
            expected[left[joins]], left, group = group, left[~joins], group + 1
        assert counts[track] == group
    assert np.array_equal(groups, expected)
    assert reach < 4 or counts.sum() < COUNT * 0.8


def test_spatial_median(layout, generator):
    weights, means, covariances = components(generator, layout.size)
    means[:, ::4] += 30
    traces = np.trace(covariances[layout.position, layout.position])

    def expected_distance(place):
        return weights @ np.sqrt(((means[layout.position].T - place) ** 2).sum(axis=1) + traces)

    centre, error = gaussians.median_and_error(layout.kinematic_rows, weights, means, covariances)
    best = optimize.minimize(expected_distance, np.zeros(layout.dimensions)).x
    far = weights * (np.arange(len(weights)) % 4 == 0)
    mean, covariance = plain_moments((weights - 0.01 * far / far.sum()) / 0.99, means, covariances)
    assert centre[layout.position] == pytest.approx(best, abs=0.02)
    assert error == pytest.approx(covariance + np.outer(mean - centre, mean - centre))


@pytest.mark.parametrize("is_uniform", [False, True])
def test_birth_components_have_the_birth_density(layout, is_uniform):
    size, mean, std = layout.size, np.arange(layout.size) - 2.0, np.arange(layout.size) + 1.0
    none = (np.empty(0), np.empty((size, 0)), np.empty((size, size, 0)), np.empty(0, np.int64))
    weights, means, covariances, _ = gaussians.with_births(*none, (0.0, 1.0), 5, 20_000, mean, std, is_uniform, 1)
    found = plain_moments(weights, means, covariances)
    assert found[0] == pytest.approx(mean, abs=0.01)
    assert found[1] == pytest.approx(np.diag(std**2), abs=0.04)
    assert stats.kurtosis(means[layout.position], axis=1) == pytest.approx(-1.2 * is_uniform, abs=0.1)


def test_cramer_rao_recursion(layout, generator):
    size, paths = layout.size, 130
    (matrix, noise), start = linear_model(generator, size), np.eye(size)
    slopes = generator.normal(size=(size, 2, 4, paths))
    information = np.ascontiguousarray(np.einsum("amtp,bmtp->abtp", slopes, slopes))
    found = riccati.position_variances(
        layout.kinematic_rows, start, np.array([matrix] * 4), np.array([noise] * 4), information
    )
    covariance = np.array([start] * paths)
    for step in range(4):
        predicted = matrix @ covariance @ matrix.T + noise
        covariance = np.linalg.inv(np.linalg.inv(predicted) + information[:, :, step].transpose(2, 0, 1))
        assert found[step] == pytest.approx(np.einsum("naa->n", covariance[:, layout.position, layout.position]))


@pytest.mark.parametrize("in_place", [False, True])
def test_moving_particles(layout, generator, in_place):
    (matrix, noise), count = linear_model(generator, layout.size), 200_000
    states = generator.normal(size=(layout.size + 2, count))
    out = states.copy() if in_place else np.empty_like(states)
    particles.move_linear(
        0, count, layout.kinematic_rows, stream().key, matrix, noise, out if in_place else states, out
    )
    white = np.linalg.solve(np.linalg.cholesky(noise), out[layout.kinematic] - matrix @ states[layout.kinematic])
    assert np.array_equal(out[layout.intensity :], states[layout.intensity :])
    assert np.abs(white.mean(axis=1)).max() < 0.01
    lagged = np.vstack([white[:, 512:], white[:, :-512]])  # no chunk may use another's draws
    assert np.cov(lagged) == pytest.approx(np.eye(2 * layout.size), abs=0.012)


def test_following_one_state(layout, generator):
    (matrix, noise), path = linear_model(generator, layout.size), np.zeros((layout.size, 100_000))
    matrix *= 0.2
    particles.follow_linear(layout.kinematic_rows, stream().key, matrix, noise, path)
    white = np.linalg.solve(np.linalg.cholesky(noise), path[:, 1:] - matrix @ path[:, :-1])
    assert np.cov(np.vstack([white[:, 1:], white[:, :-1]])) == pytest.approx(np.eye(2 * layout.size), abs=0.017)


@pytest.mark.parametrize("attributes", [0, 1, 2])
def test_moments_gathering_and_region_of_particles(layout, generator, attributes):
    states, weights = generator.normal(size=(layout.size + attributes, COUNT)), generator.random(COUNT)
    halves = [particles.moments(*span, layout.kinematic_rows, states, weights) for span in ((0, 300), (300, COUNT))]
    mean, covariance = particles.pool(*halves[0][1:], *halves[1][1:], halves[1][0] / weights.sum())
    assert mean == pytest.approx(np.average(states[: layout.intensity + 1], axis=1, weights=weights))
    assert covariance == pytest.approx(np.cov(states[layout.position], aweights=weights, bias=True))
    parents, out, logs = generator.integers(0, COUNT, COUNT), np.empty_like(states), np.zeros(COUNT)
    resampling.gather(0, COUNT, states, parents, out, 0)
    assert np.array_equal(out, states[:, parents])
    particles.exclude_outside(0, COUNT, states, (-1.0,) * layout.dimensions, (1.0,) * layout.dimensions, logs)
    assert np.array_equal(logs == 0, (np.abs(states[layout.position]) <= 1).all(axis=0))


def test_jitter_is_independent_in_every_row(layout):
    states, stds = np.zeros((layout.size + 1, 100_000)), np.arange(layout.size) + 1.0
    particles.jitter(0, 100_000, stream().key, stds, states)
    white = states[layout.kinematic] / stds[:, None]
    assert np.cov(np.vstack([white[:, 512:], white[:, :-512]])) == pytest.approx(np.eye(2 * layout.size), abs=0.017)
    assert not states[-1].any()


@pytest.mark.parametrize("is_uniform", [False, True])
def test_every_row_has_its_own_draws(is_uniform):
    rows = np.empty((9, 100_000))
    draws.fill_rows(0, 100_000, stream().key, is_uniform, np.array([[0.0, 1.0]] * 9), rows)
    assert np.corrcoef(rows) == pytest.approx(np.eye(9), abs=0.013)
