"""The metrics of one node's estimates, as tables."""

from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices, ranks_of
from fusion.kernels.compile import BLOCK
from fusion.kernels.threads import alongside, joined, over_blocks
from fusion.scoring.comparison import Comparison, NearPairs, Points, gospa_order
from fusion.scoring.identity import ClearMot, clear_mot, idf1
from fusion.state import PLANE, StateLayout
from nodes.ticks import PER_SECOND, to_ticks
from testbed.results.run_tables import TRAJECTORY_GOSPA
from testbed.scoring.settings import Metrics
from testbed.tables.writer import Columns, texts
from testbed.truth.paths import Truth

_KNOWN = 1e-9  # m: a smaller standard deviation is rounding error
_SINGULAR = 2e-12  # the same for the determinant of the correlations


class Scores(NamedTuple):
    steps: Columns
    targets: Columns
    summary: dict[str, float]


def mean(values: Floats) -> float:
    """Over the values that exist. NaN, written as an empty cell, if none does."""
    is_missing = np.isnan(values)
    present = values[~is_missing] if is_missing.any() else values
    return float(present.sum() / len(present)) if len(present) else np.nan


class Scorer:
    """Scores estimates against one truth at some sorted ticks. Without truth, only counts have values."""

    def __init__(self, truth: Truth | None, ticks: Indices, settings: Metrics, layout: StateLayout = PLANE) -> None:
        self._ticks, self._settings, self._has_truth = ticks, settings, truth is not None
        truth, self._axes = truth or Truth([], layout), layout.axes
        steps, paths, states = truth.sample(ticks)
        firsts: dict[str, int] = {}  # paths of one name are one target, with gaps
        named = np.array([firsts.setdefault(path.name, index) for index, path in enumerate(truth.paths)], np.int64)
        seen, owners = ranks_of(named[paths])
        self._paths = [truth.paths[index] for index in seen.tolist()]
        self._truth = Points(steps, owners, np.ascontiguousarray(states[layout.position].T))

    def score(self, estimates: Columns, *, is_causal: bool = True) -> Scores:
        """`estimates` are sorted by time, and each is at one of the ticks. Those that use later data have no delays."""
        settings, declared, times = self._settings, np.flatnonzero(estimates["declared"]), self._ticks / PER_SECOND
        positions = np.column_stack([estimates[axis][declared] for axis in self._axes])
        steps = np.searchsorted(self._ticks, to_ticks(estimates["time"][declared]))
        tracks = Points(steps, estimates["track"][declared], positions)
        compared = Comparison(self._truth, tracks, len(times), settings.cutoff, settings.order)
        beside = partial(alongside, is_worthwhile=len(steps) > BLOCK)
        ospa2, ospa, parts = beside(compared.ospa2), beside(compared.ospa), beside(compared.gospa)
        near = compared.near_pairs()
        identity, identity_f1 = clear_mot(self._truth, tracks, near, len(self._paths)), idf1(self._truth, tracks, near)
        switching = self._trajectory_gospa(tracks, near)
        del near  # which is as large as the estimates
        targets, squared_errors = self._per_target(compared, identity)
        gospa, localisation, missed, false = parts()
        per_step: Columns = {
            "time": times,
            "ospa": ospa(),
            "gospa": gospa,
            "localisation": localisation,
            "missed": missed,
            "false": false,
            "true_count": compared.true_counts,
            "estimated_count": compared.estimated_counts,
            "false_tracks": compared.false_tracks(),
        }
        summary = {
            "ospa": mean(per_step["ospa"]),
            "gospa": mean(gospa),
            "detection_delay": mean(targets["detection_delay"]),
            "localisation_delay": mean(targets["localisation_delay"]),
            "detected": mean(np.isfinite(targets["detection_delay"]).astype(float)),
            "localised": mean(np.isfinite(targets["localisation_delay"]).astype(float)),
            "false_tracks": mean(per_step["false_tracks"]),
            "rmse": mean(squared_errors) ** 0.5,
            "nees": self._mean_nees(compared, positions, estimates, declared),
            "ospa2": ospa2(),
            "switches": float(targets["switches"].sum()),
            "fragmentations": float(targets["fragmentations"].sum()),
            "rms_gospa": mean(gospa**2) ** 0.5,
            "mota": identity.mota,
            "idf1": identity_f1,
            **switching,
        }
        for key in () if is_causal else ("detection_delay", "localisation_delay"):
            summary[key], targets[key] = np.nan, np.full(len(targets[key]), np.nan)
        if not self._has_truth:
            per_step.update({key: np.full(len(times), np.nan) for key in per_step.keys() - {"time", "estimated_count"}})
            summary = dict.fromkeys(summary, np.nan)
        return Scores(per_step, targets, summary)

    def _trajectory_gospa(self, tracks: Points, near: NearPairs) -> dict[str, float]:
        settings = self._settings
        if settings.switch_cost is None:
            return {}
        from fusion.scoring.trajectory_gospa import trajectory_gospa  # its solvers are slow to load

        costs = (settings.cutoff, gospa_order(settings.order), settings.switch_cost)
        return dict(zip(TRAJECTORY_GOSPA, trajectory_gospa(self._truth, tracks, near, *costs), strict=True))

    def _mean_nees(self, compared: Comparison, positions: Floats, estimates: Columns, declared: Indices) -> float:
        def of_block(start: int, stop: int) -> Floats:
            targets, tracks = compared.targets[start:stop], compared.tracks[start:stop]
            errors = positions.take(tracks, axis=0) - self._truth.positions.take(targets, axis=0)
            return _nees(errors, estimates, declared[tracks])

        return mean(joined(over_blocks(of_block, len(compared.targets)))) if "x_std" in estimates else np.nan

    def _per_target(self, compared: Comparison, identity: ClearMot) -> tuple[Columns, Floats]:
        """Also the squared errors that count towards the RMSE."""
        settings, truth, count = self._settings, self._truth, len(self._paths)
        appeared = np.array([path.appears for path in self._paths], np.int64)
        ticks = np.append(self._ticks, np.nan)
        detected = compared.first_steps(count, settings.cutoff)
        localised = compared.first_steps(count, settings.localisation_gate)
        last = np.zeros(count, np.int64)
        np.maximum.at(last, truth.owners, truth.steps)
        owners = truth.owners[compared.targets]
        counted = truth.steps[compared.targets] >= localised[owners]
        squared_errors = compared.distances[counted] ** 2
        with np.errstate(invalid="ignore"):
            rmse = np.sqrt(
                np.bincount(owners[counted], squared_errors, count) / np.bincount(owners[counted], minlength=count)
            )
        return {
            "target": texts([path.name for path in self._paths]),
            "appeared": appeared / PER_SECOND,
            "followed_for": (ticks[last] - appeared) / PER_SECOND,
            "detection_delay": (ticks[detected] - appeared) / PER_SECOND,
            "localisation_delay": (ticks[localised] - appeared) / PER_SECOND,
            "rmse": rmse,
            "switches": identity.switches,
            "fragmentations": identity.fragmentations,
        }, squared_errors


