"""Updating Gaussian components on a scan of detections.

A hypothesis is a component together with one explanation of the scan: that it was missed, or gave one detection.
"""

import math

import numpy as np

from fusion.arrays import Floats, Indices, Rows
from fusion.kernels.boxes import points_in_boxes
from fusion.kernels.compile import embedded, inline, kernel
from fusion.kernels.detections import HIGH, LOW, NEGLIGIBLE, PERIOD, TINY, windows
from fusion.kernels.draws import uniform
from fusion.kernels.elementary import exp, log, normal_tail, wrap
from fusion.kernels.gaussians import factorise_innovation, predict_measurement
from fusion.kernels.merging import merge

MISSED = -1  # in place of a detection's number
_MANY = 500  # detections, from which an index of two columns beats a window on one
_HARDLY_SEEN, _HARDLY_HIDDEN = 1e-3, 0.05
_HARDLY_ASTRIDE = 0.01  # of a posterior's weight

# The predicted measurement, the Cholesky factor L of its covariance S, and L^-1 times its covariance with the state
Innovation = tuple[Floats, Floats, Floats]


@inline
def _whiten(
    detections: Floats, detection: int, expected: Floats, root: Floats, space: Floats, i: int, out: Floats
) -> float:
    """Write L^-1 (z - h) for component i, and return its squared length."""
    squared = 0.0
    for a in range(len(space)):
        rest = wrap(detections[detection, a] - expected[a, i], space[a, PERIOD])
        for b in range(a):
            rest -= root[a, b, i] * out[b]
        out[a] = rest / root[a, a, i]
        squared += out[a] * out[a]
    return squared


@kernel
def share_within_limits(expected: Floats, variances: Floats, space: Floats) -> Floats:
    """The probability that quantities with these means and variances, taken as independent, all lie in their limits.

    A quantity with no variance may lie on a limit, as the z of a target on the ground does.
    """
    out = np.ones(expected.shape[1])
    for a in range(len(space)):
        period, middle, half = (
            space[a, PERIOD],
            (space[a, LOW] + space[a, HIGH]) / 2,
            (space[a, HIGH] - space[a, LOW]) / 2,
        )
        low, high, mean, variance = space[a, LOW], space[a, HIGH], expected[a], variances[a]
        for i in range(0 if period else len(out)):
            scale = 1.0 / math.sqrt(max(variance[i], 1e-200))
            share = max(1.0 - normal_tail((mean[i] - low) * scale) - normal_tail((high - mean[i]) * scale), 0.0)
            out[i] *= share if variance[i] > 0.0 else (mean[i] >= low) & (mean[i] <= high)
        for i in range(len(out) if 2 * half < period else 0):
            # The sector on the mean's own turn and on the nearer next one; past that an angle is as good as uniform.
            scale, apart = 1.0 / math.sqrt(max(variance[i], 1e-200)), abs(wrap(mean[i] - middle, period))
            near = normal_tail((apart - half) * scale) - normal_tail((apart + half) * scale)
            far = normal_tail((period - apart - half) * scale) - normal_tail((period - apart + half) * scale)
            share = min(max(near + far, 0.0), 1.0) if period * scale > 3.0 else 2 * half / period
            out[i] *= share if variance[i] > 0.0 else apart <= half
    return out


@kernel
def miss_probabilities(expected: Floats, variances: Floats, probabilities: Floats, space: Floats) -> Floats:
    """1 - pD P(the measurement lies inside the sensor's limits), for each component."""
    diagonal, shared, common = np.empty(expected.shape), len(probabilities) == 1, probabilities[0]
    for a in range(len(space)):
        for i in range(expected.shape[1]):
            diagonal[a, i] = variances[a, a, i]
    out = share_within_limits(expected, diagonal, space)
    for i in range(len(out)):
        out[i] = max(1.0 - out[i] * (common if shared else probabilities[i]), TINY)
    return out


