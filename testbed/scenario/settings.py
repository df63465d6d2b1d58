"""The keys at the top level of a scenario file."""

from typing import Annotated

from pydantic import Field

from fusion.parameters import Parameters, Text
from fusion.prior import Prior, Region
from fusion.sensors.base import Sensor, Transmitter
from testbed.network.settings import Network
from testbed.recordings.settings import RecordingFormat
from testbed.scoring.settings import Metrics
from testbed.strategies.schedule import Schedule
from testbed.strategies.strategy import Strategy
from testbed.tables.geography import LatLon
from testbed.truth.settings import AnyTarget

Seed = Annotated[int, Field(ge=0, lt=2**63)]


class ScenarioSettings(Parameters):
    """Each is valid by itself; the checks between them come later."""

    description: Text = ""
    """Shown in reports and by `testbed list`."""
    duration: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """How long `run` simulates (s)."""
    seed: Seed = 0
    """Every random draw follows from this."""
    origin: LatLon | None = None
    """The place at x = y = 0, for files in latitude and longitude. x is east and y north."""
    region: Region | None = None
    """A target that leaves it has ended, and the filters know so."""
    targets: dict[str, AnyTarget] = {}
    """By id."""
    transmitters: dict[str, Transmitter] = {}
    """By id."""
    sensors: dict[str, Sensor] = Field(min_length=1)
    """By id."""
    schedule: Schedule | None = None
    """Picks sensors to scan."""
    network: Network = Network()
    """By default, a perfect link from each sensor to the fusion centre."""
    prior: Prior
    """What the filters assume."""
    strategies: dict[str, Strategy] = {}
    """By id. They get the same measurements, so their comparison is paired."""
    metrics: Metrics = Metrics()
    """How they are scored."""
    recording: RecordingFormat = RecordingFormat()
    """How `track` reads tables."""
