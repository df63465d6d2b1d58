"""Runs in batches, sized by what earlier ones cost."""

from collections.abc import Iterator
from itertools import islice

from testbed.studies.recipe import Point
from testbed.studies.worker import Batch

_BATCH_SECONDS = 1.0  # long beside a task's overhead, and little to lose in a crash


class Batches:
    def __init__(self, runs: Iterator[tuple[Point, int]], count: int) -> None:
        self._runs, self._left, self._size = runs, count, 1.0

    @property
    def has_more(self) -> bool:
        return self._left > 0

    def take(self, workers: int) -> Batch:
        """Batches shrink towards the end, so that the workers finish together."""
        batch = list(islice(self._runs, max(min(int(self._size), self._left // (2 * workers)), 1)))
        self._left -= len(batch)
        return batch

    def learn(self, runs: int, seconds: float) -> None:
        self._size = max(min(_BATCH_SECONDS * runs / max(seconds, 1e-6), 2 * self._size), 1)
