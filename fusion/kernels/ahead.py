"""Compiling on a second core. While a first run compiles what it needs now, a helper process starts from the other end.

Nothing depends on the helper: whichever process reaches a kernel first compiles it, and the other reads the cache.
"""

import atexit
import gc
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, Literal

from numba import types

from fusion.kernels.compile import cache_folder
from fusion.kernels.threads import thread_count

Family = Literal["gaussians", "particles", "checks"]


def compile_ahead(size: int, families: Sequence[Family]) -> None:
    """For states of `size` rows, and families in the order that they will be needed. It is tried once for a cache."""
    if thread_count() > 1:
        _start_helper(size, *families)


@cache
def _start_helper(size: int, *families: Family) -> None:
    if (folder := cache_folder()) is None:
        return
    with suppress(OSError):
        (folder / f"{'-'.join(families)}-{size}.tried").touch(exist_ok=False)
        path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])])
        helper = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(size), *families],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"},
        )
        atexit.register(_stop, helper)


def _stop(helper: "subprocess.Popen[bytes]") -> None:
    helper.kill()
    helper.wait()


def signatures(size: int) -> dict[str, list[tuple[Any, tuple[Any, ...]]]]:
    """Each family's slowest kernels to compile, with the types of their arguments, in about the order of their use."""
    from fusion.kernels import (
        bistatic,
        consistency,
        detections,
        draws,
        gaussians,
        hypotheses,
        merging,
        particles,
        resampling,
        riccati,
        views,
    )

    whole, real, rows = types.int64, types.float64, types.UniTuple(types.int64, size)
    f1, f2, f3, f4 = (types.Array(real, dimensions, "C") for dimensions in range(1, 5))
    indices, flags, block = types.Array(whole, 1, "C"), types.Array(types.boolean, 1, "C"), (whole, whole)
    mixture, together = (f1, f2, f3, indices), types.Tuple
    evidence = (indices, indices, indices, f2), (indices, f4, f4, f1), (indices, flags, f2, f3, f2, f3, f2)
    return {
        "gaussians": [
            (gaussians.predict_measurement, (rows, f3, f2, f3, f4)),
            (hypotheses.gate, (f1, f2, f3, f1, f1, f2, f2, real)),
            (hypotheses.kalman_update, (rows, together((f2, f3)), together((f2, f3, f3)), indices, indices, f2, f2)),
            (merging.cluster_range, (rows, *block, together(mixture), whole, real, real, indices)),
            (merging.pool, (rows, *mixture, indices)),
            (views.cut_at_edges, (f2, f3, f2, f3, f2, flags)),
            (gaussians.median_and_error, (rows, f1, f2, f3)),
        ],
        "particles": [
            (draws.fill_rows, (*block, whole, types.boolean, f2, f2)),
            (bistatic.fit_births, (whole, f1, real, f2, real, f1, f1, f2, whole, whole, f1, f2)),
            (resampling.scale_weights, (*block, f1, f1, f1, f1)),
            (resampling.resample_into, (*block, f1, f1, whole, real, f2, f2, whole)),
            (particles.moments, (*block, rows, f2, f1)),
            (particles.move_linear, (*block, rows, whole, f2, f2, f2, f2)),
            (detections.log_ratio, (*block, f2, f1, f2, f2, real, f1, f1)),
            (particles.metropolis, (whole, f2, f1, f2, f1)),
        ],
        "checks": [
            (consistency.follow_tracks, (rows, *map(together, evidence), f2, f1, f2, f1, real, real)),
            (riccati.position_variances, (rows, f2, f3, f3, f4)),
        ],
    }


if __name__ == "__main__":
    gc.disable()  # it lives for seconds
    known = signatures(int(sys.argv[1]))
    for each, signature in reversed([pair for family in sys.argv[2:] for pair in known[family]]):
        each.compile(signature)
