"""What Bernoulli filters share: the probability that their one target exists."""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.densities.mixture import Mixture
from fusion.filters.base import Estimate, Filter
from fusion.prior import Prior
from fusion.random import Stream

_DISTINCT = 2.0  # standard deviations between the components of a summary
_LOG_ODDS_LIMIT = 600.0  # short of where a probability would underflow and could never recover


class Belief(NamedTuple):
    """Three probabilities that sum to 1. Each is kept, since 1 minus the others can round to zero."""

    absent: float
    newborn: float  # the target exists and no scan has seen it yet, so it has the birth density
    tracked: float  # the target exists and has `density`
    density: Any

    @property
    def existence(self) -> float:
        return min(self.newborn + self.tracked, 1.0)

    def aged(self, prior: Prior, gap: float, staying: float = 1.0) -> tuple[float, float, float]:
        """The probabilities after a gap (Ristic and Farina, equation 8), if a share stays in the region."""
        born, same, replaced = prior.existence_transition(gap)
        absent, newborn, tracked, _ = self
        existence = self.existence
        ended = max(1 - same - replaced, 0.0) * existence + (1 - staying) * same * tracked
        newborn = born * absent + same * newborn + replaced * existence
        return (1 - born) * absent + ended, newborn, staying * same * tracked

    def given(self, log_present: float, density: Any) -> "Belief":
        """Bayes's rule (equation 10), from the log of P(present) times its mean likelihood ratio."""
        log_odds = min(max(log_present - safe_log(self.absent), -_LOG_ODDS_LIMIT), _LOG_ODDS_LIMIT)
        return Belief(1 / (1 + math.exp(log_odds)), 0.0, 1 / (1 + math.exp(-log_odds)), density)


NOTHING = Belief(1.0, 0.0, 0.0, None)


def safe_log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def as_one_mixture(belief: Belief, prior: Prior) -> Mixture:
    """The density, with the birth density as one more component."""
    if not belief.newborn:
        return belief.density
    parts = [belief.density.scaled(belief.tracked / belief.existence)] if belief.tracked else []
    share, birth = np.array([belief.newborn / belief.existence]), prior.birth
    parts.append(Mixture(share, birth.mean[:, None], birth.covariance[:, :, None], np.zeros(1, np.int64)))
    return Mixture.join(parts)


class BernoulliFilter(Filter):
    def start(self, stream: Stream) -> Belief:
        existence = min(self.prior.initial_targets, 1.0)
        return Belief(1 - existence, existence, 0.0, None)

    def birth_count(self, state: Belief, size: int) -> int:
        """Fewer births as the tracked target takes over, but enough to notice a replacement."""
        if not state.newborn:
            return 0
        return math.ceil(max(size * (state.newborn / state.existence) ** 0.65, min(0.02 * size, 4 * math.sqrt(size))))

    @abstractmethod
    def locate(self, state: Belief) -> tuple[Floats, Floats]:
        """The estimate of a tracked target, and the expected square of its error."""

    @abstractmethod
    def tracked_sample(self, density: Any, count: int, stream: Stream) -> Floats: ...

    @abstractmethod
    def to_mixture(self, density: Any, stream: Stream) -> Mixture: ...

    @abstractmethod
    def from_mixture(self, mixture: Mixture, stream: Stream) -> Any: ...

    def summarise(self, state: Belief, budget: int, stream: Stream) -> Belief:
        """The belief with at most `budget` distinct Gaussians, to be sent or fused."""
        if not state.tracked:
            return state._replace(density=None)
        mixture = self.to_mixture(state.density, stream)
        return state._replace(density=mixture._replace(modes=0 * mixture.modes).merged(budget, _DISTINCT))

    def adopt(self, summary: Belief, stream: Stream) -> Belief:
        """A summary, or a fusion of summaries, as this filter's state."""
        return summary._replace(density=self.from_mixture(summary.density, stream) if summary.tracked else None)

    def estimate(self, state: Belief) -> list[Estimate]:
        birth = self.prior.birth
        return [
            Estimate(1, state.existence, *(self.locate(state) if state.tracked else (birth.mean, birth.covariance)))
        ]

    def sample(self, state: Belief, count: int, stream: Stream) -> Floats:
        states = self.prior.draw_births(count, stream)
        tracked = round(count * state.tracked / state.existence) if state.tracked else 0
        if tracked:
            drawn = self.tracked_sample(state.density, tracked, stream.child("tracked"))
            states[: len(drawn), :tracked] = drawn
        return states
