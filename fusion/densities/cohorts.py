"""Targets that no sensor has detected, grouped by when they were born.

A cohort's intensity is a shape times a level. The shape is the birth density as the motion has carried it, which is
known in closed form: a Gaussian, to whose position a uniform birth density adds its box. The level is what the sensors
have left, and varies from place to place. It is carried by probes, which are states that move as targets do and are
thinned by each scan. A sensor that sees a whole cohort leaves all its probes level, so they then add no noise.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from fusion.arrays import Floats
from fusion.densities.mixture import Mixture
from fusion.kernels import gaussians, intensity
from fusion.kernels.algebra import square_root
from fusion.kernels.compile import COSTLY_BLOCK
from fusion.kernels.threads import joined, over_blocks
from fusion.motion import linear_models
from fusion.prior import Prior
from fusion.random import Stream

_PROBES = 1024  # in a cohort
_MOST_COHORTS = 8
# Two cohorts are made one if their standard deviations differ by under this share, and their means by under this many
# of them.
_ALIKE = 0.3
_MOST_HALVINGS = 4  # of a gap, for births that move far within it
_GAUSS_POINTS = np.array([0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3)])
_NEGLIGIBLE = 1e-6  # of the mass of the next younger cohort
_GONE = 1e-250  # targets: short of underflow


class Arrival(NamedTuple):
    """Targets born at a steady rate between two times."""

    mass: float  # the expected number that are still alive
    start: float
    end: float


@cache
def _even_points(dimensions: int) -> tuple[Floats, Floats]:
    """For the probes: uniform numbers from -1 to 1 for a position, and normal ones for a state.

    Positions follow Roberts's (2018) sequence, and the other rows step by the roots of primes.
    """
    root = max(np.roots([1, *[0] * (dimensions - 1), -1, -1]).real)
    steps = np.concatenate([root ** -np.arange(1.0, dimensions + 1), np.sqrt([2, 3, 7, 11, 19, 31][: 2 * dimensions])])
    points = (0.5 + steps[:, None] * (np.arange(_PROBES) + 0.5)) % 1
    return 2 * points[:dimensions] - 1, ndtri(points)


def _draw(prior: Prior, mean: Floats, covariance: Floats, stream: Stream) -> Floats:
    """Probes for a shape. Probe i of every cohort has the same place in it."""
    d, states = prior.layout.dimensions, np.empty((prior.rows, _PROBES))
    uniform, normal = _even_points(d)
    noise = normal[d:] if prior.birth.position.is_uniform else normal[: 2 * d]
    states[: 2 * d] = mean[:, None] + square_root(np.ascontiguousarray(covariance)) @ noise
    states[:d] += prior.birth.half_sides[:, None] * uniform
    prior.fill_attributes(states, stream)
    return prior.on_lattice(states)


def carried(prior: Prior, shapes: Mixture, start: float, end: float) -> Mixture:
    """Each Gaussian at a later time, as one Gaussian. A motion that is not linear moves a sample of it."""
    models, count = linear_models(prior.motion), len(shapes.weights)
    if end <= start or not count:
        return shapes
    if len(models) == 1:
        return shapes.moved(prior.motion, end - start)
    if models:
        moved = Mixture.join([shapes.moved(model, end - start) for model in models]).scaled(1 / len(models))
        return moved.pooled(np.tile(np.arange(count), len(models)))
    means, covariances, d = shapes.means.copy(), shapes.covariances.copy(), prior.layout.dimensions
    for k in range(count):
        before = _draw(prior, means[:, k], covariances[:, :, k], Stream(0))
        after = prior.motion.move(before, start, end, Stream(0).child("move"))[: 2 * d]
        after[:d] -= prior.birth.half_sides[:, None] * _even_points(d)[0]
        means[:, k], covariances[:, :, k] = after.mean(axis=1), np.cov(after)
    return shapes._replace(means=means, covariances=covariances)


def _shapes_of(prior: Prior, arrival: Arrival, now: float) -> Mixture:
    """One Gaussian for each span of ages, oldest first. The spans halve until the youngest births have hardly moved."""
    birth, gap = prior.birth, arrival.end - arrival.start
    known = prior.remembered.get(key := ("arrival", round(gap, 9))) if linear_models(prior.motion) else None
    if known is None:
        variances = birth.standard_deviation**2
        variances[prior.layout.position] *= not birth.position.is_uniform
        born = Mixture(
            np.ones(1), birth.mean[:, None].copy(), np.diag(variances)[:, :, None].copy(), np.zeros(1, np.int64)
        )
        ends = [gap]
        while len(ends) <= _MOST_HALVINGS and prior.birth_drift(ends[-1])[0] > _ALIKE:
            ends.append(ends[-1] / 2)
        spans = np.diff([*ends, 0.0])
        ages = (np.array(ends)[:, None] + spans[:, None] * _GAUSS_POINTS).ravel()
        weights = np.repeat(-spans if gap else 1.0, 2) * [max(prior.survival(age), 1e-300) for age in ages]
        aged = Mixture.join([carried(prior, born, arrival.end - age, arrival.end) for age in ages.tolist()])
        known = aged.scaled(weights / weights.sum()).pooled(np.arange(len(ages)) // 2)
        prior.remember(key, known)
    return carried(prior, known.scaled(arrival.mass), arrival.end, now)


class Cohorts(NamedTuple):
    shapes: Mixture  # oldest first, weighted by their expected numbers of targets
    time: float
    probes: Floats | None = None  # `_PROBES` states of each cohort, once a sensor has looked
    levels: Floats | None = None  # (cohorts, probes), with a mean of 1 in each cohort

    @property
    def mass(self) -> float:
        return float(self.shapes.weights.sum())

    def advanced(
        self, prior: Prior, now: float, survival: float, arrivals: tuple[Arrival, ...], stream: Stream
    ) -> "Cohorts":
        """At a later time, with those born since."""
        old = carried(prior, self.shapes.scaled(survival), self.time, now)
        born = [_shapes_of(prior, each, now) for each in arrivals if each.mass > _GONE]
        shapes, probes, levels = Mixture.join([old, *born]), self.probes, self.levels
        if probes is None or levels is None:
            return Cohorts(shapes, now)._merged(prior, stream)
        if now > self.time:
            probes = prior.move(probes, self.time, now, stream.child("move"))
        new = Cohorts(shapes.take(np.arange(len(old.weights), len(shapes.weights))), now).probed(prior, stream)
        levels = np.concatenate([levels, np.ones((len(new.shapes.weights), _PROBES))])
        return Cohorts(shapes, now, np.hstack([probes, new.states]), levels)._merged(prior, stream)

    def probed(self, prior: Prior, stream: Stream) -> "Cohorts":
        if self.probes is not None:
            return self
        _, means, covariances, *_ = self.shapes
        drawn = [_draw(prior, means[:, k], covariances[:, :, k], stream) for k in range(means.shape[1])]
        return self._replace(
            probes=np.hstack([np.empty((prior.rows, 0)), *drawn]), levels=np.ones((len(drawn), _PROBES))
        )

    @property
    def states(self) -> Floats:
        """Of the probes."""
        assert self.probes is not None
        return self.probes

    @property
    def probe_weights(self) -> Floats:
        """The expected number of targets that each stands for."""
        assert self.levels is not None
        return (self.shapes.weights[:, None] / _PROBES * self.levels).ravel()

    def thinned(self, missed: Floats) -> "Cohorts":
        """Each probe's level times its probability of being missed."""
        assert self.levels is not None
        levels = self.levels * missed.reshape(-1, _PROBES)
        left = levels.mean(axis=1)
        levels /= np.maximum(left, 1e-300)[:, None]
        shapes, probes = self.shapes.scaled(left), self.states
        if not (is_left := shapes.weights > _GONE).all():
            shapes, levels = shapes.take(np.flatnonzero(is_left)), levels[is_left]
            probes = probes.compress(is_left.repeat(_PROBES), axis=1)
        if not levels.size or np.ptp(levels) < 1e-9:  # nothing is lost by drawing them afresh
            return Cohorts(shapes, self.time)
        return Cohorts(shapes, self.time, probes, levels)

    def widths(self, prior: Prior) -> Floats:
        """The standard deviations (size, cohorts) of the whole shapes."""
        variances = np.maximum(self.shapes.covariances.diagonal().T, 0)
        variances[prior.layout.position] += prior.birth.half_sides[:, None] ** 2 / 3
        return np.sqrt(variances)

    def _merged(self, prior: Prior, stream: Stream) -> "Cohorts":
        """Neighbours in age become one if they are alike, and so do the most alike while there are too many."""
        cohorts = self
        while len(weights := cohorts.shapes.weights) > 1:
            widths, means = cohorts.widths(prior), cohorts.shapes.means
            apart = np.maximum(np.abs(widths[:, 1:] - widths[:, :-1]), np.abs(means[:, 1:] - means[:, :-1]))
            unlike = (apart / (np.minimum(widths[:, 1:], widths[:, :-1]) + 1e-100)).max(axis=0)
            older = np.minimum(weights[:-1], weights[1:]) / (weights[1:] + 1e-300)
            unlike *= older > _NEGLIGIBLE
            if unlike.min() > _ALIKE and len(weights) <= _MOST_COHORTS:
                break
            first = unlike.argmin() if unlike.min() <= _ALIKE else (np.log1p(unlike) * np.sqrt(older)).argmin()
            cohorts = cohorts._joined(int(first), stream.child("merge", len(weights)))
        return cohorts

    def _joined(self, first: int, stream: Stream) -> "Cohorts":
        """With a cohort and the next as one. Of their two probes i, one is drawn by weight and stands for both."""
        numbers = np.arange(len(self.shapes.weights))
        shapes = self.shapes.pooled(numbers - (numbers > first))
        if self.probes is None or self.levels is None:
            return Cohorts(shapes, self.time)
        older, younger = self.shapes.weights[first : first + 2, None] * self.levels[first : first + 2]
        columns = np.arange(len(shapes.weights) * _PROBES)
        columns[first * _PROBES : (first + 1) * _PROBES] += _PROBES * (
            stream.uniform(_PROBES) * (older + younger) > older
        )
        columns[(first + 1) * _PROBES :] += _PROBES
        levels = self.levels[numbers != first + 1]
        levels[first] = (older + younger) / max(shapes.weights[first], 1e-300)
        return Cohorts(shapes, self.time, self.probes.take(columns, axis=1), levels)

    def times(self, prior: Prior, cells: Floats, seen: Floats | None) -> Mixture:
        """The intensity times each Gaussian in position, as `kernels.intensity.times_cohorts` takes them.

        The level is that of the probes nearby, weighted by `seen`. With their detection probabilities as those weights,
        the targets that pile up just outside a view do not count within it.
        """
        position, (weights, means, covariances, *_) = prior.layout.position, self.shapes
        scales, levels = np.ascontiguousarray(self.widths(prior)[position].T), weights[:, None]
        if self.probes is not None and self.levels is not None and seen is not None:
            centres, seen = np.ascontiguousarray(means[position].T), seen.reshape(-1, _PROBES)
            levels = levels * intensity.local_levels(self.probes, self.levels, seen, centres, scales)
        shapes = (means, covariances, prior.birth.half_sides, scales, np.ascontiguousarray(levels))
        rows = prior.layout.kinematic_rows
        blocks = over_blocks(
            lambda start, stop: intensity.times_cohorts(rows, cells[start:stop], *shapes),
            len(cells),
            block=COSTLY_BLOCK,
        )
        weights, means, covariances = map(joined, zip(*blocks, strict=True))
        return Mixture(weights, means, covariances, np.zeros(len(cells), np.int64))

    def summary(self, prior: Prior) -> Mixture:
        """The mean and covariance of each cohort's targets."""
        covariances, position = self.shapes.covariances.copy(), prior.layout.position
        if self.probes is None or self.levels is None:
            covariances[position, position] += np.diag(prior.birth.half_sides**2 / 3)[:, :, None]
            return self.shapes._replace(covariances=covariances)
        means, size = self.shapes.means.copy(), prior.layout.size
        for k, levels in enumerate(self.levels):
            states = np.ascontiguousarray(self.probes[:size, k * _PROBES : (k + 1) * _PROBES])
            means[:, k], covariances[:, :, k] = gaussians.moments(
                levels / _PROBES, states, np.zeros((size, size, _PROBES))
            )
        return self.shapes._replace(means=means, covariances=covariances)
