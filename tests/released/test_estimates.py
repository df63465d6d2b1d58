"""Estimates and bounds stay as release 0.1.0 gave them."""

import pytest
from released import cases, pins


@pytest.mark.parametrize("case", cases.NAMES)
def test_estimates_and_bound_are_as_released(case):
    pins.assert_as_released(case, cases.run(case), cases.clouds(case))
