"""`recording.json`: when a recording ends, and which of its tables are as the testbed wrote them."""

import zlib
from pathlib import Path
from typing import TypeVar

from nodes.ticks import PER_SECOND, to_tick
from testbed.errors import InputError
from testbed.folders import read_manifest, write_manifest
from testbed.tables.held import TablePath
from testbed.tables.table import TableFormat

Format = TypeVar("Format", bound=TableFormat)

_BLOCK = 1 << 20  # bytes


def _checksum(path: Path) -> int:
    value = 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK):
            value = zlib.crc32(block, value)
    return value


def write_recording_manifest(folder: Path, end: int | None) -> None:
    """Once all of its tables are written."""
    checksums = {
        path.relative_to(folder).as_posix(): _checksum(path) for path in sorted(folder.rglob("*.csv")) if path.is_file()
    }
    ending = {} if end is None else {"end": end / PER_SECOND}
    write_manifest(folder / "recording.json", {**ending, "checksums": checksums})


class Manifest:
    """What `recording.json` says, if there is one."""

    def __init__(self, path: Path | None) -> None:
        content = read_manifest(path) if path else {}
        end, written = content.get("end"), content.get("checksums")
        if end is not None and (isinstance(end, bool) or not isinstance(end, int | float) or not 0 <= end <= 1e9):
            raise InputError("end must be a number of seconds from time 0", path)
        self.end = None if end is None else to_tick(end)
        self._written = (
            {path.parent / name: each for name, each in written.items()} if path and isinstance(written, dict) else {}
        )

    def _is_ours(self, table: TablePath) -> bool:
        """Whether a table is still as the testbed wrote it."""
        return (
            isinstance(table, Path)
            and table in self._written
            and table.is_file()
            and _checksum(table) == self._written[table]
        )

    def format(self, table: TablePath, stated: Format) -> Format:
        """A scenario's headers and units are those of the user's tables, not of the copies in a result."""
        plain = type(stated)()
        return plain if stated == plain or self._is_ours(table) else stated
