"""The model of a sensor whose detections are made of `QUANTITIES`."""

import copy
from abc import abstractmethod
from collections.abc import Mapping
from typing import Self

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.detections import HIGH, LOW, STD
from fusion.kernels.hypotheses import share_within_limits
from fusion.platforms import Poses
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.births import particle_births
from fusion.sensors.charts import Inverse, Limited, choose_inverse
from fusion.sensors.detection import DetectionModel, Quantity, space_of
from fusion.sensors.quantities import Geometry, MeasurementFunction


class ComposedModel(DetectionModel):
    """It has exact derivatives, starts tracks through its inverse, and can move.

    `measured` and `limited` are by the names of `QUANTITIES`. The second are not measured, and only bound the view.
    """

    def __init__(
        self,
        measured: Mapping[str, Quantity],
        limited: Mapping[str, Quantity],
        detection_probability: float,
        clutter_rate: float,
    ) -> None:
        super().__init__(measured, detection_probability, clutter_rate)
        self._names, self._limited, self._view = list(measured), list(limited), space_of(limited)
        self._stand({})

    @abstractmethod
    def geometry_at(self, poses: Poses) -> Geometry: ...

    def _stand(self, poses: Poses) -> None:
        self.geometry = geometry = self.geometry_at(poses)
        self.state_layout = geometry.layout
        self.function, self._bounds = (MeasurementFunction(names, geometry) for names in (self._names, self._limited))
        self._inverse: tuple[Prior, Inverse | None] | None = None

    def at(self, poses: Poses) -> Self:
        moved = copy.copy(self)
        moved._stand(poses)
        return moved

    def measure(self, states: Floats) -> Floats:
        return self.function.values(states)

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        return self.function.derivatives(states)

    def probability_in_view(self, states: Floats) -> Floats:
        """The detection probability, if no limit is in the way."""
        return self._probability

    def unlimited_probability(self, states: Floats) -> Floats:
        if not self._limited:
            return self.probability_in_view(states)
        return self.probability_in_view(states) * self._share_in_view(
            states, np.zeros((len(self._limited), states.shape[1]))
        )

    def probabilities_of_gaussians(self, means: Floats, covariances: Floats) -> tuple[Floats, Floats]:
        """A Gaussian across the limit of what is not measured is detected by the share of it that lies inside."""
        probability = self.probability_in_view(means)
        if self._limited:
            probability = probability * self._share_in_view(means, self._bounds.variances(means, covariances))
        return probability, probability

    def _share_in_view(self, states: Floats, variances: Floats) -> Floats:
        return share_within_limits(self._bounds.values(states), variances, self._view)

    def inverse(self, prior: Prior) -> Inverse | None:
        known = self._inverse
        if known is None or known[0] is not prior:
            measured = zip(self.function.sums, self.space, strict=True)
            quantities = [
                Limited(each, row[LOW], row[HIGH], column, row[STD]) for column, (each, row) in enumerate(measured)
            ]
            quantities += [
                Limited(each, row[LOW], row[HIGH]) for each, row in zip(self._bounds.sums, self._view, strict=True)
            ]
            self._inverse = known = (prior, choose_inverse(quantities, prior.birth.position, self.geometry.sensor))
        return known[1]

    def propose_births(self, measurement: Floats, prior: Prior, count: int, stream: Stream) -> tuple[Floats, Floats]:
        return particle_births(self, self.inverse(prior), measurement, prior, count, stream)
