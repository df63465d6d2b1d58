"""What one layout can see: its bound, its maps, and what it cannot afford to lose."""

from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from scipy.spatial.distance import cdist

from fusion.arrays import Floats
from fusion.platforms import Mounted, Poses
from fusion.sensors.detector import Detector
from fusion.state import PLANE
from nodes.ticks import PER_SECOND
from testbed.layouts.evaluator import BoundEvaluator
from testbed.layouts.layout import Layout
from testbed.layouts.platforms import PlatformPaths, poses_at, spread_times, steps_to_follow
from testbed.layouts.trajectories import HEADINGS, Trajectories, probe_trajectories
from testbed.network.mobility import positions_over_time
from testbed.network.settings import CENTRE
from testbed.network.topology import Topology
from testbed.scenario.scenario import Scenario
from testbed.sensor_suite import clutter_rate
from testbed.tables.geography import LocalFrame

_MAP_CELLS = 48  # a side; the cost grows with its square
_MAP_STEPS = 10  # of each probe: few, since there is one for every cell and heading
MOST_MAP_STEPS = 32  # where platforms turn: enough for eight laps in a run
_ARRIVALS = 6  # times at which probes arrive among platforms; each costs a whole map
_COVERAGE_TIMES = 48  # over the run, so that a platform's swath has no gaps between them
_STATES_AT_ONCE = 200_000  # bounds the memory of a map
_ROUTE_POINTS = 400  # that draw a platform's path
_HEADING_SAMPLE = 2000  # states: enough to compare two mean coverages
_MOST_HEADINGS = 0.6  # of the coverage, kept when targets are turned: over half, which one-way sensors keep at best


class MapSettings(NamedTuple):
    area: Floats
    height: float | None  # the z of the probes, in three dimensions
    all_headings: bool
    platforms: PlatformPaths
    end: int


def survey(scenario: Scenario, layout: Layout, evaluator: BoundEvaluator, settings: MapSettings) -> dict[str, Any]:
    """Plain values, which layout.json stores. Maps are indexed [y][x], and what moves has its site at time 0."""
    edges = np.linspace(settings.area[0], settings.area[1], _MAP_CELLS + 1).T
    ground = np.array(np.meshgrid(*((edges[:, 1:] + edges[:, :-1]) / 2))).reshape(2, -1)
    points, typical, rows = _at_height(ground, settings.height), evaluator.trajectories, scenario.state_layout
    arrivals = probe_trajectories(points, typical, 1, settings.all_headings).states
    topology = Topology(scenario.network, layout.sensors, scenario.seed, rows, settings.platforms, settings.end)
    hops, bounds = nx.single_source_shortest_path_length(topology.graph, CENTRE), evaluator.of_layout(layout)
    maps = {
        "bound": _bound_map(scenario, layout, typical, points, settings),
        "coverage": _coverage_map(layout, arrivals, settings),
    }
    mast = None
    if scenario.network.radio_range is not None and not topology.moving:
        mast = (
            None if rows is PLANE else float(np.median([layout.site(("sensors", name))[2] for name in layout.sensors]))
        )
        distances = cdist(_at_height(ground, mast).T, [topology.sites[name] for name in hops])
        within = distances <= scenario.network.radio_range
        maps["reach"] = np.where(
            within.any(axis=1), np.where(within, list(hops.values()), len(hops)).min(axis=1) + 1, 0
        )
    start = np.zeros(1, np.int64)
    return {
        "mean": float(bounds.mean()),
        "median": float(np.median(bounds)),
        "worst": float(bounds.max()),
        "quantiles": np.quantile(bounds, np.linspace(0, 1, 101)).tolist(),
        "losses": evaluator.bounds_without_each(layout),
        "maps": {
            name: [[float(f"{value:.4g}") for value in row] for row in values.reshape(_MAP_CELLS, -1)]
            for name, values in maps.items()
        },
        "probe": {"speed": float(np.hypot(*arrivals[rows.velocity][:2, 0])), "seconds": typical.half_life},
        "reach_height": mast,
        "sensors": {name: topology.sites[name] for name in layout.sensors},
        "references": {which[1]: site for which in layout.ids if (site := layout.reference(which))},
        "transmitters": {
            name: tuple(positions_over_time(each, settings.platforms, start)[:, 0].tolist())
            for name, each in layout.transmitters.items()
        },
        "geodetic": _geodetic(scenario, layout),
        "links": [
            [topology.sites[a], topology.sites[b]]
            for a, b in topology.graph.edges
            if topology.sites[a] and topology.sites[b]
        ],
        "centre": topology.sites[CENTRE],
        "cut_off": [name for name in layout.sensors if name not in hops],
    }


def routes(layout: Layout, kind: str, platforms: PlatformPaths, end: int) -> list[Floats]:
    """(n, 2) for each of the "sensors" or "transmitters" that is on a platform: its path over the ground."""
    ticks = np.linspace(0, end, _ROUTE_POINTS).astype(np.int64)
    nodes = (layout.node(which) for which in layout.placed if which[0] == kind)
    return [
        positions_over_time(each, platforms, ticks)[:2].T
        for each in nodes
        if isinstance(each, Mounted) and each.platform
    ]


def _at_height(ground: Floats, height: float | None) -> Floats:
    return ground if height is None else np.vstack([ground, np.full(ground.shape[1], height)])


