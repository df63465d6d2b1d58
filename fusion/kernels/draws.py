"""Counter-based random numbers: draw i of a key needs no earlier draw, so loops vectorise and split."""

import math

import numpy as np

from fusion.arrays import Floats
from fusion.kernels.compile import CHUNK, inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1, _MIX_2 = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_SPREAD_1, _SPREAD_2 = np.uint64(0xA0761D6478BD642F), np.uint64(0xE7037ED1A0B428DB)
_KEY_BITS = np.uint64(2**63 - 1)
_ONE = np.uint64(0x3FF0000000000000)  # the bits of 1.0
_F = np.float32


@inline
def _state(key: int, counter: int) -> np.uint64:
    """Loops add `_GOLDEN` for the next counter's, since a vector of 64-bit products is slow before AVX-512."""
    return np.uint64(key) + np.uint64(counter) * _GOLDEN


@inline
def _bits(z: np.uint64) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    z = (z ^ (z >> np.uint64(30))) * _MIX_1
    z = (z ^ (z >> np.uint64(27))) * _MIX_2
    return z ^ (z >> np.uint64(31))


@inline
def _folded_product(a: np.uint64, b: np.uint64) -> np.uint64:
    """The exclusive or of the two halves of a product of 128 bits."""
    half, mask = np.uint64(32), np.uint64(2**32 - 1)
    middle = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
    high = (a >> half) * (b >> half) + (middle >> half) + ((a & mask) * (b >> half) + (middle & mask) >> half)
    return high ^ a * b


@kernel
def child_key(key: int, number: int) -> int:
    """Multiplying and folding mixes as well as hashing would, and is several times quicker."""
    mixed = (_folded_product(np.uint64(key) ^ _SPREAD_2, _SPREAD_1) ^ np.uint64(number)) & _KEY_BITS
    mixed = _folded_product(mixed, _SPREAD_2) & _KEY_BITS
    return np.int64((mixed ^ mixed >> np.uint64(31)) * _SPREAD_1 & _KEY_BITS)  # type: ignore[return-value]


@inline
def _to_uniform(bits: np.uint64) -> float:
    return np.uint64(bits >> np.uint64(12) | _ONE).view(np.float64) - (1 - 2.0**-53)


@inline
def uniform(key: int, counter: int) -> float:
    """Strictly between 0 and 1."""
    return _to_uniform(_bits(_state(key, counter)))


@inline
def _radius(bits: np.uint32) -> np.float32:
    """The root of -2 log u. With 32 random bits the tails reach 6.7 standard deviations."""
    pattern = _F(_F(bits) + _F(0.5)).view(np.int32)
    power = np.int32(np.int32(pattern - 0x3F3504F3) >> 23)
    mantissa = np.int32(pattern - (power << 23)).view(_F)
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    t = s * s
    log_mantissa = s * (_F(2) + t * (_F(2 / 3) + t * (_F(2 / 5) + t * _F(2 / 7))))
    return np.sqrt(abs(_F(np.int32(32 - power)) * _F(2 * 0.6931471805599453) - _F(2) * log_mantissa))


@inline
def _direction(bits: np.uint32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of a uniform angle, from polynomials in half of it."""
    half = _F(np.int32(bits)) * _F(math.pi * 2.0**-32)
    h = half * half
    sine = _F(1 / 120) - h * (_F(1 / 5040) - h * (_F(1 / 362880) - h * _F(1 / 39916800)))
    sine = half * (_F(1) - h * (_F(1 / 6) - h * sine))
    cosine = _F(1 / 720) - h * (_F(1 / 40320) - h * (_F(1 / 3628800) - h * _F(1 / 479001600)))
    cosine = _F(1) - h * (_F(1 / 2) - h * (_F(1 / 24) - h * cosine))
    return cosine * cosine - sine * sine, _F(2) * sine * cosine


@inline
def to_normal_pair(bits: np.uint64) -> tuple[float, float]:
    """Box and Muller's transform of the two halves of 64 bits."""
    radius, (cosine, sine) = _radius(np.uint32(bits >> np.uint64(32))), _direction(np.uint32(bits))
    return np.float64(radius * cosine), np.float64(radius * sine)


@inline
def normal_pair(key: int, counter: int) -> tuple[float, float]:
    return to_normal_pair(_bits(_state(key, counter)))


@kernel
def normal_pairs(key: int, counter: int, count: int, first: Floats, second: Floats) -> None:
    """`normal_pair` for successive counters, into single-precision arrays.

    Three short loops keep the processor fuller than one long one, and single precision doubles their width.
    """
    high, low, state = first.view(np.uint32), second.view(np.uint32), _state(key, counter)
    for i in range(count):
        bits, state = _bits(state), state + _GOLDEN
        high[i], low[i] = np.uint32(bits >> np.uint64(32)), np.uint32(bits)
    for i in range(count):
        first[i] = _radius(_F(first[i]).view(np.uint32))
    for i in range(count):
        radius, (cosine, sine) = first[i], _direction(_F(second[i]).view(np.uint32))
        first[i], second[i] = radius * cosine, radius * sine


@kernel
def fill_uniform(start: int, stop: int, key: int, low: float, high: float, out: Floats) -> None:
    part, state = out[start:stop], _state(key, start)
    for i in range(len(part)):
        part[i], state = low + (high - low) * _to_uniform(_bits(state)), state + _GOLDEN


@kernel
def fill_normal(start: int, stop: int, key: int, mean: float, std: float, out: Floats) -> None:
    noise = np.empty(2 * CHUNK, _F)
    for first in range(start, stop, 2 * CHUNK):
        part = out[first : min(first + 2 * CHUNK, stop)]
        half = (len(part) + 1) // 2
        normal_pairs(key, first, half, noise[:half], noise[half:])
        for i in range(len(part)):
            part[i] = mean + std * noise[i]


@kernel
def fill_rows(start: int, stop: int, key: int, is_uniform: bool, parameters: Floats, out: Floats) -> None:
    """Each row from its own two parameters, and its own key: keys that differ in their top ten bits never meet."""
    for row in range(len(out)):
        own = key ^ (row % 4) << 62 ^ (row // 4) << 54
        if is_uniform:
            fill_uniform(start, stop, own, parameters[row, 0], parameters[row, 1], out[row])
        else:
            fill_normal(start, stop, own, parameters[row, 0], parameters[row, 1], out[row])
