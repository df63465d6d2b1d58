"""Things that stand somewhere: on the ground, or on a platform that moves."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from fusion.arrays import Floats
from fusion.parameters import Point, Real, Spatial, Text, Unfit
from fusion.state import PLANE

KEYS_OF_MOTION = {"velocity", "speed", "waypoints", "manoeuvres", "motion", "heading", "file"}
HOW_TO_MOVE = "unknown key. To move it, give this to an entry under platforms, and name that as its platform."


class Pose(NamedTuple):
    """A platform at one time, or at one time for each of the states that a model is about to be given."""

    state: Floats  # position and velocity: (size, 1) or (size, n)
    heading: Floats  # (1,) or (n,): degrees clockwise from north
    heading_rate: Floats  # degrees/s

    @property
    def angle(self) -> Floats:
        """The heading in radians anticlockwise from x."""
        return np.radians(90 - self.heading)


Poses = Mapping[str, Pose]  # by platform


class Site(NamedTuple):
    state: Floats  # its position and velocity: (size, 1), or one column for each target
    height: float = 0.0  # above the targets' plane

    @classmethod
    def fixed(cls, position: Sequence[float], height: float = 0.0) -> "Site":
        return cls(np.array([*position, *[0.0] * len(position)], float)[:, None], height)

    def relative(self, states: Floats) -> Floats:
        return states[: len(self.state)] - self.state


class Mounted(Spatial):
    position: Point | None = None
    """Where it stands (m). On a platform, its offset from that."""
    platform: Text | None = None
    """The id of the platform that carries it."""
    height: Real = 0
    """In the plane: how far it stands above the targets, which makes measured ranges slant (m)."""

    @model_validator(mode="after")
    def _check_height(self) -> Self:
        if self.height and self.state_layout is not PLANE:
            raise Unfit("is for planar scenarios: in three dimensions, give position a z or an alt", "height")
        return self

    @classmethod
    def _unknown_key(cls, key: str) -> str:
        return HOW_TO_MOVE if key in KEYS_OF_MOTION else super()._unknown_key(key)

    def require_place(self) -> None:
        if self.position is None and self.platform is None:
            raise Unfit("is missing", "position")

    @property
    def turns_with_platform(self) -> bool:
        return False

    @cached_property
    def place(self) -> tuple[float, ...]:
        """`position`, which is zero if not given."""
        return self.position or (0.0,) * self.state_layout.dimensions

    def site_at(self, poses: Poses, position: Sequence[float] | None = None) -> Site:
        """Where it is and how it moves, or likewise another `position` of its own.

        Without its platform's pose that is NaN, so that it can never be mistaken for a fixed site.
        """
        site = Site.fixed(position or self.place, self.height)
        if self.platform is None:
            return site
        if self.platform not in poses:
            return site._replace(state=site.state * math.nan)
        pose, velocity = poses[self.platform], self.state_layout.velocity.start
        state = pose.state + site.state
        if self.turns_with_platform:
            offset = complex(*site.state[:2, 0]) * np.exp(1j * pose.angle)
            swing = -1j * np.radians(pose.heading_rate) * offset
            state[:2] = pose.state[:2] + np.array([offset.real, offset.imag])
            state[velocity : velocity + 2] += np.array([swing.real, swing.imag])
        return site._replace(state=state)
