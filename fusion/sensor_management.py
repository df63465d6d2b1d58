"""Sensor management: how much a scan is expected to tell."""

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.detections import STD
from fusion.sensors.base import Informative
from fusion.sensors.detection import DetectionModel
from fusion.state import StateLayout


def variance_reduction(model: Informative, layout: StateLayout, states: Floats, horizon: float) -> float:
    """How much a scan should lower the variance of the position that a target, spread like these states, will have
    `horizon` seconds later (m²).

    It is pD times what a linear update would remove: C (S + R)^-1 C' for the covariance S of the measurement, C of
    state and measurement, and R of noise; or on frames P - (I + P J)^-1 P, for that of the state and the information J.
    Mutual information would favour the sensors that measure
    velocity best, and a track would then drift further than with random turns.
    """
    seen, size = model.detection_probability(states), layout.size
    if states.shape[1] < 2 or not seen.any():
        return 0.0
    if isinstance(model, DetectionModel):
        values = model.values(states)
        scaled = model.difference(values, values[:, :1]) / model.space[:, STD, None]
        joint = np.cov(np.vstack([states[:size], scaled]), aweights=seen, bias=True)
        cross, measured = joint[:size, size:], joint[size:, size:]
        removed = cross @ np.linalg.pinv(np.eye(len(measured)) + measured) @ cross.T
    else:
        covariance = np.cov(states[:size], aweights=seen, bias=True)
        information = np.average(model.information(states), axis=2, weights=seen)
        removed = covariance - np.linalg.pinv(np.eye(size) + covariance @ information) @ covariance
    ahead = np.kron([1.0, horizon], np.eye(layout.dimensions))
    return float(seen.mean() * np.trace(ahead @ removed @ ahead.T))