@kernel
def gate(
    weights: Floats,
    expected: Floats,
    root: Floats,
    probabilities: Floats,
    misses: Floats,
    detections: Floats,
    space: Floats,
    log_clutter: float,
) -> tuple[Indices, Indices, Floats]:
    """The hypotheses of each component, as (component, detection, its weight times the likelihood ratio).

    A miss has the ratio 1 - pD, and a detection z has pD N(z; h, S) / c, with h and S the predicted measurement and its
    covariance, and c the density of clutter. The gate leaves out those that are `NEGLIGIBLE` beside the miss.
    """
    size, count = expected.shape
    peaks, gates, reaches, white = np.empty(count), np.empty(count), np.empty(count), np.empty(size)
    shared, common, first, first_root = len(probabilities) == 1, probabilities[0], expected[0], root[0, 0]
    for i in range(count):
        peaks[i] = common if shared else probabilities[i]
    for a in range(size):
        diagonal = root[a, a]
        for i in range(count):
            peaks[i] /= diagonal[i] * math.sqrt(2 * math.pi)
    for i in range(count):
        peaks[i] = log(peaks[i]) - log_clutter
    for i in range(count):
        gates[i] = 2 * max(peaks[i] - log(misses[i]) + NEGLIGIBLE, 0.0)
        reaches[i] = first_root[i] * math.sqrt(gates[i])
    is_indexed = len(detections) > _MANY and size > 1 and space[0, PERIOD] == 0.0 and space[1, PERIOD] == 0.0
    if is_indexed:
        box = np.empty((2, count))
        for i in range(count):
            box[0, i], box[1, i] = reaches[i], math.sqrt((root[1, 0, i] ** 2 + root[1, 1, i] ** 2) * gates[i])
        starts, listed = points_in_boxes(detections, expected, box)
        nears, fars = starts[:-1], starts[1:]
    else:
        nears, fars = windows(detections, space, first, reaches)
        listed = nears
    room = count
    for i in range(count):
        room += fars[i] - nears[i]
    components, chosen, ratios = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    used, is_plain = 0, size == 1 and space[0, PERIOD] == 0.0
    for i in range(count):
        components[used], chosen[used], ratios[used] = i, MISSED, 0.0
        used += 1
        for place in range(nears[i], fars[i]):
            detection = listed[place] if is_indexed else place
            if is_plain:
                squared = ((detections[detection, 0] - first[i]) / first_root[i]) ** 2
            else:
                squared = _whiten(detections, detection, expected, root, space, i, white)
            components[used], chosen[used], ratios[used] = i, detection, peaks[i] - 0.5 * squared
            used += 1 if squared < gates[i] else 0
    for j in range(used):
        ratios[j] = exp(ratios[j])
    for j in range(used):
        component = np.uint64(components[j])
        ratios[j] = weights[component] * (misses[component] if chosen[j] == MISSED else ratios[j])
    return components[:used], chosen[:used], ratios[:used]


def hypothesise(
    rows: Rows,
    weights: Floats,
    covariances: Floats,
    values: Floats,
    gradients: Floats,
    hessians: Floats,
    probabilities: Floats,
    mean_probabilities: Floats,
    detections: Floats,
    space: Floats,
    log_clutter: float,
) -> tuple[Indices, Indices, Floats, Innovation]:
    """Every step from a measurement function's derivatives to the weighted hypotheses.

    `probabilities` are pD at a detection, and `mean_probabilities` pD over each whole component.
    """
    expected, variances, cross = predict_measurement(rows, covariances, values, gradients, hessians)
    misses = miss_probabilities(expected, variances, mean_probabilities, space)
    root = factorise_innovation(variances, space, cross)
    components, chosen, ratios = gate(weights, expected, root, probabilities, misses, detections, space, log_clutter)
    return components, chosen, ratios, (expected, root, cross)


@kernel
def astride(components: Indices, chosen: Indices, weights: Floats, before: Floats, probabilities: Floats) -> Indices:
    """The misses of the components that lie across the edge of the view, from the weights that they had `before`.

    `probabilities` are pD within the view. What lies outside must matter beside a miss inside.
    """
    found, count = np.empty(len(before), np.int64), 0
    for j in range(len(chosen)):
        if chosen[j] == MISSED and before[components[j]] > 0.0:
            inside = probabilities[components[j] if len(probabilities) > 1 else 0]
            seen = 1 - weights[j] / before[components[j]]
            if seen > _HARDLY_SEEN and inside - seen > _HARDLY_HIDDEN * (1 - inside) + _HARDLY_SEEN:
                found[count], count = j, count + 1
    return found[:count]


@inline
def _threshold(weights: Floats, limit: int, floor: float) -> float:
    """The t at which sum(min(w / t, 1)) is `limit`, or `floor` if that is higher."""
    threshold, heavy = np.inf, -1
    while threshold > floor:
        light, count = 0.0, 0
        for i in range(len(weights)):
            light += weights[i] if weights[i] < threshold else 0.0
            count += 1 if weights[i] >= threshold else 0
        if count <= heavy or count >= limit:  # among tied weights, rounding can lower the count again
            return threshold
        threshold, heavy = light / (limit - count), count
    return floor


@kernel
def prune(key: int, weights: Floats, limit: int, floor: float) -> tuple[Indices, Floats]:
    """Fearnhead and Clifford's (2003) unbiased pruning: heavy weights stay whole, light ones are drawn without repeats.

    The weights of the at most `limit` survivors sum to 1. Those under `floor` are always
    among the light, which keeps a mixture small when few of its components matter.
    """
    threshold = _threshold(weights, limit, floor)
    kept, kept_weights = np.empty(min(limit, len(weights)), np.int64), np.empty(min(limit, len(weights)))
    position, count, total = threshold * uniform(key, 0), 0, 0.0
    for i in range(len(weights)):
        if weights[i] < threshold:
            position -= weights[i]
            if position >= 0.0:
                continue
            position += threshold
        if count < limit:
            kept[count], kept_weights[count] = i, max(weights[i], threshold)
            total += kept_weights[count]
            count += 1
    for i in range(count):
        kept_weights[i] /= total
    return kept[:count], kept_weights[:count]


