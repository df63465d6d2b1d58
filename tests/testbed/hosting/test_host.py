import time

from testbed.hosting.host import Host


class Diary:
    def __init__(self):
        self.entries = []

    def note(self, entry, seconds=0):
        self.entries.append(entry)
        if seconds:
            time.sleep(seconds)
        return list(self.entries), len(self.entries)


def test_a_call_comes_after_all_that_its_node_was_told():
    host, diary = Host(), Diary()
    for entry in range(1000):
        host.tell(diary, "note", entry)
    assert host.call_for_pair(diary, "note", 1000) == (list(range(1001)), 1001)


def test_slow_calls_do_not_pile_up():
    host, diary = Host(), Diary()
    for entry in range(8):
        host.tell(diary, "note", entry, 0.02)
        assert len(diary.entries) == entry + 1


def test_calls_that_are_slow_to_come_do_not_pile_up_after_quick_ones():
    """As when large frames begin late in a run."""
    host, diary = Host(), Diary()
    for entry in range(1000):
        host.tell(diary, "note", entry)
    for entry in range(1000, 1003):
        time.sleep(0.02)
        host.tell(diary, "note", entry)
        assert len(diary.entries) == entry + 1
