"""A detector beside an imager, for strategies that threshold first."""

from collections.abc import Mapping
from typing import Any

from nodes.reports import Report


class DetectorNode:
    def __init__(self, models: Mapping[str, Any]) -> None:
        self._models = models

    def detect(self, frames: Report) -> tuple[Report, int]:
        detections = {channel: self._models[channel].detect(frame) for channel, frame in frames.measurements.items()}
        report = frames._replace(measurements=detections)
        return report, report.size
