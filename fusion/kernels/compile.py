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
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])


class _Widest(Compiler):
    """Lets loops use 512-bit vectors, where LLVM would stop at 256 on Intel's processors.

    numba's own setting for this would change the user's compiled code too, and only if it came first.
    """

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = target.codegen().create_library("kernel")
        library.enable_object_caching()
        add_module = library.add_ir_module

        def add_widened(module: Any) -> None:
            for function in module.functions:
                if not function.is_declaration:
                    set.add(function.attributes, '"prefer-vector-width"="512"')  # llvmlite's own add knows no such name
            add_module(module)

        library.add_ir_module = add_widened
        super().__init__(typing, target, library, *rest)


# Not fastmath=True, which would make comparisons with infinities false. A loop must not both store and sum
# floats: whether it runs vectorised, and so its order of addition, would depend on where its arrays lie in memory.
# Calls are always inlined. Otherwise a process that has just compiled a callee runs that copy, one that loads the
# caller from the cache runs another, and the two round differently.
FLAGS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "arcp", "nsz"},
    "forceinline": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Widest,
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
def _cache_folder() -> Path | None:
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
def _holding(path: Path) -> Iterator[None]:
    """Where the file system has no locks, processes may compile the same kernel at once."""
    with ExitStack() as held:
        with suppress(OSError, NotImplementedError):
            held.enter_context(_lock(path, os.getpid()))
        yield


def kernel(function: Function) -> Function:
    """Compile on first use, once per machine: other processes wait, then read the cache."""
    dispatcher = numba.njit(**FLAGS)(function)  # type: ignore[call-overload]
    folder = _cache_folder()
    if folder is None or dispatcher is function:
        return cast(Function, dispatcher)
    settings = vars(numba.config)  # numba reads the folder from here when caching is enabled
    users_folder, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder)
    dispatcher.enable_caching()
    settings["CACHE_DIR"] = users_folder
    # A lock for each, so that processes compile different kernels at once. Calls form no cycle, so neither do waits.
    compile_unlocked, lock = dispatcher.compile, folder / f"{function.__module__}.{function.__name__}.lock"

    def compile_alone(signature: Any) -> Any:
        global _compiling_seconds
        if isinstance(signature, tuple):  # a constant in a call would get a copy of its own
            signature = tuple(map(numba.types.unliteral, signature))
        with global_compiler_lock, _holding(lock):
            before, started = _compiling_seconds, time.process_time()
            compiled = compile_unlocked(signature)
            _compiling_seconds = before + time.process_time() - started
            return compiled

    dispatcher.compile = compile_alone
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """A piece of a kernel. It keeps its order of operations, which polynomials rely on."""
    flags = {**FLAGS, "fastmath": {"contract"}, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**flags)(function))  # type: ignore[call-overload]


def embedded(function: Function) -> Function:
    """A plain function that only calls kernels, for use in another. As a kernel, it would compile them over again."""
    return cast(Function, numba.njit(inline="always")(function))
