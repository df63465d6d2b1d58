"""What must hold for every filter, on ordinary scans and on extreme ones."""

import copy

import numpy as np
import pytest
from fusion_cases import columns, doppler, imager, make_prior, normal, stream, uniform

from fusion.densities.deferred import DeferredParticles
from fusion.densities.particles import Particles
from fusion.filters.bernoulli_mixture import BernoulliMixture
from fusion.filters.bernoulli_particle import BernoulliParticle
from fusion.filters.grid import Grid
from fusion.filters.jump_markov import JumpMarkov
from fusion.filters.multi_bernoulli.filter import MultiBernoulli
from fusion.filters.peak import Peak, PeakKalman
from fusion.kernels.threads import over_blocks

ON_DETECTIONS = {
    "mixture": (BernoulliMixture, {"components": 60}),
    "particle": (BernoulliParticle, {"particles": 300, "mcmc_moves": 1}),
    "jump-markov": (JumpMarkov, {"particles": 300, "roughening": 0.2}),
    "multi-bernoulli": (MultiBernoulli, {"components": 30, "max_tracks": 20}),
}
ON_FRAMES = {
    "particle": ON_DETECTIONS["particle"],
    "jump-markov": (JumpMarkov, {"particles": 300, "max_targets": 3}),
    "multi-bernoulli": (MultiBernoulli, {"particles": 80}),
    "grid": (Grid, {"gate": 2}),
    "peak": (Peak, {}),
    "peak-kalman": (PeakKalman, {}),
}
ALL_THREE = {"range_std": 20, "max_range": 1e4, "bearing_std": 2}
ORDINARY = {"detection_probability": 0.9, "clutter_rate": 2}
TURNS = {"type": "switching", "models": [{"type": "coordinated-turn", "turn_rate": rate, "q": 1} for rate in (3, -3)]}
AIRCRAFT, SECONDS = [400, 700, 10, -5], [1] * 5
DETECTION_CASES = {  # the sensor, the prior, the target and the gaps
    "ordinary": (ORDINARY | ALL_THREE, {}, AIRCRAFT, SECONDS),
    "switching in a region": (ORDINARY, {"motion": TURNS, "region": ((0, 0), (900, 900))}, AIRCRAFT, [1, 1, 30, 1]),
    "huge gaps": (ORDINARY | ALL_THREE, {"survival_probability": 1}, AIRCRAFT, [1, 1, 1e7, 1, 1e9, 1]),
    "huge gaps in a region": (ORDINARY, {"region": ((-1e4, -1e4), (1e4, 1e4))}, AIRCRAFT, [1, 1, 1e7, 1]),
    "tiny gaps": (ORDINARY, {}, AIRCRAFT, [1, 1e-9, 1e-6, 1e-9, 1]),
    "perfect sensor": (ALL_THREE, {"survival_probability": 1}, AIRCRAFT, SECONDS),
    "no clutter": ({"detection_probability": 0.5}, {}, AIRCRAFT, SECONDS),
    "no misses": ({"clutter_rate": 3}, {}, AIRCRAFT, SECONDS),
    "blind sensor": ({"detection_probability": 0, "clutter_rate": 3}, {}, AIRCRAFT, SECONDS),
    "no births": (ORDINARY, {"birth_probability": 0}, AIRCRAFT, SECONDS),
    "certain birth and death": (ORDINARY, {"birth_probability": 1, "survival_probability": 0}, AIRCRAFT, [1, 0.5, 2]),
    "on the receiver": (ORDINARY | ALL_THREE, {"position": normal([1000, 0], 0)}, [1000, 0, 3, 4], SECONDS),
    "on the transmitter": (ORDINARY, {"position": normal(0, 0)}, [0, 0, 3, 4], SECONDS),
    "10,000 detections": ({"detection_probability": 0.9, "clutter_rate": 10_000}, {}, AIRCRAFT, [1, 1]),
}
FRAME_CASES = {  # the sensor, the target's intensity, the prior's and the gaps
    "ordinary": ({"blur": 0.8}, 12, 12, SECONDS),
    "dazzling": ({}, 1e4, 1e4, SECONDS),
    "far brighter than expected": ({"blur": 0.8}, 1e5, 5, SECONDS),
    "odd gaps": ({}, 6, 6, [1, 1, 1e-9, 500, 0.3, 1]),
    "spiky clutter": ({"noise": {"type": "k", "shape": 0.1, "std": 1}}, 4, 4, SECONDS),
    "all dead": ({"dead_pixels": list(np.ndindex(12, 9))}, 4, 4, SECONDS),
    "out of view": ({"first_pixel": (500, 500)}, 4, 4, SECONDS),
}


