"""The sections of a run's report that show truth, measurements and tracks."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection

from testbed.reports.page import COLOURS, MOST_LABELS, Section, colours, legend, logarithmic, mark_sites, panels
from testbed.reports.run_view import RunView
from testbed.results.stored import read_stored

_MOST_POINTS = 60_000  # in one picture, beyond which it only gets slower
_MOST_FILM_FRAMES = 300  # keeps the page small
_UNITS = {"doppler": "Doppler (Hz)", "range": "bistatic range (m)", "bearing": "bearing (degrees)"}


def _lines(table: pd.DataFrame, key: str, x: str, y: str) -> list[Any]:
    return [group[[x, y]].to_numpy() for _, group in table.groupby(key, sort=False)]


def overview(run: RunView) -> Section:
    figure, axes = panels(
        len(run.colours),
        2 if len(run.colours) in (2, 4) else 3,
        5 if len(run.colours) < 3 else 3.8,
        sharex=True,
        sharey=True,
    )
    entries: dict[str, Any] = {"truth": "#222222"}
    for each, (name, colour) in zip(axes, run.colours.items(), strict=True):
        each.add_collection(
            LineCollection(_lines(run.truth, "target", "x", "y"), colors="#222222", linewidths=1, zorder=3)
        )
        points = run.declared[name][:: len(run.declared[name]) // _MOST_POINTS + 1]
        each.scatter(points.x, points.y, s=12 if len(points) < 3000 else 2, c=colour, alpha=0.7, linewidths=0)
        for view in run.scene["views"].values():
            if "outline" in view:
                each.fill(*np.transpose(view["outline"]), facecolor="#f3f4f6", edgecolor="#b8bec7", zorder=0)
        sensors = {
            key: site for key, site in run.scene["sensors"].items() if "outline" not in run.scene["views"].get(key, {})
        }
        for label, sites, marker, shade in (
            ("sensor", sensors, "^", "#555555"),
            ("transmitter", run.scene["transmitters"], "*", "#B22222"),
        ):
            if sites:
                entries[label] = mark_sites(each, sites, marker, shade)
        each.set(title=name, xlabel="x (m)")
        each.margins(0.08)
        each.locator_params(nbins=5)
    if max(spans := [np.ptp(axes[0].get_xlim()), np.ptp(axes[0].get_ylim())]) < 8 * min(spans):
        for each in axes:
            each.set_aspect("equal")
    axes[0].set_ylabel("y (m)")
    legend(figure, entries)
    return Section("Map", "Dots are declared tracks.", figure)


def animation(run: RunView) -> Section | None:
    times = np.unique(run.metrics.time)
    points = pd.concat([run.truth[["x", "y"]], *(table[["x", "y"]] for table in run.declared.values())]).to_numpy(float)
    if not len(points):
        return None
    most = max(min(_MOST_FILM_FRAMES, 3 * _MOST_POINTS * len(times) // len(points)), 2)
    times = times[:: -(-len(times) // most)]
    low, high = np.quantile(points, [0.002, 0.998], axis=0)
    sites = [site for name, site in run.scene["sensors"].items() if site and name not in run.scene["views"]]
    low, high = np.min([low, *sites], axis=0), np.max([high, *sites], axis=0)
    margin = max(0.05 * (high - low).max(), 0.5)
    digits = int(2 - np.floor(np.log10(margin)))

    def film(table: pd.DataFrame, ids: Any) -> list[list[Any]]:
        rows = table.assign(id=ids, x=table.x.round(digits), y=table.y.round(digits))[table.time.isin(times)]
        frames: dict[float, list[Any]] = {time: [] for time in times.tolist()}
        for time, *row in rows[["time", "id", "x", "y"]].itertuples(index=False):
            frames[time].append(row)
        return list(frames.values())

    content = {
        "times": times.tolist(),
        "box": [*(low - margin).tolist(), *(high + margin).tolist()],
        "sites": sites,
        "colours": COLOURS,
        "truth": film(run.truth, pd.factorize(run.truth.target)[0]),
        "strategies": [{"name": name, "frames": film(table, table.track)} for name, table in run.declared.items()],
    }
    return Section(
        "Over time", "Rings are targets, numbered dots are declared tracks, and squares are sensors.", animation=content
    )


def measurements(run: RunView) -> Section | None:
    files = run.recordings("detections.csv")
    table = pd.DataFrame(read_stored(files[0], ["time", "sensor"]) if files else {})
    quantities = [name for name in table if name not in ("time", "sensor", "transmitter")]
    if not len(table) or not quantities:
        return None
    table, shades = table[:: len(table) // _MOST_POINTS + 1], colours(list(run.scene["sensors"]))
    figure, axes = panels(len(quantities), sharex=True)
    for each, name in zip(axes, quantities, strict=True):
        each.scatter(
            table.time,
            table[name],
            c=table.sensor.map(shades).fillna("#777777"),
            s=14 if len(table) < 1500 else 3,
            linewidths=0,
        )
        each.set_ylabel(_UNITS.get(name, name))
    axes[-1].set_xlabel("time (s)")
    reporting = set(table.sensor)
    legend(figure, {name: shade for name, shade in shades.items() if name in reporting})
    return Section("Measurements", "Detections of targets and clutter, by sensor.", figure)


def existence(run: RunView) -> Section:
    figure, (axes,) = panels()
    counts = run.metrics.drop_duplicates("time")
    for name, colour in run.colours.items():
        table = run.estimates[name]
        if run.has_many:
            axes.plot(table.groupby("time").existence.sum().reindex(counts.time, fill_value=0), color=colour)
        else:
            axes.plot(table.time, table.existence, color=colour)
    axes.plot(counts.time, counts.true_count, color="#222222", lw=1, drawstyle="steps-post", zorder=1)
    if not run.has_many:
        axes.axhline(run.scene["threshold"], color="#999999", ls=":")
    axes.set(xlabel="time (s)", ylabel="expected number of targets" if run.has_many else "probability of existence")
    legend(figure, {**run.colours, "truth": "#222222"})
    return Section(
        "Existence",
        "The sum of the tracks' existence." if run.has_many else "A track is declared above the dotted line.",
        figure,
    )


def ospa(run: RunView) -> Section | None:
    metrics = run.metrics
    if metrics.ospa.isna().all():
        return None
    figure, (axes,) = panels()
    for name, table in metrics.groupby("strategy", sort=False):
        axes.plot(table.time, table.ospa, color=run.colours[name])
    axes.set(xlabel="time (s)", ylabel="OSPA (m)", ylim=(0, None))
    legend(figure, run.colours)
    return Section("OSPA", "It equals the cutoff while a lone target has no track.", figure)


def errors(run: RunView) -> Section | None:
    if not len(run.truth):
        return None
    figure, (axes,) = panels()
    truth, bound = run.truth[["time", "target", "x", "y"]], run.bound
    chosen = truth[truth.target.isin(truth.target.unique()[: 4 * MOST_LABELS])] if run.has_many else truth
    times = np.unique(run.metrics.time)
    for name, colour in run.colours.items():
        pairs = chosen.merge(run.declared[name][["time", "x", "y"]], on="time")
        nearest = (
            pairs.assign(error=np.hypot(pairs.x_x - pairs.x_y, pairs.y_x - pairs.y_y))
            .groupby(["time", "target"])
            .error.min()
        )
        axes.plot(nearest.groupby("time").median().reindex(times), color=colour, marker=".", ms=3, lw=1)
    bounds = bound.pivot_table("bound", "time", "strategy", "median").reindex(times)
    distinct = bounds.T.drop_duplicates().T
    for name in distinct:
        axes.plot(distinct[name], color="#222222" if distinct.shape[1] == 1 else run.colours[name], ls="--", lw=1.2)
    axes.set(xlabel="time (s)", ylabel="position error (m)")
    if any((np.nan_to_num(line.get_ydata()) > 0).any() for line in axes.lines):
        logarithmic(axes.yaxis)
    legend(figure, run.colours)
    text = "The distance from the target to the nearest declared track" + (
        "; the median over targets. " if run.has_many else ". "
    )
    text += (
        "Dashed is the posterior Cramér-Rao bound on the root mean square error, which one run can dip under."
        * bool(len(bound))
    )
    return Section("Error against the bound", text, figure)
