"""What nodes send each other, and how many bytes it takes."""

from typing import NamedTuple

from fusion.platforms import Poses
from fusion.sensors.base import Measurement

HEADER_BYTES = 16
VALUE_BYTES = 4


class Report(NamedTuple):
    """One scan. Reports are ordered by time, then by sensor."""

    tick: int
    sensor: str
    measurements: dict[str, Measurement]  # by transmitter, or under "" for a sensor that needs none
    poses: Poses = {}  # of the platforms that carry the sensor and its transmitters

    @property
    def size(self) -> int:
        values = 0
        for pose in self.poses.values():
            values += len(pose.state) + 2  # with the heading and its rate
        for each in self.measurements.values():
            values += 2 * each.size if each.dtype.kind == "c" else each.size
        return HEADER_BYTES + VALUE_BYTES * values
