"""Notes on settings that are valid, but are unlikely to be what was meant."""

import math
from collections.abc import Collection, Mapping

from fusion.sensors.base import MountedSensor
from fusion.sensors.bistatic import DopplerReceiver
from fusion.sensors.detector import Detector
from testbed.scenario.settings import ScenarioSettings
from testbed.scenario.source import Source
from testbed.truth.paths import Truth
from testbed.truth.platforms import PlatformPath
from testbed.truth.settings import PlatformFile

_LOWEST_FREQUENCY = 1e4  # Hz: a lower carrier was probably written in MHz
_EARTH_RADIUS = 6.371e6
_TILT_SHARE = 0.5  # of an angle's noise: a smaller bias adds under a quarter to its squared error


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


def heading_warnings(
    scenario: ScenarioSettings, source: Source, paths: Mapping[str, PlatformPath], recorded: Collection[str]
) -> list[str]:
    """A real ship or drone does not always point the way that it moves."""
    turning = {
        each.platform
        for each in scenario.sensors.values()
        if isinstance(each, MountedSensor) and each.turns_with_platform
    }
    cause = "its table has no heading, so bearings relative to that are counted from the way that it moves"
    return [
        str(source.refuse(cause, "platforms", name))
        for name, path in paths.items()
        if name in turning
        and path.headings is None
        and (name in recorded or isinstance(scenario.platforms[name], PlatformFile))
    ]


def tilt_warnings(scenario: ScenarioSettings, source: Source) -> list[str]:
    """Angles are counted from the origin's north and horizon, and a real sensor counts them from its own."""
    found = []
    for name, sensor in scenario.sensors.items() if scenario.origin else ():
        noise = sensor.measures if isinstance(sensor, Detector) else {}
        if isinstance(sensor, DopplerReceiver) and sensor.bearing_std:
            noise = {"bearing": sensor.bearing_std}
        if scenario.origin and noise and sensor.position:
            (x, y), tilt = sensor.position[:2], math.degrees(1 / _EARTH_RADIUS)
            turned = {"bearing": abs(x * math.tan(math.radians(scenario.origin.lat))), "elevation": math.hypot(x, y)}
            for angle in sorted(noise.keys() & turned.keys()):
                if tilt * turned[angle] > _TILT_SHARE * noise[angle]:
                    cause = (
                        f"its own {'north' if angle == 'bearing' else 'horizon'} is {tilt * turned[angle]:.2g} degrees "
                        f"from the origin's, from which a recorded {angle} must be counted: turn the angles, "
                        "or move origin nearer"
                    )
                    found.append(str(source.refuse(cause, "sensors", name)))
    return found[:1]
