import bz2
import gzip
import io
import json
import lzma
import tracemalloc
import unicodedata
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from testbed import InputError, limits
from testbed.tables.columns import TRUTH
from testbed.tables.geography import LatLon, LocalFrame
from testbed.tables.reader import read_table
from testbed.tables.table import TableFormat
from testbed.tables.times import read_times
from testbed.tables.writer import texts, write_csv
from testbed.text import read_bytes

PLAIN = "time,target,x,y\n0,007,-1234.5,2\n1,4068e1,0.25,3\n2,NA,7,4\n3,Möwe,8,5\n"
IDS, XS = ["007", "4068e1", "NA", "Möwe"], [-1234.5, 0.25, 7, 8]
COLUMNS = {"time": [0, 1, 2, 3], "target": IDS, "x": XS, "y": [2, 3, 4, 5]}
FRAME = pd.DataFrame(COLUMNS)
BODY = PLAIN.partition("\n")[2]


def zipped(text):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", text)
    return packed.getvalue()


SAVED = {
    "plain": PLAIN,
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16 with tabs": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "a stray byte": PLAIN.encode() + b"# caf\xe9\n",
    "old mac": PLAIN.replace("\n", "\r"),
    "separate accents": unicodedata.normalize("NFD", PLAIN),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "thousands": PLAIN.replace("-1234.5", '"-1,234.5"'),
    "thousands points": PLAIN.replace(",", ";").replace(".", ",").replace("-1234", "\u22121.234"),
    "accountants' brackets": PLAIN.replace("-1234.5", '"(1,234.5)"'),
    "full-width digits": PLAIN.replace("0.25", "\uff10\uff0e\uff12\uff15"),
    "declared separator": "sep=|\n" + PLAIN.replace(",", "|"),
    "spaces": PLAIN.replace(",", ", "),
    "numpy": "# " + PLAIN.replace(",", "  "),
    "title": "Trial 3, second day\n\n" + PLAIN + ",,,\n\n",
    "other names": " Timestamp ,ICAO24,Easting (m),y_m\n" + BODY,
    "units row": "time,target,x,y\n[s],,[m],[m]\n" + BODY,
    "dashes": "time,target,x,y\n-,,-,-\n" + BODY,
    "totals": PLAIN + "Total,,-1219.25,14\n",
    "joined files": PLAIN.replace("2,NA", "\ufefftime,target,x,y\n2,NA"),
    "fenced": f"```csv\n{PLAIN}```\n",
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "json records": FRAME.to_json(orient="records"),
    "json lines": FRAME.to_json(orient="records", lines=True),
    "json by pandas": FRAME.to_json(),
    "json columns": json.dumps(COLUMNS),
    "json wrapped": json.dumps({"count": 4, "data": FRAME.to_dict("records")}),
    "json by index": FRAME.to_json(orient="index"),
    "json split": FRAME.to_json(orient="split"),
    "parquet": FRAME.to_parquet(),
    "parquet with time as a range": FRAME.drop(columns="time").rename_axis("time").to_parquet(),
    "bzip2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
    "zip": zipped(PLAIN),
    "r": '"time" "target" "x" "y"\n'
    + "".join(f'"{n}" {row}\n' for n, row in enumerate(BODY.replace(",", " ").split("\n")[:-1], 1)),
    "spaces and units": "# time [s] target x [m] y (m)\n" + BODY.replace(",", " "),
    "a row commented out": PLAIN + "#4,b,9,9\n",
    "a row number beside the id": "id,hex,time,x,y\n"
    + "".join(f"{n},{IDS[n]},{n},{XS[n]},{n + 2}\n" for n in range(4)),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **format):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, TRUTH, TableFormat(**format), [])

    return read


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_reads_the_same(read, way):
    table = read(SAVED[way])
    assert table.texts("target") == IDS
    assert table.numbers("x").tolist() == XS
    assert table.numbers("y").tolist() == [2, 3, 4, 5]
    assert read_times(table).ticks.tolist() == [0, 10**6, 2 * 10**6, 3 * 10**6]


