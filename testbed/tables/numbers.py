"""Numbers as people and spreadsheets write them."""

import math
import re

_EMPTY = {"", "na", "n/a", "nan", "null", "none", "#n/a", "\\n", "-"}
_FULL_WIDTH = {code + 0xFEE0: code for code in map(ord, "0123456789.,+-")}
_SPACING = {**dict.fromkeys(map(ord, "'\u2019\xa0\u202f\u2009")), 0x2212: ord("-"), **_FULL_WIDTH}
_ACCOUNTANTS = re.compile(r"\(([0-9., ]+)\)|([0-9., ]+)-")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}(?:[{mark} ][0-9]{{3}})+") for mark in ".,"}
_NUMBER = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_OTHER = {".": ",", ",": "."}


def _plainly(cell: str) -> str:
    """With ordinary digits, and the minus of (3) or 3- in front."""
    text = cell.strip().translate(_SPACING)
    negative = _ACCOUNTANTS.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else text


def parse_number(cell: str, decimal: str) -> float | None:
    """NaN for an empty cell, and None for one that is not a number."""
    text = _plainly(cell)
    if text.lower() in _EMPTY:
        return math.nan
    whole, mark, rest = text.partition(decimal)
    if _GROUPED[_OTHER[decimal]].fullmatch(whole):
        whole = re.sub(r"[., ]", "", whole)
    elif "." in whole:
        return None
    text = whole + "." * len(mark) + rest
    return float(text) if _NUMBER.fullmatch(text) else None


def decimal_marks(cell: str) -> str:
    """The decimal marks that a cell points to: one, both for such as 1,234, or none if it has no mark."""
    text = _plainly(cell)
    marks = re.findall(r"[.,]", text)
    if not marks or not re.fullmatch(r"[-+0-9., eE]+", text):
        return ""
    if not _GROUPED[marks[-1]].fullmatch(text):
        return marks[-1]
    return _OTHER[marks[-1]] if len(marks) > 1 else ".,"
