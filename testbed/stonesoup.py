"""Stone Soup beside the testbed: its trackers as strategies, and our results as its types.

Needs the extra `stonesoup`. States are in Stone Soup's usual order x, vx, y, vy, and time 0 is `EPOCH`.
"""

import copy
from abc import abstractmethod
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import LinearGaussianTransitionModel
from stonesoup.types.angle import Bearing
from stonesoup.types.array import CovarianceMatrix, StateVector, StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import GaussianState
from stonesoup.types.track import Track

from fusion.arrays import Floats
from fusion.filters.base import Estimate, Filter, Models, require
from fusion.kernels.detections import PERIOD, STD
from fusion.motion import LinearMotion
from fusion.parameters import Unfit
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel
from nodes.ticks import PER_SECOND
from testbed.api.result import Result
from testbed.errors import InputError
from testbed.scenario.inputs import recordings_for
from testbed.scenario.scenario import Scenario

__all__ = ["EPOCH", "Tracker", "to_detections", "to_tracks", "to_truth"]

EPOCH = datetime(1970, 1, 1)
_SWAP = [0, 2, 1, 3]  # from either order to the other


class _Measurement(NonLinearGaussianMeasurement):
    """One of our sensor models. Angles become Stone Soup's bearings, in radians."""

    model: DetectionModel = Property(default=None)

    @classmethod
    def of(cls, model: DetectionModel) -> "_Measurement":
        noise = np.diag((_scales(model) * model.space[:, STD]) ** 2)
        return cls(ndim_state=4, mapping=(0, 1, 2, 3), noise_covar=noise, model=model)

    @property
    def ndim_meas(self) -> int:
        return len(self.model.space)

    def vectors(self, values: Floats) -> StateVectors:
        scaled = (values * _scales(self.model)[:, None]).astype(object if self.model.space[:, PERIOD].any() else float)
        for row in np.flatnonzero(self.model.space[:, PERIOD]):
            scaled[row] = [Bearing(angle) for angle in scaled[row]]
        return StateVectors(scaled)

    def function(self, state: Any, noise: Any = False, **options: Any) -> StateVectors:
        vectors = self.vectors(self.model.values(np.asarray(state.state_vector, float)[_SWAP]))
        if isinstance(noise, np.ndarray):
            return vectors + noise
        return vectors + self.rvs(vectors.shape[1], **options) if noise else vectors

    def jacobian(self, state: Any, **_: Any) -> Floats:
        gradients = self.model.derivatives(np.asarray(state.state_vector, float)[_SWAP])[0]
        return _scales(self.model)[:, None] * gradients[:, _SWAP, 0]


def _scales(model: DetectionModel) -> Floats:
    periods = model.space[:, PERIOD]
    return np.where(periods > 0, 2 * np.pi / np.where(periods > 0, periods, 1), 1)


class _Transition(LinearGaussianTransitionModel):
    motion: LinearMotion = Property(default=None)

    @property
    def ndim_state(self) -> int:
        return 4

    def matrix(self, time_interval: timedelta, **_: Any) -> Floats:
        return self.motion.matrices(time_interval.total_seconds())[0][np.ix_(_SWAP, _SWAP)]

    def covar(self, time_interval: timedelta, **_: Any) -> CovarianceMatrix:
        return CovarianceMatrix(self.motion.matrices(time_interval.total_seconds())[1][np.ix_(_SWAP, _SWAP)])


def _scan(model: DetectionModel, rows: Floats, time: float, **metadata: str) -> list[Detection]:
    measurement, when = _Measurement.of(model), EPOCH + timedelta(seconds=time)
    return [
        Detection(
            StateVector(measurement.vectors(row[:, None])),
            timestamp=when,
            measurement_model=measurement,
            metadata=dict(metadata),
        )
        for row in rows
    ]


class _Running(NamedTuple):
    tracker: Any
    labels: dict[str, int]
    time: float


