"""When nodes that move are within radio range of others."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.platforms import Mounted
from nodes.ticks import NEVER, PER_SECOND
from testbed.truth.platforms import PlatformPath

Spans = list[tuple[int, int]]

_STEP_SHARE = 0.01  # of the range, that the fastest node moves between looks: a link that is missed barely grazed it
_MOST_LOOKS = 50_000
_ROUNDING = 1000  # ticks, so that a path read back from a recording gives the same times


def positions_over_time(mount: Mounted, paths: Mapping[str, PlatformPath], ticks: Indices) -> Floats:
    """(dimensions, ticks)"""
    poses = {} if mount.platform is None else {mount.platform: paths[mount.platform].at(ticks)}
    return mount.site_at(poses).state[mount.state_layout.position]


def spans_out_of_range(
    moving: Mapping[str, Mounted],
    fixed: Mapping[str, Floats],
    paths: Mapping[str, PlatformPath],
    reach: float,
    end: int,
) -> Iterator[tuple[str, str, Spans]]:
    """For each pair with a node that moves, if it is ever within `reach`: the spans of ticks in which it is not."""
    states = [paths[str(each.platform)].path.states for each in moving.values()]
    fastest = max(float(np.linalg.norm(each[len(each) // 2 :], axis=0).max()) for each in states)
    looks = min(math.ceil(end / PER_SECOND * fastest / (_STEP_SHARE * reach)), _MOST_LOOKS) + 2
    ticks = np.linspace(0, end, looks).round().astype(np.int64)
    others = {name: position[:, None] for name, position in fixed.items()}
    for name, mount in moving.items():
        own = positions_over_time(mount, paths, ticks)
        for other, position in others.items():
            excess = np.linalg.norm(own - position, axis=0) - reach
            if (beyond := excess > 0).all():
                continue
            before = np.flatnonzero(np.diff(beyond))
            crossings = ticks[before] + np.diff(ticks)[before] * excess[before] / (excess[before] - excess[before + 1])
            edges = [0] * int(beyond[0]) + (_ROUNDING * np.ceil(crossings / _ROUNDING)).astype(int).tolist()
            yield name, other, list(zip(edges[::2], [*edges[1::2], NEVER], strict=False))
        others[name] = own
