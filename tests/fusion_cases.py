"""Small priors, sensors and plain references that the tests of `fusion` share."""

import itertools
import math

import numpy as np

from fusion import DetectionModel, Prior, Quantity, Stream
from fusion.platforms import Pose
from fusion.prior import Region
from fusion.sensors.base import Transmitter
from fusion.sensors.bistatic import DopplerReceiver
from fusion.sensors.detector import Detector
from fusion.sensors.imager import Imager
from fusion.sensors.radar import Radar


def stream(*names):
    return Stream(1).child(*names)


def columns(*states):
    return np.ascontiguousarray(np.array(states, float).T)


def normal(mean, std):
    return {"mean": mean, "std": std}


def uniform(low, high):
    return {"min": low, "max": high}


def make_prior(position=None, velocity=None, region=None, **settings):
    birth = {"position": position or normal(0, 10), "velocity": velocity or normal(0, 1)}
    defaults = {"motion": {"type": "constant-velocity", "q": 0.1}, "birth_probability": 0.1}
    if region is not None:
        defaults["region"] = Region(min=region[0], max=region[1])
    return Prior(birth=birth, **{**defaults, **settings})


def prior_in(layout, position, velocity, **settings):
    defaults = {"motion": {"type": "constant-velocity", "q": 0.1}, "birth_probability": 0.1}
    return Prior.model_validate(
        {"birth": {"position": position, "velocity": velocity}, **defaults, **settings}, context=layout
    )


def pose(state, heading=0.0, heading_rate=0.0):
    return Pose(columns(state), np.array([heading], float), np.array([heading_rate], float))


def detector(layout, **settings):
    return Detector.model_validate(settings, context=layout).models({})[""]


def doppler(transmitter=(0, 0), frequency=3e8, **settings):
    receiver = DopplerReceiver(**{"position": (1000, 0), "noise_std": 2, "max_doppler": 100, **settings})
    return receiver.models({"tx": Transmitter(position=transmitter, frequency=frequency)})["tx"]


def imager(**settings):
    return Imager(**{"pixels": (12, 9), "noise": {"type": "gaussian", "std": 1}, **settings}).models({})[""]


def radar(**settings):
    defaults = {
        "position": (0, 0),
        "range": {"min": 1000, "max": 2000, "cells": 10, "spread": 100},
        "range_rate": {"min": -40, "max": 40, "cells": 8, "spread": 10},
        "bearing": {"min": 0, "max": 60, "cells": 6, "spread": 10},
        "noise": {"type": "complex-gaussian", "power": 2},
    }
    return Radar(**{**defaults, **settings}).models({})[""]


class Position(DetectionModel):
    """Measures x and y, so that the Kalman filter is exact."""

    def __init__(self, std=1.0, detection_probability=1.0, clutter_rate=0.0, limit=100.0):
        super().__init__(dict.fromkeys("xy", Quantity(std, -limit, limit)), detection_probability, clutter_rate)

    def measure(self, states):
        return states[:2].copy()


def kalman_update(mean, covariance, position, std):
    """Also returns the density of the measurement."""
    spread, innovation = covariance[:2, :2] + std**2 * np.eye(2), position - mean[:2]
    gain = covariance[:, :2] @ np.linalg.inv(spread)
    density = math.exp(-innovation @ np.linalg.solve(spread, innovation) / 2) / math.sqrt(np.linalg.det(spread))
    return mean + gain @ innovation, covariance - gain @ covariance[:2], density / (2 * math.pi)


def moments(density):
    """The mean and covariance of its one target."""
    (mean,), (covariance,) = density.moments()
    return mean, covariance


def random_covariances(generator, count, size=4):
    roots = generator.normal(size=(count, size, size))
    return np.ascontiguousarray((roots @ roots.transpose(0, 2, 1) + 0.1 * np.eye(size)).transpose(1, 2, 0))


def distances_between(first, second):
    return np.array([[math.dist(a, b) for b in second] for a in first]).reshape(len(first), len(second))


def power_norm(values, order):
    worst = max(values, default=0.0)
    return worst * sum((value / worst) ** order for value in values) ** (1 / order) if worst else 0.0


def brute_ospa(distances, cutoff, order):
    size = max(distances.shape)
    padded = np.full((size, size), float(cutoff))
    padded[: distances.shape[0], : distances.shape[1]] = np.minimum(distances, cutoff)
    least = min(power_norm(padded[range(size), each].tolist(), order) for each in itertools.permutations(range(size)))
    return least / max(size, 1) ** (1 / order)


def matchings(rows, columns):
    """Every set of pairs in which no row or column comes twice."""
    for size in range(min(rows, columns) + 1):
        for chosen in itertools.combinations(range(rows), size):
            for partners in itertools.permutations(range(columns), size):
                yield list(zip(chosen, partners, strict=True))


def brute_gospa(distances, cutoff, order):
    alone = cutoff / 2 ** (1 / order)
    return min(
        power_norm([distances[pair] for pair in pairs] + [alone] * (sum(distances.shape) - 2 * len(pairs)), order)
        for pairs in matchings(*distances.shape)
    )
