"""The Bernoulli filter on a mixture of Gaussians."""

import math
from functools import cached_property
from typing import Any

from pydantic import Field

from fusion.arrays import Floats
from fusion.densities.mixture import MAX_COMPONENTS, Mixture, Reduction
from fusion.filters.base import Models, require
from fusion.filters.bernoulli import NOTHING, Belief, BernoulliFilter, as_one_mixture
from fusion.kernels.gaussians import median_and_error
from fusion.motion import Switching, linear_models
from fusion.parameters import Unfit
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel

_LIGHTEST = 1e-6  # lighter branches are drawn among, which keeps a settled track cheap


def check_gaussian(prior: Prior, models: Models) -> None:
    require(models, DetectionModel, "detections (detect_above turns frames into them)")
    if not linear_models(prior.motion):
        raise Unfit("Gaussian components need a linear or switching prior.motion")


class BernoulliMixture(BernoulliFilter):
    """At most one target, seen through detections. The recommended filter for Doppler.

    On Doppler alone the posterior is a thin curved sheet and the process noise is tiny, so point particles die
    out. Here each particle is a Gaussian with a second-order extended Kalman update. It branches on a miss and
    on each detection, and Fearnhead and Clifford's resampling chooses the branches to keep.
    """

    components: int = Field(default=500, ge=1, le=MAX_COMPONENTS)
    """The most Gaussians that it keeps, and the number that cover the birth density."""

    def check(self, models: Models) -> None:
        check_gaussian(self.prior, models)

    def predict(self, state: Belief, start: float, end: float, stream: Stream) -> Belief:
        if not state.tracked:
            return Belief(*state.aged(self.prior, end - start), None)
        mixture, staying = state.density.predict(self.prior.motion, end - start), 1.0
        if self.prior.region is not None:
            inside = self.prior.region.contains(mixture.means)
            staying = min(float(mixture.weights @ inside), 1.0)
            mixture = mixture.scaled(inside / (staying or 1))
        return Belief(*state.aged(self.prior, end - start, staying), mixture)

    def update(self, state: Belief, model: Any, measurement: Floats, stream: Stream) -> Belief:
        if not (existence := state.existence):
            return state
        shares = (state.tracked / existence, state.newborn / existence)
        mixture, births = state.density if state.tracked else Mixture.empty(), self.birth_count(state, self.components)
        mixture = mixture.with_births(self.prior, births, shares, stream)
        if self.prior.region is not None:
            mixture = mixture.scaled(self.prior.region.contains(mixture.means).astype(float))
        ratio, density = mixture.updated(model, measurement, self._reduction, stream.child("thin"))
        return state.given(math.log(existence) + math.log(ratio), density) if ratio else NOTHING

    @cached_property
    def _reduction(self) -> Reduction:
        """A heavy component takes in its near copies, which differ by old misses that no longer matter.
        Under a switching motion all do, as in the IMM filter, or histories of models would crowd out places."""
        if isinstance(self.prior.motion, Switching):
            return Reduction(self.components, _LIGHTEST, least_leader=0.0, reach=0.5)
        return Reduction(self.components, _LIGHTEST, least_leader=0.05, reach=1.0)

    def locate(self, state: Belief) -> tuple[Floats, Floats]:
        """The spatial median, which minimises the expected OSPA of order 1. After a few misses the mean would be
        dragged kilometres towards the small chance of a new target."""
        return median_and_error(*as_one_mixture(state, self.prior)[:3])

    def tracked_sample(self, density: Mixture, count: int, stream: Stream) -> Floats:
        return density.sample(count, stream)

    def to_mixture(self, density: Mixture, stream: Stream) -> Mixture:
        return density

    def from_mixture(self, mixture: Mixture, stream: Stream) -> Mixture:
        return mixture.over_modes(len(linear_models(self.prior.motion)))
