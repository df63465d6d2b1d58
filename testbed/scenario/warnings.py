"""Notes on settings that are valid, but are unlikely to be what was meant."""

import math
from collections.abc import Collection, Mapping

import numpy as np

from fusion.motion import linear_models
from fusion.sensors.base import MountedSensor
from fusion.sensors.bistatic import DopplerReceiver
from fusion.sensors.detector import Detector
from testbed.errors import InputError
from testbed.scenario.document import Map
from testbed.scenario.settings import ScenarioSettings
from testbed.scenario.source import Source
from testbed.sensor_suite import platform_of
from testbed.truth.paths import Truth
from testbed.truth.platforms import PlatformPath
from testbed.truth.settings import PlatformFile

_LOWEST_FREQUENCY = 1e4  # Hz: a lower carrier was probably written in MHz
_NEAR_DEGREES = 3.0
_OUT_OF_REACH = 3.0  # standard deviations of one period's change in velocity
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
    return list(
        map(str, [*found, *_inherited_measures(source), *_flat_births(scenario, source), *_degrees(scenario, source)])
    )


def truth_warnings(scenario: ScenarioSettings, source: Source, truth: Truth, end: int) -> list[str]:
    found = []
    if (scenario.duration or 0) < scenario.metrics.period:
        found.append(source.refuse("is shorter than metrics.period, so nothing is scored", "duration"))
    if scenario.targets and not any(path.appears <= end and path.disappears > 0 for path in truth.paths):
        found.append(source.refuse("none is present during the run", "targets"))
    return list(map(str, found))


def scale_warnings(scenario: ScenarioSettings, source: Source, truth: Truth | None) -> list[str]:
    """Of defaults that do not suit these targets."""
    layout, birth, metrics, found = scenario.prior.layout, scenario.prior.birth, scenario.metrics, []
    paths = [path.states for path in truth.paths] if truth else []
    models = linear_models(scenario.prior.motion)
    if models and "velocity" not in source.layers["prior"].get("birth", {}):
        noise = max(float(np.diag(each.matrices(scenario.prior.period)[1])[layout.velocity].max()) for each in models)
        speed = max((math.hypot(*each[layout.velocity, 0].tolist()) for each in paths), default=0.0)
        if speed > _OUT_OF_REACH * math.sqrt(noise):
            cause = (
                f"is not given, so filters take new targets to be at rest, and may never find one at {speed:.3g} m/s"
            )
            found.append(source.refuse(cause, "prior", "birth", "velocity"))
    if metrics.model_fields_set & {"cutoff", "gate"}:
        return list(map(str, found))
    centre, std = birth.position.centre[:2, None], birth.position.standard_deviation[:2, None]
    sites = [np.array(each.site)[:2, None] for each in scenario.sensors.values() if each.site and not platform_of(each)]
    span = float(
        np.ptp(np.hstack([centre - 2 * std, centre + 2 * std, *sites, *(each[:2] for each in paths)]), axis=1).max()
    )
    if 0 < span < metrics.localisation_gate:
        cause = (
            f"is {metrics.cutoff:g} m by default, and the scene is only {span:.3g} m across, so any track counts "
            "as localised: set it to the error at which a track is of no use"
        )
        found.append(source.refuse(cause, "metrics", "cutoff"))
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


def tilt_warnings(scenario: ScenarioSettings, source: Source, paths: Mapping[str, PlatformPath]) -> list[str]:
    """Angles are counted from the origin's north and horizon, and a real sensor counts them from its own."""
    if scenario.origin is None:
        return []
    for name, sensor in scenario.sensors.items():
        noise = sensor.measures if isinstance(sensor, Detector) else {}
        if isinstance(sensor, DopplerReceiver) and sensor.bearing_std:
            noise = {"bearing": sensor.bearing_std}
        if not noise:
            continue
        platform = platform_of(sensor)
        x, y = np.degrees(
            np.array(paths[platform].path.states if platform else sensor.site or (0, 0))[:2] / _EARTH_RADIUS
        )
        tilts = {"bearing": ("north", np.abs(x).max() * abs(math.tan(math.radians(scenario.origin.lat))))}
        tilts["elevation"] = ("horizon", np.hypot(x, y).max())
        for angle, (what, tilt) in tilts.items():
            if tilt > _TILT_SHARE * noise.get(angle, math.inf):
                cause = (
                    f"its own {what} is up to {tilt:.2g} degrees from the origin's, from which a recorded {angle} must "
                    "be counted: turn the angles, or move origin nearer"
                )
                return [str(source.refuse(cause, "sensors", name))]
    return []


def _inherited_measures(source: Source) -> list[InputError]:
    """Maps merge with their defaults, so a sensor meant to measure something else measures both."""
    defaults, found = source.layers.get("defaults", {}).get("detector", {}).get("measures"), []
    for name, entry in source.layers["sensors"].items() if isinstance(defaults, Map) else ():
        own = entry.get("measures") if entry.get("type") == "detector" else None
        if isinstance(own, Map) and own.origin.line and own and defaults.keys().isdisjoint({*own, *own.removed}):
            cause = f"it also measures {', '.join(defaults)}, as defaults says; null removes an inherited key"
            found.append(source.layers.refuse(["sensors", name, "measures"], cause))
    return found


def _flat_births(scenario: ScenarioSettings, source: Source) -> list[InputError]:
    written = source.layers["prior"].get("birth", {}).get("position")
    pairs = (
        [each for each in written.values() if isinstance(each, list) and len(each) == 2]
        if isinstance(written, Map)
        else []
    )
    if scenario.dimensions == 2 or not pairs or scenario.prior.birth.position.standard_deviation[2]:
        return []
    cause = "a pair has z = 0, so the filters take every target's first height as known: give three numbers"
    return [source.refuse(cause, "prior", "birth", "position")]


def _degrees(scenario: ScenarioSettings, source: Source) -> list[InputError]:
    """A pair is always metres, even one that reads as a latitude and longitude near the origin."""
    origin = scenario.origin
    if origin is None or math.hypot(origin.lat, origin.lon) < 2 * _NEAR_DEGREES:
        return []
    for kind in ("sensors", "transmitters", "targets", "platforms"):
        for name, entry in source.layers.get(kind, {}).items():
            pair = entry.get("position") if isinstance(entry, Map) and "platform" not in entry else None
            if isinstance(pair, list) and len(pair) > 1 and all(isinstance(each, int | float) for each in pair):
                apart = min(math.dist(each, (origin.lat, origin.lon)) for each in (pair[:2], pair[1::-1]))
                if apart < _NEAR_DEGREES and any(each % 1 for each in pair[:2]):
                    cause = "is read as metres from the origin; for a place in degrees, write {lat: ..., lon: ...}"
                    return [source.layers.refuse([kind, name, "position"], cause)]
    return []
