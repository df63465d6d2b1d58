"""Odd values for property tests, and the cap on what they may cost."""

import math
import time
import tracemalloc
from contextlib import contextmanager

from hypothesis import strategies as st

# No text has a colon, which would make it a path to import.
ODD = [
    None,
    True,
    0,
    -1,
    0.5,
    3,
    10**30,
    10**400,
    1e-300,
    1e15,
    1e308,
    math.nan,
    math.inf,
    -math.inf,
    "",
    "a",
    "*",
    "\0",
]
KEYS = ["type", "mean", "std", "min", "max", "file", "count", "placement", "position", "filter", "follows", ""]
VALUES = st.sampled_from(ODD) | st.recursive(
    st.sampled_from(ODD),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2),
    max_leaves=4,
)


@contextmanager
def capped(memory=300e6, seconds=30):
    started = time.process_time()
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < memory
    finally:
        tracemalloc.stop()
    assert time.process_time() - started < seconds


def paths_in(value, prefix=""):
    for key, item in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield f"{prefix}{key}"
        yield from paths_in(item, f"{prefix}{key}.")
