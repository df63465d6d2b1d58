"""Timing on a machine that others may share."""

import subprocess
import sys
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
        result.write_inputs(Path(folder))
        yield Path(folder, "recording"), result


def machine_speedup() -> float:
    """What a second core gives two processes that share nothing. A virtual machine may be well short of 2."""

    def spin(count: int) -> None:
        for process in [subprocess.Popen([sys.executable, "-c", "sum(range(60_000_000))"]) for _ in range(count)]:
            process.wait()

    one, two = fastest({"one": lambda: spin(1), "two": lambda: spin(2)}, 3).values()
    return 2 * one / two
