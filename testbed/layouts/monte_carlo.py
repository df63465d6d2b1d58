"""Checking a proposed layout by simulation."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fusion.statistics import mean_interval
from testbed.errors import log_notes
from testbed.layouts.request import Request
from testbed.scenario.document import Map, dump
from testbed.scenario.loading import export
from testbed.studies.design import Design
from testbed.studies.running import run_study

_CONFIDENCE = 0.95  # as the layout's report states


def compare_by_simulation(
    before: Map, request: Request, folder: Path, progress: Callable[[float], None]
) -> list[dict[str, Any]]:
    """A study of both layouts on the same targets, which stays in the folder to be extended."""
    (folder / "current").mkdir()
    export(before, folder / "current")
    layouts = {"named": {"current": "current/scenario.yaml", "proposed": "scenario.yaml"}}
    study = {"description": "The current and the proposed layout, on the same targets.", "scenario": "scenario.yaml"}
    (folder / "check.study.yaml").write_text(
        dump({**study, "replications": request.replications, "vary": {"scenario": layouts}})
    )
    found = run_study(
        Design.from_file(folder / "check.study.yaml"),
        folder / "study",
        request.backend,
        request.address,
        request.workers,
        progress,
    )
    if len(found.failures):
        log_notes([f"{len(found.failures)} runs of the check failed and are left out; see study/report.html"])
    rows = []
    for strategy, runs in found.runs.groupby("strategy", sort=False):
        for metric in ("ospa", "localised", "localisation_delay", "rmse"):
            old, new = (runs[runs.scenario == label][metric].to_numpy() for label in ("current", "proposed"))
            values = (
                mean_interval(old, _CONFIDENCE).value,
                mean_interval(new, _CONFIDENCE).value,
                *mean_interval(new - old, _CONFIDENCE),
            )
            named = zip(("current", "proposed", "change", "low", "high"), values, strict=True)
            rows.append(
                {
                    "strategy": strategy,
                    "metric": metric,
                    **{key: None if np.isnan(value) else value for key, value in named},
                }
            )
    return rows
