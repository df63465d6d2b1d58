import threading

import numpy as np
import pytest
from fusion_cases import stream
from hypothesis import given
from hypothesis import strategies as st

from fusion.kernels.hypotheses import prune


def test_thinning_is_unbiased_and_keeps_heavy_weights_whole():
    weights = np.array([0.02, 0.4, 0.05, 0.1, 0, 0.3, 0.01, 0.12])
    results = np.zeros((4000, len(weights)))
    for trial, row in enumerate(results):
        kept, shares = prune(stream(trial).key, weights, 4, 1e-12)
        row[kept] = shares
    assert results.mean(axis=0) == pytest.approx(weights, abs=0.005)
    assert np.allclose(results[:, [1, 5]], [0.4, 0.3])


@given(st.lists(st.floats(0, 1), max_size=30), st.integers(1, 40), st.integers())
def test_thinning_keeps_distinct_branches_up_to_the_limit(weights, limit, seed):
    weights = np.array([*weights, 0.5]) / (sum(weights) + 0.5)
    kept, shares = prune(stream(seed).key, weights, limit, 1e-12)
    assert min(limit, (weights > 1e-9).sum()) <= len(set(kept)) == len(kept) <= limit
    assert shares.sum() == pytest.approx(1)
    assert weights[kept].all()


def test_thinning_ends_when_the_lightest_weights_are_all_but_tied():
    generator, counts = np.random.default_rng(0), []
    cases = [
        0.3
        + generator.permutation([*[0] * ties, *1e-16 * generator.integers(1, 4, 2), *generator.random(48 - ties) ** 8])
        for ties in generator.integers(2, 45, 20_000)
    ]
    prune(1, cases[0], 50, 1e-6)  # compiles
    # A kernel that never ends cannot be interrupted, so it gets a thread that can be left behind.
    worker = threading.Thread(
        target=lambda: counts.extend(len(prune(1, each / each.sum(), 50, 1e-6)[0]) for each in cases), daemon=True
    )
    worker.start()
    worker.join(60)
    assert counts == [50] * len(cases)
