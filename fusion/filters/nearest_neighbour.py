"""Kalman filters with global nearest neighbour assignment and M-of-N logic."""

from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import linear_sum_assignment
from scipy.special import chdtri

from fusion.arrays import Flags, Floats, Indices
from fusion.densities.mixture import Mixture
from fusion.filters.base import Estimate, Filter, Models, track_labels
from fusion.filters.undetected import NewTargets, Undetected
from fusion.filters.updater import Hypotheses, check_gaussian
from fusion.kernels.detections import STD, TINY
from fusion.kernels.gaussians import predict_measurement
from fusion.kernels.hypotheses import MISSED
from fusion.parameters import Unfit
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel, in_order

TENTATIVE = 1e-3  # the existence of a track until it is confirmed, when it becomes 1
_BIRTH_COMPONENTS = 100  # for each detection: they need only give a mean and a covariance
_IN_VIEW = 0.05  # the least detection probability at which a scan counts. The radar equation's is never zero.
_RARE_SILENCE = 5e-4  # four misses at a detection probability of 0.9, and eleven at 0.5
_FEWEST_MISSES = 2  # since even a sensor that never misses puts some detections outside the gate

Count = Annotated[int, Field(ge=1, le=1000)]


class History(NamedTuple):
    """What confirms and deletes tracks, with one entry for each."""

    scans: Indices  # that could see it, from the one that started it
    hits: Indices
    misses: Indices  # since its last hit
    silence: Floats  # the probability that a live target gives no detection in the scans since then
    survival: Floats  # that it has survived since then

    @classmethod
    def of_new(cls, count: int) -> "History":
        ones = np.ones(count, np.int64)
        return cls(ones, ones, np.zeros(count, np.int64), np.ones(count), np.ones(count))

    def after_scan(self, is_hit: Flags, in_view: Flags, miss_probabilities: Floats) -> "History":
        return History(
            self.scans + (is_hit | in_view),
            self.hits + is_hit,
            np.where(is_hit, 0, self.misses + in_view),
            np.where(is_hit, 1.0, self.silence * miss_probabilities),
            np.where(is_hit, 1.0, self.survival),
        )


class NearestTracks(NamedTuple):
    labels: Indices
    existence: Floats
    density: Mixture  # of them all, in order, with one Gaussian for each model of motion
    history: History
    undetected: Undetected

    def only(self, kept: Flags) -> "NearestTracks":
        if kept.all():
            return self
        owners = self.density.owners
        density = self.density.take(np.flatnonzero(kept[owners]))
        density = density._replace(sizes=np.bincount(owners, minlength=len(kept))[kept])
        history = History._make(each[kept] for each in self.history)
        return NearestTracks(self.labels[kept], self.existence[kept], density, history, self.undetected)


