"""A small scenario on the Earth, and an independent conversion to its coordinates."""

import numpy as np
import yaml
from blah2_simulator import local_axes, to_earth_centred

import testbed

ORIGIN = {"lat": 51.47, "lon": -0.454, "alt": 25}


def east_north_up(lat, lon, alt, origin=ORIGIN):
    offset = to_earth_centred(lat, lon, alt) - to_earth_centred(origin["lat"], origin["lon"], origin["alt"])
    return local_axes(origin["lat"], origin["lon"]) @ offset


def plots(folder, overrides=None, dimensions=3, scale=1.0):
    """One target that flies east, and a sensor that measures its position. Lengths are times `scale`."""

    def scaled(*values):
        return (scale * np.array(values[:dimensions], float)).tolist()

    scenario = {
        "dimensions": dimensions,
        "duration": 12,
        "origin": ORIGIN,
        "targets": {"a": {"position": scaled(-300, 200, 400), "velocity": scaled(50, 0, 5)}},
        "sensors": {
            "plot": {"type": "detector", "period": 1, "measures": dict.fromkeys("xyz"[:dimensions], 5 * scale)}
        },
        "prior": {
            "motion": {"type": "constant-velocity", "q": scale**2},
            "birth": {
                "position": {"mean": scaled(0, 0, 0), "std": 1000 * scale},
                "velocity": {"mean": scaled(0, 0, 0), "std": 50 * scale},
            },
            "birth_probability": 0.05,
            "survival_probability": 0.99,
        },
        "strategies": {"one": {"filter": "bernoulli-mixture"}},
        "metrics": {"cutoff": 100 * scale},
    }
    (folder / "plots.yaml").write_text(yaml.safe_dump(scenario))
    return testbed.load(folder / "plots.yaml", overrides)
