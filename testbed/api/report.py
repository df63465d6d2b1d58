"""`report`: the page of any stored folder, from its tables alone."""

from collections.abc import Callable
from pathlib import Path

from testbed.api.study import open_study
from testbed.errors import InputError
from testbed.reports.layout import write_layout_report
from testbed.reports.run import write_run_report
from testbed.reports.study import write_study_report
from testbed.results.run_tables import read_run
from testbed.studies.store import UNFINISHED, has_runs

_WRITERS: dict[str, Callable[[Path], Path]] = {
    "run.json": lambda folder: write_run_report(read_run(folder), folder),
    "study.json": lambda folder: write_study_report(open_study(folder), folder),
    "layout.json": write_layout_report,
}


def rewrite_report(folder: Path) -> Path:
    for manifest, write in _WRITERS.items():
        if (folder / manifest).is_file():
            try:
                return write(folder)
            except (KeyError, TypeError, FileNotFoundError) as error:
                raise InputError(f"is damaged: {type(error).__name__}: {error}", folder) from None
    if has_runs(folder):
        raise InputError(UNFINISHED, folder)
    raise InputError(f"holds none of {', '.join(_WRITERS)}, so there is nothing to report on", folder)
