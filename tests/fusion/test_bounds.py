from types import SimpleNamespace

import numpy as np
import pytest
from fusion_cases import Position, doppler, make_prior, normal, stream

from fusion.bounds import CramerRaoBound, expected_information
from fusion.sensor_management import variance_reduction
from fusion.state import PLANE


@pytest.mark.parametrize(
    ("model", "position", "velocity"),
    [(Position(2), 10, 1), (Position(2), 10, 0), (doppler(noise_std=0.1), 7000, 20), (doppler(), 0, 20)],
)
def test_the_bound_is_the_kalman_covariance(model, position, velocity):
    prior, paths = make_prior(normal(0, position), normal(0, velocity)), 130
    generator = np.random.default_rng(0)
    times = np.cumsum(generator.choice([0, 0.5, 6], 15))
    states = generator.normal(size=(len(times), 4, paths)) * [[3000], [3000], [20], [20]]
    information = np.stack([model.information(each) for each in states], axis=2)
    found = CramerRaoBound(prior, 0, times).position_bound(information)
    covariance = np.tile(prior.birth.covariance, (paths, 1, 1))
    for step, gap in enumerate(np.diff(times, prepend=0)):
        matrix, noise = prior.motion.transition(gap)
        covariance, slopes = matrix @ covariance @ matrix.T + noise, model.derivatives(states[step])[0]
        slopes = slopes.transpose(2, 0, 1)
        spread = slopes @ covariance @ slopes.mT + np.diag(model.space[:, 0] ** 2)
        covariance = covariance - covariance @ slopes.mT @ np.linalg.solve(spread, slopes @ covariance)
        assert found[step] == pytest.approx(np.sqrt(covariance[:, 0, 0] + covariance[:, 1, 1]), rel=1e-4)


def test_information_is_weighted_by_scans_and_detection():
    states = np.array([[0.0, 500], [0, 0], [0, 0], [0, 0]])
    found = expected_information(Position(2, 0.8), states, np.full(2, 3.0))
    assert found[:, :, 0] == pytest.approx(np.diag([0.6, 0.6, 0, 0]))
    assert not found[:, :, 1].any()


def test_gain_is_the_variance_that_a_kalman_update_removes():
    states = make_prior(normal(0, [3, 8])).draw_births(50_000, stream())
    removed = 0.8 * (9**2 / (9 + 4) + 64**2 / (64 + 4))
    assert variance_reduction(Position(2, 0.8), PLANE, states, 0) == pytest.approx(removed, rel=0.02)
    states[2:4] = states[:2] / 10  # so that positions double in 10 s
    assert variance_reduction(Position(2, 0.8), PLANE, states, 10) == pytest.approx(4 * removed, rel=0.02)
    assert variance_reduction(Position(2, 0.8), PLANE, states + 1000, 0) == 0


def test_the_gain_from_fisher_information_is_the_gain_from_measurements():
    states, model = np.random.default_rng(0).normal(0, 3, (4, 2000)), Position(2, 0.8)
    like_frames = SimpleNamespace(information=model.information, detection_probability=model.detection_probability)
    assert variance_reduction(like_frames, PLANE, states, 4) == pytest.approx(
        variance_reduction(model, PLANE, states, 4)
    )
