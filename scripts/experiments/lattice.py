"""Bruno and Moura's experiments: ROC curves, baselines, and K and Weibull clutter."""

import math
from typing import Any

import numpy as np
from scipy import special
from sections import table

from experiments.common import percent, runs, save
from fusion.random import Stream
from fusion.sensors.noise import NOISES
from testbed.reports.page import colours, legend, panels, styled

_SCANS = 20_000
_BASELINES = {"strategies.peak": {"filter": "peak"}, "strategies.peak-kalman": {"filter": "peak-kalman"}}


def _line(cells: int) -> dict[str, Any]:
    edge = [cells + 0.5, 0.5]
    return {"sensors.line.pixels": [cells, 1], "region.max": edge, "prior.birth.position.max": edge}


def _right_cell(result: Any) -> dict[str, str]:
    pairs = result.estimates.merge(result.truth, on="time")
    return {f"`{name}`": percent(rows.x_x == rows.x_y) for name, rows in pairs.groupby("strategy", sort=False)}


def _draw_tracks(axes: Any, result: Any, title: str) -> dict[str, Any]:
    entries = {"truth": axes.plot(result.truth.time, result.truth.x, "k+")[0]}
    for name, colour in colours(list(result.summary.strategy)).items():
        track = result.estimates.query(f"strategy == '{name}' and declared")
        entries[name] = axes.plot(track.time, track.x, "o", color=colour, mfc="none", ms=6 if name == "grid" else 3)[0]
    axes.set(title=title, xlabel="scan", ylabel="cell")
    return entries


def gaussian() -> None:
    rows, thresholded = [], {"strategies.thresholded": {"filter": "grid", "detect_above": 1.5}}
    with styled():
        figure, (roc, tracks) = panels(2, 2, 3.6)
        for snr in (10, 6, 3):
            (result,) = runs(
                "lattice",
                1,
                {"duration": _SCANS, "sensors.line.noise.std": 10 ** (-snr / 20), **thresholded, **_BASELINES},
            )
            grid = result.estimates.query("strategy == 'grid'").sort_values("existence", ascending=False)
            present = grid.time.isin(result.truth.time).to_numpy()
            false_alarms, detections = np.cumsum(~present) / (~present).sum(), np.cumsum(present) / present.sum()
            roc.plot(false_alarms, detections, label=f"{snr} dB")
            rows.append(
                {
                    "SNR (dB)": snr,
                    **_right_cell(result),
                    "Detected at 10% false alarms": percent(np.interp(0.1, false_alarms, detections)),
                }
            )
        roc.set(title="ROC of the grid filter", xlabel="probability of false alarm", ylabel="probability of detection")
        roc.legend()
        (result,) = runs("lattice", 1, {"duration": 60, "sensors.line.noise.std": 10**-0.5, **_line(300), **_BASELINES})
        legend(figure, _draw_tracks(tracks, result, "300 cells at 10 dB"))
        table(rows)
        save(figure, "lattice")


def _envelope_density(kind: str, envelope: Any, shape: float = 1.5) -> Any:
    """Equations 21 to 24, with unit power in each quadrature."""
    if kind == "k":
        b = math.sqrt(2 * shape)
        return (
            b ** (shape + 1)
            * envelope**shape
            / (2 ** (shape - 1) * math.gamma(shape))
            * special.kv(shape - 1, b * envelope)
        )
    a = (math.gamma(1 + 2 / shape) / 2) ** (shape / 2)
    return a * shape * envelope ** (shape - 1) * np.exp(-a * envelope**shape)


def clutter() -> None:
    rows = []
    with styled():
        figure, axes = panels(4, 2)
        for histogram, tracks, (kind, snr) in zip(axes[:2], axes[2:], (("k", 6), ("weibull", 10)), strict=True):
            histogram.hist(
                np.abs(NOISES[kind](std=1, shape=1.5).standard(8000, Stream(1))),
                60,
                (0, 6),
                density=True,
                color="#9ecae1",
            )
            histogram.plot(envelope := np.linspace(0.01, 6, 200), _envelope_density(kind, envelope), color="#222222")
            histogram.set(title=f"{kind}, shape 1.5", xlabel="envelope", ylabel="density")
            noise = {"type": kind, "std": 10 ** (-snr / 20), "shape": 1.5}
            setting = {**_line(64), "sensors.line.noise": noise}
            gaussian = {"filter": "grid", "assume": {"sensors.line.noise": {"type": "gaussian", "std": noise["std"]}}}
            (result,) = runs(
                "lattice",
                1,
                {**setting, "duration": _SCANS, "strategies": {"matched": {"filter": "grid"}, "gaussian": gaussian}},
            )
            rows.append({"Clutter": kind, "SNR (dB)": snr, **_right_cell(result)})
            entries = _draw_tracks(tracks, next(runs("lattice", 1, {**setting, "duration": 60})), f"{kind} at {snr} dB")
        legend(figure, entries)
        table(rows)
        save(figure, "clutter")
