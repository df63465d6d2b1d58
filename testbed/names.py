"""Ids: their order, patterns that select them, and the files named after them."""

import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from urllib.parse import quote

from fusion.parameters import Unfit, suggestion


def natural_order(name: str) -> tuple[list[str | int], str]:
    """A sort key that puts frame2 before frame10."""
    parts = re.split(r"([0-9]{1,30})", name.casefold())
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


def file_name(name: str) -> str:
    """An id as one part of a path, which cannot lead out of its folder."""
    return re.sub(r'^\.|[. ]$|[\x00-\x1f<>:"/\\|?*%]', lambda m: quote(m[0], safe="").replace(".", "%2E"), name)
