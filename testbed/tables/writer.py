"""Tables as columns of arrays, and as CSV that a spreadsheet opens safely."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from testbed.text import as_cell

Columns = dict[str, NDArray[Any]]  # text is held in arrays of objects

_ROWS_AT_ONCE = 50_000  # bounds the memory that cells take as Python objects


def texts(values: Sequence[str]) -> NDArray[Any]:
    return np.array(values, object)


def labelled(columns: Columns, **labels: str) -> Columns:
    """With a leading column for each label."""
    count = len(next(iter(columns.values())))
    return {**{name: texts([label]).repeat(count) for name, label in labels.items()}, **columns}


def stacked(parts: Sequence[Columns]) -> Columns:
    if len(parts) < 2:
        return parts[0] if parts else {}
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def rows_of(columns: Columns, rows: NDArray[Any]) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_cell(value)
    return "" if isinstance(value, float) and math.isnan(value) else value


def write_csv(columns: Columns, path: Path) -> None:
    """Numbers are written in full, so that they read back exactly."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_cell, columns))
        for start in range(0, len(next(iter(columns.values()), ())), _ROWS_AT_ONCE):
            parts = [map(_cell, values[start : start + _ROWS_AT_ONCE].tolist()) for values in columns.values()]
            writer.writerows(zip(*parts, strict=True))