def arrays_in(value):
    if isinstance(value, DeferredParticles):
        value = [*value, *over_blocks(value.block, value.size)]
    if isinstance(value, Particles):
        value = [value.states, value.normalised_weights(), value.sizes]
    if isinstance(value, tuple | list):
        return [array for each in value for array in arrays_in(each)]
    return [value] if isinstance(value, np.ndarray | float | int) else []


def checked(chosen, method, state, *arguments):
    """One step, which must leave its inputs as they were, repeat exactly, and give sound estimates."""
    before = copy.deepcopy(arrays_in([state, arguments]))
    after = method(state, *arguments)
    kept = copy.deepcopy(arrays_in(after))
    for _, existence, mean, covariance in chosen.estimate(after):
        assert 0 <= existence <= 1
        assert np.isfinite(mean).all()
        assert np.isfinite(covariance).all()
        assert np.linalg.eigvalsh(covariance[:2, :2]).min() >= -1e-6 * (1 + np.abs(covariance).max())
    if hasattr(chosen, "sample"):
        assert np.isfinite(chosen.sample(after, 5, stream())).all()
    np.testing.assert_equal(arrays_in(method(state, *arguments)), kept)
    np.testing.assert_equal(arrays_in(after), kept)
    np.testing.assert_equal(arrays_in([state, arguments]), before)
    return after


def run(chosen, model, target, gaps):
    """The target is missing from the last scan but one."""
    chosen.check({"sensor": model})
    state, time = chosen.start(stream()), 0.0
    for index, gap in enumerate(gaps):
        state = checked(chosen, chosen.predict, state, time, time := time + gap, stream("predict", index))
        scan = model.draw(columns(target)[:, : int(index != len(gaps) - 2)].copy(), stream("scan", index))
        state = checked(chosen, chosen.update, state, model, scan, stream("update", index))


@pytest.mark.parametrize("case", DETECTION_CASES)
@pytest.mark.parametrize("name", ON_DETECTIONS)
def test_steps_on_detections_are_pure_and_finite(name, case):
    (kind, settings), (sensor, prior, target, gaps) = ON_DETECTIONS[name], DETECTION_CASES[case]
    prior = make_prior(
        **{"position": normal(500, 500), "velocity": normal(0, 10), "survival_probability": 0.99} | prior
    )
    run(kind(prior=prior, **settings), doppler(**sensor), target, gaps)


@pytest.mark.parametrize("case", FRAME_CASES)
@pytest.mark.parametrize("name", ON_FRAMES)
def test_steps_on_frames_are_pure_and_finite(name, case):
    (kind, settings), (sensor, actual, assumed, gaps) = ON_FRAMES[name], FRAME_CASES[case]
    box = (-0.5, -0.5), (11.5, 8.5)
    motion = {"motion": {"type": "lattice-walk", "step_probability": 0.2}} if kind is Grid else {}
    prior = make_prior(uniform(*box), region=box, intensity=assumed, survival_probability=0.95, **motion)
    run(kind(prior=prior, **settings), imager(**sensor), [4.2, 3.1, 0, 0, actual], gaps)


@pytest.mark.parametrize("moves", [0, 1])
@pytest.mark.parametrize("region", [None, ((0, 0), (900, 900))])
def test_steps_of_a_cloud_that_is_made_block_by_block_are_pure_and_finite(moves, region):
    prior = make_prior(normal(500, 500), normal(0, 10), region=region, survival_probability=0.99)
    run(BernoulliParticle(prior=prior, particles=70_000, mcmc_moves=moves), doppler(**ORDINARY), AIRCRAFT, [1, 1, 1])


def test_two_dazzling_targets_have_finite_estimates():
    """One particle takes all the weight, which leaves the median no spread to work with."""
    model, prior = imager(blur=0.8), make_prior(uniform(0, 8), intensity=1e3)
    chosen = JumpMarkov(prior=prior, particles=200, max_targets=2, initial=[0, 0, 1])
    frame = model.draw(columns([2, 3, 0, 0, 1e3], [6, 5, 0, 0, 1e3]), stream())
    for seed in range(100):
        estimates = chosen.estimate(chosen.update(chosen.start(stream(seed)), model, frame, stream()))
        assert np.isfinite([each.mean for each in estimates]).all()
