"""The noise in a frame: Gaussian, or K and Weibull clutter (Bruno and Moura, 2001, section 3.2)."""

import math
from abc import abstractmethod
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, WithJsonSchema, model_validator
from scipy.special import gammaln, kve, logsumexp

from fusion.arrays import Floats
from fusion.kernels import cells
from fusion.kernels.cells import Frame
from fusion.parameters import LARGEST, Parameters, Positive, Unfit, by_type
from fusion.random import Stream
from fusion.sensors.base import Measurement

_TABLE_SIZE = 7000  # steps of the log of power, which reach e^30


def _as_pixel_map(value: Any) -> Floats:
    try:
        array = np.array(value, float)
    except (TypeError, ValueError, OverflowError):
        raise Unfit("must be a number, rows of numbers of equal length, or {file: NAME}") from None
    if array.ndim not in (0, 2) or not array.size or not (np.abs(array) <= LARGEST).all():
        raise Unfit("must be a finite number, or rows of them")
    return array


_ROWS = {"type": "array", "items": {"type": "array", "items": {"type": "number"}}}
_FILE = {"type": "object", "properties": {"file": {"type": "string"}}, "required": ["file"]}
PixelMap = Annotated[Any, AfterValidator(_as_pixel_map), WithJsonSchema({"anyOf": [{"type": "number"}, _ROWS, _FILE]})]


class Noise(Parameters):
    std: PixelMap
    """Its standard deviation, in each quadrature if it is complex: a number, rows of one per pixel, or `{file}`."""

    is_complex: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_positive(self) -> Self:
        if self.std is not None and np.min(self.std) < 1 / LARGEST:
            raise Unfit("must be greater than 0", "std")
        return self

    @property
    def deviation(self) -> Floats:
        return self.std

    @abstractmethod
    def standard(self, count: int, stream: Stream) -> Measurement:
        """Noise for cells in their flat order, with a standard deviation of 1."""

    def prepare(self, residual: Measurement, weight: Floats) -> Frame:
        """From a flat frame less its background, and 1 / std, both zero in dead cells."""
        precision = weight * weight
        evenness = float(precision[0]) if precision.min() == precision.max() else 0.0
        return Frame(cells.GAUSSIAN, residual.real * precision, precision, evenness=evenness)


class Gaussian(Noise):
    """Independent and real. Assumed of a complex frame, it reads the real part, where the target is."""

    is_complex: ClassVar[bool] = False

    def standard(self, count: int, stream: Stream) -> Floats:
        return stream.generator().standard_normal(count)


class ComplexGaussian(Noise):
    """Independent and circular."""

    std: PixelMap = None
    """Instead of `power`: the standard deviation of each quadrature."""
    power: Positive | None = None
    """The mean squared magnitude."""

    @model_validator(mode="after")
    def _check_one(self) -> Self:
        if (self.std is None) == (self.power is None):
            raise Unfit("give either power or std; null removes an inherited key")
        return self

    @property
    def deviation(self) -> Floats:
        return self.std if self.power is None else np.array(math.sqrt(self.power / 2))

    def standard(self, count: int, stream: Stream) -> Measurement:
        return stream.generator().standard_normal(2 * count).view(complex)


class Spherical(Noise):
    """Independent windows of cells, each a Gaussian direction times a random length."""

    window: int = Field(default=2, ge=1, le=64)
    """How many complex cells, running along rows, share one texture."""

    @abstractmethod
    def log_density(self, power: Floats, count: int) -> Floats:
        """Of `count` cells whose squared magnitudes sum to `power`, up to a constant.

        This is h of Bruno and Moura (2001), equation 25.
        """

    @abstractmethod
    def draw_power(self, windows: int, generator: np.random.Generator) -> Floats: ...

    def standard(self, count: int, stream: Stream) -> Measurement:
        generator, windows = stream.generator(), -(-count // self.window)
        directions = generator.standard_normal((windows, 2 * self.window))
        scales = np.sqrt(self.draw_power(windows, generator) / (directions**2).sum(axis=1))
        return (directions * scales[:, None]).view(complex).ravel()[:count]

    @cached_property
    def _table(self) -> Floats:
        power = np.exp(cells.TABLE_START + cells.TABLE_STEP * np.arange(_TABLE_SIZE))
        return np.array([0 * power, *(self.log_density(power, count) for count in range(1, self.window + 1))])

    def prepare(self, residual: Measurement, weight: Floats) -> Frame:
        return Frame(cells.WINDOWED, residual.real * weight, weight, residual.imag * weight, self._table)


class K(Spherical):
    """Clutter with a K-distributed envelope (Bruno and Moura, 2001, equations 23, 29 and 30)."""

    shape: float = Field(ge=0.05, le=1000)
    """nu. The smaller, the spikier."""

    def log_density(self, power: Floats, count: int) -> Floats:
        order, argument = abs(count - self.shape), np.sqrt(2 * self.shape * power)
        log_bessel = np.log(kve(order, argument)) - argument
        if not (finite := np.isfinite(log_bessel)).all():  # a high order overflows: Debye's expansion
            radius = np.hypot(order, argument)
            debye = 0.5 * np.log(math.pi / 2 / radius) - radius + order * np.log((order + radius) / argument)
            log_bessel = np.where(finite, log_bessel, debye + np.log1p((5 * (order / radius) ** 2 - 3) / (24 * radius)))
        return (self.shape - count) * np.log(argument) + log_bessel

    def draw_power(self, windows: int, generator: np.random.Generator) -> Floats:
        return generator.gamma(self.shape, 1 / self.shape, windows) * generator.chisquare(2 * self.window, windows)


class Weibull(Spherical):
    """Clutter with a Weibull envelope (Bruno and Moura, 2001, equations 21, 22 and 28).

    With y the power and t = a y^(c/2), h is the n-th derivative of exp(-t), which is exp(-t) y^-n times a
    polynomial in t with positive coefficients. So t is a mixture of gamma variables, and is drawn exactly.
    """

    shape: float = Field(ge=0.1, le=2)
    """c. 2 is Rayleigh, and smaller is spikier."""

    @property
    def _scale(self) -> float:
        return (math.gamma(1 + 2 / self.shape) / 2) ** (self.shape / 2)

    def _coefficients(self, count: int) -> Floats:
        """Of t, t^2, ... t^count."""
        half, coefficients = self.shape / 2, np.ones(1)
        for order in range(count):
            kept = coefficients * (order - half * np.arange(order + 1))
            coefficients = np.append(kept, 0) + np.append(0, half * coefficients)
        return coefficients[1:]

    def log_density(self, power: Floats, count: int) -> Floats:
        t = self._scale * power ** (self.shape / 2)
        with np.errstate(divide="ignore"):
            terms = np.outer(np.log(t), np.arange(1, count + 1)) + np.log(self._coefficients(count))
        return logsumexp(terms, axis=1) - t - count * np.log(power)

    def draw_power(self, windows: int, generator: np.random.Generator) -> Floats:
        orders = np.arange(1, self.window + 1)
        shares = self._coefficients(self.window) * np.exp(gammaln(orders))
        t = generator.gamma(generator.choice(orders, windows, p=shares / shares.sum()))
        return (t / self._scale) ** (2 / self.shape)


NOISES: dict[str, type[Noise]] = {"gaussian": Gaussian, "complex-gaussian": ComplexGaussian, "k": K, "weibull": Weibull}
AnyNoise = Annotated[Noise, by_type(NOISES, Noise)]
