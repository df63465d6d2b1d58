"""`layout`: survey a scenario's layout, propose a better one, and check it by simulation."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fusion.arrays import Floats
from fusion.motion import linear_models
from fusion.parameters import Unfit
from fusion.random import Stream
from fusion.sensors.base import Informative
from fusion.statistics import mean_interval
from nodes.ticks import to_tick
from testbed.errors import InputError, tell
from testbed.folders import new_folder, versions, write_manifest
from testbed.layouts import flights
from testbed.layouts.constraints import Constraints
from testbed.layouts.rewriting import write_changed
from testbed.layouts.search import Search, count_curve
from testbed.layouts.siting import Id, Judge, Siting
from testbed.layouts.survey import caveats, survey
from testbed.names import select
from testbed.reports.layout import write_layout_report
from testbed.scenario.checks import check_runnable
from testbed.scenario.document import Map, dump
from testbed.scenario.layers import overridden
from testbed.scenario.loading import export, load
from testbed.scenario.settings import Scenario, source_of
from testbed.scenario.shipped import locate
from testbed.studies.design import Design
from testbed.studies.study import conduct
from testbed.tables.columns import SITES
from testbed.tables.geography import Plane
from testbed.tables.reader import TableFormat, read_table

_SEARCH_PATHS, _SEARCH_STEPS = 10_000, 14
_ROUGH_SEARCHES = 4  # each on its own share of the paths, since a few hard targets decide the mean
_FRESH_PATHS, _FRESH_STEPS = 3000, 72
_MOST_STATES = 4_000_000  # times sensors, so that a large field is surveyed on fewer paths
_EVALUATIONS = {"rough": 7000, "fine": 1500, "curve": 4000}
_FEWEST_PATHS, _SHOWN_PATHS = 200, 60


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


def design_layout(
    name: str, overrides: Mapping[str, Any], request: Request, folder: Path, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Writes the folder, and returns what its layout.json holds."""
    scenario = load(name, overrides)
    source, end, old = source_of(scenario), to_tick(check_runnable(scenario)), Siting.of(scenario)
    moving, notes = _check(scenario, request, old), list(source.notes)
    fresh = flights.draw_paths(scenario, end, _path_count(_FRESH_PATHS, _FRESH_STEPS, old, request), "fresh")
    if not fresh[0].name:
        notes.append("no target is present during the run, so layouts are judged on straight paths from the prior")
    judge = Judge(scenario, flights.along(fresh, end, scenario.metrics.period, _FRESH_STEPS))
    constraints = _constraints(scenario, request, old, judge, notes)
    with new_folder(folder) as draft:
        sitings, layers, found = {"current": old}, source.layers, dict[str, Any]()
        if moving:
            sitings["proposed"], found["curve"] = _propose(scenario, end, request, moving, constraints, judge, progress)
            layers = _pinned(scenario, sitings["proposed"], moving)
        write_changed(locate(name), layers, draft, notes)
        if moving and request.replications and scenario.strategies:
            found["simulated"] = _simulate(
                _pinned(scenario, old, moving), request, draft, lambda share: progress(0.8 + 0.2 * share)
            )
        drawn = judge.flights.states[:2].reshape(2, *judge.flights.present.shape).transpose(2, 1, 0)
        sites = [each.site(which) for each in sitings.values() for which in each.ids]
        view = (
            constraints.area
            if request.area
            else np.array([np.min([*constraints.area, *sites], axis=0), np.max([*constraints.area, *sites], axis=0)])
        )
        found.update(
            name=source.name,
            description=scenario.description,
            versions=versions(),
            area=view.tolist(),
            keep_out=[polygon.tolist() for polygon in constraints.keep_out],
            moved=[which[1] for which in moving],
            worst_case=request.worst_case,
            gate=scenario.metrics.gate or scenario.metrics.cutoff / 10,
            targets=len(fresh),
            paths=[
                path[present][::4].round(3).tolist()
                for path, present in zip(drawn[:_SHOWN_PATHS], judge.flights.present.T, strict=False)
            ],
            caveats=caveats(scenario),
            layouts={label: survey(scenario, siting, judge, view) for label, siting in sitings.items()},
        )
        write_manifest(draft / "layout.json", found)
        write_layout_report(draft)
    tell(notes)
    return found