class Tracker(Filter):
    """Subclass this and define `build` to run a Stone Soup tracker as a strategy. Its tracks are always declared.

    Stone Soup keeps detections in sets and draws from NumPy's global generator, so fingerprints may not repeat.
    """

    @abstractmethod
    def build(self, transition_model: Any, birth: GaussianState) -> Any:
        """A tracker with no detector, from the prior's motion and birth density. Detections carry their own models."""

    def check(self, models: Models) -> None:
        require(models, DetectionModel, "detections")
        if not isinstance(self.prior.motion, LinearMotion):
            raise Unfit("a Stone Soup tracker needs a linear prior.motion")

    def start(self, stream: Stream) -> _Running:
        birth = GaussianState(self.prior.birth.mean[_SWAP], self.prior.birth.covariance[np.ix_(_SWAP, _SWAP)], EPOCH)
        return _Running(self.build(_Transition(motion=self.prior.motion), birth), {}, 0.0)

    def predict(self, state: _Running, start: float, end: float, stream: Stream) -> _Running:
        return state._replace(time=end)

    def update(self, state: _Running, model: Any, measurement: Floats, stream: Stream) -> _Running:
        # Its trackers change in place, and a late report may need this state again. Past states never change.
        shared = {id(each): each for track in state.tracker.tracks for each in track.states}
        tracker, labels = copy.deepcopy(state.tracker, shared), dict(state.labels)
        tracker.update_tracker(EPOCH + timedelta(seconds=state.time), set(_scan(model, measurement, state.time)))
        for track in sorted(tracker.tracks, key=lambda each: each.mean.ravel().tolist()):
            labels.setdefault(track.id, len(labels) + 1)
        return _Running(tracker, labels, state.time)

    def estimate(self, state: _Running) -> list[Estimate]:
        motion = cast(LinearMotion, self.prior.motion)  # see `check`
        estimates = []
        for track in state.tracker.tracks:
            matrix, noise = motion.matrices(state.time - (track.timestamp - EPOCH).total_seconds())
            mean, covariance = np.asarray(track.mean, float)[_SWAP, 0], np.asarray(track.covar)[np.ix_(_SWAP, _SWAP)]
            estimates.append(
                Estimate(state.labels[track.id], 1.0, matrix @ mean, matrix @ covariance @ matrix.T + noise)
            )
        return sorted(estimates, key=lambda each: each.track)


def to_detections(scenario: Scenario, recording: str) -> list[tuple[datetime, set[Detection]]]:
    """A recording's scans, each detection with its measurement model: a detector for any Stone Soup tracker."""
    scans = []
    for report in recordings_for(scenario, Path(recording), {"": list(scenario.strategies)}, [])[0][""].detections:
        for channel, rows in report.measurements.items():
            time = report.tick / PER_SECOND
            model = cast(DetectionModel, scenario.suite.models[report.sensor][channel])
            found = _scan(model, rows, time, sensor=report.sensor, transmitter=channel)
            scans.append((EPOCH + timedelta(seconds=time), set(found)))
    return scans


def to_tracks(result: Result, strategy: str) -> set[Track]:
    """A strategy's declared tracks at its first fusion node. Results hold no covariance of velocity, so that is
    zero."""
    nodes = result.node_summary[result.node_summary.strategy == strategy].node
    if not len(nodes):
        raise InputError(f"the result has no strategy '{strategy}'")
    rows = result.estimates
    tracks = set()
    for label, group in rows[(rows.strategy == strategy) & (rows.node == nodes.iloc[0]) & rows.declared].groupby(
        "track"
    ):
        states = []
        for row in group.itertuples():
            covariance = np.diag([row.x_std**2, 0, row.y_std**2, 0])
            covariance[0, 2] = covariance[2, 0] = row.xy_correlation * row.x_std * row.y_std
            states.append(
                GaussianState([row.x, row.vx, row.y, row.vy], covariance, EPOCH + timedelta(seconds=row.time))
            )
        tracks.add(Track(states, id=str(label)))
    return tracks


def to_truth(result: Result) -> set[GroundTruthPath]:
    return {
        GroundTruthPath(
            [
                GroundTruthState([row.x, row.vx, row.y, row.vy], EPOCH + timedelta(seconds=row.time))
                for row in rows.itertuples()
            ],
            id=name,
        )
        for name, rows in result.truth.groupby("target")
    }
