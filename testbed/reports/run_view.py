"""A run's tables, as the sections of its report use them."""

from pathlib import Path
from typing import Any

import pandas as pd

from testbed.reports.page import colours
from testbed.results.run_tables import RunTables


class RunView:
    """Of a strategy with several fusion nodes, pictures show the first."""

    def __init__(self, run: RunTables, scene: dict[str, Any], folder: Path) -> None:
        self.scene, self.folder = scene, folder
        self.truth = pd.DataFrame(run.table("truth"))
        self.metrics = pd.DataFrame(run.table("metrics"))
        self.summary = pd.DataFrame(run.table("summary"))
        self.node_summary = pd.DataFrame(run.table("node_summary"))
        self.targets = pd.DataFrame(run.table("targets"))
        self.messages = pd.DataFrame(run.table("messages"))
        self.links = pd.DataFrame(run.table("links"))
        self.bound = pd.DataFrame(run.table("bound"))
        self.clouds = pd.DataFrame(run.table("clouds"))
        self.colours = colours(list(self.summary.strategy))
        firsts, estimates = self.node_summary.drop_duplicates("strategy"), pd.DataFrame(run.table("estimates"))
        self.estimates = {
            name: estimates[(estimates.strategy == name) & (estimates.node == node)]
            for name, node in zip(firsts.strategy, firsts.node, strict=True)
        }
        self.declared = {name: table[table.declared] for name, table in self.estimates.items()}
        self.has_many = bool(self.metrics.true_count.max() > 1 or estimates.track.nunique() > 1)

    def recordings(self, name: str) -> list[Path]:
        """The shared file of this name, or else those of strategies with their own schedule."""
        shared = self.folder / "recording" / name
        return (
            [shared]
            if shared.is_file()
            else [each / name for each in sorted(shared.parent.iterdir()) if (each / name).is_file()]
        )
