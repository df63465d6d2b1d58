"""A whole scenario, validated."""

from typing import Annotated, Any

from pydantic import Field, PrivateAttr

from fusion.parameters import Parameters, Positive, Probability, Text
from fusion.prior import Prior, Region
from fusion.sensors.base import Sensor, SensorModel, Transmitter
from testbed.errors import InputError
from testbed.network.architectures import Plan
from testbed.network.settings import Network
from testbed.network.topology import Topology
from testbed.scenario.document import Map
from testbed.strategies.strategy import Schedule, Strategy
from testbed.tables.geography import LatLon
from testbed.tables.reader import TableFormat
from testbed.truth.settings import AnyTarget, TruthFormat

Seed = Annotated[int, Field(ge=0, lt=2**63)]
Models = dict[str, dict[str, SensorModel]]  # by sensor, then by transmitter


class Metrics(Parameters):
    """How estimates are scored."""

    period: Annotated[float, Field(ge=1e-6, le=1e9)] = 1
    """Estimates are read out and scored at each multiple of this (s)."""
    threshold: Probability = 0.5
    """A track is declared when its existence exceeds this."""
    cutoff: Positive = 1000
    """The c of OSPA and GOSPA (m). A target is detected once a declared track is assigned to it within this."""
    order: Annotated[float, Field(ge=1, allow_inf_nan=True)] = 1
    """The p of OSPA, which may be `inf`, and of GOSPA, which takes 1 instead of an order over 16."""
    gate: Positive | None = None
    """A target is localised once its track is within this (m). A tenth of `cutoff` if not given."""


class RecordingFormat(Parameters):
    """How `track` reads a recording's tables, where they do not say it themselves."""

    detections: TableFormat = TableFormat()
    """For the detections and the frames' times."""
    truth: TruthFormat = TruthFormat()
    """For the truth."""
    start: Text | None = None
    """Time 0. With clock times it is a date and time, and the earliest in the tables if not given. Otherwise it is
    a number of seconds."""


class Source:
    """Where a scenario came from, and what loading it worked out."""

    topology: Topology

    def __init__(self, name: str, layers: Map, expanded: Map, notes: list[str]) -> None:
        self.name, self.layers, self.expanded, self.notes = name, layers, expanded, notes
        self.models: Models = {}
        self.plans: dict[str, Plan] = {}
        self.believed: dict[str, Models] = {}  # by strategy: the sensors it uses, as it assumes them to be

    def refuse(self, cause: str, *keys: str | int) -> InputError:
        return self.expanded.refuse(keys, cause)


class Scenario(Parameters):
    """The top level of a scenario file. Get one from `testbed.load`."""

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

    _source: Any = PrivateAttr(default=None)


def source_of(scenario: Scenario) -> Source:
    return scenario._source
