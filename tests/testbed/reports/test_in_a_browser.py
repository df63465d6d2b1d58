import pytest
from browser import CHROMIUM, Browser
from helpers import QUICK, run

import testbed
from testbed.layouts.design import design_layout
from testbed.layouts.request import Request

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on the path")

# Plays any animation for a moment, and counts the pictures that were decoded.
USE = """(async () => {
  document.getElementById("play")?.click();
  await new Promise((done) => setTimeout(done, 300));
  return [[...document.images].filter((each) => each.naturalWidth).length, document.images.length];
})()"""
FERRY = {"platforms.ferry": {"position": [0, 0], "velocity": [9, 0]}, "sensors.rx1.platform": "ferry"}
STUDY = """
scenario: doppler
replications: 2
set: {duration: 30, strategies.mixture.components: 50, strategies.particles.particles: 200}
vary: {sensors.*.clutter_rate: [1, 5], sensors.*.noise_std: [1, 2]}
"""


def study(folder):
    folder.with_name("study.yaml").write_text(STUDY)
    testbed.study(folder.with_name("study.yaml"), "local", out=folder)


def layout(folder):
    design_layout("row", {"duration": 60}, Request(["rx*"], effort=0.01, replications=2), folder, lambda _: None)


KINDS = {
    "detections": lambda folder: run("doppler", {**QUICK, "description": "<script>alert(1)</script>"}).save(folder),
    "images": lambda folder: run("pixel", {"duration": 12}).save(folder),
    "radar maps": lambda folder: run("spawn", {"duration": 8}).save(folder),
    "network": lambda folder: run("mesh", {"duration": 12}).save(folder),
    "many targets": lambda folder: run("traffic", {"duration": 60}).save(folder),
    "platforms": lambda folder: run("doppler", {**QUICK, **FERRY}).save(folder),
    "study": study,
    "layout": layout,
}


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    yield (started := Browser(tmp_path_factory.mktemp("profile")))
    started.close()


@pytest.mark.parametrize("kind", KINDS)
def test_a_report_opens_with_no_error_and_no_request(browser, tmp_path, kind):
    KINDS[kind](tmp_path / "out")
    requests, errors, (decoded, pictures) = browser.visit(tmp_path / "out/report.html", USE)
    assert (requests, errors) == ([], [])
    assert decoded == pictures >= 4


def test_the_browser_notices_a_request_and_an_error(browser, tmp_path):
    (tmp_path / "page.html").write_text('<img src="missing.png"><script>undefinedName</script>')
    requests, errors, _ = browser.visit(tmp_path / "page.html")
    assert requests == [(tmp_path / "missing.png").as_uri()]
    assert "undefinedName" in str(errors)
