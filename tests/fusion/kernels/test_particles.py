import numpy as np
import pytest
from fusion_cases import stream

from fusion.densities.particles import roughen
from fusion.kernels import particles, resampling


def test_roughening_is_in_proportion_to_the_range():
    before = np.linspace(-1, 1, 140_000) * np.array([[1.0], [2], [3], [0], [5]])
    after = before.copy()
    roughen(after[:4], 0.1, stream())
    assert np.cov(after - before) == pytest.approx(np.diag([0.2, 0.4, 0.6, 0, 0]) ** 2, rel=0.04, abs=0.006)


def test_a_sum_of_weights_does_not_depend_on_where_its_arrays_lie():
    """A vectorised loop that reads and writes falls back to a plain one, which adds in another order, when its two
    arrays are close in memory. Small arrays often are, and then a seed no longer fixes the result."""
    generator, memory = np.random.default_rng(0), np.zeros(1000)
    for size in generator.integers(2, 40, 200).tolist():
        memory[:size] = generator.normal(size=size)
        near, far = (
            resampling.scale_weights(0, size, memory[:size], memory[:0], memory[at : at + size], np.empty(1))
            for at in (size, 500)
        )
        assert near == far


def test_metropolis_against_a_plain_twin():
    generator, own = np.random.default_rng(1), stream("accept")
    (proposals, states), (proposed, logs) = generator.normal(size=(2, 5, 1300)), generator.normal(size=(2, 1300))
    proposed[:10] = -np.inf
    taken = np.log(own.uniform(1300)) < proposed - logs
    expected = np.where(taken, proposals, states), np.where(taken, proposed, logs)
    particles.metropolis(own.key, proposals, proposed, states, logs)
    assert np.array_equal(states, expected[0])
    assert np.array_equal(logs, expected[1])
