import math

import numpy as np
import pytest
from fusion_cases import stream
from scipy import integrate, stats
from scipy.special import gamma, kv

from fusion.sensors.noise import ComplexGaussian, K, Weibull

COUNT = 20_000


def envelopes(noise):
    """One from each window, so that they are independent."""
    return np.abs(noise.standard(COUNT * noise.window, stream(noise.shape, noise.window))[:: noise.window])


@pytest.mark.parametrize("window", [1, 2, 8])
@pytest.mark.parametrize("shape", [0.3, 1.5, 20])
def test_k_envelope(shape, window):
    def below(envelope):
        scaled = math.sqrt(2 * shape) * envelope
        return 1 - 2 / gamma(shape) * (scaled / 2) ** shape * kv(shape, scaled)

    assert stats.kstest(envelopes(K(std=1, shape=shape, window=window)), below).pvalue > 1e-3


@pytest.mark.parametrize("window", [1, 2, 8])
@pytest.mark.parametrize("shape", [0.5, 1.2, 2])
def test_weibull_envelope(shape, window):
    law = stats.weibull_min(shape, scale=math.sqrt(2 / gamma(1 + 2 / shape)))
    assert stats.kstest(envelopes(Weibull(std=1, shape=shape, window=window)), law.cdf).pvalue > 1e-3


@pytest.mark.parametrize("count", [1, 3, 4])
@pytest.mark.parametrize(
    ("kind", "shape"), [(K, 0.5), (K, 1.5), (K, 300), (K, 1000), (Weibull, 0.5), (Weibull, 1.3), (Weibull, 2)]
)
def test_the_density_is_that_of_the_draws(kind, shape, count):
    """Also of a window cut short, as by a dead pixel."""
    noise, logs = kind(std=1, shape=shape, window=4), np.linspace(-40, 12, 10_000)
    log_density = noise.log_density(np.exp(logs), count) + count * logs
    below = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), initial=0)
    cells = noise.standard(4 * COUNT, stream(shape, count)).reshape(-1, 4)[:, :count]
    drawn = np.log((np.abs(cells) ** 2).sum(axis=1))
    assert stats.kstest(drawn, lambda values: np.interp(values, logs, below / below[-1])).pvalue > 1e-3


def test_complex_gaussian_has_its_power():
    noise = ComplexGaussian(power=5)
    power = np.abs(noise.standard(COUNT, stream()) * noise.deviation) ** 2
    assert stats.kstest(power, stats.expon(scale=5).cdf).pvalue > 1e-3
