"""Sparing Python's garbage collector searches that would find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 100_000  # new objects between searches, where Python's own is 700


@contextmanager
def seldom_collected() -> Iterator[None]:
    """For making many small, lasting objects, such as rows, paths and messages. Searching them adds up to a third."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], PATIENCE), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
