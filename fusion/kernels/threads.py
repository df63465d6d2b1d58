"""Sharing blocks of work among threads. Kernels release the GIL, so plain threads will do."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic

from fusion.arrays import Indices
from fusion.kernels.compile import BLOCK, kernel

Result = TypeVar("Result")

_alone = ContextVar("alone", default=False)
_jobs = np.zeros(1, np.int64)  # how many have been shared out
_LINGERING, _SETTLING = 200_000, 4000  # square roots: about a millisecond, and a few tens of microseconds


@contextmanager
def one_thread() -> Iterator[None]:
    """For workers that share a machine."""
    token = _alone.set(True)
    try:
        yield
    finally:
        _alone.reset(token)


@cache
def _pool(process: int, threads: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child does not inherit the threads.
    return ThreadPoolExecutor(threads)


@intrinsic
def _read_afresh(_: Any, array: Any) -> Any:
    """The first item, which the compiler may not keep in a register."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load_atomic(context.make_array(array)(context, builder, arguments[0]).data, "monotonic", 8)

    return array.dtype(array), generate


_first_item: Any = _read_afresh


@kernel
def _linger(jobs: Indices, seen: int) -> float:
    """Stay awake for the next job, and then until its caller has let go of the GIL.

    A step of a filter is several jobs of a millisecond or two, and a thread that sleeps can take as long to wake.
    """
    idle, left = 2.0, _LINGERING
    while left:
        idle = math.sqrt(idle + 1.0)
        left = left - 1 if _first_item(jobs) == seen else min(left - 1, _SETTLING)
    return idle


def over_blocks(work: Callable[..., Result], count: int, *arguments: Any) -> list[Result]:
    """Call `work(start, stop, *arguments)` on each block of `count` items, on NUMBA_NUM_THREADS threads."""
    if count <= BLOCK:
        return [work(0, count, *arguments)]
    starts = range(0, count, BLOCK)
    waiting, results = iter(starts), dict[int, Result]()

    def take_blocks() -> None:
        for start in waiting:
            results[start] = work(start, min(start + BLOCK, count), *arguments)

    threads = 1 if _alone.get() else cast(Any, numba.config).NUMBA_NUM_THREADS
    pool = _pool(os.getpid(), max(threads - 1, 1))
    helpers, job = [pool.submit(take_blocks) for _ in range(min(threads, len(starts)) - 1)], int(_jobs[0]) + 1
    for _ in helpers:
        pool.submit(_linger, _jobs, job)
    _jobs[0] = job
    take_blocks()  # the caller works too, so a helper that is slow to wake costs nothing
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return [results[start] for start in starts]
