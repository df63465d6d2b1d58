"""How much a scan is expected to tell."""

import numpy as np

from fusion.arrays import KINEMATIC, Floats
from fusion.kernels.detections import STD
from fusion.sensors.base import Informative
from fusion.sensors.detection import DetectionModel


def expected_gain(model: Informative, states: Floats, horizon: float) -> float:
    """How much a scan should lower the variance of the position that a target, spread like these states, will have
    `horizon` seconds later (m²).

    It is pD times what a linear update would remove. Mutual information would favour the sensors that measure
    velocity best, and a track would then drift further than with random turns.
    """
    seen = model.detection_probability(states)
    if states.shape[1] < 2 or not seen.any():
        return 0.0
    if isinstance(model, DetectionModel):
        values = model.values(states)
        scaled = model.difference(values, values[:, :1]) / model.space[:, STD, None]
        joint = np.cov(np.vstack([states[:KINEMATIC], scaled]), aweights=seen, bias=True)
        cross, spread = joint[:KINEMATIC, KINEMATIC:], joint[KINEMATIC:, KINEMATIC:]
        removed = cross @ np.linalg.pinv(np.eye(len(spread)) + spread) @ cross.T
    else:
        covariance = np.cov(states[:KINEMATIC], aweights=seen, bias=True)
        information = np.average(model.information(states), axis=2, weights=seen)
        removed = covariance - np.linalg.pinv(np.eye(KINEMATIC) + covariance @ information) @ covariance
    ahead = np.hstack([np.eye(2), horizon * np.eye(2)])
    return float(seen.mean() * np.trace(ahead @ removed @ ahead.T))
