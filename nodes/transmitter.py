"""A transmitter, which is on or off."""

from fusion.sensors.base import Transmitter
from nodes.ticks import to_tick


class TransmitterNode:
    def __init__(self, settings: Transmitter) -> None:
        self._off = [(to_tick(start), to_tick(end)) for start, end in settings.off]
        self.switches = sorted(tick for interval in self._off for tick in interval)

    def is_on(self, tick: int) -> bool:
        return not any(start <= tick < end for start, end in self._off)
