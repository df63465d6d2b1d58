"""How much a scan is expected to tell."""

import numpy as np

from fusion.arrays import KINEMATIC, Floats
from fusion.kernels.detections import STD
from fusion.sensors.base import Informative
from fusion.sensors.detection import DetectionModel


def expected_gain(model: Informative, states: Floats) -> float:
    """The mutual information between a scan and a target spread like these states, in nats.

    It is pD log det(I + S R^-1) / 2, with S the covariance of the noise-free measurement over the states, which
    takes the measurement as Gaussian. For frames, S R^-1 is the states' covariance times the Fisher information.
    """
    seen = model.detection_probability(states)
    if states.shape[1] < 2 or not seen.any():
        return 0.0
    if isinstance(model, DetectionModel):
        values = model.values(states)
        scaled = model.difference(values, values[:, :1]) / model.space[:, STD, None]
        spread = np.atleast_2d(np.cov(scaled, aweights=seen, bias=True))
    else:
        spread = np.cov(states[:KINEMATIC]) @ np.average(model.information(states), axis=2, weights=seen)
    return float(seen.mean() * np.linalg.slogdet(np.eye(len(spread)) + spread)[1] / 2)
