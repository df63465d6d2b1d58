import json
import re
import shlex

import jsonschema
import pytest
import reference
from helpers import ROOT
from manual import PAGES, blocks, write

from testbed.cli import app
from testbed.scenario.document import parse

EXAMPLES = [page for page in PAGES if any(language in ("sh", "python") for language, _, _ in blocks(page))]


@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_run(page, tmp_path, monkeypatch):
    if "stonesoup" in "".join(text for _, _, text in blocks(page)):
        pytest.importorskip("stonesoup")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for language, name, text in blocks(page):
        if name:
            write(tmp_path, name, text)
        elif language == "python":
            exec(text, {})
        elif language == "sh":
            for _, *arguments in map(shlex.split, text.splitlines()):
                in_process = ["--backend", "local"] * (arguments[0] == "study")  # Ray has its own tests
                assert not app([*arguments, *in_process], standalone_mode=False)


def test_the_generated_pages_are_up_to_date():
    for name, content in reference.generated().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == content, "run scripts/reference.py"


def test_the_schemas_take_every_example_and_refuse_a_wrong_key():
    files = [
        (path.name, path.read_text())
        for folder in ("scenarios", "tests/real")
        for path in (ROOT / folder).glob("*.yaml")
    ]
    files += [(name, text) for page in PAGES for language, name, text in blocks(page) if language == "yaml"]
    checkers = {
        kind: jsonschema.Draft202012Validator(json.loads((ROOT / f"docs/{kind}.schema.json").read_text()))
        for kind in ("scenario", "study")
    }
    for name, text in files:
        assert checkers["study" if ".study" in name else "scenario"].is_valid(parse(text, name)), name
    for wrong in (
        {"sensors": {"a": {"type": "doppler", "blur": 1}}},
        {"duration": "long"},
        {"strategies": {"a": {"filter": "grid", "particles": 1}}},
    ):
        assert not checkers["scenario"].is_valid(wrong)


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
