import numpy as np
import pytest
from fusion_cases import random_covariances, stream
from scipy.linalg import expm

from fusion.motion import ConstantVelocity, CoordinatedTurn, LatticeWalk, RandomWalk, Switching
from fusion.state import SPACE


def van_loan(degrees_per_second, densities, gap):
    drift, rate = np.eye(4, k=2), np.radians(degrees_per_second)
    drift[2, 3], drift[3, 2] = -rate, rate
    whole = expm(gap * np.block([[-drift, np.diag([0, 0, *densities])], [np.zeros((4, 4)), drift.T]]))
    return np.array([whole[4:, 4:].T, whole[4:, 4:].T @ whole[:4, 4:]])


@pytest.mark.parametrize("gap", [0, 0.01, 1, 37.5])
@pytest.mark.parametrize("rate", [0, 1e-4, 0.057, 0.058, -3, 200])
def test_turn_against_van_loan(rate, gap):
    found = np.array(CoordinatedTurn(turn_rate=rate, q=0.7).transition(gap))
    assert found == pytest.approx(van_loan(rate, (0.7, 0.7), gap), rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("gap", [0, 0.01, 6])
def test_constant_velocity_against_van_loan(gap):
    assert np.array(ConstantVelocity(q=(0.3, 2)).transition(gap)) == pytest.approx(van_loan(0, (0.3, 2), gap))


@pytest.mark.parametrize("steps", [1, 2, 7])
def test_held_acceleration_adds_up_step_by_step(steps):
    step = 0.5
    matrix, gain = np.eye(4) + step * np.eye(4, k=2), np.kron([[step**2 / 2], [step]], np.diag([2, 3]))
    noise = np.zeros((4, 4))
    for _ in range(steps):
        noise = matrix @ noise @ matrix.T + gain @ gain.T
    assert ConstantVelocity(acceleration_std=(2, 3), step=step).transition(steps * step)[1] == pytest.approx(noise)


def test_random_walk_spreads_with_time():
    assert RandomWalk(std=3, step=2).transition(8)[1] == pytest.approx(np.diag([36, 36, 0, 0]))


MOTIONS = [
    ConstantVelocity(q=(0.3, 2)),
    ConstantVelocity(q=(0, 2)),
    ConstantVelocity(acceleration_std=2),
    ConstantVelocity(),
    CoordinatedTurn(turn_rate=50, q=1),
    RandomWalk(std=2),
]


def assert_noise_is(residuals, covariance):
    scale = np.sqrt(np.diag(covariance)) + 1e-4
    error = (residuals @ residuals.T / residuals.shape[1] - covariance) / np.outer(scale, scale)
    assert np.abs(error).max() < 6.5 / residuals.shape[1] ** 0.5
    assert np.abs(residuals.mean(axis=1) / scale).max() < 4.5 / residuals.shape[1] ** 0.5


@pytest.mark.parametrize("motion", MOTIONS)
def test_move_draws_from_the_transition(motion):
    states = np.ascontiguousarray(np.resize(random_covariances(np.random.default_rng(0), 50), (6, 140_001)))
    moved, (matrix, noise) = motion.move(states, 3, 4, stream()), motion.transition(1)
    residuals = moved[:4] - matrix @ states[:4]
    assert_noise_is(residuals, noise)
    assert np.array_equal(moved[4:], states[4:])
    assert np.abs((residuals[:, :65536] * residuals[:, 65536:131072]).mean(axis=1)).max() <= 0.02 * noise.max() + 1e-9
    np.testing.assert_allclose(motion.move_spare(states.copy(), 3, 4, stream()), moved, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("motion", MOTIONS)
def test_follow_draws_from_the_transition(motion):
    path, (matrix, noise) = motion.follow(np.array([1.0, 2, 3, 4]), 0, 20_000, stream()), motion.transition(1)
    assert path[:, 0].tolist() == [1, 2, 3, 4]
    assert_noise_is(path[:, 1:] - matrix @ path[:, :-1], noise)


def test_a_linear_model_that_overrides_move_is_moved_by_it():
    class Walled(ConstantVelocity):
        def move(self, states, start, end, stream):
            return np.minimum(super().move(states, start, end, stream), 5)

    state = np.array([0.0, 0, 2, 0])
    assert Walled().follow(state, 0, 4, stream())[0].tolist() == [0, 2, 4, 5, 5]
    assert Walled().move_spare(state[:, None].copy(), 0, 4, stream())[0] == 5


def test_switching_is_a_markov_chain_of_its_models():
    models = [CoordinatedTurn(turn_rate=rate) for rate in (0, 10, -10)]
    motion, chain = Switching(models=models, mean_duration=5), expm(4 * (np.ones((3, 3)) - 3 * np.eye(3)) / 2 / 5)
    assert motion.switch_matrix(4) == pytest.approx(chain)
    states = np.ones((6, 40_000))
    moved = motion.move(states, 0, 4, stream())
    assert np.bincount(moved[5].astype(int)) / 40_000 == pytest.approx(chain[1], abs=0.01)
    ends = np.array([model.transition(4)[0].sum(axis=1) for model in models])
    assert np.allclose(moved[:4].T, ends[moved[5].astype(int)])


def test_lattice_walk_is_a_convolution():
    motion = LatticeWalk(drift=(4, -1), step_probability=(0.4, 0), cell_size=(2, 3))
    moved, taps = motion.move(np.zeros((4, 40_000)), 0.5, 2.5, stream()), [0.4, 0.2, 0.4]
    assert np.bincount((moved[0] / 2 - 6).astype(int)) / 40_000 == pytest.approx(np.convolve(taps, taps), abs=0.01)
    assert (moved[1] == -6).all()


def test_lattice_steps_do_not_depend_on_how_time_is_cut():
    motion = LatticeWalk(step=0.1)
    assert [motion.steps_between(0.1 * k, 0.1 * (k + 1)) for k in range(300)] == [1] * 300
    assert sum(motion.steps_between(0.03 * k, 0.03 * (k + 1)) for k in range(1000)) == 300


@pytest.mark.parametrize("rate", [0, 25])
def test_a_turn_in_space_against_the_matrix_exponential(rate):
    """Van Loan's method gives F and Q from the differential equation."""
    motion = CoordinatedTurn.model_validate({"turn_rate": rate, "q": [2, 2, 0.3]}, context=SPACE)
    drift = np.eye(6, k=3)
    drift[3, 4], drift[4, 3] = -np.radians(rate), np.radians(rate)
    joint = expm(3 * np.block([[-drift, np.diag([0, 0, 0, 2, 2, 0.3])], [np.zeros((6, 6)), drift.T]]))
    straight = [ConstantVelocity.model_validate({"q": [2, 2, 0.3]}, context=SPACE)] * (not rate)
    for matrix, noise in (each.transition(3) for each in (motion, *straight)):
        assert matrix == pytest.approx(joint[6:, 6:].T)
        assert noise == pytest.approx(joint[6:, 6:].T @ joint[:6, 6:])
