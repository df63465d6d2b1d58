"""The seam between the clock and where nodes live."""

from collections.abc import Sequence
from typing import Any

Handle = Any  # a value in process, a reference to one on Ray
Address = Any
Call = tuple[Address, str, Sequence[Any]]  # a node, its method and the arguments


class Host:
    """Hosts nodes in this process, where a call is a call."""

    # How many scans to ask for before the clock needs them
    lookahead = 0

    def place(self, role: str, nodes: dict[str, Any]) -> dict[str, Address]:
        return nodes

    def call(self, node: Address, method: str, *arguments: Any) -> Handle:
        """Calls to one node run in order. A handle given as an argument arrives as its value."""
        return getattr(node, method)(*arguments)

    def tell(self, node: Address, method: str, *arguments: Any) -> None:
        """A call whose result nobody needs. It may wait for the node's next `call`."""
        getattr(node, method)(*arguments)

    def call_for_pair(self, node: Address, method: str, *arguments: Any) -> tuple[Handle, Handle]:
        """For a method that returns a payload and a note about it, so that the note can be fetched alone."""
        return self.calls_for_pairs([(node, method, arguments)])[0]

    def calls_for_pairs(self, calls: Sequence[Call]) -> list[tuple[Handle, Handle]]:
        return [getattr(node, method)(*arguments) for node, method, arguments in calls]

    def get(self, handle: Handle) -> Any:
        return handle

    def get_all(self, handles: Sequence[Handle]) -> list[Any]:
        return list(handles)
