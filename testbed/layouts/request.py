"""What `layout` was asked for, checked against the scenario."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from fusion.arrays import Floats
from fusion.motion import linear_models
from fusion.parameters import Unfit
from fusion.sensors.base import Informative
from testbed.errors import InputError
from testbed.layouts.constraints import Constraints
from testbed.layouts.evaluator import BoundEvaluator
from testbed.layouts.layout import Layout, NodeId
from testbed.names import select
from testbed.network.topology import listed_links
from testbed.scenario.scenario import Scenario
from testbed.tables.columns import SITES
from testbed.tables.geography import LocalFrame
from testbed.tables.reader import TableFormat, read_table

_SAME_PLACE = 1e-3  # m
_TARGET_QUANTILES = [0.05, 0.95]  # so that a few strays do not widen the map
_MARGIN = 0.05  # of each side, so that no node stands on the edge
_LEAST_ASPECT = 0.4  # of the short side to the long, so that a row of sensors can leave its line


@dataclass
class Request:
    move: list[str] = field(default_factory=list)
    area: list[float] | None = None
    keep_out: list[list[float]] = field(default_factory=list)
    spacing: float = 0.0
    connected: bool = False
    sites: Path | None = None
    worst_case: bool = False
    replications: int = 40
    effort: float = 1.0
    backend: str = "local"
    address: str | None = None
    workers: int | None = None


def nodes_to_move(scenario: Scenario, request: Request, layout: Layout) -> list[NodeId]:
    """Also refuses a scenario that has no bound."""
    source = scenario.source
    if not linear_models(scenario.prior.motion):
        raise source.refuse("the bound needs a linear or switching motion", "prior", "motion")
    for sensor, channels in scenario.suite.models.items():
        if not all(isinstance(model, Informative) for model in channels.values()):
            raise source.refuse("gives no Fisher information, so there is no bound to map", "sensors", sensor)
    if not request.move and (
        request.keep_out or request.spacing or request.connected or request.sites or request.worst_case
    ):
        raise InputError("constraints and --worst-case need --move, to say what may move")
    if request.connected and scenario.network.radio_range is None:
        raise source.refuse("--connected needs a radio_range", "network")
    try:
        names = select([name for _, name in layout.ids], request.move)
    except Unfit as error:
        raise InputError(f"--move {error}") from None
    return [which for which in layout.ids if which[1] in names]


def constraints_of(
    scenario: Scenario,
    request: Request,
    layout: Layout,
    moving: list[NodeId],
    evaluator: BoundEvaluator,
    notes: list[str],
) -> Constraints:
    candidates = None
    if request.sites is not None:
        table = read_table(request.sites, SITES, TableFormat(), notes)
        candidates = np.unique(LocalFrame(scenario.origin).positions(table).T, axis=0)
        kinds = {kind for kind, _ in moving}
        if held := [layout.site(which) for which in layout.ids if which[0] in kinds and which not in moving]:
            candidates = candidates[cdist(candidates, held).min(axis=1) > _SAME_PLACE]
    if request.area is not None:
        if len(request.area) != 4 or request.area[0] >= request.area[2] or request.area[1] >= request.area[3]:
            raise InputError("--area takes XMIN,YMIN,XMAX,YMAX, with each maximum above its minimum")
        area = np.reshape(request.area, (2, 2))
        candidates = (
            None if candidates is None else candidates[((candidates >= area[0]) & (candidates <= area[1])).all(axis=1)]
        )
    else:
        area = _usual_area(scenario, layout, evaluator)
    if any(len(corners) < 6 or len(corners) % 2 for corners in request.keep_out):
        raise InputError("--keep-out takes the corners of a polygon, three or more: X,Y,X,Y,X,Y")
    polygons = [np.reshape(corners, (-1, 2)) for corners in request.keep_out]
    network = scenario.network if request.connected else None
    wired = list(listed_links(network, scenario.topology.sites)) if network else []
    return Constraints(area, polygons, request.spacing, network, candidates, wired)


def _usual_area(scenario: Scenario, layout: Layout, evaluator: BoundEvaluator) -> Floats:
    """The region, or a box round most targets, with the sensors and transmitters."""
    flown = evaluator.trajectories.states[:2, evaluator.trajectories.present.ravel()]
    box = (
        np.array([scenario.region.min, scenario.region.max])
        if scenario.region
        else np.quantile(flown, _TARGET_QUANTILES, axis=1)
    )
    points = np.array([*box, *(layout.site(which) for which in layout.ids)])
    sides = np.ptp(points, axis=0)
    margin = np.maximum(_MARGIN * sides, (_LEAST_ASPECT * sides.max() - sides) / 2) if sides.any() else 1.0
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
