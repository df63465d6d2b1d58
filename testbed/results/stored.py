"""Reading back a table that the testbed wrote."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from testbed.errors import InputError
from testbed.tables.writer import Columns, texts
from testbed.text import from_cell

_TEXT = {"strategy", "node", "target", "source", "destination", "kind", "status", "sensor", "transmitter"}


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
