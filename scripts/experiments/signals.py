"""Salmond and Birch's pixels, Boers and Driessen's two targets, and sensors of two kinds together."""

import numpy as np
import pandas as pd
from sections import table

from experiments.common import percent, runs, save, save_report, summaries, with_interval
from testbed.reports.page import legend, panels, styled


def pixel() -> None:
    more = {
        "strategies.converged": {"filter": "bernoulli-particle", "particles": 300_000},
        "strategies.thresholded": {"filter": "bernoulli-particle", "particles": 30_000, "detect_above": 2.5},
    }
    results = list(runs("pixel", 100, more))
    estimates = pd.concat([each.estimates for each in results])
    existence = {name: rows.existence.to_numpy() for name, rows in estimates.groupby("strategy")}
    table([
        {
            "Strategy": f"`{name}`",
            "Localised": percent(rows.localised),
            "Median delay (frames)": rows.localisation_delay.fillna(np.inf).median(),
            "Existence, from `converged`": np.abs(existence[name] - existence["converged"]).mean(),
        }
        for name, rows in summaries(results).groupby("strategy", sort=False)
    ])  # fmt: skip
    save_report(next(runs("pixel", 1)), "pixel")


def spawn() -> None:
    cases = {
        "13 dB, 9,600 particles": {},
        "13 dB, 1,000 particles": {"strategies.joint.particles": 1000},
        "7 dB, 9,600 particles": {"sensors.radar.noise.power": 10 / 10**0.7},
    }
    rows = []
    with styled():
        figure, axes = panels(len(cases), 3, sharey=True)
        for each, (label, overrides) in zip(axes, cases.items(), strict=True):
            results = list(runs("spawn", 30, overrides))
            some, two = (
                pd.concat([result.estimates for result in results]).pivot_table("existence", "track", "time").to_numpy()
            )
            late = pd.concat(
                [
                    result.estimates.query("track == 2 and time >= 28").merge(
                        result.truth.query("target == 'secondary'"), on="time"
                    )
                    for result in results
                ]
            )
            held = late.declared & (np.abs(np.hypot(late.x_x, late.y_x) - np.hypot(late.x_y, late.y_y)) <= 200)
            rows.append(
                {
                    "Case": label,
                    "P(none), scans 1 to 4": 1 - some[:4].mean(),
                    "P(two), scans 10 to 19": two[9:19].mean(),
                    "P(two), from 28": two[27:].mean(),
                    "Secondary held": percent(held),
                }
            )
            entries = dict(
                zip(
                    ("no target", "one", "two"),
                    each.plot(np.arange(1, len(two) + 1), np.transpose([1 - some, some - two, two])),
                    strict=True,
                )
            )
            each.set(title=label, xlabel="scan")
        legend(figure, entries)
        table(rows)
        save(figure, "spawn-counts")
    save_report(next(runs("spawn", 1)), "spawn")


def mixed() -> None:
    ospa = summaries(runs("mixed", 30)).pivot(index="run", columns="strategy", values="ospa")
    table(
        [
            {
                "Sensors": f"`{name}`",
                "Mean OSPA (m)": with_interval(ospa[name]),
                "More than `both`": with_interval(ospa[name] - ospa.both),
            }
            for name in ospa
        ]
    )
