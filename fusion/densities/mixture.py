"""Mixtures of Gaussians."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, cast

import numpy as np

from fusion.arrays import Floats, Indices, Rows
from fusion.densities.base import ALL_STAY, Moments, columns_of, shifted, starts_of
from fusion.kernels import gaussians, merging
from fusion.kernels.compile import COSTLY_BLOCK
from fusion.kernels.threads import joined, over_blocks
from fusion.motion import LinearMotion, Motion, Switching
from fusion.prior import Prior
from fusion.random import Stream
from fusion.state import LAYOUT_OF_SIZE, StateLayout

MAX_COMPONENTS = 1_000_000
_DISTINCT = 2.0  # standard deviations
# An escape reaches errors of some twenty standard deviations, and adds under 4% to the variance until it is refuted.
_ESCAPE_SHARE, _ESCAPE_WIDTH = 1e-3, 6.0


class Mixture(NamedTuple):
    """A `Density` of position and velocity. The weights of each target's components sum to 1."""

    weights: Floats  # (n,)
    means: Floats  # (size, n)
    covariances: Floats  # (size, size, n)
    modes: Indices  # (n,): which of a switching motion's models each component follows
    sizes: Indices | None = None  # how many components each target has, if there may be several

    @classmethod
    def join(cls, parts: Sequence["Mixture"]) -> "Mixture":
        if len(parts) == 1:
            return parts[0]
        fields = zip(*(part.components for part in parts), strict=True)
        weights, means, covariances, modes = map(joined, fields)
        return cls(weights, means, covariances, modes)

    @classmethod
    def side_by_side(cls, parts: Sequence["Mixture"], layout: StateLayout) -> "Mixture":
        """The targets of each, one after another."""
        sizes = [[len(part.weights)] if part.sizes is None else part.sizes for part in parts]
        whole = cls.join(parts or [cls.empty(layout)])
        return whole._replace(sizes=np.concatenate([np.empty(0, np.int64), *sizes]))

    @classmethod
    def empty(cls, layout: StateLayout) -> "Mixture":
        size = layout.size
        return cls(np.empty(0), np.empty((size, 0)), np.empty((size, size, 0)), np.empty(0, np.int64))

    @property
    def components(self) -> tuple[Floats, Floats, Floats, Indices]:
        return self[:4]

    @property
    def rows(self) -> Rows:
        return LAYOUT_OF_SIZE[len(self.means)].kinematic_rows

    @property
    def owners(self) -> Indices:
        """The target of each component."""
        if self.sizes is None:
            return np.zeros(len(self.weights), np.int64)
        return np.arange(len(self.sizes)).repeat(self.sizes)

    def with_births(self, prior: Prior, count: int, shares: tuple[float, float], stream: Stream) -> "Mixture":
        """This, and then small components that cover the birth density evenly, each with all of its velocities."""
        return Mixture(*gaussians.with_births(*self[:4], shares, stream.key, count, *prior.birth_cover))

    def scaled(self, factor: float | Floats) -> "Mixture":
        return Mixture(self.weights * factor, self.means, self.covariances, self.modes, self.sizes)

    def take(self, indices: Indices) -> "Mixture":
        return Mixture(
            self.weights[indices],
            self.means.take(indices, axis=-1),
            self.covariances.take(indices, axis=-1),
            self.modes[indices],
        )

    def of_targets(self, targets: Indices) -> "Mixture":
        columns, starts = columns_of(starts_of(np.asarray(self.sizes)), targets)
        return self.take(columns)._replace(sizes=np.diff(starts))

    def each(self) -> list["Mixture"]:
        """Of one target."""
        return [self.take(np.arange(*span)) for span in pairwise(starts_of(np.asarray(self.sizes)).tolist())]

    def distinct(self, limit: int) -> "Mixture":
        """At most `limit` components that lie well apart, whatever their models of motion."""
        plain = self._replace(modes=0 * self.modes)
        return plain.merged(limit, _DISTINCT) if len(self.weights) > 1 else plain

    def merged(self, limit: int, reach: float) -> "Mixture":
        """At most `limit` components, with neighbours within `reach` standard deviations made one."""
        return Mixture(*merging.merge(self.rows, *self.components, limit, 0.0, reach))

    def pooled(self, groups: Indices) -> "Mixture":
        """One component for each group, numbered from 0, with its weight, mean and covariance."""
        return Mixture(*merging.pool(self.rows, *self.components, groups))

    def with_escapes(self, targets: Indices) -> "Mixture":
        """Each of these targets with a light, wide copy of its heaviest component, in place of all that was pruned.

        A track that has settled beside its target, and lives on other targets' detections, finds it again through this.
        """
        if self.sizes is None or not len(targets):
            return self
        starts, counts = starts_of(self.sizes).tolist(), np.ones(len(self.weights), np.int64)
        heaviest = [starts[each] + self.weights[starts[each] : starts[each + 1]].argmax() for each in targets.tolist()]
        counts[heaviest] = 2
        widened, copies = (
            self.take(np.arange(len(counts)).repeat(counts)),
            np.flatnonzero(counts > 1) + np.arange(len(targets)) + 1,
        )
        widened.weights[copies - 1] *= 1 - _ESCAPE_SHARE
        widened.weights[copies] *= _ESCAPE_SHARE
        widened.covariances[:, :, copies] *= _ESCAPE_WIDTH**2
        return widened._replace(sizes=self.sizes + np.bincount(targets, minlength=len(self.sizes)))

    def over_modes(self, count: int) -> "Mixture":
        """Each component shared equally among `count` motion models."""
        copies = self.take(np.arange(len(self.weights)).repeat(count)).scaled(1 / count)
        return copies._replace(modes=np.arange(len(copies.weights)) % count)

    def predict(self, prior: Prior, start: float, end: float, stream: Stream) -> tuple["Mixture", Floats]:
        """A component is in the region if its mean is."""
        moved = self.moved(prior.motion, end - start)
        if prior.region is None:
            return moved, ALL_STAY
        inside, owners = prior.region.contains(moved.means), moved.owners
        staying = np.minimum(np.bincount(owners, moved.weights * inside), 1)
        own = staying[owners]
        return moved.scaled(np.divide(inside, own, out=np.ones(len(own)), where=own > 0)), staying

    def moved(self, motion: Motion, gap: float) -> "Mixture":
        """The Kalman prediction. Under a switching motion of K models, component i becomes K i to K i + K - 1, each
        weighted by the probability of switching to its model."""
        weights, means, covariances, modes, sizes = self
        if not isinstance(motion, Switching):
            matrix, noise = cast(LinearMotion, motion).matrices(gap)
            rows = motion.state_layout.kinematic_rows
            return Mixture(weights, *gaussians.predict(rows, matrix, noise, means, covariances), modes, sizes)
        size, models = len(means), len(motion.models)
        moved = [gaussians.predict(self.rows, *model.matrices(gap), means, covariances) for model in motion.models]
        means, covariances = (np.stack(arrays, axis=-1) for arrays in zip(*moved, strict=True))
        return Mixture(
            (weights[:, None] * motion.switch_matrix(gap)[modes]).ravel(),
            means.reshape(size, -1),
            covariances.reshape(size, size, -1),
            np.tile(np.arange(models), len(weights)),
            None if sizes is None else sizes * models,
        )

    def shifted(self, shift: Floats) -> "Mixture":
        return self._replace(means=shifted(self.means, shift, len(self.means)))

    def moments(self, targets: Indices | None = None) -> Moments:
        starts = np.array([0, len(self.weights)]) if self.sizes is None else starts_of(self.sizes)
        chosen, size = np.arange(len(starts) - 1) if targets is None else targets, len(self.means)
        out = np.empty((len(chosen), size)), np.empty((len(chosen), size, size))
        given = (self.rows, self.components, starts, chosen, out)
        over_blocks(merging.moments_each, len(chosen), *given, block=COSTLY_BLOCK)
        return out

    def sample(self, count: int, stream: Stream, existence: Floats | None = None) -> Floats:
        generator, weights = stream.generator(), self.weights * (1 if existence is None else existence[self.owners])
        chosen = generator.choice(len(weights), count, p=weights / weights.sum())
        variances, axes = np.linalg.eigh(self.covariances[:, :, chosen].transpose(2, 0, 1))
        noise = np.sqrt(np.maximum(variances, 0)) * generator.standard_normal((count, len(self.means)))
        return np.ascontiguousarray(self.means[:, chosen] + np.einsum("nab,nb->an", axes, noise))
