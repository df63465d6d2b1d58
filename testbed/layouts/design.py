"""`layout`: survey a scenario's layout, propose a better one, and check it by simulation."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.random import Stream
from nodes.ticks import to_tick
from testbed.errors import InputError, tell
from testbed.folders import new_folder, versions, write_manifest
from testbed.layouts import trajectories
from testbed.layouts.constraints import Constraints
from testbed.layouts.layout import Id, Judge, Siting
from testbed.layouts.monte_carlo import simulate_both
from testbed.layouts.request import Request, constraints_of, what_moves
from testbed.layouts.scenario_file import write_changed
from testbed.layouts.search import Search, count_curve
from testbed.layouts.survey import caveats, sees_most_headings, survey
from testbed.reports.layout import write_layout_report
from testbed.scenario.checks import check_runnable
from testbed.scenario.document import Map, adopt
from testbed.scenario.layers import merge, overridden
from testbed.scenario.loading import build, load
from testbed.scenario.settings import Scenario, source_of
from testbed.scenario.shipped import locate
from testbed.strategies.strategy import is_closed_loop

_SEARCH_PATHS, _SEARCH_STEPS = 10_000, 14
_ROUGH_SEARCHES = 4  # each on its own share of the paths, since a few hard targets decide the mean
_FRESH_PATHS, _FRESH_STEPS = 3000, 72
_MOST_STATES = 4_000_000  # times sensors, so that a large field is surveyed on fewer paths
_EVALUATIONS = {"rough": 7000, "fine": 1500, "curve": 4000}
_FEWEST_PATHS, _SHOWN_PATHS = 200, 60


def design_layout(
    name: str, overrides: Mapping[str, Any], request: Request, folder: Path, progress: Callable[[float], None]
) -> dict[str, Any]:
    """Writes the folder, and returns what its layout.json holds."""
    scenario = load(name, overrides)
    source, end, old = source_of(scenario), to_tick(check_runnable(scenario)), Siting.of(scenario)
    moving, notes = what_moves(scenario, request, old), list(source.notes)
    fresh = trajectories.draw_paths(scenario, end, _path_count(_FRESH_PATHS, _FRESH_STEPS, old, request), "fresh")
    if not fresh[0].name:
        notes.append("no target is present during the run, so layouts are judged on straight paths from the prior")
    judge = Judge(scenario, trajectories.along(fresh, end, scenario.metrics.period, _FRESH_STEPS))
    constraints = constraints_of(scenario, request, old, moving, judge, notes)
    with new_folder(folder) as draft:
        sitings, layers, found = {"current": old}, source.layers, dict[str, Any]()
        if moving:
            sitings["proposed"], found["curve"] = _propose(scenario, end, request, moving, constraints, judge, progress)
            layers = _pinned(scenario, sitings["proposed"], moving)
        write_changed(locate(name), layers, draft, notes)
        if moving and request.replications and scenario.strategies:
            found["simulated"] = simulate_both(
                _pinned(scenario, old, moving), request, draft, lambda share: progress(0.8 + 0.2 * share)
            )
        drawn = judge.trajectories.states[:2].reshape(2, *judge.trajectories.present.shape).transpose(2, 1, 0)
        sites = [each.site(which) for each in sitings.values() for which in each.ids]
        view = (
            constraints.area
            if request.area
            else np.array([np.min([*constraints.area, *sites], axis=0), np.max([*constraints.area, *sites], axis=0)])
        )
        all_headings = sees_most_headings(list(sitings.values()), judge.trajectories)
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
            fixed_targets=trajectories.always_start_alike(fresh),
            paths=[
                path[present][::4].round(3).tolist()
                for path, present in zip(drawn[:_SHOWN_PATHS], judge.trajectories.present.T, strict=False)
            ],
            caveats=caveats(scenario),
            closed_loop=is_closed_loop(scenario.schedule),
            all_headings=all_headings,
            layouts={label: survey(scenario, siting, judge, view, all_headings) for label, siting in sitings.items()},
        )
        write_manifest(draft / "layout.json", found)
        write_layout_report(draft)
    tell(notes)
    return found


def _path_count(most: int, cost: int, siting: Siting, request: Request) -> int:
    return max(min(int(most * min(request.effort, 1)), _MOST_STATES // cost // len(siting.sensors)), _FEWEST_PATHS)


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
            f"has {len(constraints.candidates)} free sites in the area, for {len(moving)} nodes to move", request.sites
        )
    siting, stream = Siting.of(scenario), Stream(scenario.seed).child("layout")
    count = _path_count(_SEARCH_PATHS, 4 * _SEARCH_STEPS, siting, request)
    paths = trajectories.draw_paths(scenario, end, count, "search")
    budgets = {stage: max(int(request.effort * most), 20 * len(moving)) for stage, most in _EVALUATIONS.items()}
    spent = 0

    def spend(evaluations: int) -> None:
        nonlocal spent
        spent += evaluations
        progress(0.8 * min(spent / sum(budgets.values()), 1))

    def search_on(some: list[Any]) -> Search:
        judge = Judge(scenario, trajectories.along(some or paths, end, scenario.metrics.period, _SEARCH_STEPS))
        return Search(judge, constraints, request.worst_case, spend)

    rough = [search_on(paths[part::_ROUGH_SEARCHES]) for part in range(_ROUGH_SEARCHES)]
    found = [
        each.best(siting, moving, budgets["rough"] // len(rough), stream.child(part)) for part, each in enumerate(rough)
    ]
    best = search_on(paths).best(siting, moving, budgets["fine"], stream, [each for each in found if each is not None])
    if best is None:
        raise InputError("no layout was found that meets the constraints: loosen them, widen --area, or raise --effort")
    measure: Any = np.max if request.worst_case else np.mean
    if constraints.allow(siting, moving) and measure(fresh.of_siting(siting)) <= measure(fresh.of_siting(best)):
        best = siting
    quick = search_on(paths[: max(len(paths) // 10, _FEWEST_PATHS)])
    return best, list(count_curve(quick, fresh, best, moving, budgets["curve"], stream).items())


def _pinned(scenario: Scenario, siting: Siting, moving: list[Id]) -> Map:
    """The scenario with these nodes where the siting has them, and so too those that another seed would move."""
    source = source_of(scenario)
    redrawn = Siting.of(build(overridden(source.layers, {"seed": scenario.seed ^ 1}), source.name, []))
    current, changes = Siting.of(scenario), dict[str, Any]()
    for which in siting.ids:
        if which in moving or redrawn.site(which) != current.site(which):
            changes.setdefault(which[0], {})[which[1]] = siting.keys_to_move(which, siting.site(which))
    return merge(source.layers, adopt(changes, source.layers.origin))
