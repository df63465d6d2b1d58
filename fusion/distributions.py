"""Values that are fixed, normal or uniform, with independent axes."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtr

from fusion.arrays import Floats
from fusion.kernels import draws
from fusion.kernels.threads import over_blocks
from fusion.parameters import NonNegative, Parameters, PerAxis, Real, RealPerAxis, Unfit
from fusion.random import Stream

_NORMAL_REACH = 5  # standard deviations, beyond which lies under a millionth of a normal law


class Distribution(Parameters):
    mean: Any = None
    std: Any = None
    min: Any = None
    max: Any = None

    @classmethod
    def expand_shorthand(cls, value: Any) -> Any:
        return {"mean": value, "std": 0}

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        given = {key for key in ("mean", "std", "min", "max") if getattr(self, key) is not None}
        if given not in ({"mean", "std"}, {"min", "max"}):
            raise Unfit("give a value, {mean, std} or {min, max}")
        if self.is_uniform and np.any(np.greater(self.min, self.max)):
            raise Unfit("is less than min", "max")
        return self

    @cached_property
    def is_uniform(self) -> bool:
        return self.min is not None

    @cached_property
    def reach(self) -> Floats:
        """How far from the centre its values go, along each axis."""
        return self.standard_deviation * (math.sqrt(3) if self.is_uniform else _NORMAL_REACH)

    @cached_property
    def centre(self) -> Floats:
        return np.atleast_1d(np.add(self.min, self.max) / 2 if self.is_uniform else self.mean)

    @cached_property
    def standard_deviation(self) -> Floats:
        """Along each axis."""
        return np.atleast_1d(np.subtract(self.max, self.min) / math.sqrt(12) if self.is_uniform else self.std)

    @cached_property
    def _parameters(self) -> Floats:
        return np.column_stack((self.min, self.max) if self.is_uniform else (self.mean, self.std)).astype(float)

    def fill(self, rows: Floats, stream: Stream) -> None:
        """Draw into one row per axis."""
        over_blocks(draws.fill_rows, rows.shape[1], stream.key, self.is_uniform, self._parameters, rows)

    def draw(self, count: int, stream: Stream) -> Floats:
        rows = np.empty((len(self.centre), count))
        self.fill(rows, stream)
        return rows

    def below(self, axis: int, values: Floats) -> Floats:
        """The probability of less than each value, along one axis."""
        if not self.standard_deviation[axis]:
            return (values > self.centre[axis]).astype(float)
        scaled = (values - self.centre[axis]) / self.standard_deviation[axis]
        return np.clip(0.5 + scaled / math.sqrt(12), 0, 1) if self.is_uniform else ndtr(scaled)

    def log_density(self, rows: Floats, *, as_normal: bool = False) -> Floats:
        """Over the axes that are given and are not fixed. `as_normal` takes the normal law with the same moments."""
        total = np.zeros(rows.shape[1])
        for values, centre, std in zip(rows, self.centre, self.standard_deviation, strict=False):
            if std == 0:
                continue
            scaled = (values - centre) / std
            if self.is_uniform and not as_normal:
                total += np.where(np.abs(scaled) <= math.sqrt(3), -math.log(std * math.sqrt(12)), -np.inf)
            else:
                total -= 0.5 * scaled * scaled + math.log(std * math.sqrt(2 * math.pi))
        return total


class Scalar(Distribution):
    """A number: fixed, `{mean, std}` or `{min, max}`."""

    mean: Real | None = None
    """Of a normal distribution."""
    std: NonNegative | None = None
    """Its standard deviation."""
    min: Real | None = None
    """Of a uniform distribution."""
    max: Real | None = None
    """Of a uniform distribution."""


class PerAxisDistribution(Distribution):
    """A position or a velocity: fixed, `{mean, std}` or `{min, max}`. One number serves every axis."""

    mean: RealPerAxis | None = None
    """Of a normal distribution."""
    std: PerAxis | None = None
    """Its standard deviation."""
    min: RealPerAxis | None = None
    """Of a uniform distribution."""
    max: RealPerAxis | None = None
    """Of a uniform distribution."""
