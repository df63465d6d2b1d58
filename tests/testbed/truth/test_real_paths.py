import numpy as np
import pytest

from testbed import InputError
from testbed.tables.geography import LocalFrame
from testbed.truth.recorded import read_paths
from testbed.truth.settings import Recorded

OPENSKY, SOLENT = "opensky/OpenSky_Plane_States.csv", "solent-ais/SolentAIS_20160112_130211.csv"
STEADY = [(time, 100 * time) for time in range(30)]


def read(file, **settings):
    notes = []
    paths = read_paths("a", Recorded(file=str(file), **settings), LocalFrame(None, may_choose_origin=True), 1, notes)
    return paths, "\n".join(notes)


@pytest.fixture
def along_x(tmp_path):
    def along_x(rows, **settings):
        (tmp_path / "p.csv").write_text("time,x,y\n" + "".join(f"{time},{x},0\n" for time, x in rows))
        return read(tmp_path / "p.csv", **settings)

    return along_x


def densely(path):
    return path.at((path.knots[:-1, None] + np.diff(path.knots)[:, None] * np.linspace(0, 1, 9)).astype(int).ravel())


@pytest.mark.parametrize(
    ("rows", "quirk"),
    [
        (STEADY, ""),
        (STEADY[::-1], "runs backwards"),
        (STEADY + STEADY[3:4], "a repeated row"),
        ([*STEADY[:9], (9, 5e6), *STEADY[10:]], "line 11: an impossible jump away and back"),
        ([*STEADY[:9], (9, 800), (10, 800), *STEADY[11:]], "line 11 (and 1 more): an old position"),
        ([*STEADY[:9], (9, ""), *STEADY[10:]], "line 11: no valid position"),
    ],
)
def test_quirks_are_reported_and_leave_the_path_as_flown(along_x, rows, quirk):
    (path,), notes = along_x(rows)
    np.testing.assert_allclose(densely(path)[2], 100)
    assert quirk in notes if quirk else not notes


@pytest.mark.parametrize(
    ("later", "quirk", "setting"),
    [((500, 50_000), "a long gap", {"max_gap": 600}), ((30, 9000), "an impossible jump ends", {"max_speed": 1e4})],
)
def test_gaps_and_jumps_are_not_bridged_unless_allowed(along_x, later, quirk, setting):
    rows = STEADY + [(later[0] + time, later[1] + x) for time, x in STEADY]
    paths, notes = along_x(rows)
    assert [(path.name, path.appears) for path in paths] == [("a", 0), ("a#2", later[0] * 10**6)]
    assert paths[0].disappears == 29 * 10**6 + 1
    assert f"line 32: {quirk}" in notes
    assert len(along_x(rows, **setting)[0]) == 1


def test_a_take_off_after_a_long_taxi_is_no_jump(along_x):
    speeds = np.concatenate([np.full(300, 5.0), np.linspace(5, 120, 40)])
    (path,), notes = along_x(enumerate(speeds.cumsum()))
    assert len(path.knots) == 340
    assert not notes


def test_a_target_that_stops_stays_still(along_x):
    (path,), _ = along_x([(time, min(4 * time, 40)) for time in range(20)])
    np.testing.assert_allclose(path.at(np.arange(10_000_000, 19_000_000, 250_000))[0], 40)


def test_a_smooth_turn_keeps_its_speed(tmp_path):
    rows = "".join(f"{t},{1000 * np.cos(t / 20)},{1000 * np.sin(t / 20)}\n" for t in range(0, 120, 5))
    (tmp_path / "p.csv").write_text("time,x,y\n" + rows)
    np.testing.assert_allclose(np.hypot(*densely(read(tmp_path / "p.csv")[0][0])[2:4]), 50, rtol=2e-3)


def test_select_takes_ids_as_text_and_starts_at_its_first_row(tmp_path):
    ids = ["007", "7", "4068e1", "40680"]
    rows = "".join(f"{1700000000 + 10 * n + t},{key},{n},0\n" for n, key in enumerate(ids) for t in (0, 1))
    (tmp_path / "p.csv").write_text("time,icao24,x,y\n" + rows)
    paths, _ = read(tmp_path / "p.csv", select=["7", "4068e1"], appears=2)
    assert [(each.name, each.appears / 1e6, each.states[0, 0]) for each in paths] == [
        ("a-7", 2, 1),
        ("a-4068e1", 12, 2),
    ]
    with pytest.raises(InputError, match=r"no rows with id '4068e2'\. Did you mean '4068e1'"):
        read(tmp_path / "p.csv", select="4068e2")


@pytest.mark.parametrize(
    ("file", "settings", "rows", "fastest", "quirks"),
    [
        (OPENSKY, {}, 6052, 340, ["an old position", "a long gap", "a lone row"]),
        (OPENSKY, {"columns": {"time": "lastposupdate"}}, 5407, 270, ["a repeated row", "a long gap"]),
        (SOLENT, {}, 18623, 55, ["line 8209: an impossible jump", "(and 2 more): a repeated row", "a long gap"]),
        (SOLENT, {"select": 245188000}, 0, 15, ["line 8209: an impossible jump"]),
        ("traffic/rega_zh.json.gz", {}, 339, 90, []),
        ("traffic/toulouse.json.gz", {}, 2492, 300, []),
        ("traffic/noisy_landing.json.gz", {}, 681, 260, ["an old position"]),
        ("traffic/sisteron.json.gz", {}, 1605, 140, ["runs backwards", "a long gap"]),
    ],
)
def test_public_paths_load_as_they_are(data, file, settings, rows, fastest, quirks):
    paths, notes = read(data / file, **settings)
    assert sum(len(path.knots) for path in paths) > 0.93 * rows
    assert [quirk for quirk in quirks if quirk not in notes] == []
    for path in paths:
        chords = np.hypot(*np.diff(path.states[:2])) / np.diff(path.knots) * 1e6
        assert np.hypot(*densely(path)[2:4]).max() <= min(fastest, 1.6 * chords.max())


def test_a_light_aircraft_has_one_unbroken_path(data):
    (path,), _ = read(data / OPENSKY, select="406f12", columns={"time": "lastposupdate"})
    assert path.appears == 0
    assert path.disappears > 600e6
    speeds = np.hypot(*path.at(np.arange(0, 600_000_000, 100_000))[2:4])
    assert 15 < speeds.min() < speeds.max() < 100


def test_a_name_for_each_point_is_not_an_id(tmp_path):
    (tmp_path / "p.csv").write_text("time,x,y,Name\n" + "".join(f"{time},{x},0,TP{time}\n" for time, x in STEADY))
    (path,), notes = read(tmp_path / "p.csv")
    assert len(path.knots) == len(STEADY)
    assert "'Name' differs in every row" in notes
