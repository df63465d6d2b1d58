"""The update of a mixture of Gaussians on a scan of detections, which every Gaussian filter shares."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion.arrays import Floats, Indices
from fusion.densities.base import starts_of
from fusion.densities.mixture import Mixture
from fusion.filters.base import Models, require
from fusion.kernels import hypotheses as kernels
from fusion.kernels.compile import BLOCK, COSTLY_BLOCK
from fusion.kernels.detections import TINY
from fusion.kernels.hypotheses import MISSED
from fusion.kernels.merging import cluster_each, merge
from fusion.kernels.threads import joined, over_blocks
from fusion.motion import linear_models
from fusion.parameters import Unfit
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.composed import ComposedModel, view_of
from fusion.sensors.detection import DetectionModel, in_order

# Lighter hypotheses are drawn among instead of all being kept, which makes a settled track cheap.
LIGHTEST = 1e-6
# A track this likely merges components within this many standard deviations. A new one needs them all, to follow the
# curve that its first detection leaves.
SETTLED_EXISTENCE, _ALIKE = 0.5, 0.7
_AT_ONCE = BLOCK // 2  # components for a thread. Each block indexes the detections anew, so it is not small.
_OF_VELOCITY = {"doppler", "range_rate"}
_SLICED_FROM = 0.02  # the weight from which what lies beyond the edge of a view gets several components


class Reduction(NamedTuple):
    """How a posterior is kept small: see `kernels.hypotheses.prune` and `kernels.merging.cluster`."""

    limit: int
    floor: float
    least_leader: float
    reach: float

    def merged(self, mixture: Mixture) -> Mixture:
        return Mixture(*merge(mixture.rows, *mixture.components, self.limit, self.least_leader, self.reach))


def merged_if_settled(density: Mixture, sizes: Indices, existence: Floats) -> Mixture:
    """The components of several tracks, with those that are alike made one in each likely track."""
    if (is_settled := existence > SETTLED_EXISTENCE).any():
        groups = np.empty(len(density.weights), np.int64)
        given = (density.rows, density.components, starts_of(sizes), is_settled, _ALIKE, groups)
        before, sizes = sizes, joined(over_blocks(cluster_each, len(sizes), *given, block=COSTLY_BLOCK))
        density = density.pooled(groups + starts_of(sizes)[:-1].repeat(before))
    return density._replace(sizes=sizes)


def check_gaussian(prior: Prior, models: Models) -> None:
    require(models, DetectionModel, "detections (detect_above turns frames into them)")
    if not linear_models(prior.motion):
        raise Unfit("Gaussian components need a linear or switching prior.motion")


def may_mislead(model: DetectionModel, prior: Prior) -> bool:
    """Whether a detection leaves a position so open that a track may settle on the wrong part of it.

    Such a track that is missed where it should have been seen is given `Mixture.with_escapes`.
    """
    return position_values(model) < prior.layout.dimensions


def position_values(model: DetectionModel) -> int:
    """How many values of a detection tell of position."""
    return len(set(model.columns) - _OF_VELOCITY)


def _expanded(model: DetectionModel, mixture: Mixture) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The measurement function to second order about each mean, and the detection probabilities there."""
    return *model.values_and_derivatives(mixture.means), *model.probabilities_of_gaussians(*mixture[1:3])


