"""What several test files share."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

import testbed

ROOT = Path(__file__).parent.parent
QUICK = {"duration": 90, "strategies": {"mixture": {"filter": "bernoulli-mixture", "components": 100}}}


def run(name, overrides=None, **options):
    return testbed.run(testbed.load(name, overrides), **options)


def command(*arguments, cwd, **environment):
    """The finished `testbed` command. The plug-ins of these tests can be imported in it."""
    process = start(*arguments, cwd=cwd, **environment)
    output, errors = process.communicate(timeout=600)
    return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


def start(*arguments, cwd, **environment):
    return psutil.Popen(
        [sys.executable, "-m", "testbed", *map(str, arguments)],
        cwd=cwd,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]), **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A suite started in the background ignores Ctrl-C, and its commands would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def wait_until(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def alive(processes):
    def running(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if running(process)]


def errors(result, strategy):
    """By time, the distance from the one target to the nearest declared track."""
    pairs = result.truth.merge(result.estimates.query("strategy == @strategy and declared"), on="time")
    nearest = np.hypot(pairs.x_x - pairs.x_y, pairs.y_x - pairs.y_y).groupby(pairs.time).min()
    return nearest.reindex(result.truth.time, fill_value=np.inf)


def tracks_of(result, strategy):
    return result.estimates.query("strategy == @strategy").drop(columns=["strategy", "node"]).to_numpy(float)
