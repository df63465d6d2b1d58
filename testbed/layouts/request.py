"""What `layout` was asked for, checked against the scenario."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field, SkipValidation
from scipy.spatial.distance import cdist

from fusion.arrays import Floats
from fusion.motion import linear_models
from fusion.parameters import NonNegative, Real, Unfit
from fusion.sensors.base import Informative
from fusion.sensors.detector import Detector
from fusion.state import PLANE
from testbed.errors import InputError
from testbed.layouts.constraints import Constraints
from testbed.layouts.evaluator import BoundEvaluator
from testbed.layouts.layout import Layout, NodeId
from testbed.names import select
from testbed.network.topology import listed_links
from testbed.scenario.scenario import Scenario
from testbed.tables.columns import HEIGHT, SITES, in_layout
from testbed.tables.geography import LocalFrame, fixes_of
from testbed.tables.held import TablePath
from testbed.tables.reader import read_table
from testbed.tables.table import TableFormat

_SAME_PLACE = 1e-3  # m
_TARGET_QUANTILES = [0.05, 0.95]  # so that a few strays do not widen the map
_MARGIN = 0.05  # of each side, so that no node stands on the edge
_LEAST_ASPECT = 0.4  # of the short side to the long, so that a row of sensors can leave its line


@dataclass
class Request:
    move: list[str] = field(default_factory=list)
    area: list[Real] | None = None
    keep_out: list[list[Real]] = field(default_factory=list)
    spacing: NonNegative = 0.0
    connected: bool = False
    sites: Annotated[TablePath | None, SkipValidation] = None
    worst_case: bool = False
    replications: Annotated[int, Field(ge=0)] = 40
    effort: Annotated[float, Field(ge=0.01, le=1e6)] = 1.0
    backend: str = "local"
    address: str | None = None
    workers: int | None = None
    height: Real | None = None


def nodes_to_move(scenario: Scenario, request: Request, layout: Layout, notes: list[str]) -> list[NodeId]:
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
    if request.connected and (carried := scenario.topology.moving):
        raise InputError(
            f"--connected needs a network that stands still, and '{next(iter(carried))}' is on a platform. "
            "Leave it out: the simulations follow the links as they come and go"
        )
    if request.height is not None and scenario.state_layout is PLANE:
        raise InputError("--height needs a scenario with dimensions: 3")
    try:
        names = select([name for _, name in layout.placed], request.move)
    except Unfit as error:
        raise InputError(f"--move {error}") from None
    moving = [which for which in layout.ids if which[1] in names]
    if left := ", ".join(which[1] for which in layout.placed if which[1] in names and which not in moving):
        if not moving:
            raise InputError(f"--move names only what is on a platform ({left}), and only fixed sites can be moved")
        notes.append(f"--move leaves what is on a platform as it is: {left}")
    if sharing := ", ".join(_sharing_a_receiver(layout, moving)):
        notes.append(f"a reference moves with its own detector, so these will no longer share a site: {sharing}")
    return moving


def _sharing_a_receiver(layout: Layout, moving: list[NodeId]) -> list[str]:
    """Sensors that have one's reference at the other's site or reference, if either is to move."""
    sensors, found = [which for which in layout.ids if which[0] == "sensors"], set[NodeId]()
    for which in filter(layout.reference, sensors):
        for other in sensors:
            is_shared = other != which and layout.reference(which) in (layout.site(other), layout.reference(other))
            if is_shared and (which in moving or other in moving):
                found |= {which, other}
    return sorted(name for _, name in found)


def _read_candidates(scenario: Scenario, file: TablePath, takes_height: bool, notes: list[str]) -> Floats:
    """(n, 3) if the table gives heights in three dimensions, and else (n, 2)."""
    frame, plane = LocalFrame(scenario.origin, scenario.state_layout), LocalFrame(scenario.origin)
    if frame.layout is PLANE:
        kind = SITES._replace(columns=SITES.columns | HEIGHT) if takes_height else SITES
        table = read_table(file, kind, TableFormat(), notes)
        if takes_height and table.has("height"):
            notes.append(f"{file}: in the plane its heights are not used, and each node keeps its own")
        return plane.positions(table).T
    table = read_table(file, in_layout(SITES, frame.layout), TableFormat(), notes)
    if any(map(table.has, ("z", "alt", "height"))):
        return frame.positions(table).T
    level = plane.positions(table)
    if fixes_of(table) is not None:  # the plane's projection is not quite east and north
        degrees = plane.to_geodetic(level)
        level = frame.to_local(degrees["lat"], degrees["lon"])[:2]
    return level.T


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
        takes_height = any(isinstance(layout.node(which), Detector) for which in moving)
        candidates = np.unique(_read_candidates(scenario, request.sites, takes_height, notes), axis=0)
        kinds = {kind for kind, _ in moving}
        if held := [which for which in layout.ids if which[0] in kinds and which not in moving]:
            candidates = candidates[cdist(candidates[:, :2], layout.ground(held)).min(axis=1) > _SAME_PLACE]
    if request.area is not None:
        if len(request.area) != 4 or request.area[0] >= request.area[2] or request.area[1] >= request.area[3]:
            raise InputError("--area takes XMIN,YMIN,XMAX,YMAX, with each maximum above its minimum")
        area = np.reshape(request.area, (2, 2))
        if candidates is not None:
            candidates = candidates[(candidates[:, :2] == candidates[:, :2].clip(*area)).all(axis=1)]
    else:
        area = _usual_area(scenario, layout, evaluator)
    if any(len(corners) < 6 or len(corners) % 2 for corners in request.keep_out):
        raise InputError("--keep-out takes the corners of a polygon, three or more: X,Y,X,Y,X,Y")
    polygons = [np.reshape(corners, (-1, 2)) for corners in request.keep_out]
    network = scenario.network if request.connected else None
    wired = list(listed_links(network, scenario.topology.sites)) if network else []
    confines = request.area is not None and any(map(layout.reference, moving))
    return Constraints(area, polygons, request.spacing, network, candidates, wired, confines)


def _usual_area(scenario: Scenario, layout: Layout, evaluator: BoundEvaluator) -> Floats:
    """The region, or a box round most targets, with the fixed sensors and transmitters."""
    flown = evaluator.trajectories.alive[:2]
    box = (
        np.array([scenario.region.min[:2], scenario.region.max[:2]])
        if scenario.region
        else np.quantile(flown, _TARGET_QUANTILES, axis=1)
    )
    points = np.vstack([box, layout.ground(layout.ids), layout.references(layout.ids)])
    sides = np.ptp(points, axis=0)
    margin = np.maximum(_MARGIN * sides, (_LEAST_ASPECT * sides.max() - sides) / 2) if sides.any() else 1.0
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
