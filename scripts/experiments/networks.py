"""Late reports, and the architectures on one mesh."""

import pandas as pd
from sections import table

from experiments.common import errors, percent, runs, summaries, with_interval


def late() -> None:
    results = list(runs("late", 40))
    ospa = summaries(results).pivot(index="run", columns="strategy", values="ospa")
    table([
        {
            "Policy": f"`{name}`",
            "Mean OSPA (m)": with_interval(ospa[name]),
            "More than `replay`": "" if name == "replay" else with_interval(ospa[name] - ospa.replay),
            "Ends within 250 m": percent([errors(each, name).error.iloc[-1] <= 250 for each in results]),
        }
        for name in ("drop", "buffer", "replay")
    ])  # fmt: skip


def architectures() -> None:
    intact, broken = list(runs("mesh", 20, {"network.outages": []})), list(runs("mesh", 20))
    after = pd.concat([each.metrics.query("time >= 120").groupby("strategy").ospa.mean() for each in broken])
    rows = []
    for name, group in summaries(intact).groupby("strategy", sort=False):
        rows.append({
            "Strategy": f"`{name}`",
            "OSPA (m)": with_interval(group.ospa),
            "Localisation delay (s)": with_interval(group.localisation_delay),
            "NEES": with_interval(group.nees),
            "kB transmitted": with_interval(group.transmitted_bytes / 1000),
            "OSPA once the centre is dead (m)": with_interval(after[name]),
        })  # fmt: skip
    table(rows)
    top = [each.node_summary.query("strategy == 'hierarchical' and node == 'centre'").ospa.item() for each in intact]
    print(f"The top node of `hierarchical` alone: OSPA {with_interval(top)} m.")
