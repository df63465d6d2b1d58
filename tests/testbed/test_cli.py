import ast
import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, command

import fusion
import testbed


def imported(finished):
    return {line.split("|")[-1].strip() for line in finished.stderr.splitlines() if line.startswith("import time:")}


def test_help_and_list_import_no_numba(tmp_path):
    for argument, expected in (("--help", "layout"), ("list", "doppler")):
        finished = command(argument, cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1")
        assert expected in finished.stdout
        assert "typer" in imported(finished)
        assert not imported(finished) & {"numba", "ray", "pandas", *["pydantic"] * (argument == "--help")}


@pytest.mark.long
def test_the_run_that_compiles_has_the_fingerprint_of_later_ones(tmp_path):
    arguments = ("run", "doppler", "--strategy", "mixture", "--set", "duration=120")
    first, second = (command(*arguments, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache")) for _ in range(2))
    assert ("Compiling" in first.stderr, "Compiling" in second.stderr) == (True, False)
    assert first.stdout.split("Fingerprint ")[1].split()[0] == second.stdout.split("Fingerprint ")[1].split()[0]


def test_a_second_run_compiles_nothing_imports_no_ray_and_takes_a_new_folder(tmp_path):
    arguments = ("run", "doppler", "--set", "duration=30", "--strategy", "mixture")
    first, second = command(*arguments, cwd=tmp_path), command(*arguments, cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1")
    assert (first.returncode, second.returncode) == (0, 0)
    assert "Compiling" not in second.stderr
    assert "numba" in imported(second)
    assert "ray" not in imported(second)
    assert testbed.open_result(tmp_path / "results/doppler").fingerprint in second.stdout
    assert "results/doppler-2/report.html" in second.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "dopler"], "Did you mean 'doppler'?"),
        (["run", "doppler", "--set", "duration"], "KEY=VALUE"),
        (["run", "doppler", "--strategy", "mixtur"], "Did you mean 'mixture'?"),
        (["run", "doppler", "--backend", "cloud"], "local or ray"),
        (["run", "doppler", "--out", "."], "never overwritten"),
        (["run", "bad.yaml"], "bad.yaml, line 3: sensors.rx1.noise_sdt: unknown key. Did you mean 'noise_std'?"),
        (["check", "doppler", "--set", "network.radio_range=7300"], "'rx4' has no route to 'centre'"),
        (["check", "pixel", "--set", "strategies.classic={filter: bernoulli-mixture}"], "'camera' does not"),
        (["track", "doppler", "nowhere"], "no such recording"),
        (["layout", "row", "--move", "rx*", "--area=1,2,3"], "XMIN,YMIN,XMAX,YMAX"),
        (["report", "."], "nothing to report on"),
        (["init", "bad"], "never overwritten"),
    ],
)
def test_bad_input_gets_one_message_and_exit_code_2(arguments, message, tmp_path):
    (tmp_path / "bad.yaml").write_text("extends: doppler\nsensors:\n  rx1: {noise_sdt: 1}\n")
    finished = command(*arguments, cwd=tmp_path)
    assert finished.returncode == 2
    assert message in finished.stderr
    assert len(finished.stderr.splitlines()) == 1
    assert os.listdir(tmp_path) == ["bad.yaml"]


def test_init_brings_its_input_files(tmp_path):
    assert command("init", "path", cwd=tmp_path).returncode == 0
    assert "path.yaml is valid" in command("check", "path.yaml", cwd=tmp_path).stdout


class TestTheKernelCache:
    CALL = """
import testbed.terminal, fusion
with testbed.terminal.progress_bar("test"):
    print(fusion.Stream(1).uniform(1)[0])
"""

    def call(self, folder, cache):
        environment = {
            **os.environ,
            "PYTHONPATH": str(ROOT),
            "NUMBA_CACHE_DIR": str(cache),
            "PYTHONDONTWRITEBYTECODE": "1",
        }
        finished = subprocess.run(
            [sys.executable, "-c", self.CALL], cwd=folder, env=environment, capture_output=True, text=True, check=True
        )
        return float(finished.stdout), "Compiling" in finished.stderr

    def test_an_edit_to_any_kernel_source_is_never_served_stale(self, tmp_path):
        kernels = (
            shutil.copytree(ROOT / "fusion", tmp_path / "fusion", ignore=shutil.ignore_patterns("__pycache__"))
            / "kernels"
        )
        value, compiled = self.call(tmp_path, tmp_path / "cache")
        assert compiled
        assert self.call(tmp_path, tmp_path / "cache") == (value, False)
        with (kernels / "elementary.py").open("a") as file:
            file.write("# another file than the kernel's own\n")
        assert self.call(tmp_path, tmp_path / "cache") == (value, True)
        assert not list(kernels.rglob("*.nb?"))

    def test_it_works_where_no_cache_can_be_written(self, tmp_path):
        (tmp_path / "file").touch()
        assert self.call(tmp_path, tmp_path / "file/cache") == (fusion.Stream(1).uniform(1)[0], True)


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("fusion", {"nodes", "testbed", "simpy", "ray", "pandas"}), ("nodes", {"testbed", "ray"})],
)
def test_imports_point_one_way(package, forbidden):
    nodes = [node for path in (ROOT / package).rglob("*.py") for node in ast.walk(ast.parse(path.read_text()))]
    names = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    names |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert not {name.split(".")[0] for name in names} & forbidden
