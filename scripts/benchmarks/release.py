"""This checkout beside the first release, and what a command costs from a cold or a warm start."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sections import table

import testbed
from benchmarks.against import ONE_THREAD, ROOT, export
from benchmarks.timing import fastest, recorded
from testbed.scenario.document import dump

_RELEASE = "5ffa5cc"
_TRACK = """
import json, sys, time, testbed
scenario, seconds = testbed.load(sys.argv[1]), []
for _ in range(3):
    started = time.perf_counter()
    result = testbed.track(scenario, sys.argv[2])
    seconds.append(time.perf_counter() - started)
print(json.dumps([min(seconds), result.summary.gospa[0]]))
"""
_IMPORTS = "import numba, pandas, scipy.optimize, matplotlib.figure, pydantic, networkx"


@contextmanager
def _trees() -> Iterator[tuple[Path, Path]]:
    """A scratch folder, and the release in it."""
    with tempfile.TemporaryDirectory() as scratch:
        export(_RELEASE, tree := Path(scratch, "release"))
        yield Path(scratch), tree


def _python(tree: Path, *arguments: Any, **environment: str) -> str:
    path = os.pathsep.join([str(tree), str(ROOT / "scripts" / "benchmarks")][: 1 + ("-c" in arguments)])
    settings = {**os.environ, **ONE_THREAD, "PYTHONPATH": path, **environment}
    command = [sys.executable, "-P", *map(str, arguments)]
    return subprocess.run(command, env=settings, check=True, capture_output=True, text=True).stdout


def _side_by_side(
    work: str, trees: tuple[Path, Path], ours: Any, changes: dict[str, Any], recording: Path, rounds: int = 1
) -> dict[str, Any]:
    """`changes` replace whole sections, to make the scenario one that the release can read."""
    (scratch, release), layers, found = trees, ours.source.layers, []
    for tree, content in ((release, {**layers, **changes}), (ROOT, layers)) * rounds:
        (scratch / "in.yaml").write_text(dump({key: value for key, value in content.items() if key != "targets"}))
        found.append(json.loads(_python(tree, "-c", _TRACK, scratch / "in.yaml", recording)))
    (before, their_error), (after, our_error) = min(found[::2]), min(found[1::2])
    times = {"Release (s)": before, "Now (s)": after, "Times as fast": before / after}
    return {"Work": work, **times, "Release's GOSPA": their_error, "GOSPA now": our_error}


def filters() -> None:
    rows, plug_in = [], "release_plug_ins:"
    with _trees() as trees:
        crossing = testbed.load("crossing", {"strategies": {"one": {"filter": "pmbm"}}})
        changes = {"sensors": {"sensor": {"type": plug_in + "Position", "period": 1}}}
        with recorded(crossing) as (folder, _):
            changes["strategies"] = {"one": {"filter": "multi-bernoulli"}}
            rows.append(
                _side_by_side("`pmbm` on `crossing`, against `multi-bernoulli`", trees, crossing, changes, folder, 3)
            )
        file, plain = ROOT / "scripts/experiments/ghosts.yaml", {"strategies": {"one": {"filter": "multi-bernoulli"}}}
        ghosts, fewer = testbed.load(file, plain), testbed.load(file, plain | {"strategies.one.components": 100})
        with recorded(ghosts) as (folder, _):
            rows.append(_side_by_side("`multi-bernoulli` on `ghosts.yaml`", trees, ghosts, {}, folder))
            rows.append(_side_by_side("The same, with 100 `components` now", trees, fewer, plain, folder))
        if data := os.environ.get("TESTBED_DATA"):
            run = Path(data, "uwb", "los-1").resolve()
            uwb = testbed.load(ROOT / "tests/real/uwb.yaml", {"sensors.anchor.placement.file": run / "anchors.csv"})
            sensors = {
                name: {"type": plug_in + "Anchor", "position": list(each.position), "above": each.height, "period": 0.1}
                for name, each in uwb.sensors.items()
            }
            rows.append(_side_by_side("`uwb.yaml` on a real run", trees, uwb, {"sensors": sensors}, run, 3))
    table(rows)


def start() -> None:
    """Whole processes, with their reports."""
    with _trees() as (scratch, release):

        def run(tree: Path, **environment: str) -> float:
            started = time.perf_counter()
            environment["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode, as the libraries do
            _python(tree, "-m", "testbed", "run", "doppler", "--out", tempfile.mkdtemp(dir=scratch), **environment)
            return time.perf_counter() - started

        cold = {
            (name, cores): run(tree, NUMBA_CACHE_DIR=str(scratch / f"{name}-{cores}"), NUMBA_NUM_THREADS=str(cores))
            for cores in (2, 1)
            for tree, name in ((release, "old"), (ROOT, "new"))
        }
        works = {
            "imports": lambda: _python(ROOT, "-c", _IMPORTS),
            "run": lambda: run(ROOT, NUMBA_CACHE_DIR=str(scratch / "new-1")),
        }
        imports, warm = fastest(works, 3).values()
    cases = (
        ("The first, on two cores", "The release", cold["new", 2], cold["old", 2]),
        ("The first, on one", "The release", cold["new", 1], cold["old", 1]),
        ("A second", "Importing the libraries", warm, imports),
    )
    names = ("`testbed run doppler`", "Against", "Seconds", "Its seconds", "Ratio")
    table([dict(zip(names, (*case, case[2] / case[3]), strict=True)) for case in cases])
