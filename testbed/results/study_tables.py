"""The tables of a study."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from testbed.errors import InputError
from testbed.folders import read_manifest
from testbed.results.stored import read_stored

STILL_WIDE = "{} of the points ran out of replications before the intervals were as narrow as stop asks"
METRICS = (
    "ospa", "gospa", "detection_delay", "localisation_delay", "detected", "localised", "false_tracks", "rmse", "nees",
    "ospa2", "switches", "fragmentations", "bytes", "transmitted_bytes", "energy", "late_reports", "cpu_seconds",
)  # fmt: skip

# Each table's columns, after the point and its varied keys
TABLES = {
    "summary": ("strategy", "runs", "failed", *(name + end for name in METRICS for end in ("", "_low", "_high"))),
    "quantiles": ("strategy", "metric", "quantile", "value", "low", "high"),
    "differences": ("strategy", "other", "metric", "pairs", "difference", "low", "high", "p_value", "p_adjusted"),
    "survival": ("strategy", "event", "delay", "not_yet", "low", "high"),
    "ospa_over_time": ("strategy", "time", "ospa", "low", "high"),
    "roc": ("strategy", "threshold", "held", "false_tracks"),
}


@dataclass(frozen=True, repr=False)
class StudyTables:
    runs: pd.DataFrame
    summary: pd.DataFrame
    quantiles: pd.DataFrame
    differences: pd.DataFrame
    survival: pd.DataFrame
    ospa_over_time: pd.DataFrame
    roc: pd.DataFrame

    @property
    def failures(self) -> pd.DataFrame:
        """One row for each run that failed, with its seed and error."""
        failed = self.runs[self.runs.error.notna()].drop_duplicates(["point", "replication"])
        return failed[[*failed.columns[: failed.columns.get_loc("seed") + 1], "error"]]


def read_study(path: Path) -> StudyTables:
    text_keys = read_manifest(path / "study.json").get("text_keys", [])
    try:
        runs = pd.read_parquet(path / "runs.parquet")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {error}", path / "runs.parquet") from None
    text = [*text_keys, "other", "metric", "event"]
    return StudyTables(
        runs,
        **{name: pd.DataFrame(read_stored(path / f"{name}.csv", list(needs), text)) for name, needs in TABLES.items()},
    )
