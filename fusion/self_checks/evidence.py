"""Scans, and the tracks that a filter held just before each, in the arrays that the tests work on."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from typing import NamedTuple

import numpy as np

from fusion.arrays import Flags, Floats, Indices
from fusion.densities.base import columns_of, starts_of
from fusion.kernels.consistency import follow_tracks
from fusion.kernels.detections import HIGH, LOW, PERIOD, STD, TINY
from fusion.kernels.gaussians import predict_measurement
from fusion.kernels.hypotheses import share_within_limits
from fusion.motion import linear_models
from fusion.prior import Prior
from fusion.self_checks.key_sets import KeySets
from fusion.sensors.composed import ComposedModel
from fusion.sensors.detection import DetectionModel

_FOLLOWED = 0.5  # the existence above which a track is followed
_CAUTION = 3.0  # times the filter's covariance to start with, since that is too small if the noise is understated
_INSIDE, _OUTSIDE = 0.95, 0.01  # shares of a track in a sensor's view
_SELDOM = 0.3  # a sensor that sees no track more often than this may still see new targets well
_SUREST = 0.99  # of a detection, and of survival: one miss must not outweigh all else
_UNLIMITED = 1e6  # standard deviations, beyond which the extent of a quantity is no limit
# Read-outs within which a detected target is taken to get a track: if one scan can fix a position, and if none can
_HINDSIGHT, _SLOW_HINDSIGHT = 2, 5


class Scan(NamedTuple):
    time: float
    sensor: str
    model: DetectionModel
    detections: Floats


class Stretch(NamedTuple):
    """Scans that one filter took in a row, and its read-outs from just before the first to a little after the last."""

    scans: list[Scan]
    times: Floats  # of the read-outs
    counts: Indices  # of the tracks in each
    labels: Floats
    existence: Floats
    means: Floats  # (tracks, size)
    covariances: Floats  # (tracks, dimensions, dimensions), of position


class Trial(NamedTuple):
    """Multiples of what is stated."""

    noise: Floats  # of standard deviations, by sensor and quantity
    detection: Floats  # by sensor
    process: float  # of the standard deviation of the process noise
    curvature: float = 1.0  # of that of the error from linearising, which is known only roughly


class Fit(NamedTuple):
    """See `follow_tracks`."""

    log_likelihood: float
    due: Floats
    hits: Floats
    stds: Floats
    residuals: Floats
    squares: Floats
    shares: Floats


class _Rows(NamedTuple):
    """One for each scan and each track that was likely before it."""

    scans: Indices
    tracks: Indices
    existence: Floats
    lead: Floats  # the time since the read-out
    age: Floats  # the least time for which the track has been known
    means: Floats
    covariances: Floats


class Evidence:
    def __init__(self, stretches: Sequence[Stretch], prior: Prior) -> None:
        self.prior, scans = prior, [scan for each in stretches for scan in each.scans]
        self.models = {scan.sensor: scan.model for scan in scans}
        numbers = {sensor: number for number, sensor in enumerate(self.models)}
        self.scan_sensors = np.array([numbers[scan.sensor] for scan in scans])
        self.counts = np.array([len(scan.detections) for scan in scans])
        self.sizes = np.array([len(model.space) for model in self.models.values()])
        self.rates = np.array([model.clutter_rate for model in self.models.values()], float)
        spaces = np.zeros((len(numbers), self.sizes.max(), 4))
        for space, model in zip(spaces, self.models.values(), strict=True):
            space[: len(model.space)] = model.space
        self.stds, times = spaces[:, :, STD], np.array([scan.time for scan in scans])
        kinds: dict[object, tuple[int, ...]] = defaultdict(tuple)
        for number, model in enumerate(self.models.values()):
            kinds[type(model), model.columns] += (number,)
        self.sensor_sets = KeySets.of_sensors(list(kinds.values()))
        self.quantity_sets = KeySets.of_quantities(list(kinds.values()), self.sizes.tolist())

        rows, self.unsettled = _rows(stretches, prior)
        self.row_scans, self.row_sensors, self.existence = rows.scans, self.scan_sensors[rows.scans], rows.existence
        order = np.argsort(rows.tracks, kind="stable")
        starts = np.ones(len(order), bool)
        starts[order[1:]] = (np.diff(rows.tracks[order]) > 0) | (np.diff(rows.scans[order]) > 1)
        self.tracks, self.credible_share = (
            rows.tracks,
            _credible_share(stretches, prior, rows.tracks.max(initial=0) + 1),
        )
        references, covariances = _predicted(rows, prior)
        linearised = self._linearise(scans, references, covariances)
        self.gradients, self.floors = linearised[1:]
        self._rows = (rows.tracks, starts, references, _CAUTION * covariances, *linearised)
        self._scans = (
            starts_of(np.bincount(rows.scans, minlength=len(scans))),
            starts_of(self.counts),
            self.sizes[self.scan_sensors],
            spaces[self.scan_sensors, :, PERIOD],
        )
        self._motion = _transitions(np.maximum(np.diff(times, prepend=times[0]), 0), prior)
        self._detections = np.zeros((self.counts.sum(), self.sizes.max()))
        for scan, start in zip(scans, self._scans[1].tolist(), strict=False):
            self._detections[start : start + len(scan.detections), : len(scan.model.space)] = scan.detections
        self._log_clutter = self._background(scans)

    def by_sensor(self, values: Floats | Flags) -> Floats:
        """Sums over rows."""
        sums = np.empty((len(self.models), *values.shape[1:]))
        for column, own in zip(np.atleast_2d(values.T), np.atleast_2d(sums.T), strict=True):
            own[:] = np.bincount(self.row_sensors, column, len(own))
        return sums

    def by_scan(self, values: Floats) -> Floats:
        return np.bincount(self.row_scans, values, len(self.counts)).astype(float)

    @property
    def as_stated(self) -> Trial:
        return Trial(np.ones(self.stds.shape), np.ones(len(self.stds)), 1.0)

    def fit(self, trial: Trial) -> Fit:
        factors = np.where(self.is_inside, trial.detection[self.row_sensors], 1.0)
        probabilities = np.minimum(self.probabilities * factors, _SUREST) * self.is_usable
        variances = ((trial.noise * self.stds) ** 2)[self.scan_sensors]
        data = (
            self.prior.layout.kinematic_rows,
            self._scans,
            self._motion,
            self._rows,
            self._detections,
            self._log_clutter,
        )
        return Fit(*follow_tracks(*data, variances, probabilities, trial.process**2, trial.curvature**2))

    def _linearise(self, scans: list[Scan], references: Floats, covariances: Floats) -> tuple[Floats, Floats, Floats]:
        """The values, gradients and linearisation variances of the rows. It also finds which are in view."""
        (count, size), width = references.shape, self.stds.shape[1]
        # Copies of a model that differ only in their map of clutter share a geometry.
        keys = [id(scan.model.geometry if isinstance(scan.model, ComposedModel) else scan.model) for scan in scans]
        models = {key: scan.model for key, scan in zip(keys, scans, strict=True)}
        numbers = {key: number for number, key in enumerate(models)}
        owners = np.array([numbers[key] for key in keys])[self.row_scans]
        order, edges = np.argsort(owners, kind="stable"), starts_of(np.bincount(owners, minlength=len(models))).tolist()
        values, shares, peaks = np.zeros((width, count)), np.full(count, np.nan), np.ones(count)
        gradients, hessians = np.zeros((width, size, count)), np.zeros((width, size, size, count))
        states, spreads = references[order].T, np.ascontiguousarray(covariances[order].transpose(1, 2, 0))
        parts = [(model, slice(*ends)) for model, *ends in zip(models.values(), edges, edges[1:], strict=False)]
        parts = [(model, part) for model, part in parts if part.stop > part.start]
        for model, part in parts:
            own, measured = np.ascontiguousarray(states[:, part]), len(model.space)
            # A plug-in that serves only particle filters may need more of a state than this. Its rows stay unused.
            with nullcontext() if isinstance(model, ComposedModel) else suppress(Exception):
                for whole, found in zip((values, gradients, hessians), model.values_and_derivatives(own), strict=True):
                    whole[:measured, ..., part] = found
                peaks[part] = model.unlimited_probability(own)
                shares[part] = model.probabilities_of_gaussians(own, np.ascontiguousarray(spreads[..., part]))[1]
        kinematic = self.prior.layout.kinematic_rows
        bent, curvature, _ = predict_measurement(kinematic, spreads, values, np.zeros(gradients.shape), hessians)
        floors = np.einsum("aan->an", curvature) + (bent - values) ** 2
        variances = np.einsum("abn,bcn,acn->an", gradients, spreads, gradients) + floors
        for model, part in parts:
            measured = len(model.space)
            shares[part] *= share_within_limits(
                values[:measured, part].copy(), variances[:measured, part].copy(), model.space
            )
        back = np.argsort(order)
        values, floors, shares, peaks = values.T[back], floors.T[back], shares[back], peaks[back]
        is_known = np.isfinite(shares + floors.sum(axis=1))
        shares = np.where(is_known, shares, 0.0)
        # Whether a track on an edge is seen is not a fresh draw at each scan, so there misses count for little.
        self.is_inside = (shares > _INSIDE * peaks) & (peaks > 0)
        self.probabilities = np.where(self.is_inside, shares, np.minimum(shares, 0.5))
        self.most_probable = np.where(
            self.is_inside, shares, np.where(is_known, np.minimum(2 * shares, np.maximum(peaks, shares)), 1)
        )
        highest = np.zeros(len(self.models))
        np.maximum.at(highest, self.row_sensors, np.maximum(peaks, shares))
        self.unsettled = self.unsettled * np.where(highest > _SELDOM, highest, 1)[self.scan_sensors]
        self.is_usable = (shares > _OUTSIDE) & bool(linear_models(self.prior.motion))
        return values, np.ascontiguousarray(gradients.transpose(2, 0, 1)[back]), floors

    def _background(self, scans: list[Scan]) -> Floats:
        """The log density at each detection of all that is not followed. It is as high as the counts suggest, so that
        understated clutter does not pass for noise."""
        spare = self.counts - self.by_scan(self.existence * self.probabilities * self.is_usable)
        scanned = np.bincount(self.scan_sensors)
        rates = np.maximum(np.maximum(np.bincount(self.scan_sensors, spare), 1) / scanned, self.rates)
        log_densities = np.log(rates) - [_log_volume(model) for model in self.models.values()]
        found = log_densities[self.scan_sensors].repeat(self.counts)
        self.has_map = np.zeros(len(self.models), bool)
        for scan, sensor, start in zip(scans, self.scan_sensors.tolist(), self._scans[1].tolist(), strict=False):
            if (discounts := scan.model.clutter_discounts(scan.detections)) is not None:
                found[start : start + len(discounts)] -= np.log(np.clip(discounts, TINY, 1))
                self.has_map[sensor] = True
        return found


def _log_volume(model: DetectionModel) -> float:
    return sum(math.log(min(row[HIGH] - row[LOW], _UNLIMITED * row[STD])) for row in model.space.tolist())


def _credible_share(stretches: Sequence[Stretch], prior: Prior, tracks: int) -> float:
    """The share of this many tracks that the prior can account for. A filter that is told of no clutter makes a track
    of every false detection."""
    expected = sum(
        max(prior.initial_targets, each.existence[: each.counts[0]].sum())
        + prior.births_per_period * float(np.ptp(each.times)) / prior.period
        for each in stretches
    )
    return min((expected + 3 * math.sqrt(expected) + 2) / tracks, 1.0)  # three standard deviations of a Poisson number


def _rows(stretches: Sequence[Stretch], prior: Prior) -> tuple[_Rows, Floats]:
    """Also, for each scan, the number of further targets that there may have been, by what the filter found next."""
    parts, unsettled, scans_before, tracks_before = [], [], 0, 0
    for each in stretches:
        times, read_outs = np.array([scan.time for scan in each.scans]), len(each.times)
        read_out_of = np.arange(read_outs).repeat(each.counts)
        likely = np.flatnonzero(each.existence > _FOLLOWED)
        _, firsts, tracks = np.unique(each.labels[likely], return_index=True, return_inverse=True)
        # Number 0 stands for the time before the first read-out, which has no tracks.
        latest = np.searchsorted(each.times, times)
        chosen, starts = columns_of(starts_of(np.bincount(read_out_of[likely] + 1, minlength=read_outs + 1)), latest)
        scans, kept = np.arange(len(times)).repeat(np.diff(starts)), likely[chosen]
        read_at, since = each.times[read_out_of[kept]], each.times[read_out_of[likely[firsts]]][tracks[chosen]]
        step = (each.times[-1] - each.times[0]) / (read_outs - 1) if read_outs > 1 else prior.period
        parts.append(
            _Rows(
                scans + scans_before,
                tracks[chosen] + tracks_before,
                each.existence[kept],
                times[scans] - read_at,
                np.where(since > each.times[:1], read_at - since + step, read_at + step),
                each.means[kept],
                each.covariances[kept],
            )
        )
        is_slow = all(len(scan.model.space) < prior.layout.dimensions for scan in each.scans)
        hindsight = _SLOW_HINDSIGHT if is_slow else _HINDSIGHT
        totals = np.bincount(read_out_of + 1, each.existence, read_outs + 1 + hindsight)
        totals[0] = prior.initial_targets
        totals[read_outs + 1 :] = totals[read_outs] + prior.births_per_period * step / prior.period
        most = np.maximum(totals[latest], totals[latest + hindsight])
        unsettled.append(np.maximum(most - np.bincount(scans, each.existence[kept], len(times)), 0))
        scans_before, tracks_before = scans_before + len(times), tracks_before + len(firsts)
    return _Rows(*map(np.concatenate, zip(*parts, strict=True))), np.concatenate(unsettled)


def _predicted(rows: _Rows, prior: Prior) -> tuple[Floats, Floats]:
    """The state of each row at its scan, and a covariance that errs on the wide side.

    A read-out has no variance of velocity. A straight line fitted over the time T to points that leave the variance p
    in position leaves 3 p / T^2, and process noise of density q leaves about (q^2 p)^(1/3) (the steady Kalman filter).
    """
    layout, axes, lead = prior.layout, np.arange(prior.layout.dimensions), rows.lead[:, None]
    position, velocity = layout.position, layout.velocity
    noise = np.max(
        [each.matrices(1.0)[1].diagonal() for each in linear_models(prior.motion)] or [np.zeros(layout.size)], 0
    )
    q, variances, age = noise[velocity], rows.covariances[:, axes, axes], rows.age[:, None]
    unseen = prior.birth.velocity.standard_deviation**2 + q * age
    speeds = np.minimum(3 * variances / age**2 + 2 * np.cbrt(q**2 * variances), unseen)
    if len(models := linear_models(prior.motion)) > 1:  # it may have followed the wrong model since the last read-out
        changes = np.array([each.matrices(1.0)[0][velocity] for each in models]) @ rows.means.T
        speeds = speeds + changes.var(axis=0).T * lead**2
    means, covariances = rows.means.copy(), np.zeros((len(lead), layout.size, layout.size))
    means[:, position] += lead * means[:, velocity]
    covariances[:, position, position] = rows.covariances
    covariances[:, axes, axes] += speeds * lead**2 + np.where(q > 0, q * lead**3 / 3, noise[position] * lead)
    covariances[:, axes + len(axes), axes + len(axes)] = speeds + q * lead
    return means, covariances


def _transitions(gaps: Floats, prior: Prior) -> tuple[Indices, Floats, Floats, Floats]:
    distinct, numbers = np.unique(gaps.round(9), return_inverse=True)
    size, models = prior.layout.size, linear_models(prior.motion)
    still = (np.eye(size), np.zeros((size, size)))
    pairs = np.array(
        [[each.matrices(gap) if gap else still for each in models] or [still] for gap in distinct.tolist()]
    )
    survival = np.minimum(prior.survival_probability ** (distinct / prior.period), 0.999)
    return numbers, pairs[:, :, 0].copy(), pairs[:, :, 1].copy(), survival
