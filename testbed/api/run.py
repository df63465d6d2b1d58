"""`run` and `track`."""

import os
from collections.abc import Sequence
from pathlib import Path

from testbed.api.result import Result
from testbed.runs.running import replay, simulate
from testbed.scenario.loading import load
from testbed.scenario.scenario import Scenario
from testbed.simulation.event_loop import Progress


def run(
    scenario: Scenario | str | os.PathLike[str],
    strategies: Sequence[str] | None = None,
    backend: str = "local",
    *,
    address: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate a scenario and score its strategies. `progress` is called with the share done."""
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    return Result(simulate(scenario, strategies, backend, address, progress))


def track(
    scenario: Scenario | str | os.PathLike[str],
    recording: str | os.PathLike[str],
    strategies: Sequence[str] | None = None,
    backend: str = "local",
    *,
    address: str | None = None,
    progress: Progress | None = None,
) -> Result:
    """Send a recording, a folder or one table of detections, through a scenario's network and strategies."""
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    return Result(replay(scenario, Path(recording), strategies, backend, address, progress))
