"""The posterior Cramér-Rao bound on the position error of each target in a run."""

import numpy as np

from fusion.arrays import Indices
from fusion.bounds import CramerRaoBound
from fusion.motion import linear_models
from fusion.prior import Prior
from fusion.sensors.base import Informative, posed
from nodes.ticks import PER_SECOND
from testbed.recordings.recording import ScanOutcome
from testbed.sensor_suite import Models
from testbed.tables.writer import Columns, labelled
from testbed.truth.paths import Truth
from testbed.truth.platforms import Platforms


def position_bounds(
    truth: Truth, platforms: Platforms, prior: Prior, models: Models, outcomes: list[ScanOutcome], steps: Indices
) -> list[Columns]:
    """A table for each target, at the ticks `steps`, with the sensors in `models`; none if there is no bound.

    A scan counts if it detected the target, or on a recording by the chance that it did. Each sensor's `outcomes` are
    in order of time.
    """
    informative = all(isinstance(model, Informative) for channels in models.values() for model in channels.values())
    if not informative or not linear_models(prior.motion):
        return []
    scans: dict[tuple[str, str], list[ScanOutcome]] = {}
    for outcome in outcomes:
        for channel in outcome.detected if outcome.sensor in models else ():
            scans.setdefault((outcome.sensor, channel), []).append(outcome)
    scan_ticks = {key: np.array([each.tick for each in group]) for key, group in scans.items()}
    tables = []
    every_tick = np.unique(np.concatenate([steps, *scan_ticks.values()]))
    for index, path in enumerate(truth.paths):
        ticks, shown = every_tick[path.span(every_tick)], steps[path.span(steps)]
        if not len(shown):
            continue
        information = np.zeros((prior.layout.size, prior.layout.size, len(ticks), 1))
        for (sensor, channel), group in scans.items():
            span, model = path.span(scan_ticks[sensor, channel]), models[sensor][channel]
            own, during = scan_ticks[sensor, channel][span], group[span]
            if during and isinstance(model, Informative):
                states, model = path.at(own), posed(model, platforms.poses(sensor, own))
                weights = model.detection_probability(states)
                if during[0].detected[channel] is not None:
                    weights = np.array([each.detected[channel][each.paths == index].any() for each in during])
                information[:, :, np.searchsorted(ticks, own), 0] += weights * model.information(states)
        bound = CramerRaoBound(prior, path.appears / PER_SECOND, ticks / PER_SECOND).position_bound(information)[:, 0]
        tables.append(
            labelled({"time": shown / PER_SECOND, "bound": bound[np.searchsorted(ticks, shown)]}, target=path.name)
        )
    return tables
