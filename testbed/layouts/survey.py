"""What one layout can see: its bound, its maps, and what it cannot afford to lose."""

from typing import Any

import networkx as nx
import numpy as np
from scipy.spatial.distance import cdist

from fusion.arrays import Floats
from testbed.layouts.evaluator import BoundEvaluator
from testbed.layouts.layout import Layout
from testbed.layouts.trajectories import HEADINGS, Trajectories, probe_trajectories
from testbed.network.settings import CENTRE
from testbed.network.topology import Topology
from testbed.scenario.scenario import Scenario
from testbed.sensor_suite import clutter_rate

_MAP_CELLS = 48  # a side; the cost grows with its square
_MAP_STEPS = 10  # of each probe: few, since there is one for every cell and heading
_HEADING_SAMPLE = 2000  # states: enough to compare two mean coverages
_MOST_HEADINGS = 0.6  # of the coverage, kept when targets are turned: over half, which one-way sensors keep at best


def survey(
    scenario: Scenario, layout: Layout, evaluator: BoundEvaluator, area: Floats, all_headings: bool
) -> dict[str, Any]:
    """Plain values, which layout.json stores. Maps are indexed [y][x]."""
    edges = np.linspace(area[0], area[1], _MAP_CELLS + 1).T
    points = np.array(np.meshgrid(*((edges[:, 1:] + edges[:, :-1]) / 2))).reshape(2, -1)
    probes = probe_trajectories(points, evaluator.trajectories, _MAP_STEPS, all_headings)
    bound = np.sqrt(
        (
            BoundEvaluator(scenario.prior, probes, evaluator.trajectories).of_layout(layout).reshape(-1, HEADINGS) ** 2
        ).mean(axis=1)
    )
    arrivals = np.ascontiguousarray(probes.states[:, probes.scored.ravel()])
    coverage = _coverage(layout, arrivals).reshape(-1, HEADINGS).mean(axis=1)
    topology, bounds = Topology(scenario.network, layout.sensors, scenario.seed), evaluator.of_layout(layout)
    hops = nx.single_source_shortest_path_length(topology.graph, CENTRE)
    maps = {"bound": bound, "coverage": coverage}
    if scenario.network.radio_range is not None:
        within = cdist(points.T, [topology.sites[name] for name in hops]) <= scenario.network.radio_range
        maps["reach"] = np.where(
            within.any(axis=1), np.where(within, list(hops.values()), len(hops)).min(axis=1) + 1, 0
        )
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
        "probe": {"speed": float(np.hypot(*arrivals[2:4, 0])), "seconds": probes.step * _MAP_STEPS},
        "sensors": {name: sensor.site for name, sensor in layout.sensors.items()},
        "transmitters": {name: each.position for name, each in layout.transmitters.items()},
        "links": [
            [topology.sites[a], topology.sites[b]]
            for a, b in topology.graph.edges
            if topology.sites[a] and topology.sites[b]
        ],
        "centre": topology.sites[CENTRE],
        "cut_off": [name for name in layout.sensors if name not in hops],
    }


def _coverage(layout: Layout, states: Floats) -> Floats:
    """How many sensors are expected to detect each state."""
    total = np.zeros(states.shape[1])
    for name in layout.sensors:
        models = layout.models(name)
        total += 1 - np.prod([1 - model.detection_probability(states) for model in models.values()], axis=0)
    return total


def sees_most_headings(layouts: list[Layout], trajectories: Trajectories) -> bool:
    """False for such as a radar that is set for approaching targets, whose map over all headings would be blank."""
    states = trajectories.states[:, trajectories.present.ravel()]
    states = np.ascontiguousarray(states[:, :: states.shape[1] // _HEADING_SAMPLE + 1])
    turned = states.copy()
    velocities = (states[2] + 1j * states[3]) * np.exp(1j * np.arange(states.shape[1]))
    turned[2], turned[3] = velocities.real, velocities.imag
    as_flown, any_way = (sum(_coverage(layout, each).sum() for layout in layouts) for each in (states, turned))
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
