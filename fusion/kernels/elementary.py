"""exp and log as polynomials. numba's own call the C library, which stops a loop from vectorising."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic

from fusion.kernels.compile import inline

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10

# The last bits of this plus a whole number are that number. Before AVX-512, no vector instruction converts between
# floats and integers of 64 bits.
_WHOLE, _WHOLE_BITS = 1.5 * 2.0**52, 0x4338000000000000


def _reinterpret(_: Any, value: Any) -> Any:
    """The same 64 bits, as an integer if they were a float and the other way round."""
    target = types.int64 if value == types.float64 else types.float64

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(target))

    return target(value), generate


cast_bits = cast(Callable[[Any], Any], intrinsic(_reinterpret))


@inline
def exp(x: float) -> float:
    """Relative error under 1e-13; zero below -700, and constant above 700."""
    bounded = min(max(x, -700.0), 700.0)
    rounded = bounded * 1.4426950408889634 + (_WHOLE + 1023)
    power = rounded - (_WHOLE + 1023)
    r = (bounded - power * _LN2_HIGH) - power * _LN2_LOW
    s = r * r  # odd and even terms apart, which halves the wait for each other's results
    odd = 1.0 + s * (1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800)))))
    even = 1.0 + s * (1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800)))))
    series, scale = even + r * odd, cast_bits(cast_bits(rounded) << 52)
    return series * scale if x >= -700.0 else 0.0


@inline
def log(x: float) -> float:
    """Absolute error under 1e-12 for normal numbers; minus infinity at zero."""
    bits = cast_bits(x)
    # The power that leaves a mantissa between the roots of 1/2 and 2
    biased = (bits + (0x3FF0000000000000 - 0x3FE6A09E667F3BCD)) >> 52 & 0x7FF
    power, mantissa = cast_bits(biased + _WHOLE_BITS) - (_WHOLE + 1023), cast_bits(bits - (biased - 1023 << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    t = s * s
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * (1 / 13 + t * (1 / 15)))))))
    return 2.0 * s * series + power * 0.6931471805599453 if x > 0.0 else -np.inf


@inline
def inverse_root(x: float) -> float:
    """Relative error under 1e-13 from 1e-30 to 1e38: single precision, which is quick, and one step of Newton's."""
    rough = np.float64(np.float32(1) / np.sqrt(np.float32(x)))
    return rough * (1.5 - 0.5 * x * rough * rough)


@inline
def wrap(difference: float, period: float) -> float:
    """The shortest equivalent of a difference of angles. A period of zero leaves it alone."""
    return difference - period * np.floor(difference / period + 0.5) if period > 0.0 else difference


@inline
def normal_tail(x: float) -> float:
    """The probability that a standard normal exceeds x, to 1e-7 (Abramowitz and Stegun, 26.2.17)."""
    t = 1.0 / (1.0 + 0.2316419 * abs(x))
    series = t * (0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))))
    tail = series * 0.3989422804014327 * exp(-0.5 * x * x)
    return tail if x >= 0.0 else 1.0 - tail
