"""Notes on settings that are valid, but are unlikely to be what was meant."""

from testbed.scenario.settings import ScenarioSettings
from testbed.scenario.source import Source
from testbed.truth.paths import Truth

_LOWEST_FREQUENCY = 1e4  # Hz: a lower carrier was probably written in MHz


def settings_warnings(scenario: ScenarioSettings, source: Source) -> list[str]:
    found = [
        source.refuse(f"is {each.frequency:g} Hz; write 900 MHz as 900e6", "transmitters", name, "frequency")
        for name, each in scenario.transmitters.items()
        if each.frequency < _LOWEST_FREQUENCY
    ]
    if defaults := source.layers.get("defaults"):
        # Those in a file may be meant for the files that extend it.
        unused = defaults.keys() - {each["type"] for each in source.expanded["sensors"].values()}
        found += [
            source.layers.refuse(["defaults", kind], "has no effect, since no sensor has this type")
            for kind in sorted(unused)
            if defaults.origins[kind].line is None
        ]
    return list(map(str, found))


def truth_warnings(scenario: ScenarioSettings, source: Source, truth: Truth, end: int) -> list[str]:
    found = []
    if (scenario.duration or 0) < scenario.metrics.period:
        found.append(source.refuse("is shorter than metrics.period, so nothing is scored", "duration"))
    if scenario.targets and not any(path.appears <= end and path.disappears > 0 for path in truth.paths):
        found.append(source.refuse("none is present during the run", "targets"))
    return list(map(str, found))
