"""The Bernoulli filter on a mixture of Gaussians."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from fusion.arrays import Floats
from fusion.densities.mixture import MAX_COMPONENTS, Mixture
from fusion.filters.base import Models
from fusion.filters.bernoulli import Bernoulli, BernoulliFilter, as_one_mixture, bayes_update, safe_log
from fusion.filters.undetected import joint_posterior
from fusion.filters.updater import LIGHTEST, Hypotheses, Reduction, check_gaussian, update_one_target
from fusion.kernels.detections import STD
from fusion.kernels.gaussians import median_and_error
from fusion.kernels.hypotheses import prune
from fusion.motion import Switching, linear_models
from fusion.random import Stream
from fusion.sensors.composed import inverse_of
from fusion.state import PLANE

# A component with at least this weight merges with those within this many standard deviations. They differ by old
# misses that no longer matter. Merging lighter ones too would blur the thin sheet that Doppler leaves.
_HEAVY, _NEAR = 0.05, 1.0
# Under a switching motion all merge, as in the IMM filter, or histories of models would crowd out places.
_NEAR_WHEN_SWITCHING = 0.5
# Beside the tracked target: the most that a newborn one could take of a detection, and its odds if it stays unseen
_NEGLIGIBLE, _NEGLIGIBLE_UNSEEN = 1e-4, 1e-6
_ROOT_TWO_PI = math.sqrt(2 * math.pi)


class BernoulliMixture(BernoulliFilter):
    """At most one target, seen through detections. The recommended filter for Doppler.

    On Doppler alone the posterior is a thin curved sheet and the process noise is tiny, so point particles die
    out. Here each particle is a Gaussian with a second-order extended Kalman update. It has a hypothesis for a miss
    and for each detection, and Fearnhead and Clifford's pruning chooses which to keep.
    """

    components: int = Field(default=500, ge=1, le=MAX_COMPONENTS)
    """The most Gaussians that it keeps, and the number that cover the birth density."""

    def check(self, models: Models) -> None:
        check_gaussian(self.prior, models)

    def update(self, state: Bernoulli, model: Any, measurement: Floats, stream: Stream) -> Bernoulli:
        """The predicted density is the tracked one and a newborn target's, in the shares of their probabilities."""
        if not (existence := state.existence):
            return state
        prior = self.prior
        mixture = state.density if state.tracked else Mixture.empty(prior.layout)
        if state.undetected or prior.layout is not PLANE or inverse_of(model, prior):
            settled = self._update_settled(state, model, measurement, stream)
            return settled or self._update_apart(state, mixture, model, measurement, stream)
        # In the plane, components cover the birth density well enough to join the tracked ones, detected or not.
        shares = (state.tracked / existence, state.newborn / existence)
        mixture = mixture.with_births(prior, self.birth_count(state, self.components), shares, stream)
        if prior.region is not None:
            mixture = mixture.scaled(prior.region.contains(mixture.means).astype(float))
        ratio, density = update_one_target(mixture, model, measurement, self._reduction, stream.child("thin"))
        return bayes_update(state.absent, math.log(existence) + safe_log(ratio), density)

    def _update_settled(self, state: Bernoulli, model: Any, measurement: Floats, stream: Stream) -> Bernoulli | None:
        """Without the newborn target, which is most of the work. None unless the tracked one explains the scan so well
        that a newborn one would not matter even if it lay exactly on every detection."""
        if not len(measurement) or state.newborn > _NEGLIGIBLE * state.tracked:
            return None
        ratio, density = update_one_target(state.density, model, measurement, self._reduction, stream.child("thin"))
        peak = (
            math.exp(-model.log_clutter) / math.prod(stds := model.space[:, STD].tolist()) / _ROOT_TWO_PI ** len(stds)
        )
        odds = state.newborn / max(state.tracked * ratio, 1e-300)
        if odds > _NEGLIGIBLE_UNSEEN or odds * len(measurement) * peak > _NEGLIGIBLE:
            return None
        return bayes_update(state.absent, math.log(state.tracked) + safe_log(ratio), density)

    def _update_apart(
        self, state: Bernoulli, mixture: Mixture, model: Any, measurement: Floats, stream: Stream
    ) -> Bernoulli:
        """A newborn target is tracked once it gives a detection."""
        old = Hypotheses(mixture, model, measurement)
        weights = state.tracked * old.weights
        claims = np.bincount(old.detections + 1, weights / state.existence, len(measurement) + 1)[1:].astype(float)
        size = self.birth_count(state, self.components)
        new, missed = state.intensity().update(self.prior, model, measurement, size, claims, stream)
        weights, density = np.concatenate([weights, new.weights]), None
        if total := float(weights.sum()):
            kept, shares = prune(stream.child("thin").key, weights / total, *self._reduction[:2])
            density = self._reduction.merged(joint_posterior(old, new, kept, shares))
        return bayes_update(state.absent, safe_log(total), density, missed)

    @cached_property
    def _reduction(self) -> Reduction:
        if isinstance(self.prior.motion, Switching):
            return Reduction(self.components, LIGHTEST, least_leader=0.0, reach=_NEAR_WHEN_SWITCHING)
        return Reduction(self.components, LIGHTEST, least_leader=_HEAVY, reach=_NEAR)

    def locate(self, state: Bernoulli) -> tuple[Floats, Floats]:
        """The spatial median, which minimises the expected OSPA of order 1. After a few misses the mean would be
        dragged kilometres towards the small chance of a new target."""
        return median_and_error(self.prior.layout.kinematic_rows, *as_one_mixture(state, self.prior)[:3])

    def to_mixture(self, density: Mixture, stream: Stream) -> Mixture:
        return density

    def from_mixture(self, mixture: Mixture, stream: Stream) -> Mixture:
        return mixture.over_modes(len(linear_models(self.prior.motion)))
