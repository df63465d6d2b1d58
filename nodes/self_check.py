"""Collects at a fusion node what the self-checks need, for little time and bounded memory."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple, cast

import numpy as np

from fusion.filters.base import Filter
from fusion.self_checks.evidence import Scan, Stretch
from fusion.self_checks.frames import Sample, sample_of
from fusion.sensors.base import Measurement, SensorModel, implements
from fusion.sensors.cells import CellModel
from fusion.sensors.detection import DetectionModel, in_order
from fusion.sensors.thresholded import Thresholded
from nodes.estimate_rows import joined
from nodes.observers import Log, Update
from nodes.ticks import PER_SECOND

_STRETCH = 200  # scans in a row: enough to follow a track for a while, even if many sensors share them
_MOST_DETECTIONS = 20_000  # in a stretch, which is shorter if its scans are that full
_FULLEST = 5000  # detections in a scan: a stretch of fuller ones would be too short to follow a track
_LATER_READ_OUTS = 5  # after a stretch, which show the targets that its last scans began to reveal


class Findings(NamedTuple):
    stretches: list[Stretch]
    updates: int
    limited: Counter[str]  # the updates at which each of the filter's limits bound
    frames: dict[str, list[Sample]]  # by sensor


def can_be_checked(model: SensorModel) -> bool:
    """Whether it has Gaussian noise and Poisson clutter that a scenario states. Those of a threshold are worked out."""
    return (
        isinstance(model, DetectionModel)
        and not isinstance(model, Thresholded)
        and type(model).log_likelihood_ratio is DetectionModel.log_likelihood_ratio
    )


class SelfCheck:
    """An `Observer`. It keeps at most `stretches` runs of the scans of `sensors`, evenly spread over the run.

    It keeps no state of the filter. The tracks come from the node's log, so it must conclude before any observer that
    revises that.
    """

    def __init__(self, tracker: Filter, sensors: Collection[str], stretches: int) -> None:
        self._filter, self._sensors, self._most = tracker, sensors, stretches
        self._kept: dict[int, dict[tuple[int, str, str], Scan]] = {}  # by the number of the stretch
        self._number, self._stride, self._filled, self._updates = 0, 1, 0.0, 0
        self._limited: Counter[str] = Counter()
        self._frames_seen: Counter[str] = Counter()
        self._frames: dict[str, list[Sample]] = {}

    def observe(self, update: Update) -> None:
        tick, sensor, channel, model, measurement, _, posterior = update
        self._updates += 1
        if limits := self._filter.binding_limits(posterior):
            self._limited.update(limits)
        if implements(type(model), CellModel):
            self._sample(sensor, cast(CellModel, model), measurement)
        if sensor not in self._sensors or len(measurement) > _FULLEST:
            return
        if self._filled >= _STRETCH:
            self._number, self._filled = self._number + 1, 0.0
            if self._number >= self._most * self._stride:
                self._stride *= 2
                self._kept = {number: each for number, each in self._kept.items() if number % self._stride == 0}
        self._filled += max(1, len(measurement) * _STRETCH / _MOST_DETECTIONS)
        if self._number % self._stride == 0:
            scan = Scan(tick / PER_SECOND, sensor, cast(DetectionModel, model), in_order(measurement))
            self._kept.setdefault(self._number, {})[tick, sensor, channel] = scan

    def _sample(self, sensor: str, model: CellModel, measurement: Measurement) -> None:
        """Frames 1, 2, 4, 8 and so on."""
        self._frames_seen[sensor] += 1
        if self._frames_seen[sensor].bit_count() == 1 and (sample := sample_of(model, model.frame(measurement))):
            self._frames.setdefault(sensor, []).append(sample)

    def conclude(self, log: Log) -> None:
        # A replay shows a scan again, perhaps in the next stretch.
        groups = [{key: scan for each in self._kept.values() for key, scan in each.items()}]
        if self._stride > 1:
            groups = list(self._kept.values())
        stretches = [self._stretch(each, log) for each in groups if each]
        log.findings.append(Findings([each for each in stretches if each], self._updates, self._limited, self._frames))

    def _stretch(self, scans: dict[tuple[int, str, str], Scan], log: Log) -> Stretch | None:
        keys, ticks, layout = sorted(scans), list(log.data_ages), self._filter.prior.layout
        first, last = (bisect_left(ticks, keys[end][0]) for end in (0, -1))
        ticks = ticks[max(first - 1, 0) : last + _LATER_READ_OUTS]
        if not ticks:
            return None
        try:
            rows = joined(map(log.estimates.__getitem__, ticks), layout)
        except (TypeError, ValueError):  # refused with the strategy's name when the log is read
            return None
        means, stds, correlations = np.split(rows[:, 3:], [layout.size, layout.size + layout.dimensions], axis=1)
        covariances = stds[:, :, None] * stds[:, None]
        for (a, b), correlation in zip(layout.axis_pairs, correlations.T, strict=False):
            covariances[:, a, b] *= correlation
            covariances[:, b, a] *= correlation
        counts = np.bincount(np.searchsorted(ticks, rows[:, 0]), minlength=len(ticks))
        times = np.array(ticks) / PER_SECOND
        return Stretch([scans[key] for key in keys], times, counts, rows[:, 1], rows[:, 2], means, covariances)
