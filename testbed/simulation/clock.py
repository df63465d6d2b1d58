"""SimPy on integer ticks, with a stated order for what happens at one tick."""

from collections.abc import Callable
from typing import Any

import simpy

# Within a tick. Events of one phase run in the order they were scheduled, and scans by sensor id.
REQUEST, SCAN, DELIVERY, EXCHANGE, READ_OUT = range(2, 7)


class _Moment(simpy.Event):
    """A timeout with a phase, which SimPy's own has not."""

    def __init__(self, environment: simpy.Environment, delay: int, phase: Any, callbacks: list[Any]) -> None:
        self.env, self.callbacks, self._value, self._ok = environment, callbacks, None, True
        environment.schedule(self, phase, delay)


class Clock(simpy.Environment):
    now: int

    def at(self, tick: int, phase: int) -> simpy.Event:
        """An event for a process to yield."""
        return _Moment(self, tick - self.now, phase, [])

    def call_at(self, tick: int, phase: int, action: Callable[..., None], *arguments: Any) -> None:
        _Moment(self, tick - self.now, phase, [lambda _: action(*arguments)])
