"""The manual's examples. A block that starts with a file name as a comment is that file."""

import re

from helpers import ROOT

PAGES = sorted((ROOT / "docs").glob("*.md"))


def blocks(page):
    """Each block's language, its file name or None, and its text."""
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S):
        named = re.match(r"# ([\w./-]+\.\w+)\n", text)
        yield language, named and named[1], text


def write(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text, encoding="utf-8")


def install_plug_ins(folder):
    for _, name, text in blocks(ROOT / "docs/plug-ins.md"):
        if name:
            write(folder, name, text)
    return folder
