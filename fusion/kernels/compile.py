"""The one home of compiler flags, and of the cache of compiled code."""

import hashlib
import os
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from filelock import FileLock
from numba.core.compiler_lock import global_compiler_lock
from platformdirs import user_cache_path

from fusion.kernels.pipeline import KernelCompiler, make_callable

Function = TypeVar("Function", bound=Callable[..., Any])


# Not fastmath=True, which would make comparisons with infinities false. A loop must not both store and sum
# floats: whether it runs vectorised, and so its order of addition, would depend on where its arrays lie in memory.
FLAGS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "no_cfunc_wrapper": True,
    "pipeline_class": KernelCompiler,
}

# Work is cut at fixed places, so sums do not depend on the number of threads.
BLOCK = 65536
COSTLY_BLOCK = 4096  # of items that take a microsecond each

# Within a kernel, scratch arrays of this length stay in the fastest cache.
CHUNK = 512

_compiling_seconds = 0.0


def working_time() -> float:
    """This process's CPU seconds, apart from compiling and loading kernels."""
    return time.process_time() - _compiling_seconds


@cache
def cache_folder() -> Path | None:
    """None where nothing can be written.

    numba watches only a kernel's own file, so the folder is named after all kernel sources.
    """
    digest = hashlib.blake2b(digest_size=8)
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache_path("fusion-testbed")) / digest.hexdigest()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "writable").touch()
    except OSError:
        return None
    return folder


@cache
def _lock(path: Path, process: int) -> FileLock:
    """Keyed by process, because a forked child cannot use its parent's."""
    return FileLock(path)


@contextmanager
def _holding(function: Callable[..., Any]) -> Iterator[None]:
    """A lock for each, so that processes compile different kernels at once. Calls form no cycle, so neither do waits.

    Where the file system has no locks, processes may compile the same kernel at once.
    """
    with ExitStack() as held:
        if (folder := cache_folder()) is not None:
            with suppress(OSError, NotImplementedError):
                held.enter_context(_lock(folder / f"{function.__module__}.{function.__name__}.lock", os.getpid()))
        yield


def kernel(function: Function) -> Function:
    """Compile on first use, once per machine: other processes wait, then read the cache."""
    dispatcher = numba.njit(**FLAGS)(function)  # type: ignore[call-overload]
    if dispatcher is function:
        return function
    if (folder := cache_folder()) is not None:
        settings = vars(numba.config)  # numba reads the folder from here when caching is enabled
        users_folder, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder)
        dispatcher.enable_caching()
        settings["CACHE_DIR"] = users_folder
    compile_unlocked = dispatcher.compile

    def compile_alone(signature: tuple[Any, ...]) -> Any:
        global _compiling_seconds
        signature = tuple(map(numba.types.unliteral, signature))  # a constant in a call would get a copy of its own
        with global_compiler_lock, _holding(function):
            before, started = _compiling_seconds, time.process_time()
            compiled = compile_unlocked(signature)
            make_callable(dispatcher, signature)
            _compiling_seconds = before + time.process_time() - started
            return compiled

    dispatcher.compile = compile_alone
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A piece that is copied into its callers. It keeps its order of operations, which polynomials rely on."""
    flags = {**FLAGS, "fastmath": {"contract"}, "forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**flags)(function))  # type: ignore[call-overload]


def embedded(function: Function) -> Function:
    """A plain function that only calls kernels, for use in another. From Python it needs no compiling."""
    return cast(Function, numba.njit(inline="always")(function))
