"""Sharing blocks of work among threads. Kernels release the GIL, so plain threads will do."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import accumulate
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from fusion.kernels.compile import BLOCK

Result = TypeVar("Result")

_alone = ContextVar("alone", default=False)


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


def thread_count() -> int:
    return 1 if _alone.get() else cast(Any, numba.config).NUMBA_NUM_THREADS


def alongside(job: Callable[[], Result], *, is_worthwhile: bool = True) -> Callable[[], Result]:
    """Offer a job to a helper thread. What is returned waits for the result, or does the job if no helper has begun."""
    if not is_worthwhile or thread_count() == 1:
        return job
    offered = _pool(os.getpid(), thread_count() - 1).submit(job)
    return lambda: job() if offered.cancel() else offered.result()


def over_blocks(work: Callable[..., Result], count: int, *arguments: Any, block: int = BLOCK) -> list[Result]:
    """Call `work(start, stop, *arguments)` on each block of `count` items, on NUMBA_NUM_THREADS threads."""
    if count <= block:
        return [work(0, count, *arguments)]
    starts = range(0, count, block)
    waiting, results = iter(starts), dict[int, Result]()

    def take_blocks() -> None:
        for start in waiting:
            results[start] = work(start, min(start + block, count), *arguments)

    helpers = [alongside(take_blocks) for _ in range(min(thread_count(), len(starts)) - 1)]
    take_blocks()  # the caller works too, so a helper that is slow to wake costs nothing
    for finish in helpers:
        finish()
    return [results[start] for start in starts]


def joined(blocks: Sequence[NDArray[Any]], axis: int = -1) -> NDArray[Any]:
    """What `over_blocks` made, side by side. Threads share the copying if there is much of it."""
    if len(blocks) == 1:
        return blocks[0]
    if sum([block.size for block in blocks]) < 4 * BLOCK:
        return np.concatenate(blocks, axis)
    starts, shape = list(accumulate((block.shape[axis] for block in blocks), initial=0)), list(blocks[0].shape)
    shape[axis] = starts[-1]
    out = np.empty(shape, np.result_type(*{block.dtype for block in blocks}))
    parts = np.split(out, starts[1:-1], axis)
    over_blocks(lambda k, _: np.copyto(parts[k], blocks[k]), len(blocks), block=1)
    return out