class Hypotheses:
    """The ways each component can explain a scan: as a miss, or as one of the detections in its gate.

    A component of weight w gives the weight w (1 - pD) to its miss, and w pD N(z; h, S) / c to a detection z. Here pD
    is the detection probability, h and S the predicted measurement and its covariance, and c the density of clutter.
    One that lies across the edge of the view has further misses, of weight w pD in all, times the share outside.
    Those come last, and the others are in the order of their components.
    """

    def __init__(self, mixture: Mixture, model: DetectionModel, measurement: Floats) -> None:
        self._scan, self._discounts = (in_order(measurement), model.space), None
        self._innovation: kernels.Innovation
        self._mixture, self._innovation = (
            mixture._replace(sizes=None),
            (np.empty((0, 0)), np.empty((0, 0, 0)), np.empty((0, 0, 0))),
        )
        self.components = self.detections = np.empty(0, np.int64)
        self.weights: Floats = np.empty(0)
        if len(measurement):
            self._discounts = model.clutter_discounts(self._scan[0])
        if len(mixture.weights):
            blocks = over_blocks(self._hypothesise, len(mixture.weights), model, block=_AT_ONCE)
            self.components, self.detections, self.weights, at_detections, expected, root, cross = map(
                joined, zip(*blocks, strict=True)
            )
            self._innovation = (expected, root, cross)
        self._ready: Mixture | None = None  # Gaussians that need no Kalman update, numbered after the mixture's
        # The Gaussian of each, and the detection that it has yet to take in
        self._sources, self._unused = self.components, self.detections
        if len(mixture.weights):
            if self._discounts is not None:
                self.weights *= np.append(self._discounts, 1.0)[self.detections]
            self._cut_at_edges(model, at_detections)

    def _hypothesise(self, start: int, stop: int, model: DetectionModel) -> tuple[NDArray[Any], ...]:
        """For a block of components."""
        block = self._mixture
        if stop - start < len(block.weights):
            block = block.take(np.arange(start, stop))
        values, gradients, hessians, at_detections, overall = _expanded(model, block)
        components, detections, weights, innovation = kernels.hypothesise(
            block.rows, block.weights, block.covariances, values, gradients, hessians, at_detections, overall,
            *self._scan, model.log_clutter,
        )  # fmt: skip
        if start:
            components += start
        return components, detections, weights, at_detections * np.ones(stop - start), *innovation

    def _cut_at_edges(self, model: DetectionModel, at_detections: Floats) -> None:
        mixture = self._mixture
        in_view = model.probability_in_view(mixture.means) if isinstance(model, ComposedModel) else at_detections
        misses = kernels.astride(self.components, self.detections, self.weights, mixture.weights, in_view)
        if not len(misses):
            return
        astride, in_view = self.components[misses], in_view * np.ones(len(mixture.weights))
        if (unmeasured := view_of(model, measured=False)).zones:
            # A detection also tells that the target lies within the limits of what was not measured.
            is_astride = np.zeros(len(mixture.weights), bool)
            is_astride[astride] = True
            hits = np.flatnonzero(is_astride[self.components] & (self.detections != MISSED))
            owners = self.components[hits]
            updated = self.posterior(hits, self.weights[hits] * in_view[owners] / at_detections[owners])
            inside = unmeasured.cut(updated, np.zeros(len(hits), bool))[0]
            self._sources, self._unused = self._sources.copy(), self._unused.copy()
            self.weights[hits], self._sources[hits], self._unused[hits] = inside.weights, self._held(inside), MISSED
        crossing = mixture.take(astride)
        _, outside, parents = view_of(model).cut(crossing.scaled(in_view[astride]), crossing.weights >= _SLICED_FROM)
        self.weights[misses] = crossing.weights * np.maximum(1 - in_view[astride], TINY)
        self._append(outside, astride[parents], np.full(len(parents), MISSED))

    def _held(self, ready: Mixture) -> Indices:
        first = len(self._mixture.weights) + (0 if self._ready is None else len(self._ready.weights))
        self._ready = ready if self._ready is None else Mixture.join([self._ready, ready])
        return np.arange(first, first + len(ready.weights))

    def _append(self, ready: Mixture, components: Indices, detections: Indices) -> None:
        self._sources = joined([self._sources, self._held(ready)])
        self._unused = joined([self._unused, np.full(len(detections), MISSED)])
        self.components, self.detections = joined([self.components, components]), joined([self.detections, detections])
        self.weights = joined([self.weights, ready.weights])

    def add(self, ready: Mixture, detections: Indices) -> None:
        """Further components, which have taken in these detections already. They count as one after all others."""
        if self._discounts is not None:
            ready = ready.scaled(self._discounts[detections])
        self._append(ready, np.full(len(detections), len(self._mixture.weights)), detections)

    def posterior(self, kept: Indices, weights: Floats) -> Mixture:
        """The Kalman-updated components of the hypotheses that were kept."""
        mixture, parents = self._mixture, self._sources[kept]
        ready = np.flatnonzero(parents >= len(mixture.weights)) if self._ready else parents[:0]
        if self._ready and len(ready):
            held, parents[ready] = self._ready.take(parents[ready] - len(mixture.weights)), 0
            if len(ready) == len(kept):
                return held._replace(weights=weights)
        prior, unused = (mixture.rows, (mixture.means, mixture.covariances), self._innovation), self._unused[kept]

        def update(start: int, stop: int) -> tuple[Floats, Floats]:
            return kernels.kalman_update(*prior, parents[start:stop], unused[start:stop], *self._scan)

        means, covariances = map(joined, zip(*over_blocks(update, len(kept), block=_AT_ONCE), strict=True))
        posterior = Mixture(weights, means, covariances, mixture.modes[parents])
        for whole, part in zip(posterior.components[1:], held.components[1:], strict=True) if len(ready) else ():
            whole[..., ready] = part
        return posterior


def update_one_target(
    mixture: Mixture, model: DetectionModel, measurement: Floats, reduction: Reduction, stream: Stream
) -> tuple[float, Mixture]:
    """The total weight of its `Hypotheses`, which is the scan's mean likelihood ratio, and their reduced posterior."""
    scan, has_plain_view = in_order(measurement), not getattr(model, "has_unmeasured_limits", False)
    if has_plain_view and model.clutter_discounts(scan) is None:  # the same steps as below, in one compiled call
        ratio, weights, means, covariances, modes = kernels.update(
            mixture.rows, stream.key, *mixture[:4], *_expanded(model, mixture), scan, model.space, model.log_clutter,
            *reduction,
        )  # fmt: skip
        if not math.isnan(ratio):
            return ratio, Mixture(weights, means, covariances, modes)
    hypotheses = Hypotheses(mixture, model, scan)
    if not (ratio := float(hypotheses.weights.sum())):
        return ratio, mixture
    kept = kernels.prune(stream.key, hypotheses.weights / ratio, reduction.limit, reduction.floor)
    return ratio, reduction.merged(hypotheses.posterior(*kept))
