"""Where a study's batches run: in this process, on Ray, or on local processes where there is no Ray."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import contextmanager
from functools import partial
from typing import Any

from testbed.errors import HostError, log_notes
from testbed.hosting.ray_session import explain, has_ray, is_private, ray_session, usable_cpus
from testbed.studies.batches import Batches
from testbed.studies.design import Design
from testbed.studies.on_ray import OnRay
from testbed.studies.worker import Outcome, run_batch

_RESUMES = "Finished runs are stored, and the same command resumes."

Executor = Callable[[Batches], Iterator[list[Outcome]]]


@contextmanager
def executor(design: Design, backend: str, address: str | None, workers: int | None) -> Iterator[Executor]:
    if backend == "local":
        yield partial(_here, design)
    elif address is None and not has_ray():
        log_notes(["Ray is not installed, so this study runs on local processes"])
        yield partial(_on_processes, design, workers or usable_cpus())
    else:
        with ray_session(address, workers) as ray:
            if not is_private(address):
                # Ray ends a driver without warning when the node that it runs on dies.
                log_notes(["joined the cluster. If this command is cut off, the same command resumes"])
            try:
                yield OnRay(ray, design, workers, is_private=is_private(address) and len(ray.nodes()) == 1)
            except (ray.exceptions.RayError, HostError) as error:
                raise HostError(f"{error if isinstance(error, HostError) else explain(error)}. {_RESUMES}") from None


def _here(design: Design, batches: Batches) -> Iterator[list[Outcome]]:
    while batch := batches.take(1):
        outcomes, seconds = run_batch(design.recipe, {}, batch)
        batches.learn(len(batch), seconds)
        yield outcomes


def _on_processes(design: Design, workers: int, batches: Batches) -> Iterator[list[Outcome]]:
    """loky's processes, unlike the standard library's, need no main guard and take a notebook's classes."""
    from loky import ProcessPoolExecutor

    pool, pending = ProcessPoolExecutor(workers), set[Any]()
    try:
        while pending or batches.has_more:
            while len(pending) < 2 * workers and (batch := batches.take(workers)):
                pending.add(pool.submit(run_batch, design.recipe, {}, batch))
            done, pending = wait(pending, return_when=FIRST_COMPLETED)
            for outcomes, seconds in (each.result() for each in done):
                batches.learn(len(outcomes), seconds)
                yield outcomes
    except BrokenExecutor:
        raise HostError(f"a worker process died. {_RESUMES}") from None
    finally:
        pool.shutdown(kill_workers=True)
