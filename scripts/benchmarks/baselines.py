"""The papers' filters in plain vectorised NumPy. Each returns existence, x and y for every scan."""

from typing import Any, NamedTuple

import numpy as np

from fusion.arrays import Floats
from fusion.sensors.bistatic import SPEED_OF_LIGHT


class Scan(NamedTuple):
    time: float
    receiver: Any
    shifts: Floats


def doppler_of(states: Floats, receiver: Any, transmitter: Any) -> Floats:
    """For states in the order x, y, vx, vy."""
    rate = np.zeros(states.shape[1])
    for site in (receiver.position, transmitter.position):
        dx, dy = states[0] - site[0], states[1] - site[1]
        rate += (dx * states[2] + dy * states[3]) / np.sqrt(dx * dx + dy * dy)
    return -rate * transmitter.frequency / SPEED_OF_LIGHT


def births_fitting(scan: Scan | None, count: int, scenario: Any, generator: np.random.Generator) -> Floats:
    """`count` births for each detection, with velocities that fit it (step 10 of Algorithm 1).

    The paper rejects draws that do not fit, which wastes over 98% of them. Doppler is linear in velocity, so this
    draws from the same distribution directly, and is far quicker.
    """
    birth, shifts = scenario.prior.birth, np.empty(0) if scan is None else scan.shifts.repeat(count)
    states = birth.mean[:, None] + np.sqrt(np.diag(birth.covariance))[:, None] * generator.standard_normal(
        (4, len(shifts) or count)
    )
    if scan is not None and len(shifts):
        (transmitter,) = scenario.transmitters.values()
        offsets = [states[:2] - np.array(site)[:, None] for site in (scan.receiver.position, transmitter.position)]
        slope = -sum(each / np.hypot(*each) for each in offsets) * transmitter.frequency / SPEED_OF_LIGHT
        pull, noise = birth.velocity.standard_deviation[:, None] ** 2 * slope, scan.receiver.noise_std
        miss = shifts + noise * generator.standard_normal(len(shifts)) - (slope * states[2:]).sum(axis=0)
        states[2:] += pull * miss / ((pull * slope).sum(axis=0) + noise**2)
    return states


def _systematic(weights: Floats, count: int, generator: np.random.Generator) -> Any:
    sums = np.cumsum(weights)
    return np.searchsorted(sums, (generator.random() + np.arange(count)) * (sums[-1] / count))


def ristic(scenario: Any, scans: list[Scan], particles: int, seed: int) -> Floats:
    """Ristic and Farina's Algorithm 1, with no MCMC move."""
    prior, generator, (transmitter,) = scenario.prior, np.random.default_rng(seed), scenario.transmitters.values()
    matrix, noise = prior.motion.transition(prior.period)
    root, existence, out = np.linalg.cholesky(noise), 0.0, []
    kept = births_fitting(None, particles, scenario, generator)
    born = births_fitting(None, particles // 2, scenario, generator)
    for scan in scans:
        shares = np.array([prior.survival_probability * existence, prior.birth_probability * (1 - existence)])
        sizes, predicted, receiver = [kept.shape[1], born.shape[1]], shares.sum(), scan.receiver
        states = matrix @ np.hstack([kept, born]) + root @ generator.standard_normal((4, sum(sizes)))
        errors = (scan.shifts[:, None] - doppler_of(states, receiver, transmitter)) / receiver.noise_std
        peak = 2 * receiver.max_doppler / (receiver.clutter_rate * receiver.noise_std * np.sqrt(2 * np.pi))
        ratios = (
            1
            - receiver.detection_probability
            + receiver.detection_probability * peak * np.exp(-0.5 * errors**2).sum(axis=0)
        )
        weights = np.repeat(shares / predicted / sizes, sizes) * ratios
        existence = predicted * weights.sum() / (1 - predicted + predicted * weights.sum())
        kept = states.take(_systematic(weights, particles, generator), axis=1)
        born = births_fitting(scan, particles // 2, scenario, generator)
        out.append((existence, *kept[:2].mean(axis=1)))
    return np.array(out)


def salmond(scenario: Any, frames: Floats, particles: int, roughening: float, seed: int) -> Floats:
    """Salmond and Birch's filter, for unit pixels and a period of 1."""
    prior, camera, generator = scenario.prior, scenario.sensors["camera"], np.random.default_rng(seed)
    low, high = (
        np.array([*getattr(prior.birth.position, end), *getattr(prior.birth.velocity, end)])[:, None]
        for end in ("min", "max")
    )
    intensity, variance = prior.intensity.mean, float(camera.noise.std) ** 2
    states, present, out = np.zeros((4, particles)), np.zeros(particles, bool), []
    for frame in frames:
        luck = generator.random(particles)
        born, present = ~present & (luck < prior.birth_probability), present & (luck < prior.survival_probability)
        push = prior.motion.acceleration_std[0] * generator.standard_normal((2, particles))
        states[:2] += states[2:] + push / 2
        states[2:] += push
        states[:, born] = low + (high - low) * generator.random((4, born.sum()))
        present = (present | born) & prior.region.contains(states)
        column, row = (np.rint(states[axis, present] - camera.first_pixel[axis]).astype(int) for axis in (0, 1))
        weights = np.ones(particles)
        weights[present] = np.exp(intensity * (frame - intensity / 2) / variance)[row, column]
        parents = _systematic(weights, particles, generator)
        states, present = states.take(parents, axis=1), present[parents]
        alive = states[:, present]
        out.append((present.mean(), *alive[:2].mean(axis=1)))
        states[:, present] = alive + roughening * particles**-0.25 * np.ptp(alive, axis=1)[
            :, None
        ] * generator.standard_normal(alive.shape)
    return np.array(out)
