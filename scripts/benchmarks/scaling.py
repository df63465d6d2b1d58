"""How time and memory grow, and what the clock and the network cost alone."""

import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import simpy
from sections import table

import fusion
import testbed
from benchmarks.timing import fastest, recorded

_THREAD_ROUNDS = 5
_TRACK_IN_A_PROCESS = """
import json, re, sys, time, testbed
scenario, seconds = testbed.load(sys.argv[1], json.loads(sys.argv[2])), []
for _ in range(int(sys.argv[4])):
    started = time.perf_counter()
    result = testbed.track(scenario, sys.argv[3])
    seconds.append(time.perf_counter() - started)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps([min(seconds), result.fingerprint, peak]))
"""


class Idle(fusion.Filter):
    """Does nothing, which leaves the clock and the network."""

    def start(self, stream: Any) -> None:
        return None

    def predict(self, state: None, start: float, end: float, stream: Any) -> None:
        return None

    def update(self, state: None, model: Any, measurement: Any, stream: Any) -> None:
        return None

    def estimate(self, state: None) -> list[fusion.Estimate]:
        return []


def _apart(name: str, overrides: dict[str, Any], folder: Any, repeats: int, threads: int = 1) -> list[Any]:
    command = [sys.executable, "-c", _TRACK_IN_A_PROCESS, name, json.dumps(overrides), str(folder), str(repeats)]
    return json.loads(subprocess.check_output(command, env={**os.environ, "NUMBA_NUM_THREADS": str(threads)}))


def threads() -> None:
    """Two processes that each filter alone show what this machine's second core and its memory can give."""
    unmoved = {"strategies.mixture": None, "strategies.particles.mcmc_moves": 0}
    cases = {
        "`particles`, `mcmc_moves: 0`": ("doppler", unmoved),
        "`particles`": ("doppler", {"strategies.mixture": None}),
        "`classic`": ("pixel", {"strategies.bernoulli": None}),
    }
    table([{"Filter": label, **_on_threads(*case)} for label, case in cases.items()])


def _on_threads(name: str, chosen: dict[str, Any]) -> dict[str, Any]:
    overrides, seconds, fingerprints = {**chosen, "strategies.*.particles": 1_000_000}, [], set()
    with recorded(testbed.load(name, chosen)) as (folder, _), ThreadPoolExecutor(2) as pool:
        for _ in range(_THREAD_ROUNDS):
            one, two = (_apart(name, overrides, folder, 3, count) for count in (1, 2))
            both = list(pool.map(lambda _: _apart(name, overrides, folder, 3), range(2)))
            seconds.append((one[0], two[0], max(both)[0]))
            fingerprints |= {one[1], two[1]}
    one, two, both = np.transpose(seconds)
    return {
        "One thread (s)": np.median(one),
        "Two (s)": np.median(two),
        "Ratio": np.median(one / two),
        "Least and greatest": f"{(one / two).min():.2f}, {(one / two).max():.2f}",
        "Two separate processes": np.median(2 * one / both),
        "Same fingerprint": len(fingerprints) == 1,
    }


def messages() -> None:
    idle = {"duration": 24_000, "metrics.period": 600, "strategies": {"idle": {"filter": "benchmarks.scaling:Idle"}}}
    rows = []
    for label, network in (("Perfect links", {"network": None}), ("late.yaml's latency, loss and bandwidth", {})):
        scenario = testbed.load("late", {**idle, **network})
        with recorded(scenario) as (folder, result):
            count = len(result.messages)

            def bare(count: int = count) -> None:
                clock = simpy.Environment()
                clock.process(clock.timeout(1) for _ in range(count))
                clock.run()

            ours, floor = (
                1e6 * seconds / count
                for seconds in fastest({"ours": partial(testbed.track, scenario, folder), "floor": bare}, 7).values()
            )
        rows.append({"Network": label, "µs per message": ours, "µs per bare timeout": floor, "Ratio": ours / floor})
    table(rows)


def _swarm(targets: int, side: int, **more: Any) -> dict[str, Any]:
    box, inner = {"min": [-0.5, -0.5], "max": [side - 0.5] * 2}, {"min": [0.16 * side] * 2, "max": [0.84 * side] * 2}
    scaled = {"targets.spot.count": targets, "targets.spot.position": inner, "prior.birth_rate": targets / 100}
    return {
        "duration": 50,
        "region": box,
        "prior.birth.position": box,
        "sensors.camera.pixels": [side, side],
        **scaled,
        **more,
    }


