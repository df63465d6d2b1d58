import json
import math

import numpy as np
import pytest
from fusion_cases import brute_gospa, brute_ospa, distances_between
from hypothesis import given
from hypothesis import strategies as st

from fusion.metrics import gospa, ospa

coordinates = st.integers(-80, 80).map(lambda tenths: tenths / 10)
sets = st.lists(st.tuples(coordinates, coordinates), max_size=4)
cutoffs = st.sampled_from([0.01, 3.0, 10.0, 1e4])
ORDERS = [1, 1.5, 2, 8, 9, 50, 1000]


def test_values_from_other_libraries(data):
    cases = json.loads((data / "metric-values.json").read_text())
    assert cases
    for case in cases:
        arguments = (case["truth"], case["estimate"], case["c"], float(case["p"]))
        found = {"distance": ospa(*arguments)} if case["metric"] == "ospa" else gospa(*arguments)._asdict()
        for key in found.keys() & case.keys():
            assert found[key] == pytest.approx(case[key], abs=1e-5), case


@pytest.mark.parametrize("order", [*ORDERS, math.inf])
@given(sets, sets, cutoffs)
def test_ospa_is_the_best_of_all_permutations(order, truth, estimates, cutoff):
    expected = brute_ospa(distances_between(truth, estimates), cutoff, order)
    assert ospa(truth, estimates, cutoff, order) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("order", ORDERS)
@given(sets, sets, cutoffs)
def test_gospa_is_the_best_of_all_matchings(order, truth, estimates, cutoff):
    expected = brute_gospa(distances_between(truth, estimates), cutoff, order)
    assert gospa(truth, estimates, cutoff, order).distance == pytest.approx(expected, rel=1e-9)


@given(sets, sets, cutoffs, st.sampled_from([1, 2, 3]))
def test_gospa_parts_sum_to_the_distance(truth, estimates, cutoff, order):
    distance, localisation, missed, false = gospa(truth, estimates, cutoff, order)
    assert localisation + missed + false == pytest.approx(distance**order)
    assert missed - false == pytest.approx(cutoff**order / 2 * (len(truth) - len(estimates)))


@pytest.mark.parametrize("metric", [ospa, lambda *arguments: gospa(*arguments).distance], ids=["ospa", "gospa"])
@given(sets, sets, sets, cutoffs, st.sampled_from([1, 2, 20]))
def test_metric_axioms(metric, a, b, c, cutoff, order):
    direct = metric(a, b, cutoff, order)
    assert metric(a, a[::-1], cutoff, order) == 0
    assert (direct == 0) == (sorted(a) == sorted(b))
    assert direct == pytest.approx(metric(b, a, cutoff, order))
    assert direct <= (metric(a, c, cutoff, order) + metric(c, b, cutoff, order)) * (1 + 1e-9)


@pytest.mark.parametrize("metric", [ospa, gospa])
@pytest.mark.parametrize(
    ("truth", "cutoff", "order"),
    [([[0, 0]], 0, 1), ([[0, 0]], math.inf, 1), ([[0, 0]], 1, 0.5), ([[0, np.nan]], 1, 1), ([0, 0], 1, 1)],
)
def test_bad_arguments_are_refused(metric, truth, cutoff, order):
    with pytest.raises(ValueError, match="must be"):
        metric(truth, [[1, 1]], cutoff, order)
