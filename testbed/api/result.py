"""A result, and its folder."""

import os
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from testbed.errors import InputError
from testbed.folders import new_folder, read_manifest
from testbed.tables.writer import Columns, texts, write_csv
from testbed.text import from_cell

if TYPE_CHECKING:
    import pandas as pd

    from testbed.scoring.cramer_rao import FreshRun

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
_TEXT = {"strategy", "node", "target", "source", "destination", "kind", "status", "sensor", "transmitter"}


class _Table:
    """A table of a result, made a DataFrame when it is first asked for."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Result | None", owner: type) -> "pd.DataFrame":
        if result is None:
            return self  # type: ignore[return-value]
        import pandas as pd

        frame = result.__dict__[self._name] = pd.DataFrame(columns_of(result, self._name))
        return frame


class Result:
    """What `run`, `track` and `open_result` return. Its tables are DataFrames."""

    estimates = _Table()
    truth = _Table()
    metrics = _Table()
    summary = _Table()
    node_summary = _Table()
    targets = _Table()
    messages = _Table()
    nodes = _Table()
    links = _Table()
    bound = _Table()
    clouds = _Table()

    def __init__(self, tables: dict[str, Columns], fingerprint: str, notes: list[str], rest: "FreshRun | Path") -> None:
        self._tables, self._rest = tables, rest
        self.fingerprint, self.notes = fingerprint, notes

    def __repr__(self) -> str:
        return f"<Result {self.fingerprint} of {', '.join(self._tables['summary']['strategy'])}>"

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the result, its recording and its report to a folder that is new or empty."""
        from testbed.reports.run import write_run_report

        with new_folder(Path(folder)) as draft:
            if isinstance(self._rest, Path):
                shutil.copytree(self._rest, draft, dirs_exist_ok=True, ignore=shutil.ignore_patterns(draft.name))
            else:
                write_inputs(self, draft)
                for name in STORED:
                    write_csv(columns_of(self, name), draft / f"{name}.csv")
                write_run_report(self, draft)
        return Path(folder)


def columns_of(result: Result, name: str) -> Columns:
    """A table without pandas. The bound is worked out when it is first asked for."""
    if name == "bound" and name not in result._tables and not isinstance(result._rest, Path):
        result._tables[name] = result._rest.bound()
    return result._tables[name]


def write_inputs(result: Result, folder: Path) -> None:
    """The scenario, the recording and the manifest of a run that is still in memory."""
    if not isinstance(result._rest, Path):
        result._rest.write(folder, result._tables["truth"], result.fingerprint, result.notes)


def open_result(folder: str | os.PathLike[str]) -> Result:
    """Read a result's folder. This runs no code from it."""
    path = Path(folder)
    if not (path / "run.json").is_file():
        raise InputError("is not a result: it has no run.json", path)
    manifest = read_manifest(path / "run.json")
    if not isinstance(manifest.get("fingerprint"), str) or not isinstance(manifest.get("scene"), dict):
        raise InputError("lacks the fingerprint or the scene", path / "run.json")
    tables = {name: read_stored(path / f"{name}.csv", needs.split()) for name, needs in STORED.items()}
    truth = path / "recording" / "truth.csv"
    empty: Any = {name: tables["bound"]["target" if name == "target" else "time"][:0] for name in _TRUTH.split()}
    tables["truth"] = read_stored(truth, _TRUTH.split()) if truth.is_file() else empty
    return Result(tables, manifest["fingerprint"], manifest.get("notes", []), path.absolute())


def read_stored(path: Path, needs: list[str], more_text: Sequence[str] = ()) -> Columns:
    """A table that the testbed wrote, with every number exactly as it was."""
    import pyarrow
    import pyarrow.csv

    text = {*_TEXT, *more_text}
    types = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(text, pyarrow.string()), null_values=[""])
    try:
        table = pyarrow.csv.read_csv(
            path, parse_options=pyarrow.csv.ParseOptions(newlines_in_values=True), convert_options=types
        )
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read as the testbed wrote it: {error}", path) from None
    if missing := [name for name in needs if name not in table.column_names]:
        raise InputError(f"has no column {missing[0]}", path, 1)
    columns: Columns = {}
    for name, column in zip(map(from_cell, table.column_names), table.columns, strict=True):
        if name in text:
            columns[name] = texts(list(map(from_cell, column.to_pylist())))
        elif column.type == pyarrow.null():  # no row has a value
            columns[name] = np.full(len(column), np.nan).astype({"declared": bool, "track": int}.get(name, float))
        elif (values := column.to_numpy()).dtype.kind in "bif":
            columns[name] = values
        else:
            raise InputError(f"{name} holds something that is not a number", path)
    return columns
