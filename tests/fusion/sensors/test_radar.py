import numpy as np
import pytest
from fusion_cases import columns, make_prior, normal, radar, stream, uniform
from scipy import stats

STATES = make_prior(normal([1300, 500], 500), normal(0, 20), intensity=uniform(1, 9)).draw_births(40, stream())
TARGET = np.array([1300.0, 700, 5, 8, 6])
ROUND = {"min": 0, "max": 360, "cells": 24, "spread": 20}


def dense_power(settings, state, reach=3.5):
    """Cut where the filters cut it."""
    offset = complex(*(state[:2] - settings.position))
    bearing = 90 - np.angle(offset, deg=True) if settings.bearings == "compass" else np.angle(offset, deg=True)
    values, factors = (abs(offset), (complex(*state[2:4]) * abs(offset) / offset).real, bearing), []
    for axis, value in zip((settings.range, settings.range_rate, settings.bearing), values, strict=True):
        apart = axis.min + axis.step * (np.arange(axis.cells) + 0.5) - value
        apart = (apart + 180) % 360 - 180 if axis is settings.bearing else apart
        within = np.abs(apart) / axis.step <= np.ceil(reach * axis.width - 0.5) + 0.5
        factors.append(within * np.exp(-((apart / axis.spread) ** 2)))
    return settings.gain * state[4] * np.einsum("a,b,c", *factors)


def log_exponential(scan, power):
    return (stats.expon.logpdf(scan, scale=2 + power) - stats.expon.logpdf(scan, scale=2)).sum()


def log_rician(scan, power):
    return (stats.rice.logpdf(scan**0.5, power**0.5) - stats.rayleigh.logpdf(scan**0.5)).sum()


@pytest.mark.parametrize(("likelihood", "twin"), [("exponential", log_exponential), ("rician", log_rician)])
@pytest.mark.parametrize(
    "settings", [{}, {"bearing": ROUND, "gain": 2}, {"bearings": "compass", "position": (90, -70)}]
)
def test_ratio_against_scipy_densities(likelihood, twin, settings):
    model = radar(likelihood=likelihood, **settings)
    scan = model.draw(STATES[:, :3].copy(), stream("scan"))
    expected = [twin(scan, dense_power(model.radar, state)) for state in STATES.T]
    assert model.log_likelihood_ratio(scan, STATES) == pytest.approx(expected, abs=1e-3)


def test_the_powers_of_two_targets_add():
    model, beside = radar(), STATES + np.array([[60], [0], [3], [0], [0]])
    scan = model.draw(STATES[:, :3].copy(), stream("scan"))
    powers = [[dense_power(model.radar, state) for state in states.T] for states in (STATES, beside)]
    expected = [log_exponential(scan, power) for power in np.add(*powers)]
    assert model.joint_log_likelihood_ratio(scan, [STATES, beside]) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("fluctuation", ["steady", "swerling-1"])
def test_the_law_of_the_power_in_a_cell(fluctuation):
    model = radar(fluctuation=fluctuation)
    power = dense_power(model.radar, TARGET)
    drawn = [model.draw(columns(TARGET), stream(trial)).flat[power.argmax()] for trial in range(1500)]
    law = stats.ncx2(2, power.max()) if fluctuation == "steady" else stats.expon(scale=2 + power.max())
    assert stats.kstest(drawn, law.cdf).pvalue > 1e-3


def test_information_against_differences():
    model, steps = radar(), 1e-3 * np.eye(5)[:4]
    amplitudes = [
        [dense_power(model.radar, TARGET + sign * step, 99).ravel() ** 0.5 for step in steps] for sign in (1, -1)
    ]
    slopes = np.subtract(*amplitudes) / 2e-3
    expected = slopes @ slopes.T
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert model.information(columns(TARGET))[:, :, 0] / scale == pytest.approx(expected / scale, abs=0.01)


def test_states_without_an_intensity_have_one_of_1():
    model = radar()
    assert np.allclose(model.information(STATES[:4]), model.information(np.vstack([STATES[:4], np.ones(40)])))
