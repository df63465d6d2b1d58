"""`check`: everything that can be known about a file without running it."""

from collections.abc import Mapping
from typing import Any

from nodes.ticks import to_tick
from testbed.errors import InputError, log_notes
from testbed.scenario.checks import check_runnable, unreachable
from testbed.scenario.document import read
from testbed.scenario.inputs import truth_of
from testbed.scenario.loading import load
from testbed.scenario.shipped import locate
from testbed.studies.design import Design


def check_file(name: str, overrides: Mapping[str, Any]) -> str:
    """Raises `InputError`, or returns a sentence that says what the file holds."""
    if "scenario" in read(locate(name), []):
        if overrides:
            raise InputError("is a study, which takes overrides under its own key 'set'", name)
        design = Design.from_file(name)
        log_notes(design.notes)
        return f"{name} is valid (points: {len(design.points)}, replications: {design.settings.replications})."
    scenario = load(name, overrides)
    source = scenario.source
    if stranded := unreachable(scenario, list(scenario.strategies)):
        raise source.refuse("; ".join(stranded), "network")
    notes = list(scenario.notes)
    parts = [f"sensors: {len(scenario.sensors)}", f"strategies: {len(scenario.strategies)}"]
    if scenario.duration is None or (
        not scenario.targets and any(each.why_not_simulated for each in scenario.sensors.values())
    ):
        parts.append("for recordings only")
    else:
        truth = truth_of(scenario, to_tick(check_runnable(scenario)), notes)
        parts += [f"targets: {len(truth.paths)}", f"duration: {scenario.duration:g} s"]
    log_notes(notes)
    return f"{name} is valid ({', '.join(parts)})."
