"""The keys at the top level of a scenario file."""

from typing import Annotated, Literal

from pydantic import Field

from fusion.parameters import Parameters, Text
from fusion.prior import Prior, Region
from fusion.sensors.base import Sensor, Transmitter
from fusion.state import StateLayout
from testbed.network.settings import Network
from testbed.recordings.settings import RecordingFormat
from testbed.scoring.settings import Metrics
from testbed.strategies.schedule import Schedule
from testbed.strategies.strategy import Strategy
from testbed.tables.geography import LatLon
from testbed.truth.settings import AnyPlatform, AnyTarget

Seed = Annotated[int, Field(ge=0, lt=2**63)]
Dimensions = Literal[2, 3]


class ScenarioSettings(Parameters):
    """Each is valid by itself; the checks between them come later."""

    description: Text = ""
    """Shown in reports and by `testbed list`."""
    duration: Annotated[float, Field(gt=0, le=1e9)] | None = None
    """How long `run` simulates (s)."""
    seed: Seed = 0
    """Every random draw follows from this."""
    dimensions: Dimensions = 2
    """2 for a plane, or 3. With 3, positions and velocities take a z, and a pair has z = 0."""
    origin: LatLon | None = None
    """The place at which x, y and z are 0, for positions in latitude and longitude. x is east, y north and z up."""
    region: Region | None = None
    """A target that leaves it has ended, and the filters know so."""
    targets: dict[str, AnyTarget] = {}
    """By id."""
    platforms: dict[str, AnyPlatform] = {}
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

    @property
    def state_layout(self) -> StateLayout:
        return StateLayout(self.dimensions)
