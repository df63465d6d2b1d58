"""The public `Study`: running one, and opening one."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from testbed.errors import InputError
from testbed.results.study_tables import StudyTables, read_study
from testbed.studies.design import Design
from testbed.studies.running import run_study
from testbed.studies.store import UNFINISHED, has_runs


@dataclass(frozen=True, repr=False)
class Study(StudyTables):
    """What `study` and `open_study` return."""

    def __repr__(self) -> str:
        return f"<Study of {self.runs.point.nunique()} points, {len(self.runs)} rows>"


def study(
    study: str | os.PathLike[str],
    backend: str = "ray",
    *,
    address: str | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Study:
    """Run what is missing from the folder `out`. Without one, nothing is kept but the tables returned."""
    design = Design.from_file(study)
    with tempfile.TemporaryDirectory() as scratch:
        tables = run_study(
            design, Path(scratch if out is None else out), backend, address, workers, progress, report=out is not None
        )
    return Study(**vars(tables))


def open_study(folder: str | os.PathLike[str]) -> Study:
    """Read a study's folder. This runs no code from it."""
    path = Path(folder)
    if not (path / "study.json").is_file():
        raise InputError(UNFINISHED if has_runs(path) else "is not a study", path)
    return Study(**vars(read_study(path)))
