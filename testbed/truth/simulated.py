"""Drawing the truth. Each target has its own stream and its own time grid, whatever the sensors do."""

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.motion import LINEAR_MOTIONS, LatticeWalk, Motion, turn_matrix
from fusion.parameters import Unfit
from fusion.prior import Prior, Region
from fusion.random import Stream
from nodes.ticks import NEVER, PER_SECOND, to_tick, to_ticks
from testbed.limits import TARGETS_LIMIT, TRUTH_STEPS_LIMIT
from testbed.names import natural_order
from testbed.tables.geography import LocalFrame
from testbed.truth.paths import Path, Sway, Truth
from testbed.truth.platforms import PlatformPath, along_waypoints
from testbed.truth.recorded import read_paths
from testbed.truth.recorded_platforms import read_platform_file
from testbed.truth.settings import (
    Manoeuvre,
    Platform,
    PlatformFile,
    Recorded,
    Simulated,
    SimulatedPlatform,
    Target,
    Waypoints,
)

_PLAIN_MOTIONS = frozenset(LINEAR_MOTIONS.values())  # which their keys describe in full
_STEPS_AT_ONCE = 32  # drawn between looks at whether a target has left the region
_CROSSING_SAMPLES = 102  # in each round of the search for the region's edge, which so gains two digits


class TruthSettings(NamedTuple):
    targets: Mapping[str, Target]
    prior: Prior
    region: Region | None
    frame: LocalFrame  # which the targets share with the platforms, since a file may settle its origin
    seed: int
    scoring_period: float  # the truth is sampled this often, which counts towards its limit
    sway: Sway | None = None


def draw_truth(settings: TruthSettings, end: int, notes: list[str]) -> Truth:
    """Raises `Unfit`, with the keys of the target at fault."""
    return _TruthGenerator(settings, end, notes).truth()


def draw_platforms(
    platforms: Mapping[str, Platform], settings: TruthSettings, end: int, notes: list[str]
) -> dict[str, PlatformPath]:
    """Those that have a path of their own. They pay no heed to the region."""
    generator, paths = _TruthGenerator(settings._replace(region=None), end, notes), {}
    for name, platform in platforms.items():
        if isinstance(platform, PlatformFile):
            paths[name] = read_platform_file(name, platform, settings.frame, notes)
        elif isinstance(platform, Waypoints):
            paths[name] = PlatformPath(along_waypoints(name, platform, end))
        elif isinstance(platform, SimulatedPlatform):
            paths[name] = PlatformPath(generator.platform(name, platform))
    return paths


