"""Each hot kernel against a floor: drawing its random numbers, and copying as many bytes as it must touch."""

import re
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from sections import table

import testbed
from benchmarks.timing import fastest
from fusion.densities.mixture import Mixture
from fusion.densities.particles import Particles, gather
from fusion.densities.weights import Weights
from fusion.filters.updater import Hypotheses
from fusion.kernels import (
    bistatic,
    cells,
    detections,
    draws,
    gaussians,
    hypotheses,
    merging,
    particles,
    pixels,
    resampling,
)
from fusion.kernels.compile import FLAGS
from fusion.random import Stream
from fusion.state import PLANE

_PARTICLES, _COMPONENTS, _CALLS = 10_000, 1000, 50


def _widest_vectors(kernel: Any) -> str:
    """Compiled afresh, since numba cannot show the assembly of cached code."""
    fresh = numba.njit(**FLAGS)(kernel.py_func)
    fresh.compile(kernel.signatures[0])
    assembly = fresh.inspect_asm(kernel.signatures[0])
    widths = {
        bits
        for name, bits in (("xmm", 128), ("ymm", 256), ("zmm", 512), (r"v\d+\.2d", 128))
        if re.search(rf"\t(v?\w*(mul|add|max|gather)\w*p[ds]|vp\w+|f\w+)\t.*{name}", assembly)
    }
    return f"{max(widths)} bits" if widths else "none"


def against_floors() -> None:
    stream, doppler = Stream(1), testbed.load("doppler")
    prior, receiver = doppler.prior, doppler.suite.models["rx1"]["tx"]
    states, scan = prior.draw_births(_PARTICLES, stream), np.array([[-50.0], [70.0]])
    values, ratios = receiver.values(states), receiver.log_likelihood_ratio(scan, states)
    cloud, out = Particles(PLANE, states, ratios), np.empty(_PARTICLES)
    weights = cloud.weights
    parents, mixture = (
        weights.parents(_PARTICLES, 0.5),
        Mixture.empty(PLANE).with_births(prior, _COMPONENTS, (0.0, 1.0), stream),
    )
    derivatives = (receiver.values(mixture.means), *receiver.derivatives(mixture.means))
    forks = Hypotheses(mixture, receiver, scan)
    kept = hypotheses.prune(1, forks.weights / forks.weights.sum(), _COMPONENTS, 0.0)

    def on_frame(name: str, sensor: str = "camera") -> Callable[[], Any]:
        scenario = testbed.load(name)
        camera, spots = scenario.suite.models[sensor][""], scenario.prior.draw_births(_PARTICLES, stream)
        frame = camera.draw(spots[:, :1].copy(), stream)
        return lambda: camera.log_likelihood_ratio(frame, spots)

    scan_terms = (
        receiver.unlimited_probability(states),
        scan,
        receiver.space,
        receiver.log_clutter,
        np.zeros(len(scan)),
        out,
    )
    # As among many Doppler receivers: each component has a dozen detections in its gate, and a track 300 components.
    crowded = np.linspace(-300, 300, 37)[:, None]
    expected, variances, cross = gaussians.predict_measurement(mixture.rows, mixture.covariances, *derivatives)
    root, misses = gaussians.factorise_innovation(variances / 100, receiver.space, cross), np.full(_COMPONENTS, 0.1)
    gating = (mixture.weights, expected, root, 1 - misses, misses, crowded, receiver.space, receiver.log_clutter)
    tracks, groups = forks.posterior(*kept).take(np.arange(900)), np.empty(900, np.int64)
    clustering = (0, 3, tracks.rows, tracks.components, 300 * np.arange(4), np.ones(3, bool), 0.7, groups)
    # name: the kernel, a call of it, items, normal draws per item, numbers read or written per item
    cases: dict[str, tuple[Any, Callable[[], Any], int, int, int]] = {
        "Move": (particles.move_linear, lambda: prior.move(states, 0, 6, stream), _PARTICLES, 4, 8),
        "Doppler": (bistatic.doppler, lambda: receiver.values(states), _PARTICLES, 0, 5),
        "Ratio of two detections": (
            detections.log_ratio,
            lambda: detections.log_ratio(0, _PARTICLES, values, *scan_terms),
            _PARTICLES,
            0,
            2,
        ),
        "Ratio of a point": (pixels.point_ratio, on_frame("pixel"), _PARTICLES, 0, 6),
        "Ratio of a 5 by 5 blur": (pixels.blur_ratio, on_frame("swarm"), _PARTICLES, 0, 54),
        "Ratio of 11 by 11 radar cells": (cells.joint_ratio, on_frame("spawn", "radar"), _PARTICLES, 0, 248),
        "Weights from logs": (resampling.exponentiate, lambda: Weights.from_logs(ratios), _PARTICLES, 0, 2),
        "Systematic resampling": (resampling.systematic, lambda: weights.parents(_PARTICLES, 0.5), _PARTICLES, 0, 2),
        "Gather": (resampling.gather, lambda: gather(states, parents), _PARTICLES, 0, 9),
        "Moments": (particles.moments, cloud.overall_moments, _PARTICLES, 0, 5),
        "Kalman prediction": (gaussians.predict_block, lambda: mixture.moved(prior.motion, 6), _COMPONENTS, 0, 40),
        "Second-order terms": (
            gaussians.predict_measurement,
            lambda: gaussians.predict_measurement(mixture.rows, mixture.covariances, *derivatives),
            _COMPONENTS,
            0,
            43,
        ),
        "Kalman update": (hypotheses.kalman_update, lambda: forks.posterior(*kept), _COMPONENTS, 0, 48),
        "Gating": (hypotheses.gate, lambda: hypotheses.gate(*gating), len(hypotheses.gate(*gating)[0]), 0, 4),
        "Grouping within tracks": (merging.cluster_each, lambda: merging.cluster_each(*clustering), 900, 0, 24),
    }
    rows = []
    for name, (kernel, call, items, normals, numbers) in cases.items():
        source, copy, noise = np.ones(items * numbers // 2), np.empty(items * numbers // 2), np.empty(items * normals)

        def floor(source: Any = source, copy: Any = copy, noise: Any = noise) -> None:
            np.copyto(copy, source)
            draws.fill_normal(0, len(noise), 1, 0.0, 1.0, noise)

        ours, least = (1e9 * seconds / items for seconds in fastest({"ours": call, "floor": floor}, _CALLS).values())
        rows.append(
            {
                "Kernel": name,
                "ns per item": ours,
                "Floor": least,
                "Ratio": ours / least,
                "Vectors": _widest_vectors(kernel),
            }
        )
    generator = np.random.default_rng(1)
    normal = fastest(
        {"ours": lambda: stream.normal(_PARTICLES), "numpy": lambda: generator.standard_normal(_PARTICLES)}, _CALLS
    )
    table(rows)
    table([{f"ns per normal draw, {name}": 1e9 * seconds / _PARTICLES for name, seconds in normal.items()}])
