import math

import numpy as np
import pytest
from fusion_cases import matchings, stream

from fusion.filters.multi_bernoulli.association import association_probabilities
from fusion.kernels import association


def enumerated(odds):
    marginals, total = np.zeros(odds.shape), 0.0
    for pairs in matchings(*odds.shape):
        weight = math.prod(odds[pair] for pair in pairs)
        total += weight
        for pair in pairs:
            marginals[pair] += weight
    return marginals / total


def propagated(odds, method=association.propagate_beliefs, column_error=2e-3):
    owners, detections = (np.ascontiguousarray(each) for each in np.nonzero(odds))
    marginals = np.zeros(odds.shape)
    marginals[owners, detections], alone, free = method(owners, detections, odds[odds > 0], *odds.shape)
    assert marginals.sum(axis=1) + alone == pytest.approx(1)
    assert marginals.sum(axis=0) + free == pytest.approx(1, abs=column_error)
    return marginals


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3, 1e30])
def test_exact_on_a_tree(scale):
    odds = scale * np.array([[2, 5, 0, 0], [0, 1, 3, 0.5], [0, 0, 4, 0], [0, 7, 0, 0]])
    assert propagated(odds) == pytest.approx(enumerated(odds), abs=1e-5)


def test_close_to_enumeration_with_loops():
    generator, errors = np.random.default_rng(0), []
    for _ in range(100):
        tracks = generator.uniform(0, 6, (4, 2))
        scan = np.vstack([tracks[:3] + generator.normal(size=(3, 2)), generator.uniform(0, 6, (1, 2))])
        odds = 30 * np.exp(-((tracks[:, None] - scan) ** 2).sum(axis=2) / 2)
        errors.append(np.abs(propagated(odds) - enumerated(odds)).max())
    assert np.mean(errors) < 0.1
    assert max(errors) < 0.3


@pytest.mark.parametrize("scale", [1e4, 1e149])
def test_two_tracks_that_fit_two_detections_keep_both_pairings(scale):
    odds = scale * np.array([[2.0, 1], [1, 1]])
    assert propagated(odds, association_probabilities) == pytest.approx(np.array([[2, 1], [1, 2]]) / 3, abs=1e-3)


@pytest.mark.parametrize("shape", [(2, 5), (5, 2), (4, 4)])
def test_a_contested_cluster_is_exact(shape):
    odds = 10 ** np.random.default_rng(1).uniform(0.1, 6, shape)
    assert propagated(odds, association_probabilities) == pytest.approx(enumerated(odds), abs=1e-9)


def test_clusters_among_weak_edges_are_close_to_enumeration():
    generator, errors = np.random.default_rng(0), []
    for _ in range(100):
        odds = 10 ** generator.uniform(-3, 4, (4, 5)) * (generator.random((4, 5)) < 0.7)
        errors.append(np.abs(propagated(odds, association_probabilities, 0.05) - enumerated(odds)).max())
    assert np.mean(errors) < 0.005
    assert max(errors) < 0.05


def test_edges_sum_the_branches():
    generator = np.random.default_rng(1)
    owners, detections, weights = np.arange(5).repeat(12), generator.integers(-1, 4, 60), generator.random(60)
    expected, found = np.zeros((5, 5)), np.zeros((5, 5))
    np.add.at(expected, (owners, detections), weights)
    edge_of, rows, columns, sums, found[:, -1] = association.edges(owners, detections, weights, 5, 4)
    found[rows, columns] = sums
    assert found == pytest.approx(expected)
    assert np.array_equal(np.append(columns, -1)[edge_of], detections)


def test_each_owner_is_thinned_to_its_own_limit():
    owners, weights = np.arange(30) % 3, np.random.default_rng(2).random(30)
    kept, shares, counts = association.prune_each(stream().key, owners, weights, np.array([4, 0, 20]), 1e-9)
    assert counts.tolist() == [4, 0, 10]
    assert owners[kept].tolist() == [0] * 4 + [2] * 10
    assert shares[4:] == pytest.approx(weights[2::3] / weights[2::3].sum())
