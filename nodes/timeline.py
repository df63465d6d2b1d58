"""Puts what arrives out of order back in order."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from typing import Any

Key = tuple[int, str]  # the time stamp, and a name that settles ties


class Timeline:
    """Items wait for `window` ticks after their stamp, and are then filtered in order for good.

    The three policies for late reports are one mechanism. `drop` has no window. `buffer` shows only what is
    settled. `replay` also filters what is waiting, keeping a checkpoint after each item, and throws away
    the checkpoints that a late item precedes.
    """

    def __init__(self, state: Any, advance: Callable[[Any, int, Key, Any], Any], window: int, replay: bool) -> None:
        self._advance, self._window, self._replay = advance, window, replay
        self._tick, self._state = 0, state
        self._keys: list[Key] = []
        self._items: list[Any] = []
        self._checkpoints: list[Any] = []
        self._settled_keys: set[Key] = set()  # only those stamped `_tick`: older ones are refused as late
        self._now = 0
        self.late = 0

    def has_due(self, now: int) -> bool:
        return now > self._now and bool(self._keys) and self._keys[0][0] < now - self._window

    def catch_up(self, now: int) -> None:
        """Filter what waited long enough before this tick, so the order of simultaneous arrivals does not matter."""
        if self.has_due(now):
            self._settle(now - 1 - self._window)
        self._now = now

    def add(self, key: Key, item: Any, now: int) -> None:
        self.catch_up(now)
        if key[0] < self._tick:
            self.late += 1
            return
        place = bisect_left(self._keys, key)
        if key not in self._settled_keys and self._keys[place : place + 1] != [key]:
            self._keys.insert(place, key)
            self._items.insert(place, item)
            del self._checkpoints[place:]

    def latest(self, now: int) -> tuple[int, Any]:
        """The best state known at `now`, and the time that it describes."""
        self._settle(now - self._window)
        due = self._count_until(now) if self._replay else 0
        tick, state = self._tick, self._state
        for place in range(due):
            if place == len(self._checkpoints):
                self._checkpoints.append(self._advance(state, tick, self._keys[place], self._items[place]))
            tick, state = self._keys[place][0], self._checkpoints[place]
        return tick, state

    def _count_until(self, tick: int) -> int:
        return bisect_right(self._keys, (tick + 1,))

    def _settle(self, until: int) -> None:
        count = self._count_until(until)
        for place in range(count):
            key = self._keys[place]
            if place < len(self._checkpoints):
                self._state = self._checkpoints[place]
            else:
                self._state = self._advance(self._state, self._tick, key, self._items[place])
            if key[0] > self._tick:
                self._tick = key[0]
                self._settled_keys.clear()
            self._settled_keys.add(key)
        del self._keys[:count], self._items[:count], self._checkpoints[:count]
