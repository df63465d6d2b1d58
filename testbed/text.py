"""Reading text as people save it, and keeping users' text harmless when it is written."""

import bz2
import codecs
import gzip
import lzma
import math
import re
import unicodedata
import zlib
from collections.abc import Callable
from io import BufferedIOBase
from numbers import Real
from pathlib import Path
from typing import BinaryIO

from testbed.errors import InputError
from testbed.limits import Limit

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKINGS: dict[bytes, Callable[[BinaryIO], BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh\d1AY": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_FENCED = re.compile(r"(\s*)```\w*(\n.*\n)```\s*", re.DOTALL)
_HELD_UNCOUNTED = 1 << 26  # bytes
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


def read_bytes(path: Path, limit: Limit) -> bytes:
    """The file's content, unpacked if it is compressed."""
    try:
        if path.stat().st_size > limit.most:
            raise InputError(limit.refusal(), path)
        with path.open("rb") as file:
            head = file.peek(10)
            source = next((unpack(file) for mark, unpack in _PACKINGS.items() if re.match(mark, head)), file)
            if len(data := _read_some(source, min(limit.most, _HELD_UNCOUNTED))) <= min(limit.most, _HELD_UNCOUNTED):
                return data
            # Counted before it is held, since a small file can unpack to any size.
            size = len(data)
            while size <= limit.most and (piece := source.read(1 << 20)):
                size += len(piece)
            if size > limit.most:
                raise InputError(limit.refusal(), path)
            source.seek(0)
            return source.read(size)
    except FileNotFoundError:
        raise InputError("no such file", path) from None
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        cause = error.strerror if isinstance(error, OSError) else None
        raise InputError(f"cannot be read: {cause or error}", path) from None


def _read_some(source: BufferedIOBase, enough: int) -> bytes:
    pieces, size = [], 0
    while size <= enough and (piece := source.read(1 << 18)):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces)


def decode(data: bytes, path: Path, notes: list[str], encoding: str | None = None) -> str:
    """Text with plain line ends. With no mark and no `encoding`, what is not UTF-8 is read as Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'", path) from None
    except ValueError as error:
        line = data.count(b"\n", 0, error.start if isinstance(error, UnicodeDecodeError) else 0) + 1
        if encoding is not None:
            raise InputError(f"is not valid {encoding} text", path, line) from None
        text = _as_western(data)
        advice = "if names look wrong, save it as UTF-8 or, for a table, set encoding"
        notes.append(f"{path}, line {line}: not UTF-8, so read as Windows-1252; {advice}")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    if fenced := _FENCED.fullmatch(text):  # as copied from a README; the lines keep their numbers
        text = fenced[1] + fenced[2]
    return composed(text)


def _as_western(data: bytes) -> str:
    """Windows-1252, throughout or, where UTF-8 has been edited in it, for the stray bytes alone."""
    text = data.decode("utf-8", errors="surrogateescape")
    # A byte with no meaning gets a letter of its own, so that ids that differ still do.
    strays = {
        0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(0x100 + byte) for byte in range(128, 256)
    }
    return text.translate(strays)


def composed(text: str) -> str:
    """With each accent joined to its letter, so that an id typed on macOS equals one typed elsewhere."""
    return text if text.isascii() else unicodedata.normalize("NFC", text.encode(errors="replace").decode())


def as_cell(text: str) -> str:
    """Marked with an apostrophe where a spreadsheet would take it for a formula."""
    return "'" + text if _FORMULA.match(text) else text


def from_cell(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def printable(text: str) -> str:
    """With control characters spelled out, so that they cannot drive a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def shown(value: object) -> str:
    """A cell for people: numbers to about three figures, and a dash where there is no value."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    if math.isnan(number):
        return "-"
    return f"{number:,.0f}" if 100 <= abs(number) < 1e12 else f"{number:.3g}"
