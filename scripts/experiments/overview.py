"""The README's picture."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm

from experiments.common import runs, save
from testbed.layouts.design import design_layout
from testbed.layouts.request import Request
from testbed.reports.page import COLOURS, mark_sites, panels, styled


def picture() -> None:
    (doppler,), (swarm,) = runs("doppler", 1, None, ["mixture"]), runs("swarm", 1, {"duration": 70})
    with tempfile.TemporaryDirectory() as folder, styled():
        swarm.write_inputs(Path(folder))
        area = [-10_000, -10_000, 10_000, 10_000]
        layout = design_layout("doppler", {}, Request(area=area), Path(folder, "layout"), lambda _: None)["layouts"][
            "current"
        ]
        figure, (tracks, frame, bound) = panels(3, 3, 3.6)
        tracks.plot(doppler.truth.x, doppler.truth.y, color="#222222", lw=1)
        tracks.scatter(*doppler.estimates.query("declared")[["x", "y"]].to_numpy().T, s=10, color=COLOURS[0])
        frame.imshow(np.load(Path(folder, "recording/camera.npy"))[-1], cmap="gray", origin="lower")
        for _, track in swarm.estimates.query("declared").groupby("track"):
            frame.plot(track.x, track.y, color="#FFD000", lw=1.6)
        bound.imshow(
            layout["maps"]["bound"], origin="lower", extent=(*area[::2], *area[1::2]), norm=LogNorm(), cmap="YlGnBu"
        )
        for axes in (tracks, bound):
            mark_sites(axes, layout["sensors"], "^", COLOURS[1])
            mark_sites(axes, layout["transmitters"], "*", "#B22222")
            axes.set(xlim=area[::2], ylim=area[1::2], aspect="equal")
        titles = ("Tracking on Doppler alone", "Twenty targets under the noise", "Where the layout sees best (light)")
        for axes, title in zip((tracks, frame, bound), titles, strict=True):
            axes.set(title=title, xticks=[], yticks=[], frame_on=False)
        save(figure, "overview")
