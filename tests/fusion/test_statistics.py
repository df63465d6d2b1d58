import numpy as np
import pytest
from scipy import stats

from fusion import statistics

TRIALS = 2000


def covered(intervals, value):
    return np.mean([low <= value <= high for _, low, high in intervals])


def test_mean_interval_covers():
    samples = np.random.default_rng(0).normal(3, 2, (TRIALS, 5))
    assert covered([statistics.mean_interval(each, 0.95) for each in samples], 3) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("share", [0.1, 0.5, 0.9])
def test_share_interval_covers(share):
    intervals = [statistics.share_interval(1.0 * (np.arange(100) < count), 0.95) for count in range(101)]
    coverage = stats.binom(100, share).pmf(range(101)) @ [low <= share <= high for _, low, high in intervals]
    assert coverage == pytest.approx(0.95, abs=0.02)


@pytest.mark.parametrize("quantile", [0.5, 0.9])
def test_quantile_interval_covers(quantile):
    samples = np.random.default_rng(1).exponential(size=(TRIALS, 100))
    intervals = [statistics.quantile_interval(each, quantile, 0.95) for each in samples]
    assert covered(intervals, -np.log(1 - quantile)) == pytest.approx(0.96, abs=0.02)


def test_survival_interval_covers():
    generator, intervals = np.random.default_rng(2), []
    for _ in range(TRIALS):
        delays, followed = generator.exponential(1, 60), generator.uniform(0, 3, 60)
        times, *curves = statistics.survival(np.where(delays < followed, delays, np.nan), followed, 0.95)
        intervals.append([curve[np.searchsorted(times, 0.7) - 1] for curve in curves])
    assert covered(intervals, np.exp(-0.7)) == pytest.approx(0.95, abs=0.015)


def test_against_scipy_with_missing_values():
    values = np.random.default_rng(3).normal(0.3, 1, 40)
    gappy, test = np.append(values, np.nan), stats.ttest_1samp(values, 0)
    assert statistics.mean_interval(gappy, 0.9) == pytest.approx((values.mean(), *test.confidence_interval(0.9)))
    assert statistics.paired_p_value(gappy) == pytest.approx(test.pvalue)
    wilson = stats.binomtest(int((values > 0).sum()), 40).proportion_ci(0.9, "wilson")
    assert statistics.share_interval(np.heaviside(gappy, 0), 0.9)[1:] == pytest.approx(wilson)
    ranks = stats.quantile_test(values, p=0.3).confidence_interval(0.9)
    assert statistics.quantile_interval(gappy, 0.3, 0.9) == pytest.approx((np.quantile(values, 0.3), *ranks))


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_survival_against_scipy():
    generator = np.random.default_rng(4)
    delays, followed = generator.integers(0, 12, 50).astype(float), generator.integers(1, 10, 50).astype(float)
    found = delays <= followed
    times, shares, low, high = statistics.survival(np.where(found, delays, np.nan), followed, 0.95)
    curve = stats.ecdf(stats.CensoredData(delays[found], right=followed[~found])).sf
    ends = curve.confidence_interval(method="log-log")
    for ours, theirs in ((shares, curve), (low, ends.low), (high, ends.high)):
        assert ours == pytest.approx(theirs.evaluate(times))


def test_holm():
    adjusted = statistics.holm(np.array([0.04, np.nan, 0.01, 0.03, 0.6]))
    assert adjusted == pytest.approx([0.09, np.nan, 0.04, 0.09, 0.6], nan_ok=True)


def test_too_few_values_give_no_interval():
    assert statistics.mean_interval(np.array([2.0]), 0.95) == pytest.approx((2, np.nan, np.nan), nan_ok=True)
    assert statistics.quantile_interval(np.arange(5.0), 0.5, 0.95) == pytest.approx((2, np.nan, np.nan), nan_ok=True)
    assert np.isnan(statistics.share_interval(np.array([np.nan]), 0.95)).all()
    assert statistics.paired_p_value(np.ones(6)) == pytest.approx(stats.binomtest(6, 6).pvalue)


def test_equal_differences_are_not_made_certain_by_rounding():
    assert statistics.paired_p_value(np.full(3, 0.1)) == pytest.approx(stats.binomtest(3, 3).pvalue)


def test_survival_at_its_extremes_counts_only_the_targets_still_in_view():
    exact = stats.binomtest(0, 40).proportion_ci(0.95).high
    assert statistics.survival(np.arange(1.0, 41), np.full(40, 50.0), 0.95)[3][-1] == pytest.approx(exact)
    assert statistics.survival(np.full(40, np.nan), np.full(40, 50.0), 0.95)[2][-1] == pytest.approx(1 - exact)
    # Thirty-nine are lost from view, and one is followed for longer.
    followed = np.append(np.full(39, 5.0), 50)
    assert statistics.survival(np.append(np.full(39, np.nan), 30), followed, 0.95)[3][-1] == pytest.approx(0.975)
    assert statistics.survival(np.full(40, np.nan), followed, 0.95)[2][-1] == pytest.approx(0.025)
