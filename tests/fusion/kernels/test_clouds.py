import numpy as np
import pytest
from fusion_cases import stream
from scipy import ndimage
from scipy.special import logsumexp, softmax

from fusion.kernels import clouds
from fusion.kernels.resampling import resample_each

STARTS = np.array([0, 1, 40, 300])


def test_each_cloud_is_normalised_measured_and_resampled_by_itself():
    generator = np.random.default_rng(0)
    states, logs = generator.normal(size=(5, 300)), generator.normal(-900, 2, 300)
    logs[5::4] = -np.inf
    weights, log_means = clouds.normalise(logs, STARTS)
    means, covariances = clouds.moments(states, weights, STARTS, np.arange(3), 5)
    counts = np.bincount(resample_each(stream().key, weights, STARTS, np.array([0, 7, 7, 1007])), minlength=300)
    for index, children in enumerate([7, 0, 1000]):
        own = slice(*STARTS[index : index + 2])
        assert weights[own] == pytest.approx(softmax(logs[own]))
        assert log_means[index] == pytest.approx(logsumexp(logs[own]) - np.log(len(logs[own])), abs=1e-6)
        assert means[index] == pytest.approx(states[:, own] @ weights[own])
        assert covariances[index] == pytest.approx(np.cov(states[:, own], aweights=weights[own], bias=True))
        assert np.abs(counts[own] - children * weights[own]).max() < 1


def test_regularising_keeps_the_moments_and_parts_the_copies():
    generator = np.random.default_rng(1)
    states = np.tril(np.ones((4, 4))) @ generator.normal(2, 1, (4, 500))
    after = states.repeat(200, axis=1)
    before = (states, np.full(500, 1 / 500), np.array([0, 500]))
    clouds.regularise(stream().key, before, 0.6, 4, after, np.array([0, 100_000]))
    assert after.mean(axis=1) == pytest.approx(states.mean(axis=1), abs=0.02)
    assert np.cov(after) == pytest.approx(np.cov(states), rel=0.03)
    assert after[0, :200].std() == pytest.approx(0.6 * states[0].std(), rel=0.2)


@pytest.mark.parametrize("reach", [(0, 0, 0), (0, 1, 1), (1, 1, 1)])
def test_peaks_against_a_maximum_filter(reach):
    values = np.random.default_rng(2).normal(size=(4, 9, 7))
    expected = (values > 0.5) & (values == ndimage.maximum_filter(values, 2 * np.array(reach) + 1, mode="nearest"))
    assert np.array_equal(clouds.peaks(values, 0.5, reach), np.flatnonzero(expected))