def _path_count(most: int, cost: int, siting: Siting, request: Request) -> int:
    return max(min(int(most * min(request.effort, 1)), _MOST_STATES // cost // len(siting.sensors)), _FEWEST_PATHS)


def _check(scenario: Scenario, request: Request, siting: Siting) -> list[Id]:
    """What is to move."""
    source = source_of(scenario)
    if not linear_models(scenario.prior.motion):
        raise source.refuse("the bound needs a linear or switching motion", "prior", "motion")
    for sensor, channels in source.models.items():
        if not all(isinstance(model, Informative) for model in channels.values()):
            raise source.refuse("gives no Fisher information, so there is no bound to map", "sensors", sensor)
    if not request.move and (
        request.keep_out or request.spacing or request.connected or request.sites or request.worst_case
    ):
        raise InputError("constraints and --worst-case need --move, to say what may move")
    if request.connected and scenario.network.radio_range is None:
        raise source.refuse("--connected needs a radio_range", "network")
    try:
        names = select([name for _, name in siting.ids], request.move)
    except Unfit as error:
        raise InputError(f"--move {error}") from None
    return [which for which in siting.ids if which[1] in names]


def _constraints(scenario: Scenario, request: Request, siting: Siting, judge: Judge, notes: list[str]) -> Constraints:
    candidates = None
    if request.sites is not None:
        candidates = np.unique(
            Plane(scenario.origin, may_choose_origin=False)
            .positions(read_table(request.sites, SITES, TableFormat(), notes))
            .T,
            axis=0,
        )
    if request.area is not None:
        if len(request.area) != 4 or request.area[0] >= request.area[2] or request.area[1] >= request.area[3]:
            raise InputError("--area takes XMIN,YMIN,XMAX,YMAX, with each maximum above its minimum")
        area = np.reshape(request.area, (2, 2))
        candidates = (
            None if candidates is None else candidates[((candidates >= area[0]) & (candidates <= area[1])).all(axis=1)]
        )
    else:
        area = _usual_area(scenario, siting, judge)
    if any(len(corners) < 6 or len(corners) % 2 for corners in request.keep_out):
        raise InputError("--keep-out takes the corners of a polygon, three or more: X,Y,X,Y,X,Y")
    polygons = [np.reshape(corners, (-1, 2)) for corners in request.keep_out]
    return Constraints(area, polygons, request.spacing, scenario.network if request.connected else None, candidates)


def _usual_area(scenario: Scenario, siting: Siting, judge: Judge) -> Floats:
    """The region, or a box round most targets, with the sensors and transmitters."""
    flown = judge.flights.states[:2, judge.flights.present.ravel()]
    box = scenario.region.box.reshape(2, 2) if scenario.region else np.quantile(flown, [0.05, 0.95], axis=1)
    points = np.array([*box, *(siting.site(which) for which in siting.ids)])
    sides = np.ptp(points, axis=0)
    margin = np.maximum(0.05 * sides, (0.4 * sides.max() - sides) / 2) if sides.any() else 1.0
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def _propose(
    scenario: Scenario,
    end: int,
    request: Request,
    moving: list[Id],
    constraints: Constraints,
    fresh: Judge,
    progress: Callable[[float], None],
) -> tuple[Siting, list[tuple[int, float]]]:
    if constraints.candidates is not None and len(constraints.candidates) < len(moving):
        raise InputError(
            f"has {len(constraints.candidates)} sites in the area, for {len(moving)} nodes to move", request.sites
        )
    siting, stream = Siting.of(scenario), Stream(scenario.seed).child("layout")
    count = _path_count(_SEARCH_PATHS, 4 * _SEARCH_STEPS, siting, request)
    paths = flights.draw_paths(scenario, end, count, "search")
    budgets = {stage: max(int(request.effort * most), 20 * len(moving)) for stage, most in _EVALUATIONS.items()}
    spent = 0

    def spend(evaluations: int) -> None:
        nonlocal spent
        spent += evaluations
        progress(0.8 * min(spent / sum(budgets.values()), 1))

    def search_on(some: list[Any]) -> Search:
        judge = Judge(scenario, flights.along(some or paths, end, scenario.metrics.period, _SEARCH_STEPS))
        return Search(judge, constraints, request.worst_case, spend)

    rough = [search_on(paths[part::_ROUGH_SEARCHES]) for part in range(_ROUGH_SEARCHES)]
    found = [
        each.best(siting, moving, budgets["rough"] // len(rough), stream.child(part)) for part, each in enumerate(rough)
    ]
    best = search_on(paths).best(siting, moving, budgets["fine"], stream, [each for each in found if each is not None])
    if best is None:
        raise InputError("no layout was found that meets the constraints: loosen them, widen --area, or raise --effort")
    quick = search_on(paths[: max(len(paths) // 10, _FEWEST_PATHS)])
    return best, list(count_curve(quick, fresh, best, moving, budgets["curve"], stream).items())


def _pinned(scenario: Scenario, siting: Siting, moving: list[Id]) -> Map:
    """The scenario with these nodes where the siting has them."""
    changes = {
        f"{kind}.{name}": {
            **source_of(scenario).layers[kind].get(name, {}),
            **siting.keys_to_move((kind, name), siting.site((kind, name))),
        }
        for kind, name in moving
    }
    return overridden(source_of(scenario).layers, changes)


def _simulate(before: Map, request: Request, folder: Path, progress: Callable[[float], None]) -> list[dict[str, Any]]:
    """A study of both layouts on the same targets, which stays in the folder to be extended."""
    (folder / "current").mkdir()
    export(before, folder / "current")
    layouts = {"named": {"current": "current/scenario.yaml", "proposed": "scenario.yaml"}}
    study = {"description": "The current and the proposed layout, on the same targets.", "scenario": "scenario.yaml"}
    (folder / "check.study.yaml").write_text(
        dump({**study, "replications": request.replications, "vary": {"scenario": layouts}})
    )
    found = conduct(
        Design.from_file(folder / "check.study.yaml"),
        folder / "study",
        request.backend,
        request.address,
        request.workers,
        progress,
    )
    if len(found.failures):
        tell([f"{len(found.failures)} runs of the check failed and are left out; see study/report.html"])
    rows = []
    for strategy, runs in found.runs.groupby("strategy", sort=False):
        for metric in ("ospa", "localised", "localisation_delay", "rmse"):
            old, new = (runs[runs.scenario == label][metric].to_numpy() for label in ("current", "proposed"))
            values = (mean_interval(old, 0.95).value, mean_interval(new, 0.95).value, *mean_interval(new - old, 0.95))
            named = zip(("current", "proposed", "change", "low", "high"), values, strict=True)
            rows.append(
                {
                    "strategy": strategy,
                    "metric": metric,
                    **{key: None if np.isnan(value) else value for key, value in named},
                }
            )
    return rows
