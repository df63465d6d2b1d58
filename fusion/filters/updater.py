"""The update of a mixture of Gaussians on a scan of detections, which every Gaussian filter shares."""

from typing import NamedTuple

from fusion.arrays import Floats, Indices
from fusion.densities.mixture import Mixture
from fusion.filters.base import Models, require
from fusion.kernels import hypotheses as kernels
from fusion.motion import linear_models
from fusion.parameters import Unfit
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel, in_order

# Lighter hypotheses are drawn among instead of all being kept, which makes a settled track cheap.
LIGHTEST = 1e-6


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


def _expanded(model: DetectionModel, means: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The measurement function to second order about each mean, and the detection probability there."""
    gradients, hessians = model.derivatives(means)
    return model.values(means), gradients, hessians, model.unlimited_probability(means)


class Hypotheses:
    """The ways each component can explain a scan: as a miss, or as one of the detections in its gate.

    A component of weight w gives the weight w (1 - pD) to its miss, and w pD N(z; h, S) / c to a detection z. Here pD
    is the detection probability, h and S the predicted measurement and its covariance, and c the density of clutter.
    """

    def __init__(self, mixture: Mixture, model: DetectionModel, measurement: Floats) -> None:
        self._mixture, self._scan = mixture, (in_order(measurement), model.space)
        self.components, self.detections, self.weights, self._innovation = kernels.hypothesise(
            mixture.rows,
            mixture.weights,
            mixture.covariances,
            *_expanded(model, mixture.means),
            *self._scan,
            model.log_clutter,
        )

    def posterior(self, kept: Indices, weights: Floats) -> Mixture:
        """The Kalman-updated components of the hypotheses that were kept."""
        mixture, parents = self._mixture, self.components[kept]
        prior = (mixture.means, mixture.covariances)
        updated = kernels.kalman_update(
            mixture.rows, prior, self._innovation, parents, self.detections[kept], *self._scan
        )
        return Mixture(weights, *updated, mixture.modes[parents])


def update_one_target(
    mixture: Mixture, model: DetectionModel, measurement: Floats, reduction: Reduction, stream: Stream
) -> tuple[float, Mixture]:
    """The sum of the weights of its `Hypotheses`, which is the scan's mean likelihood ratio, and their reduced
    posterior. It is one compiled call."""
    weights, means, covariances, modes, _ = mixture
    ratio, weights, means, covariances, modes = kernels.update(
        model.state_layout.kinematic_rows, stream.key, weights, means, covariances, modes,
        *_expanded(model, means), in_order(measurement), model.space, model.log_clutter, *reduction,
    )  # fmt: skip
    return ratio, Mixture(weights, means, covariances, modes)
