"""The inputs of a run, drawn or read with the parts of a scenario that they need."""

from collections.abc import Mapping
from pathlib import Path

from testbed.recordings.reading import ReadingSettings, read_recordings
from testbed.recordings.recording import Recording
from testbed.scenario.scenario import Scenario
from testbed.scenario.validation import locating_errors
from testbed.scenario.warnings import truth_warnings
from testbed.truth.paths import Truth
from testbed.truth.simulated import TruthSettings, draw_truth


def truth_of(scenario: Scenario, end: int, notes: list[str]) -> Truth:
    """The targets' paths up to the tick `end`."""
    settings = TruthSettings(
        scenario.targets, scenario.prior, scenario.region, scenario.origin, scenario.seed, scenario.metrics.period
    )
    with locating_errors(scenario.source.expanded):
        truth = draw_truth(settings, end, notes)
    notes += truth_warnings(scenario, scenario.source, truth, end)
    return truth


def recordings_for(
    scenario: Scenario, path: Path, groups: Mapping[str, list[str]], notes: list[str]
) -> tuple[dict[str, Recording], Truth | None]:
    """The recording of each group of strategies, and the truth if there is one."""
    settings = ReadingSettings(scenario.recording, scenario.suite, scenario.origin, scenario.metrics.period)
    sensors_used = {
        owner: {sensor for name in names for sensor in scenario.setups[name].assumed_models}
        for owner, names in groups.items()
    }
    return read_recordings(path, settings, sensors_used, notes)
