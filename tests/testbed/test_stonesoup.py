from typing import ClassVar

import numpy as np
import pytest
import yaml

import testbed

pytest.importorskip("stonesoup")

from stonesoup.dataassociator.neighbour import NearestNeighbour
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import SinglePointInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.nonlinear import CartesianToElevationBearingRange
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import SingleTargetTracker
from stonesoup.updater.kalman import ExtendedKalmanUpdater

from testbed import stonesoup


class Released(stonesoup.Tracker):
    def build(self, transition_model, birth):
        updater = ExtendedKalmanUpdater()
        hypothesiser = DistanceHypothesiser(KalmanPredictor(transition_model), updater, Mahalanobis(), 6)
        initiator, deleter = SinglePointInitiator(birth), UpdateTimeStepsDeleter(9)
        return SingleTargetTracker(initiator, deleter, None, NearestNeighbour(hypothesiser), updater)


class Spatial(Released):
    supports_3d: ClassVar[bool] = True


class Moving(Spatial):
    supports_platforms: ClassVar[bool] = True


DETECTOR = {"type": "detector", "period": 1}
SCENARIO = {
    "dimensions": 3,
    "duration": 20,
    "targets": {"t": {"position": [-100, 2000, 500], "velocity": [10, -4, 2]}},
    "platforms": {"ship": {"position": [-900, 0, 5], "velocity": [30, 10, 0]}},
    "sensors": {
        "radar": {**DETECTOR, "platform": "ship", "measures": {"range": 5, "bearing": 0.3, "elevation": 0.2}},
        # The target crosses north, in the middle of this sector.
        "finder": {
            **DETECTOR,
            "position": [0, 0, 0],
            "bearings": "compass",
            "measures": {"bearing": 0.1},
            "limits": {"bearing": [340, 20]},
        },
    },
    "prior": {
        "motion": {"type": "constant-velocity", "q": [0.3, 0.2, 0.01]},
        "birth_probability": 0.01,
        "birth": {
            "position": {"mean": [-90, 1990, 510], "std": [30, 40, 20]},
            "velocity": {"mean": [8, 0, 0], "std": [9, 7, 3]},
        },
        "initial_targets": 1,
    },
    "strategies": {"soup": {"filter": f"{__name__}:Moving"}, "ours": {"filter": "bernoulli-mixture", "components": 5}},
    "metrics": {"period": 1, "cutoff": 100},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("soup") / "in.yaml").write_text(yaml.safe_dump(SCENARIO))
    return path


@pytest.fixture(scope="module")
def result(file):
    return testbed.run(testbed.load(file))


def test_its_tracker_reaches_the_bound_in_three_dimensions_from_a_platform(result):
    last, bound = result.estimates.query("strategy == 'soup'").iloc[-1], result.bound.bound.iloc[-1]
    assert np.linalg.norm(last[["x_std", "y_std", "z_std"]].to_numpy(float)) == pytest.approx(bound, rel=0.02)
    assert np.linalg.norm((last[["x", "y", "z"]] - result.truth.iloc[-1][["x", "y", "z"]]).to_numpy(float)) < 3 * bound


@pytest.mark.parametrize(("kind", "key"), [("Released", "supports_3d"), ("Spatial", "supports_platforms")])
def test_a_tracker_that_has_not_declared_support_is_refused(file, kind, key):
    with pytest.raises(testbed.InputError, match=key):
        testbed.load(file, {"strategies.soup.filter": f"{__name__}:{kind}"})


def test_tracks_and_truth_are_in_stone_soups_order(result):
    (track,), (path,) = stonesoup.to_tracks(result, "ours"), stonesoup.to_truth(result)
    assert path.state_vector.ravel() == pytest.approx([100, 10, 1920, -4, 540, 2])
    row = result.estimates.query("strategy == 'ours'").iloc[-1]
    assert track.state_vector.ravel().tolist() == row[["x", "vx", "y", "vy", "z", "vz"]].tolist()
    assert track.covar[4, 2] == pytest.approx(row.yz_correlation * row.y_std * row.z_std)
    assert track.covar[4, 4] == pytest.approx(row.z_std**2)


def test_each_detections_model_is_stone_soups_own_at_the_platforms_position(file, result, tmp_path):
    (path,), scans = (
        stonesoup.to_truth(result),
        stonesoup.to_detections(testbed.load(file), result.save(tmp_path / "r")),
    )
    assert len(scans) == 40
    for when, (detection,) in scans:
        model, state, time = detection.measurement_model, path[when], (when - stonesoup.EPOCH).total_seconds()
        error = np.asarray(detection.state_vector - model.function(state), float).ravel()
        assert (np.abs(error) < 4 * np.sqrt(np.diag(model.covar()))).all()
        if detection.metadata["sensor"] == "radar":
            ship = np.array([[-900 + 30 * time], [10 * time], [5]])
            theirs = CartesianToElevationBearingRange(6, (0, 2, 4), np.eye(3), translation_offset=ship)
            assert model.function(state).astype(float) == pytest.approx(theirs.function(state).astype(float)[::-1])
            assert model.jacobian(state) == pytest.approx(
                np.asarray(theirs.jacobian(state), float)[::-1], rel=1e-3, abs=1e-6
            )
