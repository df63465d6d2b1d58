"""Real Ray, always on loopback. One file, so that no two instances start at once."""

import ipaddress
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress

import pandas as pd
import psutil
import pytest
from helpers import ROOT, alive, command, run, start, wait_until
from manual import install_plug_ins
from platformdirs import user_cache_path

import testbed
from testbed.hosting.ray_session import import_ray, own_token, ray_session, starting_privately

STUDY = """
scenario: path
replications: {replications}
set: {{duration: 20, strategies.switching: null}}
vary: {{sensors.rx.clutter_rate: [1, 3]}}
"""


def rows(study):
    return study.runs.drop(columns="cpu_seconds")


def stored_runs(folder):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{folder}/runs.sqlite?mode=ro", uri=True)) as database:
        return database.execute("select count(*) from runs").fetchone()[0]
    return 0


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A study file, and the rows that it gives when nothing disturbs it."""
    path = tmp_path_factory.mktemp("study") / "study.yaml"
    path.write_text(STUDY.format(replications=80))
    return path, rows(testbed.study(path, "local"))


class TestOnOnePrivateInstance:
    @pytest.fixture(scope="class", autouse=True)
    @classmethod
    def session(cls, tmp_path_factory):
        with pytest.MonkeyPatch.context() as patch:
            patch.syspath_prepend(folder := install_plug_ins(tmp_path_factory.mktemp("outside")))
            with ray_session(None, 2):
                yield folder

    def test_it_stays_on_loopback_with_no_api_server(self):
        family = alive(psutil.Process().children(recursive=True))
        assert any("raylet" in process.name() for process in family)
        assert not [process for process in family if any(part.endswith("dashboard.py") for part in process.cmdline())]
        ends = [
            end.ip
            for process in [psutil.Process(), *family]
            for each in process.net_connections()
            for end in (each.laddr, each.raddr)
            if end
        ]
        assert ends
        assert all(ipaddress.ip_address(end.removeprefix("::ffff:")).is_loopback for end in ends)

    @pytest.mark.parametrize(
        ("name", "overrides"),
        [
            ("drones", {"duration": 30}),
            ("observer", {"duration": 600, "dimensions": 3, "prior.birth.position.std": [6000, 6000, 10]}),
            (
                "mixed",
                {
                    "duration": 24,
                    "transmitters.tx.off": [[6, 12]],
                    "strategies.*.particles": 3000,
                    "strategies.doppler": None,
                    "strategies.imager.detect_above": 2,
                },
            ),
            (
                "mesh",
                {
                    "duration": 24,
                    "strategies.flooding": None,
                    "strategies.average": None,
                    "strategies.central.schedule": {"type": "information", "period": 2},
                    "strategies.intersection.architecture.peers": ["rx-1", "rx-4"],
                },
            ),
            (
                "field",
                {"duration": 24, "strategies.many": {"filter": "multi-bernoulli", "late": "replay", "window": 2}},
            ),
            (
                "ships",
                {
                    "duration": 40,
                    "targets.boat.appears": 0,
                    "strategies.alone": None,
                    "strategies.flooding.architecture.reports": "claimed",
                },
            ),
            ("estuary", {"duration": 30, "strategies.imagers": None, "strategies.doppler": None}),
            (
                "swarm",
                {
                    "duration": 12,
                    "targets.spot.appears": 5,
                    "targets.spot.intensity": 60,
                    "prior.intensity": {"min": 20, "max": 200},
                    "sensors.camera.texture": {"contrast": 10},
                    "sensors.camera.shake": 1,
                    "sensors.camera.estimate": "moving",
                },
            ),
        ],
    )
    def test_actors_give_the_in_process_fingerprint(self, name, overrides):
        assert run(name, overrides, backend="ray").fingerprint == run(name, overrides).fingerprint

    def test_a_client_with_no_token_is_refused(self, tmp_path):
        address = sys.modules["ray"].get_runtime_context().gcs_address
        ask = f"import ray; ray._raylet.GcsClient(address='{address}').get_all_node_info(timeout=5)"
        stranger = {name: value for name, value in os.environ.items() if name != "RAY_AUTH_TOKEN"}
        stranger |= {"HOME": str(tmp_path), "RAY_AUTH_MODE": "disabled"}
        refused, let_in = (
            subprocess.run([sys.executable, "-c", ask], env=each, capture_output=True, text=True, timeout=120)
            for each in (stranger, os.environ)
        )
        assert let_in.returncode == 0
        assert refused.returncode
        assert "auth" in refused.stderr.lower()

    def test_a_recording_is_tracked_on_ray(self, tmp_path):
        result = run("spawn", {"duration": 22, "strategies.joint.particles": 300})
        result.write_inputs(tmp_path)
        assert (
            testbed.track(tmp_path / "scenario.yaml", tmp_path / "recording", backend="ray").fingerprint
            == result.fingerprint
        )

    @pytest.mark.parametrize("workers", [1, 2])
    def test_a_study_gives_the_local_rows(self, study, workers):
        pd.testing.assert_frame_equal(rows(testbed.study(study[0], workers=workers)), study[1])

    def test_the_manuals_plug_ins_run_in_a_study(self, session):
        found = testbed.study(session / "plug-ins.study.yaml")
        assert found.failures.empty
        assert found.summary.ospa.max() < 200

    def test_a_killed_worker_loses_no_run(self, study):
        killed = []

        def kill_a_worker(share):
            if share > 0.2 and not killed:
                killed.extend(
                    each
                    for each in alive(psutil.Process().children(recursive=True))
                    if "run_batch" in " ".join(each.cmdline())
                )
                for process in killed[:1]:
                    process.kill()

        pd.testing.assert_frame_equal(rows(testbed.study(study[0], progress=kill_a_worker)), study[1])
        assert killed

    def test_a_run_that_always_kills_its_worker_is_recorded_and_the_rest_go_on(self, tmp_path):
        def failures(backend, fatal):
            path = tmp_path / f"{backend}.yaml"
            path.write_text(
                f"scenario: doppler\nreplications: {count}\nset: "
                f"{{duration: 6, strategies: {{one: {{filter: 'plugins:Unlucky', fatal: {fatal}}}}}}}"
            )
            return list(testbed.study(path, backend).failures.seed)

        count = 30
        count = failures("local", False)[0] + 2
        assert failures("ray", True) == failures("local", False)


class Nodes:
    """A head with no CPUs, and workers that may have folders of their own before the checkout."""

    def __init__(self):
        with starting_privately():
            from ray.cluster_utils import Cluster

            self.cluster = Cluster(initialize_head=True, head_node_args={"num_cpus": 0, "include_dashboard": False})
        self.address = self.cluster.address

    @contextmanager
    def worker(self, *folders):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "path", [*map(str, folders), *sys.path])
            with starting_privately():
                node = self.cluster.add_node(num_cpus=1, wait=False)
        try:
            yield node
        finally:
            with suppress(Exception):
                self.cluster.remove_node(node, False)


def processes_of(node):
    own = [psutil.Process(each.process.pid) for kind in node.all_processes.values() for each in kind]
    return [each for parent in alive(own) for each in (parent, *parent.children(recursive=True))]


class TestOnACluster:
    """In order: the last one kills the head."""

    @pytest.fixture(scope="class")
    @classmethod
    def nodes(cls):
        with tempfile.TemporaryDirectory(prefix="ray") as folder, pytest.MonkeyPatch.context() as patch:
            patch.setenv("RAY_TMPDIR", folder)
            with own_token(import_ray(loopback=True)):
                yield (started := Nodes())
                started.cluster.shutdown()

    def test_it_waits_for_a_worker_and_a_local_plug_in_travels_to_it(self, nodes, tmp_path):
        (tmp_path / "mine.py").write_text("from aid import Far as Own\nclass Mine(Own): pass")
        (tmp_path / "aid.py").write_text("from plugins import Scattered as Far")
        (tmp_path / "s.yaml").write_text(
            "scenario: doppler\nset: {duration: 6, strategies: {a: {filter: 'mine:Mine'}}}"
        )
        driver = start("study", "s.yaml", "--address", nodes.address, "--out", "out", cwd=tmp_path)
        assert any("waits for a worker" in line for line in driver.stderr)
        with nodes.worker():
            driver.communicate(timeout=300)
        assert driver.returncode == 0
        (tmp_path / "aid.py").write_text("from plugins import Idle as Far")
        again = command("study", "s.yaml", "--backend", "local", "--out", "out", cwd=tmp_path)
        assert (again.returncode, "the code of the plug-in aid has changed" in again.stderr) == (2, True)

    def test_a_machine_that_is_no_node_is_told_so(self, nodes):
        elsewhere = "psutil.net_if_addrs, socket.gethostname = dict, lambda: 'laptop'"
        call = f"testbed.run('doppler', backend='ray', address='{nodes.address}')"
        code = f"import psutil, socket, testbed; {elsewhere}; {call}"
        done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, timeout=60)
        assert "this machine is not a node of the Ray cluster" in done.stderr

    def test_a_worker_with_other_code_is_named(self, nodes, study, tmp_path):
        shutil.copytree(ROOT / "nodes", tmp_path / "other" / "nodes")
        (tmp_path / "other/nodes/ticks.py").write_text((ROOT / "nodes/ticks.py").read_text() + "# changed")
        with nodes.worker(tmp_path / "other"):
            done = command("study", study[0], "--address", nodes.address, "--out", "out", cwd=tmp_path)
        assert (done.returncode, stored_runs(tmp_path / "out")) == (1, 0)
        assert done.stderr.count(f"the machine {socket.gethostname()} has other code for the testbed") == 1

    @pytest.mark.parametrize("fate", ["removed", "frozen"])
    def test_the_rows_are_the_local_ones_when_a_node_is_lost(self, nodes, study, tmp_path, fate):
        with nodes.worker(), nodes.worker() as second:
            driver = start("study", study[0], "--address", nodes.address, "--out", "out", cwd=tmp_path)
            wait_until(lambda: stored_runs(tmp_path / "out") >= 30)
            for process in (family := processes_of(second)):
                process.kill() if fate == "removed" else process.suspend()
            count, since = stored_runs(tmp_path / "out"), time.monotonic()
            try:
                while driver.poll() is None:
                    time.sleep(0.2)
                    if (now := stored_runs(tmp_path / "out")) > count:
                        count, since = now, time.monotonic()
                    assert count == len(study[1]) or time.monotonic() < since + 30
            finally:
                for process in alive([*family, driver]):
                    process.kill()
        assert driver.returncode == 0
        pd.testing.assert_frame_equal(rows(testbed.open_study(tmp_path / "out")), study[1])

    def test_a_dead_head_ends_the_command_with_word_of_resuming(self, nodes, tmp_path):
        # A worker goes on without its head, so a short study could finish first.
        (tmp_path / "long.yaml").write_text(
            "scenario: doppler\nreplications: 100000\nset: {strategies: {a: {filter: 'plugins:Idle'}}}"
        )
        with nodes.worker():
            driver = start("study", "long.yaml", "--address", nodes.address, "--out", "out", cwd=tmp_path)
            wait_until(lambda: stored_runs(tmp_path / "out") >= 5)
            nodes.cluster.head_node.kill_gcs_server()
            _, message = driver.communicate(timeout=120)
        assert driver.returncode == 1
        assert "has stopped answering. Finished runs are stored, and the same command resumes" in message
        assert "Traceback" not in message


def test_a_private_instance_needs_no_home_and_no_short_temporary_folder(tmp_path):
    (long := tmp_path / ("long" * 30)).mkdir()
    (tmp_path / "s.yaml").write_text("scenario: doppler\nset: {duration: 6, strategies: {a: {filter: 'plugins:Idle'}}}")
    elsewhere = {"HOME": "/proc/none", "TMPDIR": str(long), "MPLCONFIGDIR": str(long)}
    cache = os.environ.get("NUMBA_CACHE_DIR") or str(user_cache_path("fusion-testbed"))
    done = command("study", "s.yaml", "--out", "out", cwd=tmp_path, NUMBA_CACHE_DIR=cache, **elsewhere)
    assert done.returncode == 0, done.stderr


@pytest.mark.long
def test_a_study_resumes_after_its_driver_is_killed(study, tmp_path):
    driver = start("study", study[0], "--out", "out", cwd=tmp_path)
    wait_until(lambda: stored_runs(tmp_path / "out") >= 20)
    family = driver.children(recursive=True)
    driver.kill()
    driver.wait()
    wait_until(lambda: not alive(family), 120)
    assert stored_runs(tmp_path / "out") < len(study[1])
    assert command("study", study[0], "--out", "out", "--backend", "local", cwd=tmp_path).returncode == 0
    pd.testing.assert_frame_equal(rows(testbed.open_study(tmp_path / "out")), study[1])


@pytest.mark.parametrize("ending", ["interrupted", "interrupted while starting", "dead actor"])
def test_no_ray_process_outlives_the_command(ending, tmp_path):
    hosts = tmp_path / "hosts"
    hosts.mkdir()
    strategy = f"strategies={{one: {{filter: 'plugins:Announcing', folder: '{hosts}', sensors: rx1}}}}"
    lone = [f"--set=sensors.rx{number}=null" for number in range(2, 6)]
    driver = start(
        "run",
        "doppler",
        "--backend",
        "ray",
        "--set",
        "duration=600000",
        "--set",
        strategy,
        *lone,
        "--out",
        "out",
        cwd=tmp_path,
    )
    wait_until(driver.children if "starting" in ending else lambda: os.listdir(hosts))
    family = driver.children(recursive=True)
    if ending == "dead actor":
        psutil.Process(int(os.listdir(hosts)[0])).kill()
    else:
        os.killpg(driver.pid, signal.SIGINT)
    _, message = driver.communicate(timeout=120)
    assert driver.returncode == (1 if ending == "dead actor" else 130)
    assert ("a Ray actor died (fusion: centre)" in message) == (ending == "dead actor")
    assert "Traceback" not in message
    assert not alive(family)
    assert not (tmp_path / "out").exists()