class _TruthGenerator:
    def __init__(self, settings: TruthSettings, end: int, notes: list[str]) -> None:
        self._settings, self._end, self._notes = settings, end, notes
        self._frame, self._layout = settings.frame, settings.frame.layout
        self._paths: dict[str, list[Path]] = {}
        self._motions: dict[tuple[type, str], Motion] = {}
        intensity = settings.prior.intensity
        self._usual_intensity = 1.0 if intensity is None else intensity.typical

    def truth(self) -> Truth:
        self._check_size()
        sway = self._settings.sway
        # The region is the camera's, so it applies once paths are in its coordinates.
        source = _TruthGenerator(self._settings._replace(region=None), self._end, self._notes) if sway else self
        paths = [path for name in self._settings.targets for path in source._paths_of(name)]
        paths = [self._confined(sway.panned(path)) for path in paths] if sway else paths
        paths = sorted(
            (path for path in paths if path.appears < path.disappears), key=lambda path: natural_order(path.name)
        )
        for first, second in pairwise(paths):
            if first.name == second.name:
                raise Unfit(f"two targets get the name '{first.name}'", "targets")
        return Truth(paths, self._layout, sway)

    def _check_size(self) -> None:
        settings, steps, duration = self._settings, 0.0, self._end / PER_SECOND
        for name, target in settings.targets.items():
            if isinstance(target, Simulated):
                last = duration if target.disappears is None else min(target.disappears, duration)
                steps += max(last - target.appears, 0) / min(target.motion.step, settings.scoring_period)
            elif not isinstance(target, Recorded):
                prior = settings.prior
                births = (prior.birth_rate or 0) * duration / prior.period + prior.initial_targets
                if births > TARGETS_LIMIT.most:
                    raise Unfit(TARGETS_LIMIT.refusal(births), "targets", name)
                life = min(duration, prior.period / max(1 - prior.survival_probability, 1e-15))
                steps += max(duration, births * life) / min(prior.motion.step, prior.period)
            if steps > TRUTH_STEPS_LIMIT.most:
                raise Unfit(TRUTH_STEPS_LIMIT.refusal(steps), "targets", name)

    def _paths_of(self, name: str) -> list[Path]:
        if name not in self._paths:
            target, stream = self._settings.targets[name], Stream(self._settings.seed).child("targets", name, "path")
            if isinstance(target, Simulated):
                self._paths[name] = self._simulated(name, target, stream)
            elif isinstance(target, Recorded):
                paths = read_paths(name, target, self._frame, self._usual_intensity, self._notes)
                self._paths[name] = [self._confined(path) for path in paths]
            else:
                self._paths[name] = list(self._from_prior(name, self._settings.prior, stream))
        return self._paths[name]

    def _simulated(self, name: str, target: Simulated, stream: Stream) -> list[Path]:
        appears = to_tick(target.appears)
        disappears = NEVER if target.disappears is None else to_tick(target.disappears)
        if appears > self._end or disappears <= appears:
            return []
        state = np.zeros(self._layout.mode + 1)
        state[self._layout.kinematic] = (*(target.position or [0] * self._layout.dimensions), *target.velocity)
        state[self._layout.intensity] = self._usual_intensity if target.intensity is None else target.intensity
        if target.spawns_from is not None:
            parents = [path for path in self._paths_of(target.spawns_from) if path.appears <= appears < path.disappears]
            if not parents:
                self._notes.append(f"targets.{name} never appears: '{target.spawns_from}' is absent at that time")
                return []
            state[self._layout.kinematic] += parents[0].at(np.array([appears]))[self._layout.kinematic, 0]
        return [
            self._follow(name, self._shared(target.motion), state, (appears, disappears), target.manoeuvres, stream)
        ]

    def _shared(self, motion: Motion) -> Motion:
        """One of all that are equal, whose matrices then serve a whole group of targets."""
        if type(motion) not in _PLAIN_MOTIONS:
            return motion
        return self._motions.setdefault((type(motion), motion.model_dump_json()), motion)

    def platform(self, name: str, platform: SimulatedPlatform) -> Path:
        if (steps := self._end / PER_SECOND / platform.motion.step) > TRUTH_STEPS_LIMIT.most:
            raise Unfit(TRUTH_STEPS_LIMIT.refusal(steps), "platforms", name)
        state, stream = np.zeros(self._layout.mode + 1), Stream(self._settings.seed).child("platforms", name, "path")
        state[self._layout.kinematic] = (*platform.position, *platform.velocity)
        return self._follow(name, platform.motion, state, (0, NEVER), platform.manoeuvres, stream)

    def _from_prior(self, name: str, prior: Prior, stream: Stream) -> Iterator[Path]:
        """Births and deaths fall on multiples of the prior's period."""
        numbers, free_from = count(1), 0
        for period in range(int(self._end / PER_SECOND / prior.period + 1e-9) + 1):
            tick, draws = to_tick(period * prior.period), stream.child("birth", period)
            if prior.birth_rate is not None:
                births = draws.generator().poisson(prior.birth_rate if period else prior.initial_targets)
            else:
                births = tick >= free_from and draws.fraction() < (
                    prior.chance_of_birth if period else prior.initial_targets
                )
            for number in [next(numbers) for _ in range(births)]:
                own, survival = stream.child("life", number), prior.survival_probability
                periods = math.inf if survival == 1 else own.generator().geometric(1 - survival)
                state = np.zeros(self._layout.mode + 1)
                state[self._layout.intensity] = self._usual_intensity
                state[: prior.rows] = prior.draw_births(1, own.child("state"))[:, 0]
                life = (tick, to_tick((period + periods) * prior.period))
                path = self._follow(f"{name}-{number}", prior.motion, state, life, [], own)
                free_from = path.disappears + 1
                yield path

    def _follow(
        self,
        name: str,
        motion: Motion,
        state: Floats,
        life: tuple[int, int],
        manoeuvres: list[Manoeuvre],
        stream: Stream,
    ) -> Path:
        region, is_plain = self._settings.region, type(motion) in _PLAIN_MOTIONS
        jumps = not is_plain and isinstance(motion, LatticeWalk)
        start, last = life[0] / PER_SECOND, min(life[1], self._end) / PER_SECOND
        first = math.floor(start / motion.step + 1e-4) * motion.step if jumps else start
        steps = math.floor((last - first) / motion.step) + 1
        if region is None and not manoeuvres:
            own = state[self._layout.kinematic] if is_plain else state
            knots, states = (
                _knots(life[0], first, motion.step, steps),
                motion.follow(own, first, steps, stream.child(0)),
            )
        else:
            knots, states = self._in_stages(motion, state, life[0], first, steps, manoeuvres, stream)
        intensity = float(state[self._layout.intensity])
        return self._confined(Path(name, *life, knots, states[self._layout.kinematic], intensity, jumps))

    def _in_stages(
        self,
        motion: Motion,
        state: Floats,
        appears: int,
        first: float,
        steps: int,
        manoeuvres: list[Manoeuvre],
        stream: Stream,
    ) -> tuple[Indices, Floats]:
        """Knots and states for so many steps from the time `first`, or until the target has left the region."""
        region, knots, states = self._settings.region, [np.array([appears])], [state[:, None]]
        entered = region is not None and region.contains(states[0]).all()
        for done in range(0, steps, _STEPS_AT_ONCE):
            times = first + motion.step * np.arange(done, min(done + _STEPS_AT_ONCE, steps) + 1)
            for ticks, moved in _advance(motion, states[-1][:, -1].copy(), times, done, manoeuvres, stream):
                knots.append(ticks)
                states.append(moved)
            if region is not None:
                inside = region.contains(states[-1])
                entered = entered or inside.any()
                if entered and not inside[-1]:
                    break
        return np.concatenate(knots), np.hstack(states)

    def _confined(self, path: Path) -> Path:
        """Ended at the tick at which it first leaves the region. It may start outside and come in."""
        region = self._settings.region
        if region is None or (inside := region.contains(path.states)).all():
            return path

        def crossing(knot: int) -> int:
            low, high = path.knots[knot - 1 : knot + 1].tolist()
            while high - low > 1 and not path.jumps:
                ticks = np.unique(np.linspace(low, high, _CROSSING_SAMPLES).round().astype(np.int64))
                changed = max(int((region.contains(path.at(ticks)) == inside[knot]).argmax()), 1)
                low, high = ticks[changed - 1 : changed + 1].tolist()
            return high

        if not inside.any():
            return path._replace(disappears=path.appears)
        enters = int(inside.argmax())
        leaves = np.flatnonzero(~inside[enters:])
        disappears = min(crossing(enters + leaves[0]), path.disappears) if len(leaves) else path.disappears
        return path._replace(appears=crossing(enters) if enters else path.appears, disappears=disappears)


