"""Ids: their order, patterns that select them, and the files named after them."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from functools import lru_cache

from fusion.parameters import Unfit, suggestion

_NUMBER = re.compile(r"([0-9]{1,30})")


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts frame2 before frame10."""
    parts = _NUMBER.split(name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], name


def matching(names: Iterable[str], pattern: str) -> list[str]:
    """The names that equal the pattern, in which * stands for any text."""
    if "*" not in pattern:
        return [pattern] if pattern in names else []
    glob = re.sub(r"[\[?]", r"[\g<0>]", pattern)
    return [name for name in names if fnmatchcase(name, glob)]


def select(names: Iterable[str], patterns: list[str] | None, *keys: str | int) -> list[str]:
    """The names that match any pattern, in their own order. A pattern that matches none is an error."""
    known = list(names)
    chosen = set(known if patterns is None else ())
    for pattern in patterns or []:
        if not (found := matching(known, pattern)):
            raise Unfit(f"'{pattern}' matches nothing.{suggestion(pattern, known)}", *keys)
        chosen.update(found)
    return [name for name in known if name in chosen]


def file_name(name: str, among: Iterable[str] = ()) -> str:
    """An id as one part of a path, which cannot lead out of its folder, name a device on Windows, or be the file of
    another of the ids that it is `among` where case does not count."""
    is_twin = any(other != name and other.casefold() == name.casefold() for other in among)
    return _escaped(name, capitals=is_twin, device=True)


def file_names(name: str) -> list[str]:
    """All that an id's file may be called, as some release wrote it or as a user would."""
    forms = ((True, True), (False, True), (False, False))
    return list(dict.fromkeys(_escaped(name, capitals=capitals, device=device) for capitals, device in forms))


@lru_cache(maxsize=4096)
def _escaped(name: str, *, capitals: bool, device: bool) -> str:
    unsafe = {match.start() for match in re.finditer(r'^\.|[. ]$|[\x00-\x1f<>:"/\\|?*%]', name)}
    unsafe |= {0} if device and re.fullmatch(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", name) else set()
    return "".join(
        "".join(f"%{byte:02X}" for byte in letter.encode())
        if place in unsafe or (capitals and letter.isupper())
        else letter
        for place, letter in enumerate(name)
    )
