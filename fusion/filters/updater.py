"""The update of a mixture of Gaussians on a scan of detections, which every Gaussian filter shares."""

from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.densities.mixture import Mixture
from fusion.filters.base import Models, require
from fusion.kernels import hypotheses as kernels
from fusion.kernels.detections import TINY
from fusion.kernels.merging import merge
from fusion.motion import linear_models
from fusion.parameters import Unfit
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.births import gaussian_births
from fusion.sensors.charts import Inverse
from fusion.sensors.composed import ComposedModel
from fusion.sensors.detection import DetectionModel, in_order

# Lighter hypotheses are drawn among instead of all being kept, which makes a settled track cheap.
LIGHTEST = 1e-6

# A detection that the tracks predicted with over this many times the density of an even spread is hardly a new
# target's, so it gets fewer components.
_FORESEEN = 30.0


class Reduction(NamedTuple):
    """How a posterior is kept small: see `kernels.hypotheses.prune` and `kernels.merging.cluster`."""

    limit: int
    floor: float
    least_leader: float
    reach: float


def check_gaussian(prior: Prior, models: Models) -> None:
    require(models, DetectionModel, "detections (detect_above turns frames into them)")
    if not linear_models(prior.motion):
        raise Unfit("Gaussian components need a linear or switching prior.motion")


def _expanded(model: DetectionModel, mixture: Mixture) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The measurement function to second order about each mean, and the detection probabilities there."""
    means = mixture.means
    return model.values(means), *model.derivatives(means), *model.probabilities_of_gaussians(means, mixture.covariances)


def _inverse(model: DetectionModel, prior: Prior) -> Inverse | None:
    return model.inverse(prior) if isinstance(model, ComposedModel) else None


class Hypotheses:
    """The ways each component can explain a scan: as a miss, or as one of the detections in its gate.

    A component of weight w gives the weight w (1 - pD) to its miss, and w pD N(z; h, S) / c to a detection z. Here pD
    is the detection probability, h and S the predicted measurement and its covariance, and c the density of clutter.
    The components from `only_missed` on explain no detection.
    """

    def __init__(
        self, mixture: Mixture, model: DetectionModel, measurement: Floats, only_missed: int | None = None
    ) -> None:
        self._mixture, self._scan = mixture, (in_order(measurement), model.space)
        values, gradients, hessians, at_detections, overall = _expanded(model, mixture)
        if only_missed is not None:
            at_detections = at_detections * (np.arange(len(mixture.weights)) < only_missed)
        self.components, self.detections, self.weights, self._innovation = kernels.hypothesise(
            mixture.rows, mixture.weights, mixture.covariances, values, gradients, hessians, at_detections, overall,
            *self._scan, model.log_clutter,
        )  # fmt: skip
        self._unused = self.detections  # the detection of each, unless its component has taken that in already

    @classmethod
    def with_births(
        cls,
        covered: Mixture,
        births: int,
        prior: Prior,
        model: DetectionModel,
        measurement: Floats,
        existence: Floats | None = None,
    ) -> "Hypotheses":
        """For a mixture whose last `births` components cover the birth density.

        If the sensor has an inverse, those keep only their misses, and each detection gets up to as many components of
        its own, which are numbered after them. `existence` is that of each component before the births, unless its
        weight includes it.
        """
        through, known = _inverse(model, prior), len(covered.weights) - births
        if through is None or not births or not len(measurement):
            return cls(covered, model, measurement)
        made = cls(covered, model, measurement, known)
        hits = np.flatnonzero(made.detections != kernels.MISSED)
        claims = made.weights[hits] * (1 if existence is None else existence[made.components[hits]])
        sharpness = np.bincount(made.detections[hits], claims, len(measurement)) * max(model.clutter_rate, TINY)
        limits = (births * np.sqrt(_FORESEEN / np.maximum(sharpness, _FORESEEN))).astype(np.int64)
        born, detections = gaussian_births(model, through, made._scan[0], prior, limits)
        made._mixture, count = Mixture.join([covered, born]), len(detections)
        made.components = np.concatenate([made.components, len(covered.weights) + np.arange(count)])
        made.weights = np.concatenate([made.weights, born.weights * covered.weights[known:].sum()])
        made._unused = np.concatenate([made.detections, np.full(count, kernels.MISSED)])
        made.detections = np.concatenate([made.detections, detections])
        return made

    def posterior(self, kept: Indices, weights: Floats) -> Mixture:
        """The Kalman-updated components of the hypotheses that were kept."""
        mixture, parents = self._mixture, self.components[kept]
        prior = (mixture.means, mixture.covariances)
        updated = kernels.kalman_update(mixture.rows, prior, self._innovation, parents, self._unused[kept], *self._scan)
        return Mixture(weights, *updated, mixture.modes[parents])


def update_one_target(
    mixture: Mixture,
    births: int,
    prior: Prior,
    model: DetectionModel,
    measurement: Floats,
    reduction: Reduction,
    stream: Stream,
) -> tuple[float, Mixture]:
    """The sum of the weights of its `Hypotheses.with_births`, which is the scan's mean likelihood ratio, and their
    reduced posterior."""
    rows, (limit, floor, least_leader, reach) = prior.layout.kinematic_rows, reduction
    if _inverse(model, prior) is None:  # the same steps as below, in one compiled call
        ratio, weights, means, covariances, modes = kernels.update(
            rows, stream.key, *mixture[:4], *_expanded(model, mixture), in_order(measurement), model.space,
            model.log_clutter, *reduction,
        )  # fmt: skip
        return ratio, Mixture(weights, means, covariances, modes)
    hypotheses = Hypotheses.with_births(mixture, births, prior, model, measurement)
    if not (ratio := float(hypotheses.weights.sum())):
        return ratio, mixture
    posterior = hypotheses.posterior(*kernels.prune(stream.key, hypotheses.weights / ratio, limit, floor))
    return ratio, Mixture(*merge(rows, *posterior.components, limit, least_leader, reach))
