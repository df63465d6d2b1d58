import pytest

from testbed import InputError
from testbed.folders import new_folder


def test_an_empty_folder_is_filled_without_writing_beside_it(tmp_path):
    (volume := tmp_path / "volume").mkdir()
    (volume / ".draft-of-a-killed-command").mkdir()
    with new_folder(volume) as draft:
        (draft / "table.csv").write_text("kept")
        assert list(tmp_path.iterdir()) == [volume]
    assert sorted(each.name for each in volume.iterdir()) == [".draft-of-a-killed-command", "table.csv"]
    with pytest.raises(InputError, match="never overwritten"), new_folder(volume):
        pass


def test_a_failure_leaves_nothing(tmp_path):
    with pytest.raises(OSError, match="disk full"), new_folder(tmp_path) as draft:
        (draft / "table.csv").write_text("half")
        raise OSError("disk full")
    assert not list(tmp_path.iterdir())
