"""The Bernoulli particle filter."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from fusion.arrays import KINEMATIC, Floats, Indices
from fusion.densities import cloud
from fusion.densities.cloud import MAX_PARTICLES, Weights
from fusion.densities.mixture import Mixture
from fusion.filters.bernoulli import NOTHING, Belief, BernoulliFilter
from fusion.kernels.particles import metropolis
from fusion.kernels.threads import over_blocks
from fusion.random import Stream
from fusion.sensors.base import Measurement, SensorModel

_KERNELS, _BANDWIDTH = 1000, 0.5


class Particles(NamedTuple):
    states: Floats
    weights: Floats  # whose mean is 1
    origin: tuple[Floats, float, float] | None = None  # the states before the last move, and its two times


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
        before, weights, staying = state.density.states, state.density.weights, 1.0
        moved = self.prior.move(before, start, end, stream)
        if self.prior.region is not None and not (inside := self.prior.region.contains(moved)).all():
            weights = weights * inside
            staying = min(float(weights.mean()), 1.0)
            weights /= staying or 1
        particles = Particles(moved, weights, (before, start, end) if self.mcmc_moves else None)
        return Belief(*state.aged(self.prior, end - start, staying), particles)

    def update(self, state: Belief, model: SensorModel, measurement: Measurement, stream: Stream) -> Belief:
        log_masses = [-math.inf, -math.inf]
        if state.tracked:
            old: Particles = state.density
            log_ratios = self._log_ratios(model, measurement, old.states)
            old_weights = Weights.from_logs(log_ratios, old.weights)
            log_masses[0] = math.log(state.tracked) + old_weights.log_mean
        if state.newborn:
            count = self.birth_count(state, self.particles)
            births, birth_weights = self._births(model, measurement, count, stream.child("births"))
            log_masses[1] = math.log(state.newborn) + birth_weights.log_mean
        peak = max(log_masses)
        if peak == -math.inf:
            return NOTHING
        old_mass, new_mass = math.exp(log_masses[0] - peak), math.exp(log_masses[1] - peak)
        mass, fraction = old_mass + new_mass, stream.fraction()
        shares = old_mass / mass, new_mass / mass
        survivors, born = self._allot(shares)
        states, weights = np.empty((self.prior.rows, self.particles)), np.empty(self.particles)
        if survivors:
            parents = old_weights.resample(old.states, survivors, fraction, states)
            if old.origin is not None:
                self._rejuvenate(states, old.origin, parents, log_ratios, (model, measurement), stream)
        if born:
            birth_weights.resample(births, born, fraction, states, survivors)
        both = survivors and born
        cloud.fill(weights[:survivors], shares[0] * self.particles / survivors if both else 1.0)
        cloud.fill(weights[survivors:], shares[1] * self.particles / born if both else 1.0)
        return state.given(peak + math.log(mass), Particles(states, weights))

    def _allot(self, shares: tuple[float, float]) -> tuple[int, int]:
        """Particles for the old target and the new, by the roots of their shares.

        In plain proportion a newcomer would get too few to meet its next detection. The weights make up the difference.
        """
        born = round(self.particles * math.sqrt(shares[1]) / (math.sqrt(shares[0]) + math.sqrt(shares[1])))
        return self.particles - born, born

    def _log_ratios(self, model: SensorModel, measurement: Measurement, states: Floats) -> Floats:
        log_ratios = np.ascontiguousarray(model.log_likelihood_ratio(measurement, states), float)
        cloud.exclude_outside(states, log_ratios, self.prior.region)
        return log_ratios

    def _births(
        self, model: SensorModel, measurement: Measurement, count: int, stream: Stream
    ) -> tuple[Floats, Weights]:
        def propose(start: int, stop: int) -> tuple[Floats, Floats]:
            own = stream.child(start) if start else stream
            if hasattr(model, "propose_births"):  # `ProposesBirths`, without the slow check of a protocol
                states, log_weights = model.propose_births(measurement, self.prior, stop - start, own)
                cloud.exclude_outside(states, log_weights, self.prior.region)
                return states, log_weights
            states = self.prior.draw_births(stop - start, own)
            return states, self._log_ratios(model, measurement, states)

        blocks = over_blocks(propose, count)
        states, log_weights = blocks[0] if len(blocks) == 1 else map(cloud.joined, zip(*blocks, strict=True))
        return states, Weights.from_logs(log_weights)

    def _rejuvenate(
        self,
        states: Floats,
        origin: tuple[Floats, float, float],
        parents: Indices,
        log_ratios: Floats,
        scan: tuple[SensorModel, Measurement],
        stream: Stream,
    ) -> None:
        """Gilks and Berzuini's move. Proposing from the motion leaves the likelihoods as the acceptance ratio.

        Only the first scan after a prediction moves particles: a later one would have to weigh them all.
        """
        before, start, end = cloud.gather(origin[0], parents), origin[1], origin[2]
        log_ratios = cloud.gather(log_ratios[None], parents)[0]
        for move in range(self.mcmc_moves):
            proposals = self.prior.move(before, start, end, stream.child("propose", move))
            proposed = (proposals, self._log_ratios(*scan, proposals))
            over_blocks(metropolis, len(parents), stream.child("accept", move).key, *proposed, states, log_ratios)

    def locate(self, state: Belief) -> tuple[Floats, Floats]:
        """The mean, as in the paper."""
        mean, covariance = cloud.moments(state.density.states, state.density.weights)
        if not state.newborn:
            return mean, covariance
        birth = self.prior.birth
        newborn = (state.newborn, np.concatenate([birth.mean, mean[KINEMATIC:]]), birth.covariance[:2, :2].copy())
        return cloud.pooled([(state.tracked, mean, covariance), newborn])

    def tracked_sample(self, density: Particles, count: int, stream: Stream) -> Floats:
        weights = Weights.from_logs(np.zeros(len(density.weights)), density.weights)
        return cloud.gather(density.states, weights.parents(count, stream.fraction()))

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
        return Particles(states, np.ones(self.particles))
