"""The tables of one run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from testbed.errors import InputError
from testbed.folders import read_manifest
from testbed.results.stored import read_stored
from testbed.tables.writer import Columns

# The tables of a folder, each with columns that it must have
STORED = {
    "estimates": "strategy node time track existence declared x y vx vy x_std y_std xy_correlation",
    "metrics": "strategy time ospa gospa localisation missed false true_count estimated_count data_age",
    "summary": "strategy ospa gospa detection_delay localisation_delay detected false_tracks rmse bytes",
    "node_summary": "strategy node ospa",
    "targets": "strategy node target detection_delay localisation_delay",
    "messages": "strategy source destination sent arrived bytes kind status",
    "nodes": "strategy node bytes_sent bytes_received energy",
    "links": "strategy source destination messages lost bytes",
    "bound": "strategy target time bound",
    "clouds": "strategy time x y vx vy",
}
_TRUTH = "time target x y vx vy intensity appeared"


class RunTables(Protocol):
    """A run's tables without pandas, whether it has just finished or was stored."""

    @property
    def fingerprint(self) -> str: ...

    @property
    def notes(self) -> list[str]: ...

    def table(self, name: str) -> Columns:
        """One of `STORED`, or "truth"."""


@dataclass(frozen=True, eq=False)
class StoredRun:
    folder: Path
    tables: dict[str, Columns]
    fingerprint: str
    notes: list[str]

    def table(self, name: str) -> Columns:
        return self.tables[name]


def read_run(path: Path) -> StoredRun:
    if not (path / "run.json").is_file():
        raise InputError("is not a result: it has no run.json", path)
    manifest = read_manifest(path / "run.json")
    if not isinstance(manifest.get("fingerprint"), str) or not isinstance(manifest.get("scene"), dict):
        raise InputError("lacks the fingerprint or the scene", path / "run.json")
    tables = {name: read_stored(path / f"{name}.csv", needs.split()) for name, needs in STORED.items()}
    truth = path / "recording" / "truth.csv"
    empty = {name: tables["bound"]["target" if name == "target" else "time"][:0] for name in _TRUTH.split()}
    tables["truth"] = read_stored(truth, _TRUTH.split()) if truth.is_file() else empty
    return StoredRun(path.absolute(), tables, manifest["fingerprint"], manifest.get("notes", []))