def _nees(errors: Floats, estimates: Columns, rows: Indices) -> Floats:
    """e' P^-1 e for the error e of position and its stated covariance P. A consistent filter's mean is the number of
    dimensions. A height that is taken as known is left out, and so is a track with no spread over the ground."""
    axes = "xyz"[: errors.shape[1]]
    stds = np.array([estimates[f"{axis}_std"][rows] for axis in axes]).T
    is_stated = stds > _KNOWN
    xy, xz, yz = (
        estimates[f"{axes[a]}{axes[b]}_correlation"][rows] * (is_stated[:, a] & is_stated[:, b])
        if b < len(axes)
        else 0.0
        for a, b in combinations(range(3), 2)
    )
    x, y, z = (*np.divide(errors, stds, out=np.zeros(errors.shape), where=is_stated).T, 0.0)[:3]
    # Each axis given those before it: what is left of its variance, and of its error
    left_y = 1 - xy * xy
    with np.errstate(divide="ignore", invalid="ignore"):
        slope, y = (yz - xy * xz) / left_y, y - xy * x
        left_z, z = 1 - xz * xz - slope * slope * left_y, z - xz * x - slope * y
        squares = np.asarray(x * x + y * y / left_y + z * z / left_z)
    return squares[is_stated[:, :2].all(axis=1) & (left_y * left_z > _SINGULAR)]
