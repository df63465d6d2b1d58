"""Stone Soup's Bernoulli particle filter on the Doppler scenario, with vectorised models and the baseline's births."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.particle import BernoulliParticlePredictor
from stonesoup.resampler.particle import SystematicResampler
from stonesoup.sampler import Sampler
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection, MissedDetection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.state import BernoulliParticleState, ParticleState
from stonesoup.updater.particle import BernoulliParticleUpdater

from benchmarks.baselines import Scan, births_fitting, doppler_of
from fusion.arrays import Floats

_SWAP = [0, 2, 1, 3]  # between x, y, vx, vy and Stone Soup's x, vx, y, vy
_START = datetime(2000, 1, 1)


class Doppler(NonLinearGaussianMeasurement):
    receiver: Any = Property(default=None)
    transmitter: Any = Property(default=None)

    @property
    def ndim_meas(self) -> int:
        return 1

    def function(self, state: Any, noise: bool = False, **_: Any) -> StateVectors:
        return StateVectors(doppler_of(np.asarray(state.state_vector)[_SWAP], self.receiver, self.transmitter)[None])


class Births(Sampler):
    draw: Any = Property()

    def sample(self, detections: Any, **_: Any) -> ParticleState:
        states = self.draw()
        return ParticleState(StateVectors(states[_SWAP]), log_weight=np.full(states.shape[1], -np.log(states.shape[1])))


def stone_soup(scenario: Any, scans: list[Scan], particles: int, seed: int) -> Floats:
    np.random.seed(seed)
    prior, generator, (transmitter,) = scenario.prior, np.random.default_rng(seed), scenario.transmitters.values()
    latest: list[Scan | None] = [None]
    predictor = BernoulliParticlePredictor(
        CombinedLinearGaussianTransitionModel([ConstantVelocity(q) for q in prior.motion.q]),
        birth_probability=prior.birth_probability,
        survival_probability=prior.survival_probability,
        birth_sampler=Births(lambda: births_fitting(latest[0], particles // 2, scenario, generator)),
    )
    first = StateVectors(births_fitting(None, particles, scenario, generator)[_SWAP])
    state = BernoulliParticleState(
        first, log_weight=np.full(particles, -np.log(particles)), existence_probability=1e-12, timestamp=_START
    )
    out = []
    for scan in scans:
        receiver, when = scan.receiver, _START + timedelta(seconds=scan.time)
        model = Doppler(
            ndim_state=4,
            mapping=(0, 2),
            noise_covar=[[receiver.noise_std**2]],
            receiver=receiver,
            transmitter=transmitter,
        )
        updater = BernoulliParticleUpdater(
            model,
            resampler=SystematicResampler(),
            clutter_rate=receiver.clutter_rate,
            clutter_distribution=1 / (2 * receiver.max_doppler),
            detection_probability=receiver.detection_probability,
            nsurv_particles=particles,
        )
        prediction = predictor.predict(state, timestamp=when)
        detections = [Detection([shift], timestamp=when, measurement_model=model) for shift in scan.shifts]
        hypotheses = [SingleHypothesis(prediction, each) for each in detections or [MissedDetection(timestamp=when)]]
        state, latest[0] = updater.update(MultipleHypothesis(hypotheses)), scan
        out.append((float(state.existence_probability), *np.asarray(state.state_vector)[[0, 2]].mean(axis=1)))
    return np.array(out)
