"""A likelihood ratio averages 1 over target-free data, and its inverse averages 1 over data with the target."""

import numpy as np
import pytest
from fusion_cases import columns, doppler, imager, radar, stream

RANGE, BEARING = {"range_std": 500, "max_range": 6000}, {"bearing_std": 40}
DETECTIONS = {"noise_std": 12, "detection_probability": 0.6, "clutter_rate": 20}
CROSS = [[0, 0.5, 0], [0.3, 1, 0.6], [0, 0.2, 0]]
AIRCRAFT, SPOT, ECHO = [-900, 1200, 10, -8], [4.3, 3.8, 0, 0], [1300, 700, 5, 8]


def spherical(kind, shape, **settings):
    return {"type": kind, "shape": shape, "std": 1, **settings}


CASES = {
    "doppler": (doppler(**DETECTIONS), AIRCRAFT),
    "range": (doppler(**DETECTIONS, **RANGE), AIRCRAFT),
    "bearing": (doppler(**DETECTIONS, **BEARING), AIRCRAFT),
    "range and compass": (doppler(**DETECTIONS, **RANGE, **BEARING, bearings="compass"), AIRCRAFT),
    "radar equation": (doppler(**DETECTIONS | {"detection_probability": {"snr_db": 12, "at_range": 1800}}), AIRCRAFT),
    "point": (imager(background=3, noise={"type": "gaussian", "std": 2}), [*SPOT, 1.2]),
    "blur": (imager(blur=0.9, gain=-2, rotation=20), [*SPOT, 1]),
    "signature": (imager(signature=CROSS), [*SPOT, 0.5]),
    "dead pixels": (imager(blur=0.9, background=5, dead_pixels=[(4, 4), (5, 3)]), [*SPOT, 2.5]),
    "complex gaussian": (imager(noise={"type": "complex-gaussian", "power": 8}), [*SPOT, 1.2]),
    "k": (imager(noise=spherical("k", 3)), [*SPOT, 0.4]),
    "k, blur, dead": (imager(noise=spherical("k", 4, window=5), blur=0.9, dead_pixels=[(4, 4)]), [*SPOT, 1.5]),
    "weibull": (imager(noise=spherical("weibull", 1.8), signature=CROSS), [*SPOT, 0.3]),
    "radar exponential": (radar(), [*ECHO, 0.7]),
    "radar rician": (radar(likelihood="rician"), [*ECHO, 0.7]),
}
TRIALS = 2000


def log_ratios(name, present):
    model, state = CASES[name][0], columns(CASES[name][1])
    scans = (model.draw(state[:, : int(present)].copy(), stream(name, present, trial)) for trial in range(TRIALS))
    return np.array([model.log_likelihood_ratio(scan, state)[0] for scan in scans])


def assert_averages_one(ratios):
    assert 0.15 < ratios.std() < 1.5, "the target is too faint or too bright for this test to tell anything"
    assert ratios.mean() == pytest.approx(1, abs=3.5 * ratios.std() / TRIALS**0.5)


@pytest.mark.parametrize("name", CASES)
def test_ratio_averages_one_without_a_target(name):
    assert_averages_one(np.exp(log_ratios(name, False)))


@pytest.mark.parametrize("name", [name for name in CASES if name != "radar exponential"])
def test_inverse_ratio_averages_one_with_the_target(name):
    """This ties the ratio to the simulated target. The exponential law is an approximation, and is left out."""
    assert_averages_one(np.exp(-log_ratios(name, True)))
