import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion.arrays import ranks_of
from fusion.kernels.association import sorted_by
from fusion.kernels.threads import joined


@given(st.sampled_from([0, 1, 7, 2000]), st.sampled_from([-5, 0, 2**51]), st.sampled_from([1, 9, 3000, 2**40]))
def test_ranks_are_those_of_numpy(count, lowest, span):
    values = lowest + np.random.default_rng(count).integers(0, span, count)
    for found, expected in zip(ranks_of(values), np.unique(values, return_inverse=True), strict=True):
        assert found.tolist() == expected.tolist()


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(1, 20)), max_size=10))
def test_keys_in_runs_are_sorted_stably(runs):
    keys = np.array([key for key, length in runs for _ in range(length)], np.int64)
    order, starts = sorted_by(keys, 6)
    assert order.tolist() == np.argsort(keys, kind="stable").tolist()
    assert np.diff(starts[:7]).tolist() == np.bincount(keys, minlength=6).tolist()


@pytest.mark.parametrize("axis", [0, -1])
@pytest.mark.parametrize("length", [5, 100_000])
def test_blocks_are_joined_as_numpy_would(axis, length):
    blocks = [np.random.default_rng(size).random((size, 3) if axis == 0 else (3, size)) for size in (length, 0, 2)]
    assert np.array_equal(joined(blocks, axis), np.concatenate(blocks, axis))
