"""SimPy on integer ticks, with a stated order for what happens at one tick."""

from collections.abc import Callable
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import simpy

# Within a tick. Events of one phase run in the order they were scheduled, and scans by sensor id.
REQUEST, SCAN, DELIVERY, EXCHANGE, READ_OUT = range(2, 7)


class _Moment(simpy.Event):
    """A timeout with a phase, which SimPy's own has not."""

    def __init__(self, clock: "Clock", tick: int, phase: Any, callbacks: list[Any]) -> None:
        self.env, self.callbacks, self._value, self._ok = clock, callbacks, None, True
        clock.schedule(self, phase, tick - clock.now)


class Clock(simpy.Environment):
    if TYPE_CHECKING:

        @property
        def now(self) -> int: ...

    else:
        now = property(attrgetter("_now"))  # as SimPy's, without a Python call

    def at(self, tick: int, phase: int) -> simpy.Event:
        """An event for a process to yield."""
        return _Moment(self, tick, phase, [])

    def call_at(self, tick: int, phase: int, action: Callable[..., None], *arguments: Any) -> None:
        _Moment(self, tick, phase, [lambda _: action(*arguments)])
