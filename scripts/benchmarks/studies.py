"""What a study costs beyond its runs."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from sections import table

import testbed
from benchmarks.timing import machine_speedup
from testbed.hosting.ray_session import ray_session
from testbed.studies.design import Design

_STUDY = """
scenario: doppler
replications: {replications}
vary: {{sensors.*.clutter_rate: [1, 5, 20], sensors.*.noise_std: [0.5, 2]}}
"""
_SHORT_RUNS = """
scenario: doppler
replications: 10000
set:
  duration: 6
  sensors: {rx: {type: doppler, position: [5000, 5000]}}
  strategies: {mixture: {filter: bernoulli-mixture, components: 20}}
vary: {sensors.*.clutter_rate: {min: 1, max: 10, steps: 10}}
"""
_SECONDS = 130  # for the bare loop


def workers() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path, warm_up = Path(folder, "timed.yaml"), Path(folder, "warm.yaml")
        warm_up.write_text(_STUDY.format(replications=2))
        design = Design.from_file(warm_up)
        testbed.run(design.scenario(design.points[0], 0))
        replications, started = 0, time.perf_counter()
        while time.perf_counter() - started < _SECONDS:
            for point in design.points:
                testbed.run(design.scenario(point, replications))
            replications += 1
        seconds = {"A bare loop": time.perf_counter() - started}
        path.write_text(_STUDY.format(replications=replications))
        for count in (1, 2):
            with ray_session(None, count):
                testbed.study(warm_up)  # Ray's start includes its workers' imports
                started = time.perf_counter()
                testbed.study(path)
                seconds[f"{count} worker{'s' * (count > 1)}"] = time.perf_counter() - started
    runs, one = replications * len(design.points), seconds["1 worker"]
    table(
        [
            {
                "Way": name,
                "Seconds": each,
                "Times the bare loop": each / seconds["A bare loop"],
                "Times one worker's speed": one / each,
            }
            for name, each in seconds.items()
        ]
    )
    print(
        f"{runs:,} runs. Two processes that share nothing are {machine_speedup():.2f} times as fast as one on "
        "this machine."
    )


def large() -> None:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "short.yaml").write_text(_SHORT_RUNS)
        started, peak = time.perf_counter(), 0
        command = [sys.executable, "-m", "testbed", "study", "short.yaml", "--out", "out"]
        driver = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        while driver.poll() is None:
            peak = max(peak, driver.memory_info().rss)
            time.sleep(0.05)
        seconds, runs = time.perf_counter() - started, testbed.open_study(Path(folder, "out")).runs
    table([{"Runs": int(runs.error.isna().sum()), "Seconds": seconds, "Driver's peak memory (MB)": peak / 2**20}])
