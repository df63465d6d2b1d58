"""The `recording` section of a scenario."""

from fusion.parameters import Parameters, Text
from testbed.tables.table import TableFormat
from testbed.truth.settings import TruthFormat


class RecordingFormat(Parameters):
    """How `track` reads a recording's tables, where they do not say it themselves."""

    detections: TableFormat = TableFormat()
    """For the detections and the frames' times."""
    truth: TruthFormat = TruthFormat()
    """For the truth."""
    platforms: TableFormat = TableFormat()
    """For the platforms' paths."""
    start: Text | None = None
    """Time 0. With clock times it is a date and time, and the earliest in the tables if not given. Otherwise it is
    a number of seconds."""
