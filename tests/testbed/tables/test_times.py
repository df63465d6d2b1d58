from datetime import UTC, datetime

import pytest

from testbed import InputError
from testbed.tables.columns import TIMES
from testbed.tables.reader import read_table
from testbed.tables.table import TableFormat
from testbed.tables.times import common_zero, from_zero, read_times

INSTANT = round(datetime(2023, 11, 14, 22, 13, 20, 500_000, UTC).timestamp() * 1e6)


@pytest.fixture
def times(tmp_path):
    def times(*cells, name="a.csv", header="time;other", **format):
        (tmp_path / name).write_text("\n".join([header, *cells]))
        return read_times(read_table(tmp_path / name, TIMES, TableFormat(**format), []))

    return times


@pytest.mark.parametrize(
    ("cell", "format"),
    [
        ("1700000000.5", {}),
        ("1700000000500", {}),
        ("1700000000500000", {}),
        ("1700000000500000000", {}),
        ("2023-11-14 22:13:20.5", {}),
        ("2023-11-14T23:13:20,5+0100", {}),
        ("2023/11/14 22:13:20.500", {}),
        ("14.11.2023 22:13:20,5", {}),
        ("14/11/23 22:13:20.5", {}),
        ("11/14/2023 10:13:20.5 PM", {}),
        ("14 Nov 2023 23:13:20.5 GMT+01", {}),
        ("2023-11-14 17:13:20.5", {"time_zone": "America/New_York"}),
        ("2023-11-15 03:43:20.5", {"time_zone": "+05:30"}),
        ("45244.9259317130", {"time_unit": "spreadsheet"}),
        ("20231114221320.5", {"time_format": "%Y%m%d%H%M%S.%f"}),
        ("22:13:20.5;2023-11-14", {"header": "Time;Date"}),
        ("22:13:20.5;14.11.2023", {"header": "Time;Datum"}),
        ("22:13:20.5;14/11/2023", {"header": "Time;Date", "time_format": "%d/%m/%Y %H:%M:%S.%f"}),
        ("221320.5;2023-11-14", {"header": "Time;Date", "time_format": "%H%M%S.%f"}),
        ("221320.5;141123", {"header": "Time;Date", "time_format": "%d%m%y %H%M%S.%f"}),
        ("2023:11:14 22:13:20.5", {}),
        ("14-Nov-23 22:13:20.5", {}),
    ],
)
def test_every_spelling_of_an_instant(times, cell, format):
    read = times(cell, **format)
    assert read.by_clock
    assert read.ticks.tolist() == [INSTANT]


def test_time_zones_are_kept(times):
    first, second = times("2024-01-05T12:00+01:00", "2024-01-05T11:00Z").ticks
    assert first == second


@pytest.mark.parametrize(
    ("cells", "format", "seconds"),
    [
        (["0", "1500"], {"time_unit": "ms"}, [0, 1.5]),
        (["0", "0.000115740740740741"], {"time_unit": "days"}, [0, 10]),
        (["0", "1500"], {"header": "time (ms);other"}, [0, 1.5]),
        (["45000", "45006"], {}, [45000, 45006]),
        (["0", "1500000"], {"header": "time (\xb5s);other"}, [0, 1.5]),
        (["1 sec", "2.5 sec"], {}, [1, 2.5]),
        (["00:00:06", "00:01:00.5"], {}, [6, 60.5]),
        (["00:06", "01:00"], {"time_format": "%M:%S"}, [6, 60]),
    ],
)
def test_times_from_a_start(times, cells, format, seconds):
    read = times(*cells, **format)
    assert not read.by_clock
    assert (read.ticks / 1e6).tolist() == seconds


@pytest.mark.parametrize(
    ("cells", "format", "message"),
    [
        (["01/02/2024 10:00:00", "02/02/2024 10:00:00"], {}, "line 2.*day or month first: set time_format"),
        (["45356.58298", "45356.58305"], {}, "line 2.*set time_unit"),
        (["00:06", "00:12"], {}, "line 2.*hours or minutes first: set time_format"),
        (["1.7E+12", "1.7E+12"], {}, "line 2.*lost its last digits"),
        (["1700000000", "1700000000500"], {}, "line 3.*out of scale"),
        (["2024-01-05 10:00:00Z", "2024-01-05 10:00:01"], {}, "line 3.*set time_zone"),
        (["2024-10-27 01:30:00"], {"time_zone": "Europe/London"}, "line 2.*change of the clocks"),
        (["2024-10-27 01:30:00"], {"time_zone": "Middle/Earth"}, "unknown time_zone"),
        (["23:59:59", "00:00:01"], {}, "line 3.*midnight"),
        (["1", "inf"], {}, "line 3"),
        (["2024-01-05 10:00:00", "soon"], {}, "line 3.*'soon'"),
    ],
)
def test_what_is_ambiguous_names_its_setting(times, cells, format, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **format)


def test_dates_that_have_lost_their_seconds_are_reported(times):
    assert "no seconds" in times("3/25/2024 13:59", "3/25/2024 14:00").table.notes[0]


def test_tables_in_clock_time_share_the_earliest_time_as_zero(times):
    both = [times("1700000002500"), times("2023-11-14T23:13:20.5+01:00", name="b.csv")]
    assert [from_zero(each, common_zero(both))[0] for each in both] == [2_000_000, 0]


@pytest.mark.parametrize("start", ["2023-11-14 22:13:20", "2023-11-14T23:13:20+01:00", "1700000000", "1700000000000"])
def test_start_sets_the_zero(times, start):
    both = [times("1700000002.5"), times("2.5", name="b.csv")]
    with pytest.raises(InputError, match=r"b\.csv.*set recording\.start"):
        common_zero(both)
    assert [from_zero(each, common_zero(both, start))[0] for each in both] == [2_500_000] * 2


@pytest.mark.parametrize("start", ["22:13:20", "2023-11-14 22:13:20"])
def test_start_serves_times_of_day(times, start):
    read = times("22:13:22")
    assert from_zero(read, common_zero([read], start))[0] == 2_000_000


def test_a_guessed_date_that_disagrees_is_refused(times):
    guessed, sure = times("05/03/2024 10:00:00"), times("2024-03-05 10:00:00", name="b.csv")
    for arguments in ([[guessed, sure]], [[sure, guessed]], [[guessed], "2024-03-05 10:00"]):
        with pytest.raises(InputError, match=r"^\S*a\.csv.*time_format"):
            common_zero(*arguments)
    with pytest.raises(InputError, match="a date such as"):
        common_zero([sure], "05/03/2024 10:00")


@pytest.mark.parametrize(
    ("cells", "format", "message"),
    [
        (["24-03-05 23:59:54", "24-03-06 00:00:00"], {}, "may be year, day or month first"),
        (["235954;2024-03-05", "000000;2024-03-06"], {"header": "time;date"}, "may be hhmmss"),
        ([f"12{second // 60:02}{second % 60:02}" for second in range(50, 70)], {}, "may be hhmmss"),
    ],
)
def test_dates_and_clocks_that_read_two_ways_are_refused(times, cells, format, message):
    with pytest.raises(InputError, match=message):
        times(*cells, **format)


def test_a_start_for_plain_times_is_understood_or_refused(times):
    assert [common_zero([times("9")], start).plain for start in ("6", "00:00:06", "2024-01-31")] == [6e6, 6e6, 0]
    with pytest.raises(InputError, match="'6 s' is not a number"):
        common_zero([times("9")], "6 s")