def tenfold() -> None:
    particles = {"strategies.mixture": None, "strategies.particles.mcmc_moves": 0}
    detections = {"strategies.many.detect_above": 3.5, "targets.spot.intensity": 16, "prior.intensity": 16}
    cases = {
        "Receivers, 20 to 200": ("field", {"sensors.rx.count": 20, "network.radio_range": 9000}, {}),
        "Duration, with `replay`": (
            "late",
            *({"duration": each, "strategies.drop": None, "strategies.buffer": None} for each in (420, 4200)),
        ),
        "Particles, 10,000 to 100,000": (
            "doppler",
            particles,
            {**particles, "strategies.particles.particles": 100_000},
        ),
        "Pixels, with the same targets": ("swarm", _swarm(20, 256), _swarm(20, 810)),
        "Targets at equal density, 20 to 200, on frames": ("swarm", _swarm(20, 256), _swarm(200, 810)),
        "The same, on detections": ("swarm", _swarm(20, 256, **detections), _swarm(200, 810, **detections)),
    }
    rows = []
    for label, (name, *sizes) in cases.items():
        with ExitStack() as stack:
            scenarios = [testbed.load(name, overrides) for overrides in sizes]
            works = {
                str(index): partial(testbed.track, each, stack.enter_context(recorded(each))[0])
                for index, each in enumerate(scenarios)
            }
            small, large = fastest(works, 3).values()
        rows.append({"Ten times the": label, "Before (s)": small, "After (s)": large, "Ratio": large / small})
    table(rows)


def peers() -> None:
    """The shipped `plain`, and a tenth of it."""
    rows = []
    for columns, lines in ((5, 2), (10, 10)):
        count, box = columns * lines, {"min": [-500 * columns, -500 * lines], "max": [500 * columns, 500 * lines]}
        grid = {"type": "grid", "columns": columns, "min": np.add(box["min"], 500).tolist()}
        grid["max"] = np.add(box["max"], -500).tolist()
        scaled = {"sensors.post.count": count, "sensors.post.placement": grid, "targets.vehicle.count": count}
        scaled |= {"targets.vehicle.position": box, "prior.birth.position": box}
        scenario = testbed.load("plain", {**scaled, "prior.initial_targets": count, "prior.birth_rate": count / 1000})
        with recorded(scenario) as (folder, result):
            seconds = fastest({"run": partial(testbed.track, scenario, folder)}, 2)["run"]
        last = result.metrics.iloc[-1]
        rows.append({
            "Nodes and targets": count,
            "Seconds per node": seconds / count,
            "Ratio": seconds / count / rows[0]["Seconds per node"] if rows else 1.0,
            "Tracks per node at the end": last.estimated_count,
            "GOSPA per target at the end (m)": last.gospa / count,
        })  # fmt: skip
    table(rows)


def memory() -> None:
    rows = []
    for frames in (100, 1000):
        overrides = {"duration": frames, "strategies": {"one": {"filter": "bernoulli-particle", "particles": 1000}}}
        with recorded(testbed.load("swarm", overrides)) as (folder, _):
            size = (folder / "camera.npy").stat().st_size / 2**20
            rows.append(
                {"Frames": frames, "Recording (MB)": size, "Peak memory (MB)": _apart("swarm", overrides, folder, 1)[2]}
            )
    table(rows)


def actors() -> None:
    """One heavy run with two fusion centres, in process and on Ray, with Ray's start."""
    strategies = {name: {"filter": "multi-bernoulli"} for name in ("first", "second")}
    file = Path(__file__).parents[1] / "experiments" / "ghosts.yaml"
    testbed.run(testbed.load(file, {"duration": 20}))
    scenario, rows = testbed.load(file, {"duration": 700, "strategies": strategies}), []
    for backend in ("local", "ray"):
        started = time.perf_counter()
        fingerprint = testbed.run(scenario, backend=backend).fingerprint
        rows.append({"Backend": backend, "Seconds": time.perf_counter() - started, "Fingerprint": fingerprint[:6]})
    table([row | {"Times as fast": rows[0]["Seconds"] / row["Seconds"]} for row in rows])
