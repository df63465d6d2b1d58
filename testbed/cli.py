"""The `testbed` command. Each command imports what it needs, so that help starts at once."""

import atexit
import gc
import logging
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from testbed.errors import InputError, RunError
from testbed.folders import require_free, unused_folder
from testbed.garbage import PATIENCE
from testbed.terminal import Notes, progress_bar, say, show_table, warn

if TYPE_CHECKING:
    from testbed.scenario.scenario import Scenario

app = typer.Typer(
    help="Simulate sensor networks, fuse their reports, and score the tracks.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a name from 'testbed list'.")
]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a dotted key; * matches any id.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Override the scenario's seed.")]
Strategies = Annotated[list[str] | None, typer.Option("--strategy", metavar="NAME", help="Run only this strategy.")]
Backend = Annotated[str, typer.Option(metavar="local|ray", help="In this process, or on Ray.")]
Address = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="A Ray cluster to join instead of a private one.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="A new or empty folder. By default, one under results/.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Runs at a time. By default, one for each CPU.")]

_MOST_ROWS = 40  # of a study's summary: about a screenful, and the files have the rest
_HEADLINES = {
    "strategy": "strategy",
    "ospa": "OSPA",
    "gospa": "GOSPA",
    "detection_delay": "detection\ndelay",
    "localisation_delay": "localisation\ndelay",
    "detected": "detected",
    "localised": "localised",
    "false_tracks": "false\ntracks",
    "rmse": "RMSE",
    "nees": "NEES",
    "bytes": "bytes",
    "cpu_seconds": "CPU s",
}


def _overrides(sets: list[str] | None, seed: int | None = None) -> dict[str, Any]:
    from testbed.scenario.document import parse

    overrides: dict[str, Any] = {}
    for each in sets or []:
        key, equals, value = each.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set takes KEY=VALUE, not '{each}'")
        overrides.pop(key.strip(), None)  # so that the last one given is applied last
        overrides[key.strip()] = value if value.startswith("%") else parse(value, f"override {key}")  # a time_format
    return overrides if seed is None else {**overrides, "seed": seed}


def _show_summary(summary: Mapping[str, Any], **more: str) -> None:
    labels = {**_HEADLINES, **more, "tgospa": "trajectory\nGOSPA"}
    show_table({label: summary[key] for key, label in labels.items() if key in summary})


@app.command("list")
def list_shipped() -> None:
    """List the shipped scenarios and studies."""
    from testbed.scenario.document import read
    from testbed.scenario.shipped import shipped

    for name, path in shipped().items():
        say(f"{name:<15}{read(path, []).get('description', '')}")


