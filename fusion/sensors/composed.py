"""The model of a sensor whose detections are made of `QUANTITIES`."""

import copy
import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Self

import numpy as np

from fusion.arrays import Floats
from fusion.densities.mixture import Mixture
from fusion.kernels.detections import HIGH, LOW, STD
from fusion.kernels.hypotheses import share_within_limits
from fusion.kernels.observables import Expansion
from fusion.platforms import Poses
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.births import particle_births
from fusion.sensors.charts import Inverse, Limited, choose_inverse
from fusion.sensors.detection import DetectionModel, Quantity, space_of
from fusion.sensors.quantities import QUANTITIES, Geometry, MeasurementFunction
from fusion.sensors.views import View, Zone, zones_beyond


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
        self.has_unmeasured_limits = bool(limited)
        self._stand({})

    @abstractmethod
    def geometry_at(self, poses: Poses) -> Geometry: ...

    def _stand(self, poses: Poses) -> None:
        self.geometry = geometry = self.geometry_at(poses)
        self.state_layout = geometry.layout
        self.function, self._bounds = (MeasurementFunction(names, geometry) for names in (self._names, self._limited))
        self._inverse: tuple[Prior, Inverse | None] | None = None
        self._zones: list[Zone] | None = None

    def at(self, poses: Poses) -> Self:
        moved = copy.copy(self)
        moved._stand(poses)
        return moved

    def measure(self, states: Floats) -> Floats:
        return self.function.values(states)

    def derivatives(self, states: Floats) -> tuple[Floats, Floats]:
        return self.function.derivatives(states)

    def values_and_derivatives(self, states: Floats) -> Expansion:
        kind = type(self)
        if kind.measure is not ComposedModel.measure or kind.derivatives is not ComposedModel.derivatives:
            return super().values_and_derivatives(states)
        expansion = self.function.expansion(states)
        if self._angles:
            self._wrapped(expansion[0])
        return expansion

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

    def detected(self, born: Mixture, through: Inverse) -> Mixture:
        """New targets times their detection probability. The inverse has kept them within the limits of its chart."""
        born = born.scaled(self.probability_in_view(born.means))
        zones = self.blind_zones(measured=False)
        charted = [len(self.space) + index for index, each in enumerate(self._bounds.sums) if through.bounds(each)]
        if zones := [zone for zone in zones if zone[0] not in charted]:
            return View(self.linearised, zones).cut(born, np.zeros(len(born.weights), bool))[0]
        return born

    def blind_zones(self, *, measured: bool) -> list[Zone]:
        """Its quantities are numbered with those that it measures first. What they cannot be is no zone."""
        if self._zones is None:
            self._zones = zones_beyond(self._open_space())
        return [zone for zone in self._zones if measured or zone[0] >= len(self.space)]

    def _open_space(self) -> Floats:
        """With no limit where nothing can lie beyond it."""
        space = np.vstack([self.space, self._view])
        for row, name in zip(space, self._names + self._limited, strict=True):
            definition = QUANTITIES[name]
            least, most = definition.extent(self.geometry) if definition.extent else (definition.least, math.inf)
            if not definition.period:
                row[LOW], row[HIGH] = (
                    row[LOW] if row[LOW] > least else -math.inf,
                    row[HIGH] if row[HIGH] < most else math.inf,
                )
        return space

    def linearised(self, states: Floats) -> tuple[Floats, Floats]:
        """The values and gradients of the quantities that `blind_zones` numbers."""
        values, gradients, _ = self.values_and_derivatives(states)
        if not self._limited:
            return values, gradients
        bounds, slopes, _ = self._bounds.expansion(states)
        return np.vstack([values, bounds]), np.vstack([gradients, slopes])

    def propose_births(self, measurement: Floats, prior: Prior, count: int, stream: Stream) -> tuple[Floats, Floats]:
        return particle_births(self, self.inverse(prior), measurement, prior, count, stream)


def inverse_of(model: object, prior: Prior) -> Inverse | None:
    return model.inverse(prior) if isinstance(model, ComposedModel) else None


def view_of(model: DetectionModel, *, measured: bool = True) -> View:
    """Without `measured`, only its limits on what it does not measure."""
    if isinstance(model, ComposedModel):
        return View(model.linearised, model.blind_zones(measured=measured))
    return View(lambda states: model.values_and_derivatives(states)[:2], zones_beyond(model.space) * measured)