class GlobalNearestNeighbour(Filter):
    """The usual baseline: a Kalman filter for each track, one best assignment of each scan, and M-of-N logic.

    The update is the second-order extended Kalman filter's, and the interacting multiple model filter's under a
    switching motion. A detection that no track takes starts a tentative track, if the prior allows a target there.
    Only confirmed tracks are reported, each with existence 1. A range with no direction puts a target on a ring, which
    is far from Gaussian: expect false and overconfident tracks from such sensors.
    """

    gate_probability: float = Field(default=0.999, gt=0, lt=1)
    """That a target's detection falls in its track's gate. A track takes none from outside."""
    confirm: tuple[Count, Count] = (3, 4)
    """`[M, N]`: a track needs M detections in the first N scans that could see it, counting the one that started it."""
    delete_after: Count | None = None
    """A track is deleted after this many misses in a row, in scans that could see it. If not given, after as many as
    a live target would give once in 2,000 times, and at least two."""

    supports_3d: ClassVar[bool] = True
    supports_platforms: ClassVar[bool] = True
    labels_by_report: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_confirm(self) -> Self:
        if self.confirm[0] > self.confirm[1]:
            raise Unfit("must be [M, N], for M detections in N scans, so M cannot exceed N", "confirm")
        return self

    def check(self, models: Models) -> None:
        check_gaussian(self.prior, models)
        if models and not any(map(self._starts_tracks, models.values())):
            raise Unfit(
                "gnn starts each track from one detection, and Doppler or range rate alone gives no position. "
                "Add a sensor that measures a range, a bearing or a position, or choose multi-bernoulli"
            )

    def _starts_tracks(self, model: Any) -> bool:
        """Whether it measures something of position alone. Doppler leaves a target anywhere, given the right velocity,
        which one Gaussian cannot follow up."""
        birth, layout = self.prior.birth, self.prior.layout
        state = birth.mean + (birth.standard_deviation + 1) / np.sqrt(np.arange(layout.size) + np.pi)  # on no site
        return not model.derivatives(state[:, None])[0][:, layout.velocity, 0].any(axis=1).all()

    def start(self, stream: Stream) -> NearestTracks:
        nothing = np.empty(0, np.int64)
        density = Mixture.empty(self.prior.layout)._replace(sizes=nothing)
        return NearestTracks(nothing, np.empty(0), density, History.of_new(0), Undetected.at_start(self.prior))

    def predict(self, state: NearestTracks, start: float, end: float, stream: Stream) -> NearestTracks:
        """A track ends when most of it has left the prior's region."""
        state = state._replace(undetected=state.undetected.predict(self.prior, start, end))
        if not len(state.labels):
            return state
        density, staying = state.density.predict(self.prior, start, end, stream)
        history = state.history._replace(survival=state.history.survival * self.prior.survival(end - start))
        state = state._replace(density=_pooled(density, density.owners), history=history)
        return state.only(np.broadcast_to(staying > 0.5, len(state.labels)))

    def update(self, state: NearestTracks, model: Any, measurement: Floats, stream: Stream) -> NearestTracks:
        scan, new = in_order(measurement), None
        unexplained, is_free = np.ones(len(scan)), np.ones(len(scan), bool)
        if self._starts_tracks(model):
            claims = np.zeros(len(scan))
            new, undetected = state.undetected.update(self.prior, model, scan, _BIRTH_COMPONENTS, claims, stream)
            state = state._replace(undetected=undetected)
            unexplained += np.bincount(new.detections, new.weights, len(scan))
        if len(state.labels):
            state, taken = self._update_tracks(state, model, scan, unexplained)
            is_free[taken[taken != MISSED]] = False
        if new is not None:
            state = _with_new_tracks(state, new, is_free, stream)
        return self._confirm_and_delete(state)

    def _update_tracks(
        self, state: NearestTracks, model: DetectionModel, scan: Floats, unexplained: Floats
    ) -> tuple[NearestTracks, Indices]:
        """The tracks after the scan, and the detection that each took.

        Beside clutter, track i explains detection j with the weight L_ij = pD N(z; h, S) / c, and a miss with
        m_i = 1 - pD: see `Hypotheses`. A detection with no track has the weight u_j, which is 1 for clutter plus its
        odds of being a new target's. The assignment maximises the product of L_ij / (m_i u_j) over its pairs.
        Confirmed tracks choose first, so that a tentative one cannot starve them.
        """
        count, made = len(state.labels), Hypotheses(state.density, model, scan)
        owners, is_miss = state.density.owners[made.components], made.detections == MISSED
        misses = np.maximum(np.bincount(owners[is_miss], made.weights[is_miss], count), TINY)
        hits = np.flatnonzero(~is_miss)
        pairs = (owners[hits], made.detections[hits])
        ratios, nearest = np.zeros((count, len(scan))), np.full((count, len(scan)), np.inf)
        np.add.at(ratios, pairs, made.weights[hits])
        np.minimum.at(nearest, pairs, _squared_distances(state.density, model, made.components[hits], scan[pairs[1]]))
        ratios[nearest > chdtri(len(model.columns), 1 - self.gate_probability)] = 0
        if model.clutter_discounts(scan) is not None:
            ratios[ratios < 1] = 0  # or a track on a fixed object, which its map explains better, would never be missed
        with np.errstate(divide="ignore"):
            gains = np.log(ratios) - np.log(misses)[:, None] - np.log(unexplained)

        taken, is_confirmed = np.full(count, MISSED), state.existence == 1
        for group in (is_confirmed, ~is_confirmed):
            taken[group] = best_assignment(gains[group])
            gains[:, taken[taken != MISSED]] = -np.inf

        kept = np.flatnonzero(made.detections == taken[owners])
        density = _pooled(made.posterior(kept, made.weights[kept]), owners[kept])
        in_view = model.detection_probability(state.density.pooled(state.density.owners).means) >= _IN_VIEW
        return state._replace(
            density=density, history=state.history.after_scan(taken != MISSED, in_view, misses)
        ), taken

    def _confirm_and_delete(self, state: NearestTracks) -> NearestTracks:
        """Out of every view a track coasts, until the prior says that its target has more likely ended than not."""
        (needed, within), history = self.confirm, state.history
        is_confirmed = history.hits >= needed
        has_failed = ~is_confirmed & (history.scans - history.hits > within - needed)
        if self.delete_after is None:
            is_lost = (history.silence < _RARE_SILENCE) & (history.misses >= _FEWEST_MISSES)
        else:
            is_lost = history.misses >= self.delete_after
        state = state._replace(existence=np.where(is_confirmed, 1.0, TENTATIVE))
        return state.only(~(has_failed | is_lost | (history.survival < 0.5)))

    def estimate(self, state: NearestTracks) -> list[Estimate]:
        confirmed = np.flatnonzero(state.existence == 1)
        if not len(confirmed):
            return []
        labels, moments = state.labels[confirmed].tolist(), state.density.moments(confirmed)
        return list(map(Estimate, labels, state.existence[confirmed].tolist(), *moments))


