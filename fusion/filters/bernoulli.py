"""What Bernoulli filters share: the probability that their one target exists."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.densities.base import Density
from fusion.densities.mixture import Mixture
from fusion.filters.base import Estimate, Filter
from fusion.filters.undetected import Undetected
from fusion.prior import Prior
from fusion.random import Stream

_LOG_ODDS_LIMIT = 600.0  # short of where a probability would underflow and could never recover
_LOG_NEGLIGIBLE = math.log(1e-6)  # a newborn target this much less likely than a tracked one is given up

# The number of births falls more slowly than their probability, so that a newcomer still gets enough to be found. It
# has a floor, as a share of the filter's size or, for a large one, as a multiple of the root of that.
_BIRTH_EXPONENT, _FEWEST_BIRTHS_SHARE, _FEWEST_BIRTHS_PER_ROOT = 0.65, 0.02, 4


class Bernoulli(NamedTuple):
    """Three probabilities that sum to 1. Each is kept, since 1 minus the others can round to zero."""

    absent: float
    newborn: float  # the target exists and no scan has detected it yet
    tracked: float  # the target exists and has `density`
    density: Any  # a `Density` of the filter's own kind, or None
    undetected: Undetected | None = None  # where it is if `newborn`, which is its mass. None for the birth density.

    @classmethod
    def of(cls, existence: float, density: Any) -> "Bernoulli":
        """One track among many, which has no newborn part."""
        return cls(max(1 - existence, 0.0), 0.0, min(existence, 1.0), density)

    @property
    def existence(self) -> float:
        total = self.newborn + self.tracked
        return 1.0 if total > 1 else total

    def predict(self, prior: Prior, start: float, end: float, stream: Stream) -> "Bernoulli":
        """The existence q becomes pB (1 - q) + pS q (Ristic and Farina, 2012, equation 8).

        pB and pS are the probabilities of birth and survival over the gap. The first term is newborn, and so is a
        target that ends and is replaced within the gap. One that leaves the region ends.
        """
        density, staying = None, 1.0
        if self.tracked:
            density, shares = self.density.predict(prior, start, end, stream)
            staying = shares.item()
        born, same, replaced = prior.existence_transition(end - start)
        absent, newborn, tracked, _, undetected = self
        existence = self.existence
        ended = max(1 - same - replaced, 0.0) * existence + (1 - staying) * same * tracked
        arriving = born * absent + replaced * existence
        if undetected or not prior.hardly_moves_births(end - start):
            earliest = prior.earliest_birth(start, end)
            if undetected or newborn or earliest < end:
                undetected = (undetected or Undetected.born(newborn, start)).with_arrivals(
                    same, arriving, earliest, end
                )
        return Bernoulli(
            (1 - born) * absent + ended, same * newborn + arriving, staying * same * tracked, density, undetected
        )

    def intensity(self, time: float = 0.0) -> Undetected:
        """Of the newborn target."""
        return self.undetected or Undetected.born(self.newborn, time)


def bayes_update(
    absent: float, log_present: float, density: Density | None, missed: Undetected | None = None
) -> Bernoulli:
    """The existence q becomes q L / (1 - q + q L) (Ristic and Farina, 2012, equation 10).

    L is the scan's likelihood ratio, averaged over the predicted density. `absent` is 1 - q, and `log_present` log q L.
    Where a newborn target that was `missed` stays undetected, its mass is a further part of q L.
    """
    log_tracked, log_newborn = log_present, safe_log(missed.mass) if missed else -math.inf
    if missed and log_newborn > log_tracked + _LOG_NEGLIGIBLE:
        log_present = float(np.logaddexp(log_tracked, log_newborn))
        posterior = bayes_update(absent, log_present, density)
        newborn, tracked = (posterior.tracked * math.exp(each - log_present) for each in (log_newborn, log_tracked))
        return Bernoulli(posterior.absent, newborn, tracked, density, missed.scaled(newborn / missed.mass))
    if log_present == -math.inf:
        return ABSENT
    if abs(log_odds := log_present - safe_log(absent)) > _LOG_ODDS_LIMIT:
        log_odds = math.copysign(_LOG_ODDS_LIMIT, log_odds)
    return Bernoulli(1 / (1 + math.exp(log_odds)), 0.0, 1 / (1 + math.exp(-log_odds)), density)


ABSENT = Bernoulli(1.0, 0.0, 0.0, None)


def safe_log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def as_one_mixture(bernoulli: Bernoulli, prior: Prior) -> Mixture:
    """The density, with that of a newborn target as further components."""
    if not bernoulli.newborn:
        return bernoulli.density
    parts = [bernoulli.density.scaled(bernoulli.tracked / bernoulli.existence)] if bernoulli.tracked else []
    return Mixture.join([*parts, newborn_mixture(bernoulli, prior).scaled(bernoulli.newborn / bernoulli.existence)])


def as_summary(state: Bernoulli, prior: Prior, most: int) -> Bernoulli:
    """Of a state whose density is a mixture."""
    if state.undetected and state.newborn:
        state = Bernoulli(state.absent, 0.0, state.existence, as_one_mixture(state, prior))
    return Bernoulli(*state[:3], state.density and state.density.distinct(most))


def outline_of(label: int, summary: Bernoulli, prior: Prior) -> Estimate:
    mixture = as_one_mixture(summary, prior) if summary.existence else newborn_mixture(summary, prior)
    means, covariances = mixture.moments()
    return Estimate(label, summary.existence, means[0], covariances[0])


def newborn_mixture(bernoulli: Bernoulli, prior: Prior) -> Mixture:
    if bernoulli.undetected and (mass := (summary := bernoulli.undetected.summary(prior)).weights.sum()):
        return summary.scaled(1 / mass)
    birth = prior.birth
    return Mixture(np.ones(1), birth.mean[:, None], birth.covariance[:, :, None], np.zeros(1, np.int64))


class BernoulliFilter(Filter):
    supports_3d: ClassVar[bool] = True
    supports_platforms: ClassVar[bool] = True

    def start(self, stream: Stream) -> Bernoulli:
        existence = min(self.prior.initial_targets, 1.0)
        return Bernoulli(1 - existence, existence, 0.0, None)

    def predict(self, state: Bernoulli, start: float, end: float, stream: Stream) -> Bernoulli:
        return state.predict(self.prior, start, end, stream)

    def carried(self, state: Bernoulli, shift: Floats) -> Bernoulli:
        return state._replace(density=state.density.shifted(shift)) if state.tracked else state

    def birth_count(self, state: Bernoulli, size: int) -> int:
        """Fewer births as the tracked target takes over, but enough to notice a replacement."""
        if not state.newborn:
            return 0
        fewest = min(_FEWEST_BIRTHS_SHARE * size, _FEWEST_BIRTHS_PER_ROOT * math.sqrt(size))
        return math.ceil(max(size * (state.newborn / state.existence) ** _BIRTH_EXPONENT, fewest))

    @abstractmethod
    def locate(self, state: Bernoulli) -> tuple[Floats, Floats]:
        """The estimate of a tracked target, and the expected square of its error."""

    @abstractmethod
    def to_mixture(self, density: Any, stream: Stream) -> Mixture: ...

    @abstractmethod
    def from_mixture(self, mixture: Mixture, stream: Stream) -> Any: ...

    def summarise(self, state: Bernoulli, budget: int, stream: Stream) -> Bernoulli:
        """The state with at most `budget` distinct Gaussians, to be sent or fused, and no `undetected`."""
        state = state._replace(density=self.to_mixture(state.density, stream) if state.tracked else None)
        return as_summary(state, self.prior, budget)

    def adopt(self, summary: Bernoulli, stream: Stream) -> Bernoulli:
        """A summary, or a fusion of summaries, as this filter's state."""
        return summary._replace(density=self.from_mixture(summary.density, stream) if summary.tracked else None)

    def outlines(self, state: Bernoulli, stream: Stream) -> list[Estimate]:
        return [outline_of(1, self.summarise(state, 1, stream), self.prior)]

    def summaries(self, state: Bernoulli, labels: Sequence[int], most: int, stream: Stream) -> list[Bernoulli]:
        return [self.summarise(state, most, stream) for _ in labels]

    def revised(self, state: Bernoulli, changes: Mapping[int, Bernoulli], stream: Stream) -> Bernoulli:
        return self.adopt(changes[1], stream)

    def estimate(self, state: Bernoulli) -> list[Estimate]:
        if state.tracked:
            return [Estimate(1, state.existence, *self.locate(state))]
        means, covariances = newborn_mixture(state, self.prior).moments()
        return [Estimate(1, state.existence, means[0], covariances[0])]

    def sample(self, state: Bernoulli, count: int, stream: Stream) -> Floats:
        states = state.intensity().sample(self.prior, count, stream)
        tracked = round(count * state.tracked / state.existence) if state.tracked else 0
        if tracked:
            drawn = state.density.sample(tracked, stream.child("tracked"))
            states[: len(drawn), :tracked] = drawn
        return states
