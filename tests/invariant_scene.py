"""One scene with every kind of detection, which can be moved, turned about the vertical, and given another unit."""

import cmath
import json
import math
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import testbed


class Transform(NamedTuple):
    shift: complex = 0
    degrees: float = 0
    scale: float = 1


TRANSFORMS = {
    "As it is": Transform(),
    "5,000 km away": Transform(shift=3e6 + 4e6j),
    "Turned by 117 degrees": Transform(degrees=117),
    "A millionth of the size": Transform(scale=1e-6),
    "A thousand times the size": Transform(scale=1e3),
}


def scene(dimensions, transform):
    shift, degrees, unit = transform

    def vector(x, y, z=0.0, offset=0):
        level = unit * complex(x, y) * cmath.exp(1j * math.radians(degrees)) + offset
        return [level.real, level.imag, unit * z][:dimensions]

    def place(x, y, z=0.0):
        return vector(x, y, z, shift)

    def per_axis(level, vertical):
        return [level, level, vertical][:dimensions]

    motion = {"type": "constant-velocity", "q": per_axis(0.3 * unit**2, 0.01 * unit**2)}
    scans = {"period": 2, "offset": "random", "detection_probability": 0.9, "clutter_rate": 1}
    angles = {"bearing": 1, "elevation": 1} if dimensions == 3 else {"bearing": 1}
    return {
        "duration": 40,
        "dimensions": dimensions,
        "targets": {"one": {"position": place(400, 700, 150), "velocity": vector(-8, 3), "motion": motion}},
        "platforms": {"van": {"position": place(-600, 0), "velocity": vector(10, 2)}},
        "transmitters": {"mast": {"position": place(900, -900, 50), "frequency": 6e8 / unit}},
        "sensors": {
            "finder": {"type": "detector", "platform": "van", "measures": angles, **scans},
            "anchor": {
                "type": "detector",
                "position": place(300, -200, 10),
                "measures": {"range": 5 * unit, "range_rate": 0.5 * unit},
                "limits": {
                    "range": [0, 3000 * unit],
                    "range_rate": [-40 * unit, 40 * unit],
                    "bearing": [degrees, degrees + 170],
                },
                **scans,
            },
            "pair": {
                "type": "detector",
                "position": place(-500, 900),
                "reference": place(1200, 300),
                "measures": {"range_difference": 10 * unit},
                **scans,
            },
            "passive": {"type": "doppler", "position": place(-200, -400), "noise_std": 1, "max_doppler": 150, **scans},
        },
        "prior": {
            "motion": motion,
            "birth": {
                "position": {"mean": place(200, 500, 150), "std": per_axis(600 * unit, 60 * unit)},
                "velocity": {"mean": 0, "std": per_axis(8 * unit, unit)},
            },
            "initial_targets": 0.8,
            "birth_probability": 0.01,
            "survival_probability": 0.995,
        },
        "strategies": {
            "mixture": {"filter": "bernoulli-mixture", "components": 200},
            "many": {"filter": "multi-bernoulli"},
        },
        "metrics": {"period": 2, "cutoff": 200 * unit},
    }


def scores(dimensions, transform, seeds):
    """OSPA is in the first scene's metres."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scene.yaml")
        path.write_text(json.dumps(scene(dimensions, transform)))
        found = pd.concat([testbed.run(testbed.load(path, {"seed": seed})).summary for seed in seeds])
    return found.assign(ospa=found.ospa / transform.scale)