def test_a_workbook_is_read_from_the_sheet_that_fits(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the trial"])
    sheet = book.create_sheet("Data")
    for row in (["time", "mmsi", "x", "y"], [datetime(2023, 11, 14, 22, 13, 20, 500_000), 235007473, 1.5, 2]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    table = read((tmp_path / "book.xlsx").read_bytes())
    assert table.texts("target") == ["235007473"]
    assert read_times(table).ticks.tolist() == [1_700_000_000_500_000]


@pytest.mark.parametrize(("state", "target", "notes"), [("hidden", "new", 0), ("visible", "old", 1)])
def test_a_fuller_sheet_wins_only_if_it_is_visible_and_is_then_named(read, tmp_path, state, target, notes):
    book = openpyxl.Workbook()
    old = book.create_sheet("Old")
    for sheet, rows in ((book.active, "time x y id/1 2 3 new"), (old, "time x y id vx vy/1 2 3 old 0 0")):
        for row in rows.split("/"):
            sheet.append(row.split())
    old.sheet_state = state
    book.save(tmp_path / "book.xlsx")
    table = read((tmp_path / "book.xlsx").read_bytes())
    assert table.texts("target") == [target]
    assert sum("only 'Old' is read" in note for note in table.notes) == notes


@pytest.mark.parametrize("head", ["time,x (km),y [ft]\n", "time,x_km,y_ft\n", "time,x,y\ns,km,ft\n"])
def test_units_are_converted(read, head):
    table = read(head + "0,1.5,10\n")
    assert [table.numbers("x")[0], table.numbers("y")[0]] == pytest.approx([1500, 3.048])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"\x93NUMPY\x01", "is not text, Parquet or xlsx"),
        ("time x y snr\n0 1 2 9\n1 2 9\n", "line 3: has 3 cells, and spaces cannot show"),
        ("when,x,y\n0,1,2\n", r"line 1: has no column for time.*columns: \{time: HEADER\}"),
        ("time,x,x,y\n0,1,2,3\n", "line 1: two columns are headed 'x'"),
        ("time,x (furlong),y\n0,1,2\n", "line 1: the unit 'furlong'"),
        ("time,x,y\ns,furlong,m\n0,1,2\n", "the unit 'furlong'"),
        ("time;x;y\n0;1;2\n1;1,234;2\n", "line 3: '1,234' may hold.*set decimal"),
        ("time,x,y\n0,1,5,2,5\n", "line 2: has 5 cells.*decimal comma"),
        ("Title\n\ntime,x,y\n0,1,2\n\n1,#DIV/0!,2\n", "line 6: x is '#DIV/0!'"),
        ('time,x,y,note\n0,1,2,"two\nlines"\n1,inf,2,\n', "line 4: x is inf"),
        ('time,x,y,note\n0,1,2,"open\n1,1,2,\n2,1,2,\n', "line 2: a quote opens"),
        ("time,x,y\n0,nan,2\n", "line 2: x is empty"),
        ("time,x,y\n0,1_0,2\n", "line 2: x is '1_0'"),
        ('[{"time": 0, "x": 1, "y": 2},\n{"time"}]', "line 2: not valid JSON"),
        (b"PAR1 damaged", "cannot be read as Parquet"),
        (b"\xd0\xcf\x11\xe0", "save it as .xlsx"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be read"),
    ],
)
def test_refusals_name_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content).numbers("x")


def test_settings_settle_what_is_ambiguous(read):
    assert read("time;x;y\n0;1,234;2\n", decimal=",").numbers("x")[0] == 1.234
    assert read("time;x;y\n0;1,234;2\n", decimal=".").numbers("x")[0] == 1234
    assert read("time,x,east2,y\n0,1,9,2\n", columns={"x": "east2"}).numbers("x")[0] == 9
    cyrillic = "time,target,x,y\n0,Жук,1,2\n".encode("cp1251")
    assert "set encoding" in read(cyrillic).notes[0]
    assert read(cyrillic, encoding="cp1251").texts("target") == ["Жук"]


