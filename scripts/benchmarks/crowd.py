"""Thousands of targets among as many false detections."""

import json
import os
import subprocess
import sys
import time
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sections import table

import testbed
from benchmarks.crossing import positions, scans_in
from benchmarks.timing import fastest, recorded
from fusion.metrics import gospa

_SETTLED = 5  # scans, before which no tracker is scored
_RUN = """
import json, re, sys, time, testbed
testbed.run(testbed.load("crowd", {"duration": 3}))
scenario, started = testbed.load("crowd", json.loads(sys.argv[1])), time.perf_counter()
result = testbed.run(scenario)
seconds, peak = time.perf_counter() - started, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([seconds, int(peak) / 2**20, (result.metrics.gospa[5:] ** 2).mean(), result.fingerprint]))
"""


def scaled(targets: int) -> dict[str, Any]:
    """At the same densities of targets and clutter."""
    side = 100 * targets**0.5
    box, limits = {"min": [0, 0], "max": [side, side]}, [-200, side + 200]
    return {
        "targets.walker.count": targets,
        "targets.walker.position": box,
        "sensors.sensor.limits": {"x": limits, "y": limits},
        "sensors.sensor.clutter_rate": 1000 * ((side + 400) / 3562) ** 2,
        "prior.birth.position": box,
        "prior.initial_targets": targets,
        "prior.birth_rate": targets / 1e4,
    }


def _error(truth: pd.DataFrame, found: list[Any], times: list[float]) -> float:
    """The root of the mean squared GOSPA per target."""
    pairs = list(zip(positions(truth, times), found, strict=True))[_SETTLED:]
    return float(np.mean([gospa(true, each, 10, 2).distance ** 2 / len(true) for true, each in pairs]) ** 0.5)


def _linked(detections: pd.DataFrame) -> pd.DataFrame:
    import trackpy

    trackpy.quiet()
    return trackpy.link(detections.assign(frame=detections.time.astype(int)), search_range=7, memory=2)


def _tidied(linked: pd.DataFrame) -> pd.DataFrame:
    """With hindsight, and untimed: tracks of under three detections go, and the others' gaps are filled."""
    paths = [each.set_index("time")[["x", "y"]] for _, each in linked.groupby("particle") if len(each) >= 3]
    filled = [each.reindex(np.arange(each.index.min(), each.index.max() + 1)).interpolate() for each in paths]
    return pd.concat(filled).rename_axis("time").reset_index()


def peers() -> None:
    """Ours is a whole `track` call on a recording's files."""
    from benchmarks.many_target_peers import Problem, nearest_neighbour

    rows = []
    for targets in (1000, 100):
        scenario = testbed.load("crowd", scaled(targets))
        with recorded(scenario) as (folder, result):
            scans, works = scans_in(folder), {"ours": partial(testbed.track, scenario, folder)}
            if targets == 1000:
                peer, works["peer"] = "trackpy's `link`", partial(_linked, pd.read_csv(folder / "detections.csv"))
                found = positions(_tidied(works["peer"]()), list(scans))
            seconds = fastest(works, 5)
            if targets == 100:
                peer, problem, started = "Stone Soup's nearest neighbour", Problem(scenario, scans), time.perf_counter()
                found = nearest_neighbour(problem)
                seconds["peer"] = time.perf_counter() - started
        ours = _error(result.truth, positions(result.estimates.query("declared"), list(scans)), list(scans))
        rows.append({
            "Targets": targets,
            "Peer": peer,
            "Its seconds": seconds["peer"],
            "Ours": seconds["ours"],
            "Times as fast": seconds["peer"] / seconds["ours"],
            "Its error": _error(result.truth, found, list(scans)),
            "Our error": ours,
        })  # fmt: skip
    table(rows)


def growth() -> None:
    """A whole `run`, with simulating and scoring, each in a process of its own. The best of three counts."""

    def run(targets: int, threads: int) -> list[Any]:
        command = [sys.executable, "-c", _RUN, json.dumps(scaled(targets))]
        return json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_NUM_THREADS": str(threads)}))

    cases, rows = ((1000, 1), (10_000, 1), (100_000, 1), (100_000, 2)), list[dict[str, Any]]()
    rounds = [[run(*case) for case in cases] for _ in range(3)]
    for (targets, threads), *tries in zip(cases, *rounds, strict=True):
        seconds, peak, square, fingerprint = min(tries)
        rows.append({
            "Targets": targets,
            "Threads": threads,
            "Seconds": seconds,
            "Times the row above": seconds / rows[-1]["Seconds"] if rows else "",
            "Peak memory (GB)": peak,
            "Error": (square / targets) ** 0.5,
            "Fingerprint": fingerprint[:6],
        })  # fmt: skip
    table(rows)
