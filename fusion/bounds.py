"""The posterior Cramér-Rao bound (Tichavský, Muravchik and Nehorai, 1998) along known paths."""

from typing import cast

import numpy as np

from fusion.arrays import Floats
from fusion.kernels import riccati
from fusion.motion import linear_models
from fusion.prior import Prior
from fusion.sensors.base import Informative, WeighsInformation, implements


def expected_information(model: Informative, states: Floats, scans: Floats) -> Floats:
    """(size, size, n): the information about each state, times its detection probability and its number of scans."""
    if implements(type(model), WeighsInformation):
        return cast(WeighsInformation, model).expected_information(states, scans)
    return scans * model.detection_probability(states) * model.information(states)


class CramerRaoBound:
    """P <- ((F P F' + Q)^-1 + J)^-1 over given times, from the birth covariance at `start`.

    F and Q are the motion's over each gap, and J is the Fisher information gained at its end.

    Of a switching motion it takes the first model, so it describes a target that keeps to that one.
    """

    def __init__(self, prior: Prior, start: float, times: Floats) -> None:
        model, layout = linear_models(prior.motion)[0], prior.layout
        gaps, which = np.unique(np.diff(times, prepend=start).round(9), return_inverse=True)
        pairs = np.array([model.transition(gap) for gap in gaps.tolist()], float).reshape(
            -1, 2, layout.size, layout.size
        )
        self._setting = (layout.kinematic_rows, prior.birth.covariance, pairs[which, 0], pairs[which, 1])

    def position_bound(self, information: Floats) -> Floats:
        """The root of the position trace (times, paths), from the information (size, size, times, paths)."""
        return np.sqrt(np.maximum(riccati.position_variances(*self._setting, information), 0.0))
