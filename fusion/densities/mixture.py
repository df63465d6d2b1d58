"""Mixtures of Gaussians, and their branching on a scan of detections."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from fusion.arrays import KINEMATIC, Floats, Indices
from fusion.kernels import branches, gaussians, merging
from fusion.motion import Motion, Switching, linear_models
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel, in_order

MAX_COMPONENTS = 1_000_000

_WIDTH = 0.1  # of a birth component in position, as a share of the birth density's
_PLASTIC = 1.324717957244746
_LATTICE_STEP = np.array([[1 / _PLASTIC], [1 / _PLASTIC**2]])  # spreads any number of points evenly


class Mixture(NamedTuple):
    weights: Floats  # (n,)
    means: Floats  # (4, n)
    covariances: Floats  # (4, 4, n)
    modes: Indices  # (n,): which of a switching motion's models each component follows

    @classmethod
    def join(cls, parts: Sequence["Mixture"]) -> "Mixture":
        if len(parts) == 1:
            return parts[0]
        fields: Any = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
        return cls(*fields)

    @classmethod
    def empty(cls) -> "Mixture":
        return cls(np.empty(0), np.empty((4, 0)), np.empty((4, 4, 0)), np.empty(0, np.int64))

    @classmethod
    def of_births(cls, prior: Prior, count: int, stream: Stream) -> "Mixture":
        """Small components that cover the birth density evenly, each with all of its velocities."""
        position = prior.birth.position
        shift = np.array([[stream.child(axis).fraction()] for axis in "xy"])
        points = shift + _LATTICE_STEP * np.arange(count)
        points -= np.floor(points)
        standard = (points - 0.5) * 12**0.5 if position.is_uniform else ndtri(np.maximum(points, 1e-12))
        means = np.repeat(prior.birth.mean[:, None], count, axis=1)
        means[:2] += standard * (position.spread[:, None] * (1 - _WIDTH**2) ** 0.5)
        covariance = prior.birth.covariance * (_WIDTH**2, _WIDTH**2, 1, 1)
        modes = np.arange(count) % len(linear_models(prior.motion))
        return cls(np.full(count, 1 / count), means, np.repeat(covariance[:, :, None], count, axis=2), modes)

    def scaled(self, factor: float | Floats) -> "Mixture":
        return Mixture(self.weights * factor, self.means, self.covariances, self.modes)

    def take(self, indices: Indices) -> "Mixture":
        fields: Any = (array.take(indices, axis=-1) for array in self)
        return Mixture(*fields)

    def moments(self) -> tuple[Floats, Floats]:
        return gaussians.moments(self.weights, self.means, self.covariances)

    def merged(self, limit: int, reach: float) -> "Mixture":
        """At most `limit` components, with neighbours within `reach` standard deviations made one."""
        return self.pooled(merging.cluster(*self, limit, reach))

    def pooled(self, groups: Indices) -> "Mixture":
        """One component for each group, numbered from 0, with its weight, mean and covariance."""
        modes = np.zeros(groups.max() + 1, np.int64)
        modes[groups] = self.modes
        return Mixture(*merging.pool(self.weights, self.means, self.covariances, groups, len(modes)), modes)

    def over_modes(self, count: int) -> "Mixture":
        """Each component shared equally among `count` motion models."""
        copies = self.take(np.arange(len(self.weights)).repeat(count)).scaled(1 / count)
        return copies._replace(modes=np.arange(len(copies.weights)) % count)

    def predict(self, motion: Motion, gap: float) -> "Mixture":
        """Under a switching motion, component i becomes one for each of K models: K i to K i + K - 1."""
        moved = [
            gaussians.predict(*model._matrices(gap), self.means, self.covariances) for model in linear_models(motion)
        ]
        if not isinstance(motion, Switching):
            return Mixture(self.weights, *moved[0], self.modes)
        weights = self.weights[:, None] * motion.switch_matrix(gap)[self.modes]
        means, covariances = (np.stack(arrays, axis=-1) for arrays in zip(*moved, strict=True))
        modes = np.tile(np.arange(len(moved)), len(self.weights))
        return Mixture(weights.ravel(), means.reshape(4, -1), covariances.reshape(4, 4, -1), modes)

    def sample(self, count: int, stream: Stream) -> Floats:
        generator = stream.generator()
        chosen = generator.choice(len(self.weights), count, p=self.weights / self.weights.sum())
        variances, axes = np.linalg.eigh(self.covariances[:, :, chosen].transpose(2, 0, 1))
        noise = np.sqrt(np.maximum(variances, 0)) * generator.standard_normal((count, KINEMATIC))
        return np.ascontiguousarray(self.means[:, chosen] + np.einsum("nab,nb->an", axes, noise))


class Branches:
    """The ways each component can explain a scan: as a miss, or as one of the detections near it."""

    def __init__(self, mixture: Mixture, model: DetectionModel, measurement: Floats) -> None:
        self._mixture, self._scan = mixture, (in_order(measurement), model.space)
        means = mixture.means
        expected, spread, cross = gaussians.expect(mixture.covariances, model.values(means), *model.derivatives(means))
        seen = model.unlimited_probability(means)
        misses = branches.miss_probabilities(expected, spread, seen, model.space)
        root = gaussians.factorise(spread, model.space, cross)
        self._innovation = (expected, root, cross)
        self.components, self.detections, ratios = branches.branch(
            expected, root, seen, misses, *self._scan, model.log_clutter
        )
        self.weights: Floats = ratios * mixture.weights[self.components]

    def grow(self, kept: Indices, weights: Floats) -> Mixture:
        """The updated components of the branches that were kept."""
        parents, prior = self.components[kept], (self._mixture.means, self._mixture.covariances)
        updated = branches.grow(prior, self._innovation, parents, self.detections[kept], *self._scan)
        return Mixture(weights, *updated, self._mixture.modes[parents])
