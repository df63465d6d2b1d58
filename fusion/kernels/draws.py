"""Counter-based random numbers: draw i of a key needs no earlier draw, so loops vectorise and split."""

import math

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.compile import inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_F = np.float32


@inline
def _bits(key: int, counter: int) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = np.uint64(key) + np.uint64(counter) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return z ^ (z >> np.uint64(31))


@inline
def uniform(key: int, counter: int) -> float:
    """Strictly between 0 and 1."""
    return (np.float64(np.int64(_bits(key, counter) >> np.uint64(12))) + 0.5) * 2.0**-52


@inline
def normal_pair(key: int, counter: int) -> tuple[float, float]:
    """Box and Muller's transform, in single precision, which doubles the width of the vectors.

    The radius takes 32 random bits, so the tails reach 6.7 standard deviations.
    """
    bits = _bits(key, counter)
    pattern = _F(_F(np.uint32(bits >> np.uint64(32))) + _F(0.5)).view(np.int32)
    power = np.int32((pattern - 0x3F3504F3) >> 23)
    mantissa = np.int32(pattern - (power << 23)).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    t = s * s
    log_mantissa = s * (_F(2) + t * (_F(2 / 3) + t * (_F(2 / 5) + t * _F(2 / 7))))
    radius = math.sqrt(abs(_F(np.int32(32 - power)) * _F(2 * 0.6931471805599453) - _F(2) * log_mantissa))
    half = _F(np.int32(bits)) * _F(math.pi * 2.0**-32)
    h = half * half
    sine = _F(1 / 120) - h * (_F(1 / 5040) - h * (_F(1 / 362880) - h * _F(1 / 39916800)))
    sine = half * (_F(1) - h * (_F(1 / 6) - h * sine))
    cosine = _F(1 / 720) - h * (_F(1 / 40320) - h * (_F(1 / 3628800) - h * _F(1 / 479001600)))
    cosine = _F(1) - h * (_F(1 / 2) - h * (_F(1 / 24) - h * cosine))
    first, second = radius * (cosine * cosine - sine * sine), radius * _F(2) * sine * cosine
    return np.float64(first), np.float64(second)


@kernel
def fill_uniform(start: int, stop: int, key: int, low: float, high: float, out: Floats) -> None:
    part = out[start:stop]
    for i in range(len(part)):
        part[i] = low + (high - low) * uniform(key, start + i)


@kernel
def fill_normal(start: int, stop: int, key: int, mean: float, std: float, out: Floats) -> None:
    half = (stop - start) // 2
    front, back = out[start : start + half], out[start + half : stop]
    for i in range(half):
        first, second = normal_pair(key, start + i)
        front[i] = mean + std * first
        back[i] = mean + std * second
    if len(back) > half:
        back[half] = mean + std * normal_pair(key, start + half)[0]
