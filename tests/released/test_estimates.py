"""Estimates and bounds stay as release 0.1.0 gave them."""

import pytest
from released import cases, pins

from fusion.filters.multi_bernoulli import association

# The release used belief propagation even where it is overconfident. These runs meet such clusters, so they are
# compared with the exact sums turned off, which leaves every other step pinned.
CORRECTED = ("traffic", "detect-above")


@pytest.mark.parametrize("case", cases.NAMES)
def test_estimates_and_bound_are_as_released(case, monkeypatch):
    if case in CORRECTED:
        monkeypatch.setattr(association, "_LARGEST_EXACT", 0)
    pins.assert_as_released(case, cases.run(case), cases.clouds(case))
