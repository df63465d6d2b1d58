"""Any table gives finite paths or a refusal."""

import gzip
import json
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from anything import capped
from hypothesis import given, settings
from hypothesis import strategies as st

from testbed import InputError
from testbed.tables.geography import LocalFrame
from testbed.truth.recorded import read_paths
from testbed.truth.settings import Recorded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ODD = ["", "nan", "-inf", "1e308", "1e-320", "1,5", "1.234,5", '"', "#", "\0", "s", "km", "Total", "9" * 400, "\u0663"]
CLOCK = [
    *("1700000000", "1700000000500", "-1700000000", "45356.5", "12:30", "25:61:61", "1:00:00 pm", "99999999999:00:00"),
    *("2024-02-30", "0001-01-01 00:00:00+14:00", "9999-12-31T23:59:59Z", "1/2/24", "13/13/2024 1:00", "1 May 2024 EST"),
]
CELLS = st.one_of(
    st.integers(-3, 90).map(str), st.floats().map(repr), st.sampled_from(ODD + CLOCK), st.text(max_size=6)
)
HEADERS = st.sampled_from(["time,x,y", "time,id,lat,lon", "time (h),x_km,y,date", "t,x,y,id", "x,y"])
FORMATS = st.sampled_from(
    [{}] * 6
    + [{"decimal": ","}, {"time_unit": "h"}, {"time_unit": "spreadsheet"}, {"columns": {"time": "x"}}]
    + [{"time_zone": zone} for zone in ("Asia/Tokyo", "", "../x")]
    + [{"time_format": format} for format in ("%d/%m/%y", "%", "%H:%M", "%d%d", "")]
    + [{"encoding": encoding} for encoding in ("utf-16", "hex", "", "\0", "unicode_escape")]
)
JSON = st.recursive(
    st.none() | st.floats() | CELLS,
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(st.sampled_from(["time", "x", "y", "id"]), inner),
)
PARQUET = pd.DataFrame({"time": [0, 1], "x": [1.5, 2], "y": [3, 4]}).to_parquet()


@pytest.fixture(scope="module")
def check(tmp_path_factory):
    path = tmp_path_factory.mktemp("any") / "table"

    def read(content, format):
        path.write_bytes(content)
        with suppress(InputError):
            for each in read_paths(
                "a", Recorded(file=str(path), **format), LocalFrame(None, may_choose_origin=True), 1, []
            ):
                assert np.isfinite(each.at((each.knots[:-1] + each.knots[1:]) // 2)).all()

    def check(content, format):
        with capped(200e6, 20):
            read(content, format)

    read(b"time,lat,lon\n0,1,1\n1,1,1\n", {})  # imports, which are slow to trace
    return check


@settings(max_examples=100)
@given(st.sampled_from([b"", b"time,x,y\n", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"[{"]), st.binary(), FORMATS)
def test_any_bytes(check, start, rest, format):
    check(start + rest, format)


@settings(max_examples=250)
@given(HEADERS, st.lists(st.lists(CELLS, min_size=3, max_size=4), max_size=5), st.sampled_from(",;\t "), FORMATS)
def test_any_cells(check, header, rows, delimiter, format):
    check("\n".join(map(delimiter.join, [header.split(","), *rows])).encode(), format)


@settings(max_examples=250)
@given(st.lists(st.sampled_from(CLOCK) | CELLS, min_size=1, max_size=3), FORMATS)
def test_any_times(check, cells, format):
    check(gzip.compress(("time;x;y\n" + "".join(f"{cell};1;2\n" for cell in cells)).encode()), format)


@settings(max_examples=100)
@given(st.lists(st.tuples(st.floats(0, 100), st.floats(-1e15, 1e15), st.sampled_from([0, 1, 1e3])), max_size=20))
def test_any_positions(check, rows):
    check(("time,x,y\n" + "".join(f"{t},{x},{y}\n" for t, x, y in rows)).encode(), {})


@given(JSON)
def test_any_json(check, value):
    check(json.dumps(value).encode(), {})


@given(st.integers(0, len(PARQUET) - 1), st.binary(min_size=1, max_size=1))
def test_damaged_parquet(check, place, byte):
    check(PARQUET[:place] + byte + PARQUET[place + 1 :], {})


@pytest.mark.parametrize(
    "content",
    [
        b"time,x,y" + b",a" * 20_000 + b"\n" + b"1,1,1\n" * 5000,
        b"time,x,y\n1," + b"1" * 100_000 + b"x,1\n",
        b"time,x,y\n" + b"1" * 100_000 + b"x,1,1\n",
        b'[{"a":' * 100_000,
        b"```\n" + b" \n" * 50_000,
    ],
    ids=["wide header", "long number", "long time", "deep json", "open fence"],
)
def test_shapes_that_could_blow_up(check, content):
    check(content, {})


@settings(max_examples=200)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 3), CELLS), max_size=2), st.sampled_from(["\n", "\r\n"]))
def test_columns_at_once_are_read_as_cells_one_by_one_are(tmp_path_factory, changes, end):
    rows = [[str(n // 2), "ab"[n % 2], f"{n}.5", "-2e1"] for n in range(6)]
    for row, column, cell in changes:
        rows[row][column] = cell
    path, outcomes = tmp_path_factory.getbasetemp() / "twice.csv", []
    path.write_bytes("".join(",".join(row) + end for row in [["time", "id", "x", "y"], *rows]).encode())
    for least in (0, 10**9):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("testbed.tables.reader._WORTH_COLUMNS", least)
            try:
                paths = read_paths("a", Recorded(file=str(path)), LocalFrame(None), 1, notes := [])
                outcomes.append([notes, *((each.knots.tolist(), each.at(each.knots).tolist()) for each in paths)])
            except InputError as error:
                outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]
