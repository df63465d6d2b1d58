import numpy as np
import pytest
from fusion_cases import make_prior, normal, stream, uniform
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.linalg import fractional_matrix_power


@pytest.mark.parametrize(("birth", "survival"), [(0.01, 0.99), (0.3, 1), (0, 0.9), (0, 1), (0.4, 0.5)])
@pytest.mark.parametrize("periods", [0.25, 1, 2, 3.5, 400])
def test_existence_follows_the_power_of_the_chain(birth, survival, periods):
    prior = make_prior(birth_probability=birth, survival_probability=survival, period=6)
    chain = fractional_matrix_power(np.array([[1 - birth, birth], [1 - survival, survival]]), periods).real
    born, same, replaced = prior.existence_transition(6 * periods)
    assert (born, same + replaced) == pytest.approx(chain[:, 1])
    if periods >= 1:
        assert same == pytest.approx(survival**periods)


@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1e9))
def test_existence_transitions_are_probabilities(birth, survival, gap):
    prior = make_prior(birth_probability=birth, survival_probability=survival)
    born, same, replaced = prior.existence_transition(gap)
    assert min(born, same, replaced) >= 0
    assert max(born, same + replaced) <= 1 + 1e-9
    assert prior.existence_transition(1) == pytest.approx((birth, survival, 0), abs=1e-9)


@pytest.mark.parametrize(("setting", "law"), [(uniform(2, 5), stats.uniform(2, 3)), (normal(9, 1), stats.norm(9, 1))])
def test_drift_leaves_the_law_of_intensity_as_it_is(setting, law):
    prior = make_prior(intensity=setting, intensity_drift=0.5)
    before = prior.draw_births(20_000, stream())
    after = prior.move(before, 0, 4, stream("move"))
    assert stats.kstest(after[4], law.cdf).pvalue > 1e-3
    assert 0.4 < np.corrcoef(before[4], after[4])[0, 1] < 0.8
