"""The runs of the plug-ins in `lab` whose estimates are pinned."""

from pathlib import Path

from released.cases import JUMP, MANY, MIXTURE, PARTICLE

import testbed

SCENARIO = Path(__file__).parent / "lab" / "scenario.yaml"

DAMPED = {"type": "released.lab.motions:Damped", "time_constant": 60}
DRIFTING = {"type": "released.lab.motions:Drifting", "bias": [0.5, -0.5], "limits": 3}
GAUSSIANS = {"mixture": MIXTURE, "many": MANY}
CLOUDS = {"particle": PARTICLE, "jump": JUMP}

# name: the sensors that are kept, overrides, and the strategies that take the place of the scenario's own
CASES = {
    "plug-in-filter": (["scanner", "carpet"], {}, None),
    "plug-in-distance": (["buoy"], {}, {**GAUSSIANS, **CLOUDS}),
    "plug-in-angle": (["finder", "scanner"], {}, {**GAUSSIANS, **CLOUDS}),
    "plug-in-derivatives": (["scanner"], {}, {**GAUSSIANS, **CLOUDS}),
    "plug-in-likelihood": (["carpet"], {}, {"particle": PARTICLE}),
    "plug-in-linear-motion": (
        ["scanner"],
        {"targets.diver.motion": {**DAMPED, "dimensions": 1}, "prior.motion": DAMPED},
        {**GAUSSIANS, **CLOUDS},
    ),
    "plug-in-motion": (["scanner"], {"targets.diver.motion": DRIFTING, "prior.motion": DRIFTING}, CLOUDS),
}
NAMES = list(CASES)


def load(case):
    sensors, overrides, strategies = CASES[case]
    removed = {f"sensors.{name}": None for name in ("buoy", "finder", "scanner", "carpet") if name not in sensors}
    return testbed.load(SCENARIO, {**removed, **overrides, **({"strategies": strategies} if strategies else {})})


def run(case):
    return testbed.run(load(case), backend="local")
