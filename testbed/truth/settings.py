"""The kinds of target and of platform, by how their paths are given."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from fusion.motion import AnyMotion
from fusion.parameters import ZERO, Names, NonNegative, Parameters, Point, Positive, Real, Text, Unfit, keys_of
from testbed.tables.table import TableFormat

Time = Annotated[float, Field(ge=-1e9, le=1e9)]
_STRAIGHT = Field(default="constant-velocity", validate_default=True)


class Manoeuvre(Parameters):
    """An acceleration or a turn, on top of the target's motion."""

    start: Time
    """(s)"""
    end: Time
    """(s)"""
    acceleration: Point = ZERO
    """(m/s²)"""
    turn_rate: Real = 0
    """Anticlockwise, about the vertical (degrees/s)."""

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.end <= self.start:
            raise Unfit("must be later than start", "end")
        return self


class Target(Parameters):
    pass


class Simulated(Target):
    """A target that starts somewhere and follows a motion model."""

    position: Point | None = None
    """When it appears (m). With `spawns_from`, relative to its parent."""
    velocity: Point = ZERO
    """When it appears (m/s). With `spawns_from`, relative to its parent."""
    motion: AnyMotion = _STRAIGHT
    """A straight line if not given."""
    appears: Time = 0
    """It is present from this time (s)."""
    disappears: Time | None = None
    """It is gone from this time (s)."""
    intensity: NonNegative | None = None
    """Times a sensor's `gain`: amplitude to an imager, power to a radar. The prior's mean if not given."""
    manoeuvres: list[Manoeuvre] = []
    """Where they overlap they add."""
    spawns_from: Text | None = None
    """The id of the target that it separates from."""

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        if self.position is None and self.spawns_from is None:
            raise Unfit("needs a position, or one of spawns_from, file and follows")
        return self


class Recorded(Target, TableFormat):
    """Real paths from a table of time with x, y or latitude, longitude, and in three dimensions z or altitude."""

    file: str
    """Relative to the scenario file."""
    select: Names | None = None
    """The id to follow, a list of ids, or `all`, which is the default."""
    appears: Time = 0
    """The time of the first selected row (s)."""
    disappears: Time | None = None
    """It is gone from this time, if its rows last that long (s)."""
    intensity: NonNegative | None = None
    """As for a simulated target."""
    max_gap: Positive | None = None
    """A longer gap between rows ends the target, and a new one starts (s). Ten times the median if not given."""
    max_speed: Positive | None = None
    """A faster jump is not followed (m/s). If not given, three times the speed nearby, and at least 50."""
    clean: bool = True
    """`false` follows every row, stale or wild, and bridges every gap up to a `max_gap` that is given."""


class TruthFormat(TableFormat):
    """How to read a table of truth."""

    max_gap: Positive | None = None
    """A longer gap between rows ends the target, and a new one starts (s). If not given, three steps for evenly spaced
    rows, and otherwise ten times the median."""


class FollowsPrior(Target):
    """Targets that are born, move and end as the prior says, again and again."""

    follows: Literal["prior"]
    """With `birth_probability` there is one at a time; with `birth_rate`, any number."""


_ONLY_SIMULATED = keys_of(Simulated).keys() - keys_of(Recorded).keys()


def _choose(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, dict):
        return value
    if "file" in value and (own := [key for key in value if key in _ONLY_SIMULATED]):
        raise Unfit(f"cannot go with {', '.join(own)}; null removes an inherited key", "file")
    kind = Recorded if "file" in value else FollowsPrior if "follows" in value else Simulated
    return kind.model_validate(value, context=info.context)


AnyTarget = Annotated[Target, BeforeValidator(_choose)]


class Platform(Parameters):
    """Something that carries sensors, transmitters or relays. Given as `{}`, it takes its path from a recording."""

    heading: Real | None = None
    """The way that it always points, clockwise from north (degrees). If not given, what its table says, or else the way
    that it moves."""

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        return "unknown key. Give it to each sensor on the platform." if key == "height" else super()._unknown_key(key)


class SimulatedPlatform(Platform):
    """A platform that starts somewhere and moves as a target would."""

    position: Point
    """At time 0 (m)."""
    velocity: Point = ZERO
    """At time 0 (m/s)."""
    motion: AnyMotion = _STRAIGHT
    """A straight line if not given."""
    manoeuvres: list[Manoeuvre] = []
    """Where they overlap they add."""


class Waypoints(Platform):
    """A platform that travels straight from each point to the next, from time 0, and stops at the last."""

    waypoints: list[Point] = Field(min_length=1)
    """(m)"""
    speed: Positive
    """(m/s)"""
    loop: bool = False
    """From the last it goes back to the first, again and again."""


class PlatformFile(Platform, TableFormat):
    """A platform on a real path, from a table like a target's, which may also have a `heading`."""

    file: str
    """Relative to the scenario file."""
    select: Names | None = None
    """The id to follow, if the table has several."""
    appears: Time = 0
    """The time of the first row (s)."""
    max_speed: Positive | None = None
    """A faster jump away and back is left out (m/s). If not given, three times the speed nearby, and at least 50."""
    clean: bool = True
    """`false` follows every row, stale or wild."""


_PLATFORMS: dict[str, type[Platform]] = {"file": PlatformFile, "waypoints": Waypoints, "position": SimulatedPlatform}


def _choose_platform(value: Any, info: ValidationInfo) -> Any:
    if not isinstance(value, dict):
        return value
    given = [key for key in _PLATFORMS if key in value]
    if len(given) > 1:
        raise Unfit(f"cannot go with {given[1]}; null removes an inherited key", given[0])
    kind = _PLATFORMS[given[0]] if given else Waypoints if "speed" in value else SimulatedPlatform
    return (kind if value.keys() - {"heading"} else Platform).model_validate(value, context=info.context)


AnyPlatform = Annotated[Platform, BeforeValidator(_choose_platform)]