@app.command()
def init(
    name: Annotated[str, typer.Argument(help="A shipped name, or a new name to start from doppler.")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default, NAME.yaml.")] = None,
) -> None:
    """Write a scenario file to edit."""
    from testbed.scenario.shipped import copy_out

    path = copy_out(name, out)
    say(f"Wrote {path}. Next: testbed {'study' if path.stem.endswith('.study') else 'run'} {path}")


@app.command()
def check(scenario: ScenarioName, sets: Sets = None, seed: Seed = None) -> None:
    """Validate a scenario or a study, with its files and routes, without running it."""
    from testbed.api.check import check_file

    say(check_file(scenario, _overrides(sets, seed)))


def _load(scenario: str, sets: list[str] | None, seed: int | None) -> "Scenario":
    from testbed.scenario.loading import load

    return load(scenario, _overrides(sets, seed))


def _run_and_save(loaded: "Scenario", out: Path | None, recording: Path | None, **options: Any) -> None:
    from testbed.api.run import run, track

    folder = out or unused_folder(loaded.source.name)
    require_free(folder)
    with progress_bar("Running") as progress:
        options["progress"] = progress
        result = run(loaded, **options) if recording is None else track(loaded, recording, **options)
        result.save(folder)
    _show_summary(result.summary)
    say(f"Fingerprint {result.fingerprint}\nReport: {folder / 'report.html'}")
    if result.failures:
        raise RunError(f"{', '.join(result.failures)} failed. For the traceback, run one alone with --strategy.")


@app.command()
def run(
    scenario: ScenarioName,
    sets: Sets = None,
    seed: Seed = None,
    strategies: Strategies = None,
    backend: Backend = "local",
    address: Address = None,
    out: Out = None,
) -> None:
    """Simulate a scenario, and score its strategies."""
    _run_and_save(_load(scenario, sets, seed), out, None, strategies=strategies, backend=backend, address=address)


@app.command()
def track(
    scenario: ScenarioName,
    recording: Annotated[Path, typer.Argument(help="A recording's folder, or one table of detections.")],
    sets: Sets = None,
    seed: Seed = None,
    strategies: Strategies = None,
    backend: Backend = "local",
    address: Address = None,
    out: Out = None,
) -> None:
    """Run a scenario's network and strategies on a recording."""
    _run_and_save(_load(scenario, sets, seed), out, recording, strategies=strategies, backend=backend, address=address)


@app.command()
def score(
    truth: Annotated[Path, typer.Argument(help="A table of time, target, x, y.")],
    estimates: Annotated[Path, typer.Argument(help="A table of time, track, x, y.")],
    cutoff: Annotated[float, typer.Option(metavar="C", help="The cutoff of OSPA and GOSPA.")],
    order: Annotated[float, typer.Option(metavar="P", help="Their order, from 1 to inf.")] = 1,
    sets: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Such as truth.columns.x=east.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write the tables to a new folder.")] = None,
) -> None:
    """Score any tracker's estimates against the truth."""
    from testbed.api.scoring_tables import save_scores, score_files

    scored = score_files(truth, estimates, {**_overrides(sets), "metrics.cutoff": cutoff, "metrics.order": order})
    if out is not None:
        save_scores(scored, out)
    _show_summary(scored.summary, switches="switches", mota="MOTA", idf1="IDF1")
    say(f"Scored at {len(set(scored.metrics['time']))} times." + (f" Tables: {out}" if out else ""))


@app.command()
def study(
    file: Annotated[str, typer.Argument(metavar="STUDY", help="A study file, or a name from 'testbed list'.")],
    backend: Backend = "ray",
    address: Address = None,
    workers: Workers = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder, or one to resume. By default, under results/.")
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count the runs and estimate their time.")] = False,
    rerun: Annotated[
        str | None, typer.Option(metavar="POINT,REPLICATION", help="Run one row alone, with its full report.")
    ] = None,
) -> None:
    """Run a parameter study. The same command resumes it."""
    from testbed.reports.ranking import verdict
    from testbed.studies.design import Design
    from testbed.studies.running import estimate_cost, run_study

    design = Design.from_file(file)
    if rerun is not None:
        scenario, recording = design.row(rerun)
        _run_and_save(scenario, out, recording, strategies=design.settings.strategies)
        return
    folder = out or Path("results", design.name)
    if dry_run:
        say(estimate_cost(design, folder, 1 if backend == "local" else workers))
        return
    try:
        with progress_bar("Study") as progress:
            found = run_study(design, folder, backend, address, workers, progress)
    except KeyboardInterrupt:
        warn(f"Interrupted. Finished runs are in {folder}, and the same command resumes.")
        raise
    show_table(found.summary[found.headlines].head(_MOST_ROWS))
    say("\n".join([*verdict(found), f"Report: {folder / 'report.html'}"]))
    if len(found.failures):
        first = found.failures.iloc[0]
        raise RunError(
            f"{len(found.failures)} runs failed. The first, with seed {first.seed}: {first.error}\n"
            f"To see it alone, add --rerun {first.point},{first.replication} and choose another --out."
        )


def _numbers(option: str, text: str) -> list[float]:
    try:
        numbers = [float(part) for part in text.replace(";", ",").replace(",", " ").split()]
    except ValueError:
        numbers = []
    if not numbers or not all(abs(number) < 1e15 for number in numbers):
        raise InputError(f"{option} takes finite numbers with commas between them, not '{text}'")
    return numbers


@app.command()
def layout(
    scenario: ScenarioName,
    move: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Sensors or transmitters to place; * matches any text.")
    ] = None,
    area: Annotated[
        str | None, typer.Option(metavar="XMIN,YMIN,XMAX,YMAX", help="Where they may stand, and what is mapped.")
    ] = None,
    keep_out: Annotated[
        list[str] | None, typer.Option(metavar="X,Y,X,Y,X,Y", help="A polygon where they may not.")
    ] = None,
    spacing: Annotated[
        float, typer.Option(min=0, max=1e15, metavar="M", help="Their least distance from any other node.")
    ] = 0,
    connected: Annotated[
        bool, typer.Option("--connected", help="Keep every node within the network's radio range.")
    ] = False,
    sites: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Choose among the candidate sites in this table.")
    ] = None,
    height: Annotated[
        float | None,
        typer.Option(metavar="Z", help="In three dimensions, the z of the maps. The targets' median if not given."),
    ] = None,
    worst_case: Annotated[
        bool, typer.Option("--worst-case", help="Minimise the worst target's bound, not the mean.")
    ] = False,
    replications: Annotated[
        int, typer.Option(min=0, metavar="N", help="Paired simulations that check the proposal.")
    ] = 40,
    effort: Annotated[float, typer.Option(min=0.01, max=1e6, metavar="X", help="Scales the length of the search.")] = 1,
    sets: Sets = None,
    seed: Seed = None,
    backend: Backend = "local",
    address: Address = None,
    workers: Workers = None,
    out: Out = None,
) -> None:
    """Map where a layout can see, and with --move, find a better one."""
    from testbed.hosting.backends import check_backend
    from testbed.layouts.design import design_layout
    from testbed.layouts.request import Request
    from testbed.reports.layout import findings
    from testbed.scenario.shipped import locate

    check_backend(backend, address)
    request = Request(
        move=move or [],
        area=_numbers("--area", area) if area else None,
        keep_out=[_numbers("--keep-out", each) for each in keep_out or []],
        spacing=_numbers("--spacing", str(spacing))[0],
        connected=connected,
        sites=sites,
        height=None if height is None else _numbers("--height", str(height))[0],
        worst_case=worst_case,
        replications=replications,
        effort=_numbers("--effort", str(effort))[0],
        backend=backend,
        address=address,
        workers=workers,
    )
    folder = out or unused_folder(f"{Path(scenario).stem}.layout")
    require_free(folder)
    with progress_bar("Layout") as progress:
        found = design_layout(_load(scenario, sets, seed), locate(scenario), request, folder, progress)
    say("\n".join([*findings(found), f"Scenario: {folder / 'scenario.yaml'}", f"Report: {folder / 'report.html'}"]))


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result, study or layout.")],
    figures: Annotated[
        str | None, typer.Option(metavar="pdf|svg|png", help="Also write each figure to DIR/figures, 9 cm wide.")
    ] = None,
) -> None:
    """Write a folder's report.html again, and its figures for a paper."""
    from testbed.api.report import check_format, export_figures, rewrite_report

    check_format(figures)
    say(f"Report: {rewrite_report(folder)}")
    if figures is not None:
        say(f"Figures: {len(export_figures(folder, figures))} in {folder / 'figures'}")


def main() -> None:
    # The libraries make a million lasting objects, which the collector would go through again and again, and at exit.
    gc.set_threshold(PATIENCE)
    atexit.register(gc.freeze)
    logging.getLogger("testbed").addHandler(Notes())
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app(prog_name="testbed")
    except (InputError, RunError, OSError) as error:
        warn(f"error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        warn("error: out of memory")
        sys.exit(1)
