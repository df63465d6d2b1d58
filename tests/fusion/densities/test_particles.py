import numpy as np
import pytest
from fusion_cases import make_prior, moments, stream
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax

from fusion.densities.particles import Particles, exclude_outside, gather
from fusion.densities.weights import Weights, split
from fusion.kernels.compile import BLOCK
from fusion.kernels.resampling import systematic
from fusion.prior import Region
from fusion.state import PLANE

fractions = st.floats(0, 1, exclude_max=True)


@pytest.mark.parametrize("size", [1, 7, 65_536, 65_537, 200_000])
@pytest.mark.parametrize("children", [1, 1000, 150_000])
def test_weights_and_systematic_resampling(size, children):
    logs = np.random.default_rng(size).normal(-2000, 2, size) + np.linspace(0, 3, size)
    logs[1::3] = logs[65_536:131_072] = -np.inf
    weights, expected = Weights.from_logs(logs), softmax(logs)
    assert np.allclose(weights.normalised(), expected, rtol=1e-6, atol=0)
    assert weights.log_mean == pytest.approx(logsumexp(logs) - np.log(size), abs=1e-6)
    counts = np.bincount(weights.parents(children, 0.37), minlength=size)
    assert not counts[expected == 0].any()
    assert np.abs(counts.cumsum() - children * expected.cumsum()).max() < 1


@given(st.lists(st.floats(-800, 800) | st.just(-np.inf), max_size=9), st.integers(1, 40), fractions)
def test_each_particle_gets_its_share_of_children(logs, children, fraction):
    logs = np.array([*logs, 0.0, -np.inf])
    counts = np.bincount(Weights.from_logs(logs).parents(children, fraction), minlength=len(logs))
    assert np.abs(counts - children * softmax(logs)).max() <= 1 + 1e-6
    assert not counts[np.isinf(logs)].any()


def test_resampling_and_splitting_are_unbiased():
    shares, grid = np.array([0.07, 0.5, 0, 0.43]), (np.arange(1000) + 0.5) / 1000
    weights = Weights.from_logs(np.log(shares + 1e-300))
    counts = [np.bincount(weights.parents(3, fraction), minlength=4) for fraction in grid]
    assert np.mean(counts, axis=0) == pytest.approx(3 * shares, abs=2e-3)
    splits = [split(3, shares, fraction) for fraction in grid]
    assert np.mean(splits, axis=0) == pytest.approx(3 * shares, abs=2e-3)


def test_impossible_particles_have_no_mass():
    assert Weights.from_logs(np.full(5, -np.inf)).log_mean == -np.inf


@pytest.mark.parametrize("bad", [np.nan, -np.nan, np.inf], ids=["positive", "negative", "infinite"])
def test_a_weight_that_is_not_a_number_is_an_error(bad):
    """Arithmetic on x86 gives a NaN with its sign bit set."""
    with pytest.raises(FloatingPointError):
        Weights.from_logs(np.array([0.0, bad, 1.0]))


@pytest.mark.parametrize("size", [5, 140_000])
def test_gather_moments_and_region(size):
    generator = np.random.default_rng(size)
    states, weights = generator.normal(size=(5, size)), generator.random(size)
    parents, region = generator.integers(0, size, size), Region(min=(-1, 0), max=(1, 2))
    assert np.array_equal(gather(states, parents), states[:, parents])
    logs = np.zeros(size)
    assert exclude_outside(states, logs, region) == (~region.contains(states)).sum()
    assert np.array_equal(logs == 0, region.contains(states))
    states[:2] += 1e7
    weights[:BLOCK] *= size < BLOCK
    with np.errstate(divide="ignore"):
        mean, covariance = moments(Particles(PLANE, states, np.log(weights)))
    assert mean == pytest.approx(np.average(states, axis=1, weights=weights), abs=1e-5, rel=0)
    assert covariance == pytest.approx(np.cov(states[:2], aweights=weights, bias=True), abs=1e-6)


@pytest.mark.parametrize("size", [700, 200_000])
def test_a_cloud_weighed_block_by_block_is_the_whole_cloud_weighed(size):
    generator = np.random.default_rng(size)
    states, logs, factors = generator.normal(size=(4, size)), generator.normal(50, 1, size), generator.random(size)
    logs += np.linspace(0, 4, size)
    logs[BLOCK : 2 * BLOCK] = -np.inf
    made = Particles.by_blocks(make_prior(), size, lambda a, b: (states[:, a:b].copy(), logs[a:b], factors[a:b]))
    kept, weights = made.states, made.weights
    expected = np.exp(logs) * factors
    assert np.array_equal(kept, states)
    assert weights.normalised() == pytest.approx(expected / expected.sum())
    assert weights.log_mean == pytest.approx(np.log(expected.mean()))
    assert np.exp(made.reweighted(np.ones(size)).log_weights) == pytest.approx(np.e * expected)
    assert moments(made)[0] == pytest.approx(np.average(states, axis=1, weights=expected))
    assert moments(made)[1] == pytest.approx(np.cov(states[:2], aweights=expected, bias=True))


@pytest.mark.parametrize("children", [9, 150_000])
def test_resampling_copies_the_parents_to_their_place(children):
    generator = np.random.default_rng(children)
    particles = Particles(PLANE, generator.normal(size=(5, 70_000)), generator.normal(0, 2, 70_000))
    states, weights = particles.states, particles.weights
    out = np.zeros((5, children + 7))
    particles.resample(children, 0.3, out, 4)
    assert np.array_equal(out, np.pad(states[:, weights.parents(children, 0.3)], ((0, 0), (4, 3))))


@given(st.integers(0, 2999), st.integers(1, 3000), fractions)
def test_some_parents_are_those_of_the_whole(start, length, fraction):
    weights, stop = Weights.from_logs(np.random.default_rng(start).normal(0, 4, 2000)), min(start + length, 3000)
    some = systematic(start, stop, weights.values, weights.masses, 3000, fraction)
    assert np.array_equal(some, weights.parents(3000, fraction)[start:stop])


@pytest.mark.parametrize("is_weighted", [False, True])
def test_each_target_loses_the_share_of_its_weight_that_leaves_the_region(is_weighted):
    prior = make_prior(motion={"type": "constant-velocity"}, region=((-1, -1), (1, 1)))
    states, weights = np.zeros((4, 7)), np.array([1.0, 2, 1, 4, 3, 1, 1]) ** is_weighted
    states[2] = [0.1, 0.2, 0.3, 5, 0.4, 5, 5]
    particles = Particles(PLANE, states, np.log(weights) if is_weighted else None, np.array([2, 3, 2]))
    moved, staying = particles.predict(prior, 0, 1, stream())
    assert staying == pytest.approx([1, 4 / 8 if is_weighted else 2 / 3, 0])
    assert set(moved.states[0, 2:5]) <= {0.3, 0.4}
    assert moved.moments(np.array([0]))[0][0, 0] == pytest.approx(np.average([0.1, 0.2], weights=weights[:2]))
