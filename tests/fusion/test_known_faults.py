"""Kinds of fault that other trackers have had, each with a small input and its right value."""

import numpy as np
import pytest
from fusion_cases import Position, columns, doppler, make_prior, moments, normal, stream, uniform

from fusion.densities.deferred import DeferredParticles
from fusion.densities.mixture import Mixture
from fusion.densities.particles import gather
from fusion.densities.weights import Weights
from fusion.filters.bernoulli_mixture import BernoulliMixture
from fusion.filters.bernoulli_particle import BernoulliParticle
from fusion.filters.grid import Grid
from fusion.filters.jump_markov import JumpMarkov
from fusion.filters.multi_bernoulli.filter import MultiBernoulli
from fusion.filters.updater import Hypotheses
from fusion.metrics import gospa, ospa
from fusion.sensors.bistatic import SPEED_OF_LIGHT
from fusion.state import PLANE

EMPTY = np.empty((0, 2))
SINGLE = [BernoulliMixture, BernoulliParticle, JumpMarkov, Grid]


def test_ospa_with_unequal_counts():
    assert ospa([[0, 0], [100, 0]], [[3, 4]], 10, 1) == pytest.approx(7.5)


def test_ospa_assigns_on_the_power_of_the_distance():
    assert ospa([[0, 0], [3, 4]], [[0, 0], [3, -4]], 10, 2) == pytest.approx(5)


def test_empty_sets():
    assert ospa(EMPTY, EMPTY, 10) == gospa([], [], 10).distance == 0
    assert ospa(EMPTY, [[1, 2]], 10) == ospa([[1, 2]], [], 10) == 10


def test_gospa_drops_a_pair_beyond_the_cutoff():
    assert gospa([[0, 0]], [[50, 0]], 10, 1) == pytest.approx((10, 0, 5, 5))


def tracker(kind, **settings):
    if kind is Grid:
        settings |= {"motion": "lattice-walk", "region": ((-3, -3), (3, 3))}
    return kind(prior=make_prior(uniform(-3, 3), birth_probability=0, **settings))


@pytest.mark.parametrize("kind", SINGLE)
def test_an_empty_scan_is_evidence(kind):
    chosen = tracker(kind, initial_targets=0.5)
    state = chosen.update(chosen.start(stream()), Position(1, 0.9, 1), EMPTY, stream("update"))
    assert chosen.estimate(state)[0].existence == pytest.approx(1 / 11, rel=1e-6)


@pytest.mark.parametrize("kind", [*SINGLE, MultiBernoulli])
def test_survival_counts_before_a_miss(kind):
    chosen = tracker(kind, initial_targets=1, survival_probability=0.9)
    state = chosen.update(chosen.start(stream()), Position(), np.zeros((1, 2)), stream("found"))
    state = chosen.update(chosen.predict(state, 0, 1, stream("move")), Position(1, 0.8, 1), EMPTY, stream("missed"))
    assert chosen.estimate(state)[0].existence == pytest.approx(9 / 14, rel=1e-6)


def test_weights_do_not_underflow():
    weights = Weights.from_logs(np.array([-1000.0, -1001.0]))
    assert weights.normalised() == pytest.approx([0.7311, 0.2689], abs=1e-4)


@pytest.mark.parametrize("fraction", [1e-9, 0.5, 1 - 1e-16])
def test_old_weights_do_not_survive_resampling(fraction):
    parents = Weights.from_logs(np.log([0.75, 0.25])).parents(4, fraction)
    children = DeferredParticles.of(PLANE, gather(columns([0, 0, 0, 0], [10, 0, 0, 0]), parents))
    assert moments(children)[0][0] == pytest.approx(2.5)


def test_bearings_wrap():
    model = doppler(position=(0, 0), bearing_std=1, bearings="compass")
    west = np.radians(359)
    mean = columns([1e4 * np.sin(west), 1e4 * np.cos(west), 0, 0])
    covariance = np.diag([1.0, 1.0, 0, 0])[:, :, None] * np.radians(1e4) ** 2
    branches = Hypotheses(Mixture(np.ones(1), mean, covariance, np.zeros(1, np.int64)), model, np.array([[0.0, 1.0]]))
    x, y = branches.posterior(np.array([branches.weights.argmax()]), np.ones(1)).means[:2, 0]
    assert np.degrees(np.arctan2(x, y)) == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("kind", [BernoulliMixture, BernoulliParticle])
def test_filters_average_bearings_across_north(kind):
    chosen = kind(prior=make_prior(normal([0, 1e4], 500), normal(0, 0), initial_targets=1))
    model, state = doppler(position=(0, 0), bearing_std=1, bearings="compass"), chosen.start(stream())
    for bearing in (359.0, 1.0):
        state = chosen.update(state, model, np.array([[0, bearing]]), stream(bearing))
    assert np.degrees(np.arctan2(*chosen.estimate(state)[0].mean[:2])) == pytest.approx(0, abs=0.1)


def test_each_bistatic_leg_has_its_own_site():
    model = doppler(position=(3, 0), frequency=SPEED_OF_LIGHT)
    assert model.measure(columns([3, 4, 0, 10]))[0, 0] == pytest.approx(-18)