def test_latitude_and_longitude_become_metres_east_and_north(read):
    table = read("time,Latitude_degrees,Longitude_degrees\n0,0,1\n1,1,0\n")
    positions = LocalFrame(LatLon(lat=0, lon=0)).positions(table)
    np.testing.assert_allclose(positions.T, [[111_319.49, 0], [0, 110_574.39]], atol=0.01)
    with pytest.raises(InputError, match="needs an origin"):
        LocalFrame(None).positions(table)


def test_text_like_a_formula_is_written_inert_and_reads_back(read, tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "'=a", "a,b"]
    numbers = np.full(len(names), -0.1)
    write_csv({"time": numbers, "target": texts(names), "x": numbers, "y": numbers}, tmp_path / "out.csv")
    assert not pd.read_csv(tmp_path / "out.csv").target.str.match(r"[=+\-@]").any()
    table = read((tmp_path / "out.csv").read_bytes())
    assert table.texts("target") == names
    assert table.numbers("x").tolist() == numbers.tolist()


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES_LIMIT.most + 1)
    with pytest.raises(InputError, match=limits.TABLE_BYTES_LIMIT.of):
        read_table(tmp_path / "huge.csv", TRUTH, TableFormat(), [])


def test_a_gzip_that_unpacks_past_the_limit_is_never_held(tmp_path):
    path, member = tmp_path / "packed.gz", gzip.compress(bytes(10**7), mtime=0)
    path.write_bytes(member * (limits.TABLE_BYTES_LIMIT.most // 10**7 + 1))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=limits.TABLE_BYTES_LIMIT.of):
            read_bytes(path, limits.TABLE_BYTES_LIMIT)
        assert tracemalloc.get_traced_memory()[1] < limits.TABLE_BYTES_LIMIT.most / 4
    finally:
        tracemalloc.stop()
    path.write_bytes(member * 8)
    assert len(read_bytes(path, limits.TABLE_BYTES_LIMIT)) == 8 * 10**7


def test_cells_that_are_merged_downwards_fill_their_rows(read):
    frame = FRAME.assign(time=[0, 0, 0, 1])
    frame.set_index(["time", "target"]).to_excel(saved := io.BytesIO())
    table = read(saved.getvalue())
    assert (list(table.numbers("time")), table.texts("target")) == ([0, 0, 0, 1], IDS)


def test_single_precision_keeps_its_decimal_value(read):
    table = read(FRAME.assign(time=np.float32([100.1, 100.2, 100.3, 100.4])).to_parquet())
    assert read_times(table).ticks.tolist() == [100_100_000, 100_200_000, 100_300_000, 100_400_000]


def test_a_formula_with_no_result_is_not_an_empty_cell(read):
    FRAME.assign(x="=1+1").to_excel(saved := io.BytesIO())
    with pytest.raises(InputError, match="line 2: x is 'a formula with no saved result'"):
        read(saved.getvalue()).numbers("x", may_be_empty=True)


@pytest.mark.parametrize(
    "text",
    [
        "time,latitude,N/S,longitude,E/W\n0,33.9,S,70.5,W\n",
        "time,Latitude (S),Longitude (°W)\n0,33.9,70.5\n",
        "time,X,Y,lat,lon\n0,-70.5,-33.9,-33.9,-70.5\n",
    ],
)
def test_every_way_of_writing_a_place(read, text):
    plane = LocalFrame(LatLon(lat=-33.9, lon=-70.5))
    assert plane.positions(read(text)).ravel() == pytest.approx([0, 0], abs=1e-6)


def test_x_and_y_that_may_not_be_metres_are_questioned(read):
    plane = LocalFrame(LatLon(lat=52, lon=0))
    with pytest.raises(InputError, match="two kinds of position"):
        plane.positions(read("time,lat,lon,x,y\n0,52,0.1,0.01,9.8\n"))
    plane.positions(table := read("time,X,Y\n0,0.1,52.05\n1,-0.1,51.95\n"))
    assert "if they are degrees, set columns to {lon: X, lat: Y}" in table.notes[0]


def test_a_spreadsheets_error_is_not_a_comment(read):
    with pytest.raises(InputError, match="line 3: time is '#DIV/0!'"):
        read(PLAIN.replace("1,4068e1", "#DIV/0!,4068e1")).numbers("time")
