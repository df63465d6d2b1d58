"""What a worker needs to make the scenario of any run of a study."""

from typing import Any, NamedTuple

from testbed.names import matching
from testbed.scenario.document import Map, Origin
from testbed.scenario.layers import overridden


class Point(NamedTuple):
    key: str  # the same for the same settings, wherever they stand in the file
    labels: dict[str, Any]
    base: str
    overrides: dict[str, Any]


class Recording(NamedTuple):
    name: str
    path: str
    files: list[str]
    overrides: dict[str, Any]
    is_held_out: bool


class Recipe(NamedTuple):
    """All that a worker needs, beside a point, to make a scenario."""

    bases: dict[str, Map]
    origins: dict[str, Origin]
    strategies: list[str] | None
    seed: int
    recordings: list[Recording]
    classes: dict[str, type]  # plug-ins that a worker could not import

    def recording(self, replication: int) -> Recording | None:
        return self.recordings[replication % len(self.recordings)] if self.recordings else None

    def seed_of(self, replication: Any) -> Any:
        return self.seed + replication // max(len(self.recordings), 1)

    def layers(self, point: Point, replication: int) -> Map:
        own = recording.overrides if (recording := self.recording(replication)) else {}
        overrides = {**widest_first({**own, **point.overrides}), "seed": self.seed_of(replication)}
        return overridden(self.bases[point.base], overrides, self.origins)


def _width(key: str) -> tuple[int, int]:
    return key.count("."), -sum("*" in part for part in key.split("."))


def widest_first(overrides: dict[str, Any]) -> dict[str, Any]:
    """Wholes before their parts and patterns before single ids, so that no key undoes a narrower one."""
    return dict(sorted(overrides.items(), key=lambda item: (_width(item[0]), item[0])))


def lies_inside(key: str, whole: str) -> bool:
    pairs = zip(key.split("."), whole.split("."), strict=False)
    return _width(key) > _width(whole) and all(matching([a], b) or matching([b], a) for a, b in pairs)
