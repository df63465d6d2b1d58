"""Confidence intervals and tests for independent replications. NaN stands for a value that does not exist."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, ndtri, stdtr, stdtrit

from fusion.arrays import Floats


class Interval(NamedTuple):
    value: float
    low: float
    high: float


def _present(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def t_factor(count: int | Floats, confidence: float) -> Floats:
    """How many standard errors make half of Student's interval."""
    return stdtrit(np.subtract(count, 1), (1 + confidence) / 2)


def mean_interval(values: Floats, confidence: float) -> Interval:
    values = _present(values)
    if len(values) < 2:
        return Interval(float(values[0]) if len(values) else math.nan, math.nan, math.nan)
    mean = float(values.mean())
    half = float(t_factor(len(values), confidence) * values.std(ddof=1) / math.sqrt(len(values)))
    return Interval(mean, mean - half, mean + half)


def share_interval(values: Floats, confidence: float) -> Interval:
    """Wilson's, which does not shrink to nothing when every run succeeds. Cautious for values between 0 and 1."""
    values = _present(values)
    if not len(values):
        return Interval(math.nan, math.nan, math.nan)
    share, pull = float(values.mean()), float(ndtri((1 + confidence) / 2)) ** 2 / len(values)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return Interval(
        share, max((share + pull / 2 - half) / (1 + pull), 0.0), min((share + pull / 2 + half) / (1 + pull), 1.0)
    )


@cache
def _ranks(count: int, quantile: float, confidence: float) -> tuple[int, int]:
    below, tail = bdtr(np.arange(count + 1), count, quantile), (1 - confidence) / 2
    return int(np.searchsorted(below, tail, side="right")), int(np.searchsorted(below, 1 - tail)) + 1


def quantile_interval(values: Floats, quantile: float, confidence: float) -> Interval:
    """Between two order statistics, for any distribution. An end is NaN if there are too few values to give it."""
    ordered = np.sort(_present(values))
    if not len(ordered):
        return Interval(math.nan, math.nan, math.nan)
    low, high = (
        float(ordered[rank - 1]) if 1 <= rank <= len(ordered) else math.nan
        for rank in _ranks(len(ordered), quantile, confidence)
    )
    return Interval(float(np.interp(quantile * (len(ordered) - 1), np.arange(len(ordered)), ordered)), low, high)


def paired_p_value(differences: Floats) -> float:
    """Two-sided, by Student's t, against a mean difference of zero."""
    differences = _present(differences)
    if len(differences) < 2:
        return math.nan
    error = differences.std(ddof=1) / math.sqrt(len(differences))
    if error <= 1e-12 * abs(differences[0]):  # the same but for rounding: the sign test is all that can be said
        return 2.0 ** (1 - len(differences)) if differences[0] else 1.0
    return float(2 * stdtr(len(differences) - 1, -abs(differences.mean()) / error))


def holm(p_values: Floats) -> Floats:
    """Adjusted so that the chance of any false finding among them all stays under the level."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.minimum(np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)), 1)
    return adjusted


def survival(delays: Floats, followed_for: Floats, confidence: float) -> tuple[Floats, Floats, Floats, Floats]:
    """Kaplan and Meier's share not yet found: times, shares, and the ends of Greenwood's log-log interval.

    A target with a delay of NaN was never found, and counts for as long as it was followed.
    """
    found = ~np.isnan(delays)
    ends = np.sort(np.where(found, delays, followed_for))
    times = np.unique(np.concatenate([[0.0], delays[found], ends[-1:]]))
    events = np.bincount(np.searchsorted(times, delays[found]), minlength=len(times))
    waiting = np.maximum(len(ends) - np.searchsorted(ends, times), 1)
    shares = np.cumprod(1 - events / waiting)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = (
            ndtri((1 + confidence) / 2) * np.sqrt(np.cumsum(events / (waiting * (waiting - events)))) / -np.log(shares)
        )
        low, high = shares ** np.exp(spread), shares ** np.exp(-spread)
    # Where none or all are found, the exact binomial limit for Peto's effective number of targets, which is all of
    # them if none was lost from view.
    certain = ((1 - confidence) / 2) ** (np.append(1.0, shares[:-1]) / waiting)
    high = np.where(shares == 1, 1, high)
    last_high = np.minimum(1 - certain, np.append(1.0, high[:-1]))
    return (
        times,
        shares,
        np.where(shares == 1, certain, np.where(shares == 0, 0, low)),
        np.where(shares == 0, last_high, high),
    )