@lru_cache(maxsize=1)
def _knots(appears: int, first: float, step: float, steps: int) -> Indices:
    """A group of targets shares them."""
    return np.append(appears, to_ticks(first + step * np.arange(1, steps + 1)))


def _advance(
    motion: Motion, state: Floats, times: Floats, done: int, manoeuvres: list[Manoeuvre], stream: Stream
) -> Iterator[tuple[Indices, Floats]]:
    """Knots and states after times[0], which is step number `done` of the path."""
    ticks = to_ticks(times)
    if not any(each.start < times[-1] and each.end > times[0] for each in manoeuvres):
        yield ticks[1:], motion.follow(state, float(times[0]), len(times) - 1, stream.child(done))[:, 1:]
        return
    edges = to_ticks(np.array([(each.start, each.end) for each in manoeuvres]).ravel())
    ticks = np.union1d(ticks, edges[(edges > ticks[0]) & (edges < ticks[-1])])
    path = [state[:, None].copy()]
    for start, end in pairwise((ticks / PER_SECOND).tolist()):
        active = [each for each in manoeuvres if each.start <= (start + end) / 2 < each.end]
        moved, gap = motion.move(path[-1], start, end, stream.child("from", start)), end - start
        layout, rate = motion.state_layout, sum(each.turn_rate for each in active)
        turn = turn_matrix(rate, gap, layout) - turn_matrix(0, gap, layout)
        push = sum((np.array(each.acceleration) for each in active), np.zeros(layout.dimensions))
        moved[layout.kinematic, 0] += turn @ path[-1][layout.kinematic, 0] + np.concatenate(
            [push * gap**2 / 2, push * gap]
        )
        path.append(moved)
    yield ticks[1:], np.hstack(path[1:])