@kernel
def kalman_update(
    rows: Rows,
    gaussians: tuple[Floats, Floats],
    innovation: Innovation,
    components: Indices,
    chosen: Indices,
    detections: Floats,
    space: Floats,
) -> tuple[Floats, Floats]:
    """The mean m + K (z - h) and covariance P - K S K' of each hypothesis; a miss leaves m and P as they are.

    With S = L L' and the gain K = C' L^-1, these are m + C' L^-1 (z - h) and P - C' C.
    """
    means, covariances = gaussians
    expected, root, cross = innovation
    size, count = len(space), len(components)
    new_means, new_covariances = np.empty((len(rows), count)), np.empty((len(rows), len(rows), count))
    white, whites, gains = np.zeros(size), np.zeros((size, count)), np.zeros((size, len(rows), count))
    for j in range(count):
        if chosen[j] != MISSED:
            _whiten(detections, chosen[j], expected, root, space, components[j], white)
            for a in range(size):
                whites[a, j] = white[a]
                for row in range(len(rows)):
                    gains[a, row, j] = cross[a, row, np.uint64(components[j])]
    for row in range(len(rows)):
        for j in range(count):
            new_means[row, j] = means[row, np.uint64(components[j])]
        for a in range(size):
            for j in range(count):
                new_means[row, j] += gains[a, row, j] * whites[a, j]
        for column in range(row + 1):
            lower, upper = new_covariances[row, column], new_covariances[column, row]
            for j in range(count):
                lower[j] = covariances[row, column, np.uint64(components[j])]
            for a in range(size):
                for j in range(count):
                    lower[j] -= gains[a, row, j] * gains[a, column, j]
            if column < row:
                for j in range(count):
                    upper[j] = lower[j]
    return new_means, new_covariances


@kernel
def _densities(innovation: Innovation, detections: Floats, space: Floats, chosen: Indices) -> Floats:
    (expected, root, _), densities, white = innovation, np.empty(len(chosen)), np.empty(len(space))
    for i in range(len(chosen)):
        densities[i] = exp(-0.5 * _whiten(detections, chosen[i], expected, root, space, i, white))
        for a in range(len(space)):
            densities[i] /= root[a, a, i] * math.sqrt(2 * math.pi)
    return densities


def update_each(
    rows: Rows,
    means: Floats,
    covariances: Floats,
    values: Floats,
    gradients: Floats,
    hessians: Floats,
    detections: Floats,
    space: Floats,
    chosen: Indices,
) -> tuple[Floats, Floats, Floats]:
    """Each component with its own chosen detection z: the density N(z; h, S), and the `kalman_update`."""
    expected, variances, cross = predict_measurement(rows, covariances, values, gradients, hessians)
    innovation, each = (expected, factorise_innovation(variances, space, cross), cross), np.arange(len(chosen))
    updated = kalman_update(rows, (means, covariances), innovation, each, chosen, detections, space)
    return _densities(innovation, detections, space, chosen), *updated


_hypothesise, _merge = embedded(hypothesise), embedded(merge)


@kernel
def update(
    rows: Rows,
    key: int,
    weights: Floats,
    means: Floats,
    covariances: Floats,
    modes: Indices,
    values: Floats,
    gradients: Floats,
    hessians: Floats,
    probabilities: Floats,
    mean_probabilities: Floats,
    detections: Floats,
    space: Floats,
    log_clutter: float,
    limit: int,
    floor: float,
    least: float,
    reach: float,
) -> tuple[float, Floats, Floats, Floats, Indices]:
    """`hypothesise`, `prune`, `kalman_update` and `merge` in one call, with the hypotheses' total weight first.

    That weight is NaN, and nothing else is done, if components that matter lie across the edge of the view.
    """
    before = weights
    components, chosen, weights, innovation = _hypothesise(
        rows,
        weights,
        covariances,
        values,
        gradients,
        hessians,
        probabilities,
        mean_probabilities,
        detections,
        space,
        log_clutter,
    )
    total, shares = 0.0, np.empty(len(weights))
    for j in range(len(weights)):
        total += weights[j]
    crossing = 0.0
    for j in astride(components, chosen, weights, before, probabilities):
        crossing += weights[j]
    if crossing > _HARDLY_ASTRIDE * total:
        return np.nan, np.empty(0), np.empty((0, 0)), np.empty((0, 0, 0)), np.empty(0, np.int64)
    for j in range(len(weights)):
        shares[j] = weights[j] / total if total else 1 / len(weights)
    kept, kept_weights = prune(key, shares, limit, floor)
    parents, explained, kept_modes = np.empty_like(kept), np.empty_like(kept), np.empty_like(kept)
    for j in range(len(kept)):
        parents[j], explained[j], kept_modes[j] = components[kept[j]], chosen[kept[j]], modes[components[kept[j]]]
    new_means, new_covariances = kalman_update(
        rows, (means, covariances), innovation, parents, explained, detections, space
    )
    merged = _merge(rows, kept_weights, new_means, new_covariances, kept_modes, limit, least, reach)
    return (total, *merged)
