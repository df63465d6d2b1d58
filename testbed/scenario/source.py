"""The text behind a scenario, for messages that name a line and for writing it out again."""

from dataclasses import dataclass

from testbed.errors import InputError
from testbed.scenario.document import Map


@dataclass(frozen=True, eq=False, repr=False)
class Source:
    name: str
    layers: Map  # as written: the file on those it extends, with overrides
    expanded: Map  # with defaults applied, groups expanded and random values drawn

    def refuse(self, cause: str, *keys: str | int) -> InputError:
        return self.expanded.refuse(keys, cause)
