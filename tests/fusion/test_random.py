import numpy as np
import pytest
from fusion_cases import stream
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from fusion.distributions import PerAxisDistribution
from fusion.random import Stream

COUNT = 1_000_001


@pytest.mark.parametrize(("method", "law"), [("uniform", stats.uniform), ("normal", stats.norm)])
def test_draws_follow_their_law(method, law):
    values = getattr(stream(method), method)(COUNT)
    assert stats.kstest(values, law.cdf).pvalue > 1e-3
    for power in range(1, 5):
        assert (values**power).mean() == pytest.approx(law.moment(power), abs=4.5 * (values**power).std() / COUNT**0.5)
    for tail in (1e-2, 1e-3, 1e-4):
        for beyond in (values < law.ppf(tail), values > law.isf(tail)):
            assert beyond.sum() == pytest.approx(tail * COUNT, abs=4.5 * (tail * COUNT) ** 0.5)


@pytest.mark.parametrize("method", ["uniform", "normal"])
def test_no_correlation_at_any_lag_or_between_keys(method):
    """Every lag, so that the two halves of a pair and the separate blocks are covered wherever they lie."""
    count = 2**18
    first, second = (getattr(stream(name), method)(count) for name in (1, 2))
    for power in (1, 2):
        a, b = (np.fft.rfft(stats.zscore(values**power)) for values in (first, second))
        assert np.abs(np.fft.irfft(a * a.conj())[1:]).max() < 6 * count**0.5
        assert np.abs(np.fft.irfft(a * b.conj())).max() < 6 * count**0.5


def test_first_draws_of_many_streams_follow_their_law():
    children = [stream("child", index) for index in range(3000)]
    assert stats.kstest([child.fraction() for child in children], "uniform").pvalue > 1e-3
    assert stats.kstest([child.normal(1)[0] for child in children], "norm").pvalue > 1e-3


def test_a_name_gives_the_same_draws_and_another_name_others():
    assert np.array_equal(stream("a").normal(9), stream("a").normal(9))
    assert len({stream(*names).key for names in [("ab", "c"), ("a", "bc"), ("abc",), ("c", "ab")]}) == 4
    assert len({stream(first, second).key for first in range(200) for second in range(200)}) == 40_000


@pytest.mark.parametrize(
    ("settings", "laws"),
    [
        ({"mean": [1, -2], "std": [3, 0.5]}, [stats.norm(1, 3), stats.norm(-2, 0.5)]),
        ({"min": [1, -2], "max": [4, 3]}, [stats.uniform(1, 3), stats.uniform(-2, 5)]),
    ],
)
def test_distributions_against_scipy(settings, laws):
    law = PerAxisDistribution(**settings)
    rows = law.draw(5000, stream())
    assert law.log_density(rows) == pytest.approx(laws[0].logpdf(rows[0]) + laws[1].logpdf(rows[1]))
    assert abs(np.corrcoef(rows)[0, 1]) < 0.06
    for axis, expected in enumerate(laws):
        assert stats.kstest(rows[axis], expected.cdf).pvalue > 1e-3
        assert law.below(axis, rows[0]) == pytest.approx(expected.cdf(rows[0]))


@given(st.integers(0, 2**63 - 1), st.integers(-(2**70), 2**70))
def test_a_child_key_against_plain_long_integers(key, number):
    first, second, bits = 0xA0761D6478BD642F, 0xE7037ED1A0B428DB, 2**63 - 1
    plain = (key ^ second) * first
    plain = ((plain ^ plain >> 64 ^ number) & bits) * second
    plain = (plain ^ plain >> 64) & bits
    assert Stream(key).child(number).key == (plain ^ plain >> 31) * first & bits
