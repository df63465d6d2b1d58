"""The seam between the clock and where nodes live."""

import time
from collections.abc import Sequence
from typing import Any

Handle = Any  # a value in process, a reference to one on Ray
Address = Any
Call = tuple[Address, str, Sequence[Any]]  # a node, its method and the arguments

# Calls that nobody waits for gather, and then run together while their code is in the processor's cache. A batch takes
# about this long to gather and run, which bounds both the frames that wait and the lead of the progress bar.
_BATCH_SECONDS, _LARGEST_BATCH = 0.01, 256


class Host:
    """Hosts nodes in this process."""

    # How many scans to ask for before the clock needs them
    lookahead = 0

    def __init__(self) -> None:
        self._waiting: list[Call] = []
        self._told: set[int] = set()  # the identities of their nodes
        self._batch_size, self._last_batch = 1.0, time.perf_counter()

    def place(self, role: str, nodes: dict[str, Any]) -> dict[str, Address]:
        return nodes

    def call(self, node: Address, method: str, *arguments: Any) -> Handle:
        """Calls to one node run in order. A handle given as an argument arrives as its value."""
        if id(node) in self._told:
            self._run_waiting()
        return getattr(node, method)(*arguments)

    def tell(self, node: Address, method: str, *arguments: Any) -> None:
        """A call whose result nobody needs. It may wait for the node's next `call`."""
        self._waiting.append((node, method, arguments))
        self._told.add(id(node))
        if len(self._waiting) >= self._batch_size or time.perf_counter() > self._last_batch + _BATCH_SECONDS:
            self._run_waiting()
            before, self._last_batch = self._last_batch, time.perf_counter()
            growth = min(_BATCH_SECONDS / (self._last_batch - before + 1e-9), 2)
            self._batch_size = min(max(self._batch_size * growth, 1), _LARGEST_BATCH)

    def _run_waiting(self) -> None:
        calls, self._waiting, self._told = self._waiting, [], set()
        for node, method, arguments in calls:
            getattr(node, method)(*arguments)

    def call_for_pair(self, node: Address, method: str, *arguments: Any) -> tuple[Handle, Handle]:
        """For a method that returns a payload and a note about it, so that the note can be fetched alone."""
        return self.calls_for_pairs([(node, method, arguments)])[0]

    def calls_for_pairs(self, calls: Sequence[Call]) -> list[tuple[Handle, Handle]]:
        return [self.call(node, method, *arguments) for node, method, arguments in calls]

    def get(self, handle: Handle) -> Any:
        return handle

    def get_all(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)
