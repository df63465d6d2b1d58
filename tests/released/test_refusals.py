"""Released plug-ins are refused where they would be silently wrong."""

from pathlib import Path

import pytest

import testbed

LAB = "released.lab"
BOAT = {"platforms.boat": {"position": [0, 0], "velocity": [1, 0]}}
EYE = {"type": "detector", "period": 1, "measures": {"x": 1}}
BUILT_IN = {"sensors": {"eye": EYE, "ear": EYE}, "strategies": {"it": {"filter": "bernoulli-particle"}}}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            {"dimensions": 3, "sensors.eye": {"type": f"{LAB}.sensors:Sonar"}},
            "Sonar has not declared support for three",
        ),
        ({"dimensions": 3, "prior.motion": f"{LAB}.motions:Damped"}, "Damped has not declared support for three"),
        (
            {"dimensions": 3, "strategies.it.filter": f"{LAB}.filters:Bootstrap"},
            "Bootstrap has not declared support for three",
        ),
        (
            {**BOAT, "sensors.eye.platform": "boat", "strategies.it.filter": f"{LAB}.filters:Bootstrap"},
            "Bootstrap has not declared support for platforms",
        ),
        (
            {**BOAT, "sensors.eye": {"type": f"{LAB}.sensors:Scanner", "position": [0, 0], "platform": "boat"}},
            "Scanner has not declared support for platforms",
        ),
    ],
)
def test_a_released_plug_in_is_refused_in_space_and_on_platforms(overrides, message):
    with pytest.raises(testbed.InputError, match=message):
        testbed.load(Path(__file__).parent / "lab" / "scenario.yaml", {**BUILT_IN, **overrides})