def best_assignment(gains: Floats) -> Indices:
    """The column of each row, or `MISSED`, that gives the greatest sum. None is taken twice, and a miss gains 0."""
    rows, columns = linear_sum_assignment(np.maximum(gains, 0), maximize=True)
    taken, is_worthwhile = np.full(len(gains), MISSED), gains[rows, columns] > 0
    taken[rows[is_worthwhile]] = columns[is_worthwhile]
    return taken


def _squared_distances(mixture: Mixture, model: DetectionModel, components: Indices, detections: Floats) -> Floats:
    """(z - h)' S^-1 (z - h) for each component and its detection z. h is the predicted measurement, and S its
    covariance with the noise."""
    expansion = model.values_and_derivatives(mixture.means)
    expected, lower, _ = predict_measurement(mixture.rows, mixture.covariances, *expansion)
    stds = model.space[:, STD]
    variances, axes = np.linalg.eigh(lower.transpose(2, 0, 1) / np.outer(stds, stds))  # in units of the noise
    errors = model.difference(detections.T, expected[:, components]).T / stds
    return (np.einsum("na,nab->nb", errors, axes[components]) ** 2 / (np.maximum(variances[components], 0) + 1)).sum(1)


def _pooled(mixture: Mixture, owners: Indices) -> Mixture:
    """One Gaussian for each owner and model of motion, in the owners' order. Each owner's weights then sum to 1."""
    weights = np.maximum(mixture.weights, np.finfo(float).tiny)
    mixture = mixture._replace(weights=weights / np.bincount(owners, weights)[owners])
    models = int(mixture.modes.max()) + 1
    keys, groups = np.unique(owners * models + mixture.modes, return_inverse=True)
    return mixture.pooled(groups)._replace(modes=keys % models, sizes=np.unique(keys // models, return_counts=True)[1])


def _with_new_tracks(state: NearestTracks, new: NewTargets, is_free: Flags, stream: Stream) -> NearestTracks:
    kept = np.flatnonzero(is_free[new.detections] & (new.weights > 0))
    if not len(kept):
        return state
    detections, owners = np.unique(new.detections[kept], return_inverse=True)
    born = _pooled(new.posterior(kept, new.weights[kept]), owners)
    sizes = np.concatenate([np.bincount(each.owners) for each in (state.density, born)])
    return NearestTracks(
        np.concatenate([state.labels, track_labels(stream, detections)]),
        np.concatenate([state.existence, np.full(len(detections), TENTATIVE)]),
        Mixture.join([state.density, born])._replace(sizes=sizes),
        History._make(map(np.concatenate, zip(state.history, History.of_new(len(detections)), strict=True))),
        state.undetected,
    )
