"""Timing on a machine that others may share."""

import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import testbed


def fastest(works: Mapping[str, Callable[[], Any]], repeats: int) -> dict[str, float]:
    """The least time of each. They take turns, so that a slow spell falls on all alike."""
    best = dict.fromkeys(works, float("inf"))
    for _ in range(repeats):
        for name, work in works.items():
            started = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - started)
    return best


@contextmanager
def recorded(scenario: testbed.Scenario, strategies: list[str] | None = None) -> Iterator[tuple[Path, testbed.Result]]:
    """A run's recording, without the time that its report would take. The run also warms the kernels."""
    result = testbed.run(scenario, strategies)
    with tempfile.TemporaryDirectory() as folder:
        result._write_inputs(Path(folder))
        yield Path(folder, "recording"), result
