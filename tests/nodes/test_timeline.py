from hypothesis import given
from hypothesis import strategies as st

from nodes.timeline import Timeline

# Each report is (its stamp, its sensor, its delay).
reports = st.lists(st.tuples(st.integers(0, 60), st.sampled_from("abc"), st.integers(0, 15)), max_size=40)


def timeline(window, replay):
    return Timeline((), lambda state, tick, key, item: (*state, key), window, replay)


def play(line, reports, end=80):
    """The state at every tick."""
    states = []
    for now in range(end):
        for stamp, sensor, delay in reports:
            if stamp + delay == now:
                line.add((stamp, sensor), None, now)
        states.append(line.latest(now)[1])
    return states


def in_order(reports):
    return tuple(sorted({(stamp, sensor) for stamp, sensor, _ in reports}))


@given(reports)
def test_replay_always_holds_what_has_arrived_in_order_and_once(reports):
    for now, state in enumerate(play(timeline(15, True), reports)):
        assert state == in_order(each for each in reports if each[0] + each[2] <= now)


@given(reports)
def test_buffer_holds_everything_older_than_its_window(reports):
    for now, state in enumerate(play(timeline(15, False), reports)):
        assert state == in_order(each for each in reports if each[0] + 15 <= now)


@given(reports)
def test_drop_never_goes_back_in_time_and_ignores_the_order_of_simultaneous_arrivals(reports):
    final = play(timeline(0, False), reports)[-1]
    assert [stamp for stamp, _ in final] == sorted(stamp for stamp, _ in final)
    assert len(set(final)) == len(final)
    assert final == play(timeline(0, False), reports[::-1])[-1]


def test_a_report_later_than_the_window_is_counted_and_left_out():
    line = timeline(5, True)
    assert play(line, [(1, "a", 30), (10, "b", 0)])[-1] == ((10, "b"),)
    assert line.late == 1


def test_memory_is_bounded_by_the_window():
    line = Timeline(0, lambda state, tick, key, item: state + 1, 10, True)
    for now in range(2000):
        line.add((now, "a"), None, now)
        assert line.latest(now) == (now, now + 1)
        assert max(len(line._keys), len(line._checkpoints), len(line._settled_keys)) <= 11
