import os
import re
import subprocess
import sys

import numba
import numpy as np
import pytest
from helpers import ROOT

import testbed
from fusion.kernels.ahead import signatures
from fusion.kernels.compile import FLAGS
from fusion.kernels.draws import fill_normal

NESTED = """
import numpy as np
from fusion.kernels.compile import inline, kernel

@kernel
def inner(count):
    return np.ones(count)

@inline
def piece(count):
    return inner(count)[0] + count

@kernel
def outer(count):
    return 2 * piece(count)
"""


def python(folder, code, **environment):
    settings = {**os.environ, "PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder / "cache"), **environment}
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=settings, capture_output=True, text=True, check=True).stdout.split()


def test_a_cached_kernel_finds_the_kernels_that_it_calls(tmp_path):
    (tmp_path / "nested.py").write_text(NESTED)
    call = "from nested import *; print(outer(3), len(outer.stats.cache_hits), len(inner.stats.cache_hits))"
    assert python(tmp_path, call) == ["8.0", "0", "0"]
    assert python(tmp_path, call) == ["8.0", "1", "1"]
    for file in tmp_path.rglob("nested.inner*.nb?"):
        file.unlink()
    # Compiled again after something else, the callee gets another symbol than the caller knows.
    assert python(tmp_path, "import fusion; fusion.Stream(1).uniform(1); " + call) == ["8.0", "1", "0"]


def test_no_call_is_left_in_a_loop_to_stop_it_vectorising():
    fresh = numba.njit(**FLAGS)(fill_normal.py_func)
    fresh(0, 4, 1, 0.0, 1.0, np.empty(4))
    code = fresh.inspect_llvm(fresh.signatures[0])
    assert re.search(r"<\d+ x double>", code)
    assert not re.findall(r"call .*@_ZN5numba\w*", code)


def test_what_is_compiled_ahead_is_what_a_run_needs():
    assert len(testbed.run("doppler").bound)
    for kernels in signatures(4).values():
        for kernel, signature in kernels:
            assert signature in kernel.signatures, kernel


@pytest.mark.parametrize(("threads", "helpers"), [("1", 0), ("2", 1)])
def test_one_helper_starts_for_a_cache_and_ends_with_its_process(tmp_path, threads, helpers):
    start = """
import atexit, psutil
atexit.register(lambda: print(len(psutil.Process().children())))
from fusion.kernels.ahead import compile_ahead
compile_ahead(4, ["checks"])
print(len(psutil.Process().children()))
"""
    assert python(tmp_path, start, NUMBA_NUM_THREADS=threads) == [str(helpers), "0"]
    assert python(tmp_path, start, NUMBA_NUM_THREADS=threads) == ["0", "0"]


def test_the_helper_fills_the_cache(tmp_path):
    start = """
import os
from fusion.kernels.ahead import compile_ahead, signatures
compile_ahead(6, ["checks"])
print(os.wait()[1])
for kernel, signature in signatures(6)["checks"]:
    kernel.compile(signature)
    print(len(kernel.stats.cache_hits))
"""
    assert python(tmp_path, start, NUMBA_NUM_THREADS="2") == ["0", "1", "1"]
