"""The Bernoulli particle filter."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pydantic import Field

from fusion.arrays import KINEMATIC, Floats, Indices
from fusion.densities import cloud
from fusion.densities.cloud import EQUAL, MAX_PARTICLES, Moments, Weights
from fusion.densities.mixture import Mixture
from fusion.densities.particles import Block, Particles
from fusion.filters.bernoulli import NOTHING, Belief, BernoulliFilter
from fusion.kernels.compile import BLOCK
from fusion.kernels.particles import breed, metropolis
from fusion.kernels.threads import alongside
from fusion.random import Stream
from fusion.sensors.base import Measurement, SensorModel

_KERNELS, _BANDWIDTH = 1000, 0.5

Scan = tuple[SensorModel, Measurement]


class _History(NamedTuple):
    """What it takes to draw each particle's last step again."""

    origins: Floats
    log_ratios: Floats
    times: tuple[float, float]
    scan: Scan


class _Kind(NamedTuple):
    """The particles of the old target, or of a newborn one, after a scan."""

    log_mass: float
    states: Floats
    weights: Weights
    moments: Callable[[], Moments]
    history: _History | None = None


class BernoulliParticle(BernoulliFilter):
    """At most one target, seen through any mix of sensors (Ristic and Farina, Algorithm 1).

    Births are drawn where the current measurement points and carry their importance weights, so the filter
    converges to the exact Bernoulli filter as the particles grow in number.
    """

    particles: int = Field(default=10_000, ge=1, le=MAX_PARTICLES)
    """The number kept after each scan. Up to as many again are born."""
    mcmc_moves: int = Field(default=0, ge=0, le=1000)
    """Metropolis-Hastings moves after resampling, each redrawing a particle's last step from its parent."""

    def predict(self, state: Belief, start: float, end: float, stream: Stream) -> Belief:
        if not state.tracked:
            return Belief(*state.aged(self.prior, end - start), None)
        moved = state.density.moved(self.prior, start, end, stream)
        staying = min(moved.mean_weight / state.density.mean_weight, 1.0)
        return Belief(*state.aged(self.prior, end - start, staying), moved)

    def update(self, state: Belief, model: SensorModel, measurement: Measurement, stream: Stream) -> Belief:
        scan, count = (model, measurement), self.birth_count(state, self.particles)
        births: Callable[[], _Kind] = partial(self._births, state, count, scan, stream.child("births"))
        if 0 < count <= BLOCK < self.particles:  # too few to share among threads, which would all wait for them
            births = alongside(births)
        kinds = [self._survivors(state, scan)] if state.tracked else []
        if count:
            kinds.append(births())
        peak = max([kind.log_mass for kind in kinds], default=-math.inf)
        if peak == -math.inf:
            return NOTHING
        masses = [math.exp(kind.log_mass - peak) for kind in kinds]
        particles = Particles.resampled(
            self.particles,
            partial(self._children, kinds, self._allot(masses), stream),
            lambda: cloud.pooled([(mass, *kind.moments()) for kind, mass in zip(kinds, masses, strict=True)]),
            is_costly=kinds[0].history is not None,
        )
        return state.given(peak + math.log(sum(masses)), particles)

    def _survivors(self, state: Belief, scan: Scan) -> _Kind:
        particles: Particles = state.density
        times, rows = particles.last_move if self.mcmc_moves else None, self.prior.rows

        def weigh(start: int, stop: int) -> tuple[list[Any], Floats, Floats]:
            states, weights, origins = particles.block(start, stop)
            log_ratios = self._log_ratios(scan, states)
            return [states, origins, log_ratios[None]] if times else [states], log_ratios, weights

        kept, weights, moments = cloud.weighed(weigh, [rows, rows, 1] if times else [rows], self.particles)
        log_mass = math.log(state.tracked / particles.mean_weight) + weights.log_mean
        return _Kind(log_mass, kept[0], weights, moments, _History(kept[1], kept[2], times, scan) if times else None)

    def _births(self, state: Belief, count: int, scan: Scan, stream: Stream) -> _Kind:
        model, measurement = scan

        def propose(start: int, stop: int) -> tuple[list[Floats], Floats, Floats]:
            if hasattr(model, "propose_births"):  # `ProposesBirths`, without the slow check of a protocol
                states, log_weights = model.propose_births(
                    measurement, self.prior, stop - start, stream.of_block(start)
                )
                cloud.exclude_outside(states, log_weights, self.prior.region)
                return [states], log_weights, EQUAL
            states = self.prior.draw_births(stop - start, stream.of_block(start))
            return [states], self._log_ratios(scan, states), EQUAL

        (states,), weights, moments = cloud.weighed(propose, [self.prior.rows], count)
        return _Kind(math.log(state.newborn) + weights.log_mean, states, weights, moments)

    def _log_ratios(self, scan: Scan, states: Floats) -> Floats:
        log_ratios = np.ascontiguousarray(scan[0].log_likelihood_ratio(scan[1], states), float)
        cloud.exclude_outside(states, log_ratios, self.prior.region)
        return log_ratios

    def _allot(self, masses: list[float]) -> list[tuple[int, float]]:
        """The number of particles for each kind, by the roots of their masses, and the weight that makes up for it.

        In plain proportion a newcomer would get too few to meet its next detection.
        """
        if len(masses) == 1:
            return [(self.particles, 1.0)]
        old, new = masses
        born = round(self.particles * math.sqrt(new) / (math.sqrt(old) + math.sqrt(new)))
        survivors, scale = self.particles - born, self.particles / (old + new)
        if not (born and survivors):
            return [(survivors, 1.0), (born, 1.0)]
        return [(survivors, scale * old / survivors), (born, scale * new / born)]

    def _children(
        self, kinds: list[_Kind], allotted: list[tuple[int, float]], stream: Stream, start: int, stop: int
    ) -> Block:
        """One block of the children, among whom the survivors come first."""
        states, weights, before = np.empty((self.prior.rows, stop - start)), np.empty(stop - start), 0
        for kind, (count, weight) in zip(kinds, allotted, strict=True):
            first, last = max(start, before), min(stop, before + count)
            if first < last:
                line = (kind.weights.values, kind.weights.masses, count, stream.fraction())
                parents = breed(first - before, last - before, *line, kind.states, states, first - start)
                weights[first - start : last - start] = weight
                if kind.history is not None:
                    self._rejuvenate(states, kind.history, parents, stream.of_block(start))
            before += count
        return states, weights, None

    def _rejuvenate(self, states: Floats, history: _History, parents: Indices, stream: Stream) -> None:
        """Gilks and Berzuini's move. Proposing from the motion leaves the likelihoods as the acceptance ratio.

        Only the first scan after a prediction moves particles: a later one would have to weigh them all.
        """
        origins, log_ratios = cloud.gather(history.origins, parents), cloud.gather(history.log_ratios, parents)[0]
        for move in range(self.mcmc_moves):
            proposals = self.prior.move(origins, *history.times, stream.child("propose", move))
            proposed = self._log_ratios(history.scan, proposals)
            metropolis(stream.child("accept", move).key, proposals, proposed, states, log_ratios)

    def locate(self, state: Belief) -> tuple[Floats, Floats]:
        """The mean, as in the paper."""
        mean, covariance = state.density.moments()
        if not state.newborn:
            return mean, covariance
        birth = self.prior.birth
        newborn = (state.newborn, np.concatenate([birth.mean, mean[KINEMATIC:]]), birth.covariance[:2, :2].copy())
        return cloud.pooled([(state.tracked, mean, covariance), newborn])

    def tracked_sample(self, density: Particles, count: int, stream: Stream) -> Floats:
        return density.sample(count, stream)

    def to_mixture(self, density: Particles, stream: Stream) -> Mixture:
        """A kernel on each of a sample of particles, drawn inwards so that the covariance stays as it is."""
        states = self.tracked_sample(density, _KERNELS, stream)[:KINEMATIC]
        centre = states.mean(axis=1, keepdims=True)
        means = centre + math.sqrt(1 - _BANDWIDTH**2) * (states - centre)
        covariances = np.repeat(_BANDWIDTH**2 * np.cov(states)[:, :, None], _KERNELS, axis=2)
        return Mixture(np.full(_KERNELS, 1 / _KERNELS), means, covariances, np.zeros(_KERNELS, np.int64))

    def from_mixture(self, mixture: Mixture, stream: Stream) -> Particles:
        states = np.empty((self.prior.rows, self.particles))
        states[:KINEMATIC] = mixture.sample(self.particles, stream)
        self.prior.fill_attributes(states, stream)
        return Particles.of(states)
