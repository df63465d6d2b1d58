"""What the experiments share."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import testbed
from fusion.statistics import mean_interval
from testbed.errors import silenced
from testbed.text import shown

REAL = Path(__file__).parents[2] / "tests" / "real"


def runs(
    name: Any, seeds: int | Iterable[int], overrides: dict[str, Any] | None = None, strategies: list[str] | None = None
) -> Iterator[testbed.Result]:
    """A number of seeds counts from 1."""
    for seed in range(1, seeds + 1) if isinstance(seeds, int) else seeds:
        with silenced():
            result = testbed.run(testbed.load(name, {**(overrides or {}), "seed": seed}), strategies)
        yield result


def summaries(results: Iterable[testbed.Result]) -> pd.DataFrame:
    return pd.concat([result.summary.assign(run=index) for index, result in enumerate(results)], ignore_index=True)


def errors(result: testbed.Result, strategy: str) -> pd.DataFrame:
    """The truth, with the distance to the nearest declared track: infinite where there is none."""
    tracks = result.estimates.query("strategy == @strategy and declared")
    return result.truth.assign(error=nearest(result.truth, tracks).distance, age=lambda rows: rows.time - rows.appeared)


def nearest(rows: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """For each row, the offset of the nearest of the others at its time, and its distance: infinite if none is."""
    axes = [axis for axis in "xyz" if axis in rows and axis in others]
    pairs = rows[["time", *axes]].reset_index().merge(others[["time", *axes]], on="time")
    offsets = pd.DataFrame({axis: pairs[f"{axis}_y"] - pairs[f"{axis}_x"] for axis in axes})
    offsets = offsets.assign(distance=np.linalg.norm(offsets, axis=1)).set_index(pairs["index"]).sort_values("distance")
    return offsets[~offsets.index.duplicated()].reindex(rows.index).fillna({"distance": np.inf})


def with_interval(values: Any) -> str:
    """The mean, and half its 95% interval."""
    mean, _, high = mean_interval(np.asarray(values, float), 0.95)
    return f"{shown(mean)} ± {shown(float(f'{high - mean:.2g}'))}"


def percent(values: Any) -> str:
    return f"{np.mean(values):.1%}".replace(".0%", "%")


def data(name: str) -> Path | None:
    if not os.environ.get("TESTBED_DATA"):
        print("Skipped: set TESTBED_DATA to the folder of real data.")
        return None
    return Path(os.environ["TESTBED_DATA"], name).resolve()


def output(name: str) -> Path:
    Path("results/reproduce").mkdir(parents=True, exist_ok=True)
    return Path("results/reproduce", name)


def save(figure: Any, name: str) -> None:
    figure.savefig(output(f"{name}.png"), dpi=110)
    print(f"Picture: {output(f'{name}.png')}")


def save_report(result: testbed.Result, name: str) -> None:
    """One run's report has the paper's pictures of a single run."""
    if not output(name).exists():
        result.save(output(name))
    print(f"Report: {output(name) / 'report.html'}")