def _geodetic(scenario: Scenario, layout: Layout) -> dict[str, dict[str, float]]:
    if scenario.origin is None:
        return {}
    frame = LocalFrame(scenario.origin, scenario.state_layout)
    places = {which[1]: frame.to_geodetic(np.array(layout.site(which), float)[:, None]) for which in layout.ids}
    return {name: {key: value.item() for key, value in place.items()} for name, place in places.items()}


def _bound_map(
    scenario: Scenario, layout: Layout, typical: Trajectories, points: Floats, settings: MapSettings
) -> Floats:
    """The root mean square over headings, and among platforms over times of arrival too."""
    duration, carried = settings.end / PER_SECOND, list(filter(layout.depends_on_platforms, layout.sensors))
    fixed = layout.only(name for name in layout.sensors if name not in carried)
    needed = steps_to_follow(settings.platforms, settings.end) * typical.half_life / duration if carried else 0
    steps = int(np.clip(needed, _MAP_STEPS, MOST_MAP_STEPS))
    starts = spread_times(0, duration - typical.half_life, _ARRIVALS if carried else 1)
    parts = []
    for some in np.array_split(points, points.shape[1] * HEADINGS * steps // _STATES_AT_ONCE + 1, axis=1):
        probes = probe_trajectories(some, typical, steps, settings.all_headings)
        steady, bounds = BoundEvaluator(scenario.prior, probes, typical).information(fixed), []
        for start in starts:
            later = probes._replace(times=probes.times + start).among(settings.platforms)
            evaluator = BoundEvaluator(scenario.prior, later, typical)
            bounds.append(evaluator.bounds(steady + evaluator.information(layout.only(carried))))
        parts.append(np.sqrt(np.square(bounds).mean(axis=0).reshape(-1, HEADINGS).mean(axis=1)))
    return np.concatenate(parts)


def _coverage_map(layout: Layout, states: Floats, settings: MapSettings) -> Floats:
    """The mean over headings, and over the run."""
    carried = list(filter(layout.depends_on_platforms, layout.sensors))
    total = _coverage(layout.only(name for name in layout.sensors if name not in carried), states, {})
    for time in spread_times(0, settings.end / PER_SECOND, _COVERAGE_TIMES)[:, None] if carried else ():
        total += _coverage(layout.only(carried), states, poses_at(settings.platforms, time)) / _COVERAGE_TIMES
    return total.reshape(-1, HEADINGS).mean(axis=1)


def _coverage(layout: Layout, states: Floats, poses: Poses) -> Floats:
    """How many sensors are expected to detect each state."""
    total = np.zeros(states.shape[1])
    for name in layout.sensors:
        models = layout.models(name, poses)
        total += 1 - np.prod([1 - model.detection_probability(states) for model in models.values()], axis=0)
    return total


def sees_most_headings(layouts: list[Layout], trajectories: Trajectories, platforms: PlatformPaths) -> bool:
    """False for such as a radar that is set for approaching targets, whose map over all headings would be blank."""
    chosen = np.flatnonzero(trajectories.present)
    chosen = chosen[:: len(chosen) // _HEADING_SAMPLE + 1]
    states, poses = trajectories.states.take(chosen, axis=1), poses_at(platforms, trajectories.times.take(chosen))
    turned, vx = states.copy(), trajectories.state_layout.velocity.start
    velocities = (states[vx] + 1j * states[vx + 1]) * np.exp(1j * np.arange(states.shape[1]))
    turned[vx], turned[vx + 1] = velocities.real, velocities.imag
    as_flown, any_way = (sum(_coverage(layout, each, poses).sum() for layout in layouts) for each in (states, turned))
    return bool(any_way >= _MOST_HEADINGS * as_flown)


def caveats(scenario: Scenario) -> list[str]:
    """Where the bound promises more than a tracker will deliver on this scenario."""
    models = [model for channels in scenario.suite.models.values() for model in channels.values()]
    network, found = scenario.network, []
    if any(model.columns == ("doppler",) for model in models):
        found.append(
            "Doppler alone can fit several places at once, such as mirror images across a row of sensors. The "
            "bound knows only the true one."
        )
    if scenario.state_layout is not PLANE and any({"range", "range_difference"} & set(each.columns) for each in models):
        found.append(
            "Ranges from sites that lie near one plane also fit a mirror image on its other side. The bound knows only "
            "the true height."
        )
    if any(isinstance(each, Detector) and any(each.bias.values()) for each in scenario.sensors.values()):
        found.append("It leaves out the sensors' bias.")
    if scenario.platforms_in_use:
        found.append("It takes each platform's position, velocity and heading as known exactly.")
    if any(map(clutter_rate, models)):
        found.append("It has no clutter, and so no time spent deciding which detections are real.")
    if any(model.columns for model in models):
        found.append("It weighs each scan by its detection probability, which flatters sensors that often miss.")
    if not all(model.columns for model in models):
        found.append(
            "On frames it takes the target as already found, which a dim one may never be. For point targets and "
            "for K or Weibull noise it is only a guide."
        )
    if network.links or network.radio_range or network.outages or network.link.loss or network.link.latency.centre[0]:
        found.append("It counts every report, though this network may delay or lose some.")
    if own := [name for name, strategy in scenario.strategies.items() if strategy.schedule]:
        found.append(f"It has one schedule for all strategies, though these have their own: {', '.join(own)}.")
    return [*found, "It takes the prior's motion as true, so manoeuvres will cost more than it shows."]
