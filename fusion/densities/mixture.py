"""Mixtures of Gaussians, and their branching on a scan of detections."""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from fusion.arrays import KINEMATIC, Floats, Indices
from fusion.kernels import branches, gaussians, merging
from fusion.motion import LinearMotion, Motion, Switching
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.detection import DetectionModel, in_order

MAX_COMPONENTS = 1_000_000


class Reduction(NamedTuple):
    """How a posterior is kept small: see `branches.thin` and `merging.cluster`."""

    limit: int
    floor: float
    least_leader: float
    reach: float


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

    def with_births(self, prior: Prior, count: int, shares: tuple[float, float], stream: Stream) -> "Mixture":
        """This, and then small components that cover the birth density evenly, each with all of its velocities."""
        return Mixture(*gaussians.with_births(*self, shares, stream.key, count, prior.birth_cover))

    def scaled(self, factor: float | Floats) -> "Mixture":
        return Mixture(self.weights * factor, self.means, self.covariances, self.modes)

    def take(self, indices: Indices) -> "Mixture":
        fields: Any = (array.take(indices, axis=-1) for array in self)
        return Mixture(*fields)

    def moments(self) -> tuple[Floats, Floats]:
        return gaussians.moments(self.weights, self.means, self.covariances)

    def merged(self, limit: int, reach: float) -> "Mixture":
        """At most `limit` components, with neighbours within `reach` standard deviations made one."""
        return Mixture(*merging.merge(*self, limit, 0.0, reach))

    def pooled(self, groups: Indices) -> "Mixture":
        """One component for each group, numbered from 0, with its weight, mean and covariance."""
        return Mixture(*merging.pool(*self, groups))

    def updated(
        self, model: DetectionModel, measurement: Floats, reduction: Reduction, stream: Stream
    ) -> tuple[float, "Mixture"]:
        """Its mean likelihood ratio, and its posterior."""
        arguments: Any = (*self, *_sensed(self, model, measurement), *reduction)
        ratio, weights, means, covariances, modes = branches.update(stream.key, *arguments)
        return ratio, Mixture(weights, means, covariances, modes)

    def over_modes(self, count: int) -> "Mixture":
        """Each component shared equally among `count` motion models."""
        copies = self.take(np.arange(len(self.weights)).repeat(count)).scaled(1 / count)
        return copies._replace(modes=np.arange(len(copies.weights)) % count)

    def predict(self, motion: Motion, gap: float) -> "Mixture":
        """Under a switching motion, component i becomes one for each of K models: K i to K i + K - 1."""
        if not isinstance(motion, Switching):
            matrix, noise = cast(LinearMotion, motion).matrices(gap)
            return Mixture(self.weights, *gaussians.predict(matrix, noise, self.means, self.covariances), self.modes)
        moved = [gaussians.predict(*model.matrices(gap), self.means, self.covariances) for model in motion.models]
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


def _sensed(mixture: Mixture, model: DetectionModel, measurement: Floats) -> tuple[Any, ...]:
    """A model and its scan, as `branches.fork` takes them."""
    means = mixture.means
    gradients, hessians = model.derivatives(means)
    chances, scan = model.unlimited_probability(means), in_order(measurement)
    return model.values(means), gradients, hessians, chances, scan, model.space, model.log_clutter


class Branches:
    """The ways each component can explain a scan: as a miss, or as one of the detections near it."""

    def __init__(self, mixture: Mixture, model: DetectionModel, measurement: Floats) -> None:
        self._mixture, self._scan = mixture, (in_order(measurement), model.space)
        forks = branches.fork(mixture.weights, mixture.covariances, *_sensed(mixture, model, self._scan[0]))
        self.components, self.detections, self.weights, self._innovation = forks

    def grow(self, kept: Indices, weights: Floats) -> Mixture:
        """The updated components of the branches that were kept."""
        parents, prior = self.components[kept], (self._mixture.means, self._mixture.covariances)
        updated = branches.grow(prior, self._innovation, parents, self.detections[kept], *self._scan)
        return Mixture(weights, *updated, self._mixture.modes[parents])
