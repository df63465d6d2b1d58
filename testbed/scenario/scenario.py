"""A loaded scenario: its settings, and what loading worked out from them."""

from typing import Self

from testbed.network.topology import Topology
from testbed.scenario.settings import ScenarioSettings
from testbed.scenario.source import Source
from testbed.sensor_suite import Models, SensorSuite, platform_of
from testbed.strategies.strategy import StrategySetup


class Scenario(ScenarioSettings):
    """The top level of a scenario file. Get one from `testbed.load`."""

    # Private attributes, because every field is a key of the file.
    _source: Source
    _models: Models
    _topology: Topology
    _setups: dict[str, StrategySetup]
    _notes: list[str]

    @classmethod
    def from_parts(
        cls,
        settings: ScenarioSettings,
        source: Source,
        models: Models,
        topology: Topology,
        setups: dict[str, StrategySetup],
        notes: list[str],
    ) -> Self:
        """The parts have been checked, and are not validated again."""
        self = cls.model_construct(settings.model_fields_set, **dict(settings))
        self._source, self._models, self._topology = source, models, topology
        self._setups, self._notes = setups, notes
        return self

    @property
    def source(self) -> Source:
        return self._source

    @property
    def suite(self) -> SensorSuite:
        return SensorSuite(self.sensors, self.transmitters, self._models)

    @property
    def platforms_in_use(self) -> list[str]:
        carried = (*self.sensors.values(), *self.transmitters.values(), *self.network.relays.values())
        used = set(map(platform_of, carried))
        return [name for name in self.platforms if name in used]

    @property
    def topology(self) -> Topology:
        return self._topology

    @property
    def setups(self) -> dict[str, StrategySetup]:
        """By the strategy's id."""
        return self._setups

    @property
    def notes(self) -> list[str]:
        """What was odd about the input."""
        return self._notes
