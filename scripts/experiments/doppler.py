"""Ristic and Farina's experiment, on other layouts too, and on a real aircraft."""

from typing import Any

import numpy as np
from sections import table

from experiments.common import REAL, data, errors, percent, runs, save_report, summaries, with_interval

_TURNS = [{"type": "coordinated-turn", "turn_rate": rate, "q": 15} for rate in (4, -4)]
SWITCHING = {"type": "switching", "mean_duration": 20, "models": [{"type": "constant-velocity", "q": 3}, *_TURNS]}


def _figures(results: list[Any], strategy: str) -> dict[str, Any]:
    late = np.array([errors(result, strategy).error[-10:] for result in results])
    # An undeclared track still has a position, so the RMS error leaves no scan out.
    apart = [
        result.estimates.query(f"strategy == '{strategy}'")[["x", "y"]].to_numpy() - result.truth[["x", "y"]].to_numpy()
        for result in results
    ]
    rms = np.sqrt(np.mean([(each[-10:] ** 2).sum(axis=1) for each in apart]))
    bound = np.sqrt(np.mean([result.bound.query(f"strategy == '{strategy}'").bound[-10:] ** 2 for result in results]))
    summary = summaries(results).query(f"strategy == '{strategy}'")
    return {
        "Declared at scan (median)": summary.detection_delay.fillna(np.inf).median() / 6,
        "Ends within 250 m": percent(late[:, -1] <= 250),
        "Within 500 m": percent(late[:, -1] <= 500),
        "RMS, last 10 scans (m)": rms,
        "Bound (m)": bound,
        "Mean OSPA (m)": summary.ospa.mean(),
    }


def paper() -> None:
    results, empty = list(runs("doppler", 100)), list(runs("doppler", 100, {"targets": {}}))
    declared = {
        name: percent([each.estimates.query(f"strategy == '{name}'").declared for each in empty])
        for name in ("mixture", "particles")
    }
    table(
        [
            {"Filter": f"`{name}`", **_figures(results, name), "Declared with no target": share}
            for name, share in declared.items()
        ]
    )
    save_report(results[0], "doppler")


def other_layouts() -> None:
    """The first eight random layouts whose bound is under 50 m."""
    generator, rows = np.random.default_rng(1), []
    while len(rows) < 8:
        sites = {
            f"sensors.rx{index + 1}.position": site for index, site in enumerate(generator.uniform(-9000, 9000, (5, 2)))
        }
        if _figures(list(runs("doppler", 5, sites, ["mixture"])), "mixture")["Bound (m)"] < 50:
            first = 100 * (len(rows) + 1)
            rows.append(
                {
                    "Layout": len(rows) + 1,
                    **_figures(list(runs("doppler", range(first, first + 100), sites, ["mixture"])), "mixture"),
                }
            )
    table(rows)


def aircraft() -> None:
    if (path := data("opensky/OpenSky_Plane_States.csv")) is None:
        return
    motions = {f"q = {q}": {"type": "constant-velocity", "q": q} for q in (10, 20, 40, 80)} | {"switching": SWITCHING}
    strategies = {
        name: {"filter": "bernoulli-mixture", "assume": {"prior.motion": motion}} for name, motion in motions.items()
    }
    results = list(
        runs(REAL / "aircraft.yaml", range(21, 61), {"targets.aircraft.file": path, "strategies": strategies})
    )
    later = {name: np.array([errors(result, name).query("time > 60").error for result in results]) for name in motions}
    ospa = {name: np.minimum(each, 5000).mean(axis=1) for name, each in later.items()}
    table([
        {
            "Motion": name,
            "Within 500 m, worst seed": percent((each <= 500).mean(axis=1).min()),
            "Median error (m)": np.median(each),
            "Mean OSPA (m)": ospa[name].mean(),
            "More than switching's": "" if name == "switching" else with_interval(ospa[name] - ospa["switching"]),
        }
        for name, each in later.items()
    ])  # fmt: skip
