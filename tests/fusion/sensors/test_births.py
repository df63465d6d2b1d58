"""Weighted proposals against plain draws from the birth density, each weighted by its likelihood ratio."""

import numpy as np
import pytest
from fusion_cases import columns, doppler, imager, make_prior, normal, radar, stream, uniform

from fusion.densities.weights import Weights

COUNT = 100_000
DETECTIONS = {"noise_std": 4, "detection_probability": 0.9, "clutter_rate": 2, "max_doppler": 60}
RANGE, BEARING = {"range_std": 150, "max_range": 4000}, {"bearing_std": 10}
NORMAL = make_prior(normal([300, 900], [700, 500]), normal([5, -3], [12, 8]))
UNIFORM = make_prior(uniform([-900, -300], [1500, 1600]), uniform([-10, -20], [25, 10]))
AIRCRAFT, SPOT, ECHO = [200, 1000, 12, -9], [4.3, 3.8, 0, 0], [1300, 700, 5, 8, 4]
ROUND = {"min": 0, "max": 360, "cells": 12, "spread": 30}


def spots(position, intensity=2.5):
    return make_prior(position, intensity=intensity)


def echoes(position, velocity=None):
    return make_prior(position, velocity or normal([3, 5], [15, 10]), intensity=4)


CASES = {
    "doppler": (doppler(**DETECTIONS), NORMAL, AIRCRAFT),
    "doppler, uniform": (doppler(**DETECTIONS), UNIFORM, AIRCRAFT),
    "range": (doppler(**DETECTIONS, **RANGE), NORMAL, AIRCRAFT),
    "bearing": (doppler(**DETECTIONS, **BEARING), UNIFORM, AIRCRAFT),
    "compass": (doppler(**DETECTIONS, **BEARING, bearings="compass"), NORMAL, AIRCRAFT),
    "all three": (doppler(**DETECTIONS, **RANGE, **BEARING), UNIFORM, AIRCRAFT),
    "near the baseline": (doppler(**DETECTIONS, **RANGE), make_prior(normal([500, 0], 600)), [500, 400, 1, 1]),
    "on a line": (doppler(**DETECTIONS, **RANGE, **BEARING), make_prior(normal([0, 1000], [500, 0])), [99, 1000, 1, 1]),
    "radar equation": (
        doppler(**DETECTIONS | {"detection_probability": {"snr_db": 15, "at_range": 1000}}),
        NORMAL,
        AIRCRAFT,
    ),
    "imager": (imager(), spots(uniform(-0.5, [11.5, 8.5])), [*SPOT, 2.5]),
    "imager, unknown intensity": (imager(blur=0.8), spots(normal(4, 3), uniform(3, 9)), [*SPOT, 7]),
    "imager, rotated": (imager(rotation=30, pixel_size=(0.7, 1.2)), spots(normal(4, 3)), [*SPOT, 2.5]),
    "imager, partly covering": (imager(), spots(uniform([3.2, -6], [20, 5.1])), [*SPOT, 2.5]),
    "radar": (radar(), echoes(normal([1300, 700], 300)), ECHO),
    "radar, sliver": (radar(), echoes(uniform([900, 650], [2100, 750]), uniform(-20, 20)), ECHO),
    "radar, compass, all round": (radar(bearing=ROUND, bearings="compass"), echoes(normal([600, 300], 800)), ECHO),
    "radar, across the seam": (radar(bearing=ROUND), echoes(uniform([900, -500], [1800, 800])), ECHO),
}


def integrals(states, log_weights, about):
    """Of 1 and of each side of the target along each component, with their squared standard errors."""
    values = np.vstack([np.ones(states.shape[1]), states > about]) * np.exp(log_weights)
    return values.mean(axis=1), values.var(axis=1) / states.shape[1]


@pytest.mark.parametrize("name", CASES)
def test_births_are_correctly_weighted(name):
    model, prior, target = CASES[name]
    target = columns(target)
    scan, plain = model.draw(target, stream(name)), prior.draw_births(2 * COUNT, stream("plain"))
    expected, plain_error = integrals(plain, model.log_likelihood_ratio(scan, plain), target)
    found, error = integrals(*model.propose_births(scan, prior, COUNT, stream("proposed")), target)
    tolerance = 4 * np.sqrt(error + plain_error) + 1e-9
    assert tolerance[0] < 0.25 * expected[0], "too noisy to tell anything"
    assert (np.abs(found - expected) <= tolerance).all(), (found, expected)


@pytest.mark.parametrize("detections", [0, 7])
def test_fewer_births_than_detections_are_still_unbiased(detections):
    model, scan = doppler(**DETECTIONS), np.linspace(-50, 30, detections)[:, None]
    expected = np.exp(model.log_likelihood_ratio(scan, NORMAL.draw_births(COUNT, stream()))).mean()
    logs = [model.propose_births(scan, NORMAL, 4, stream(trial))[1] for trial in range(1500)]
    assert np.exp(Weights.from_logs(np.concatenate(logs)).log_mean) == pytest.approx(expected, rel=0.06)
