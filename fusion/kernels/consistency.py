"""The likelihood of a run's scans under trial values of the noise, the process noise and the detection probability.

Each track is followed by one Gaussian and an existence, as in the joint integrated probabilistic data association
filter. A row is one track at one scan, with the measurement function linearised about the state that the run's own
filter expected there.
"""

import math

import numpy as np

from fusion.arrays import Flags, Floats, Indices, Rows
from fusion.kernels.association import propagate_beliefs
from fusion.kernels.compile import inline, kernel
from fusion.kernels.detections import count_below
from fusion.kernels.elementary import wrap

_FIRST_EXISTENCE = 0.8  # less than the filter's, so that a track that is wrong costs little
_ENDED = 0.02  # the existence below which a track starts again
_ASTRAY = 50.0  # squared standard deviations from the filter's position, beyond which it does too
_VAGUE = 100.0  # as it does when its variance is this many times that of a new start
_LEAST_ODDS = 1e-6  # of a pair of track and detection that is worth weighing
_MOST_PAIRS = 8  # for each track and detection of a scan, on average


@inline
def _must_restart(mean: Floats, covariance: Floats, reference: Floats, first_covariance: Floats) -> bool:
    distance, variance, first_variance = 0.0, 0.0, 0.0
    for a in range(len(mean) // 2):
        distance += (mean[a] - reference[a]) ** 2 / (covariance[a, a] + first_covariance[a, a] + 1e-300)
        variance += covariance[a, a]
        first_variance += first_covariance[a, a]
    return not (distance < _ASTRAY and variance <= _VAGUE * first_variance)


@inline
def _predict(
    state: Rows, matrices: Floats, noises: Floats, scale: float, mean: Floats, covariance: Floats, work: Floats
) -> None:
    """The moments of an even mixture of the models' predictions, with `scale` times their process noise."""
    models, size = len(matrices), len(state)
    product, total, moved = work[:size], work[size : 2 * size], work[2 * size :]
    for a in range(size):
        for b in range(size):
            total[a, b] = 0.0
    for k in range(models):
        for a in range(size):
            moved[k, a] = 0.0
            for b in range(size):
                product[a, b] = 0.0
            for c in range(size):
                factor = matrices[k, a, c]
                moved[k, a] += factor * mean[c]
                for b in range(size):
                    product[a, b] += factor * covariance[c, b]
        for a in range(size):
            for b in range(a + 1):
                entry = scale * noises[k, a, b]
                for c in range(size):
                    entry += product[a, c] * matrices[k, b, c]
                total[a, b] += entry
    for a in range(size):
        entry = 0.0
        for k in range(models):
            entry += moved[k, a]
        mean[a] = entry / models
        for b in range(a + 1):
            entry = total[a, b]
            for k in range(models):
                entry += (moved[k, a] - mean[a]) * (moved[k, b] - mean[b])
            covariance[a, b] = covariance[b, a] = entry / models


@inline
def _invert(matrix: Floats, size: int) -> float:
    """The leading block of a positive definite matrix, in place. Returns the log of its determinant."""
    log_determinant = 0.0
    for k in range(size):
        pivot = matrix[k, k]
        log_determinant += math.log(pivot)
        matrix[k, k] = 1.0
        for b in range(size):
            matrix[k, b] /= pivot
        for a in range(size):
            if a != k:
                factor, matrix[a, k] = matrix[a, k], 0.0
                for b in range(size):
                    matrix[a, b] -= factor * matrix[k, b]
    return log_determinant


@inline
def _distance(detection: Floats, expected: Floats, periods: Floats, inverse: Floats, size: int, out: Floats) -> float:
    """Write S^-1 (z - h), and return (z - h)' S^-1 (z - h)."""
    squared = 0.0
    for a in range(size):
        out[a] = 0.0
        for b in range(size):
            out[a] += inverse[a, b] * wrap(detection[b] - expected[b], periods[b])
        squared += out[a] * wrap(detection[a] - expected[a], periods[a])
    return squared


@inline
def _plogp(p: float) -> float:
    return p * math.log(p) if p > 1e-300 else 0.0


@kernel
def follow_tracks(
    state: Rows,
    scans: tuple[Indices, Indices, Indices, Floats],
    motion: tuple[Indices, Floats, Floats, Floats],
    rows: tuple[Indices, Flags, Floats, Floats, Floats, Floats, Floats],
    detections: Floats,
    log_clutter: Floats,
    variances: Floats,
    probabilities: Floats,
    process_scale: float,
    floor_scale: float,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats, Floats]:
    """The log likelihood ratio of all scans against clutter alone, and what each row found.

    `scans` holds each one's first row, first detection, number of quantities and their periods. `motion` holds the
    number of the gap before each scan, and by gap the matrices F and Q and the probability of survival. `rows` holds
    the track, whether it starts here, the reference state, the covariance to start with, and the values, gradients and
    linearisation variances there. `variances` are by scan and `probabilities` of detection by row.

    For each row it returns the probability of a hit before and after the scan. For each quantity a, with the innovation
    v and its covariance S, it also returns sqrt(S_aa), and the expected v_a / sqrt(S_aa), R_a (S^-1 v)_a^2 and
    R_a (S^-1)_aa, which are zero for a miss. The last two have equal means if the noise variance R_a is right.
    """
    first_rows, first_detections, sizes, periods = scans
    gaps, matrices, noises, survivals = motion
    tracks, starts, references, first_covariances, values, gradients, floors = rows
    count, width, size, slots, most_rows, most_pairs = len(gradients), gradients.shape[1], len(state), 0, 0, 0
    for row in range(count):
        slots = max(slots, tracks[row] + 1)
    for scan in range(len(sizes)):
        here, found = first_rows[scan + 1] - first_rows[scan], first_detections[scan + 1] - first_detections[scan]
        most_rows, most_pairs = max(most_rows, here), max(most_pairs, _MOST_PAIRS * (here + found))
    means, covariances, existence = np.zeros((slots, size)), np.zeros((slots, size, size)), np.zeros(slots)
    expected, crosses = np.zeros((most_rows, width)), np.zeros((most_rows, width, size))
    inverses, stds = np.zeros((most_rows, width, width)), np.zeros((count, width))
    owners, chosen, odds = np.zeros(most_pairs, np.int64), np.zeros(most_pairs, np.int64), np.zeros(most_pairs)
    work, scaled, pull = np.zeros((2 * size + matrices.shape[1], size)), np.zeros(width), np.zeros(width)
    spread, due, hits = np.zeros((width, width)), np.zeros(count), np.zeros(count)
    residuals, squares, shares = np.zeros((count, width)), np.zeros((count, width)), np.zeros((count, width))
    total = 0.0

    for scan in range(len(sizes)):
        first, here, measured, gap = first_rows[scan], first_rows[scan + 1] - first_rows[scan], sizes[scan], gaps[scan]
        offset, found, pairs = first_detections[scan], first_detections[scan + 1] - first_detections[scan], 0
        own, least_clutter = detections[offset : offset + found], np.inf
        for j in range(found):
            least_clutter = min(least_clutter, log_clutter[offset + j])
        for i in range(here):
            row = first + i
            track, cross, inverse = tracks[row], crosses[i], inverses[i]
            mean, covariance = means[track], covariances[track]
            restart = starts[row] or existence[track] < _ENDED
            if not restart:
                _predict(state, matrices[gap], noises[gap], process_scale, mean, covariance, work)
                existence[track] *= survivals[gap]
            if restart or _must_restart(mean, covariance, references[row], first_covariances[row]):
                existence[track] = _FIRST_EXISTENCE
                for a in range(size):
                    mean[a] = references[row, a]
                    for b in range(size):
                        covariance[a, b] = first_covariances[row, a, b]
            due[row] = existence[track] * probabilities[row]
            if due[row] == 0.0:
                continue
            for a in range(measured):
                expected[i, a] = values[row, a]
                for c in range(size):
                    expected[i, a] += gradients[row, a, c] * (mean[c] - references[row, c])
                    entry = 0.0
                    for d in range(size):
                        entry += covariance[c, d] * gradients[row, a, d]
                    cross[a, c] = entry
                for b in range(a + 1):
                    entry = variances[scan, a] + floor_scale * floors[row, a] if a == b else 0.0
                    for c in range(size):
                        entry += cross[a, c] * gradients[row, b, c]
                    inverse[a, b] = inverse[b, a] = entry
                stds[row, a] = math.sqrt(inverse[a, a])
            log_peak = math.log(due[row] / (1.0 - due[row]))
            log_peak -= 0.5 * (_invert(inverse, measured) + measured * math.log(2 * math.pi))
            total += math.log1p(-due[row])
            reach = stds[row, 0] * math.sqrt(2 * max(log_peak - least_clutter - math.log(_LEAST_ODDS), 0.0))
            near, far = 0, found
            if periods[scan, 0] == 0.0:
                near, far = count_below(own, expected[i, 0] - reach), count_below(own, expected[i, 0] + reach)
            for j in range(near, far):
                gate = 2 * (log_peak - log_clutter[offset + j] - math.log(_LEAST_ODDS))
                if (wrap(detections[offset + j, 0] - expected[i, 0], periods[scan, 0]) / stds[row, 0]) ** 2 < gate:
                    squared = _distance(detections[offset + j], expected[i], periods[scan], inverse, measured, scaled)
                    if squared < gate and pairs < most_pairs:
                        owners[pairs], chosen[pairs] = i, j
                        odds[pairs] = _LEAST_ODDS * math.exp(0.5 * (gate - squared))
                        pairs += 1

        paired, missed, unclaimed = propagate_beliefs(owners[:pairs], chosen[:pairs], odds[:pairs], here, found)
        # The Bethe approximation to the log of the sum over associations, which is exact without loops
        for j in range(found):
            total -= _plogp(unclaimed[j])
        for pair in range(pairs):
            total += paired[pair] * math.log(odds[pair]) - _plogp(paired[pair]) + _plogp(1.0 - paired[pair])
        pair = 0
        for i in range(here):
            row = first + i
            if due[row] == 0.0:
                continue
            track, cross, inverse = tracks[row], crosses[i], inverses[i]
            total -= _plogp(missed[i])
            for a in range(measured):
                pull[a] = 0.0
                for b in range(measured):
                    spread[a, b] = 0.0
            while pair < pairs and owners[pair] == i:
                weight, detection = paired[pair], detections[offset + chosen[pair]]
                _distance(detection, expected[i], periods[scan], inverse, measured, scaled)
                hits[row] += weight
                for a in range(measured):
                    pull[a] += weight * scaled[a]
                    residuals[row, a] += weight * wrap(detection[a] - expected[i, a], periods[scan, a]) / stds[row, a]
                    for b in range(measured):
                        spread[a, b] += weight * scaled[a] * scaled[b]
                pair += 1
            existence[track] = hits[row] + missed[i] * (existence[track] - due[row]) / (1.0 - due[row])
            given = 1.0 / max(existence[track], 1e-300)
            for a in range(measured):
                squares[row, a] = variances[scan, a] * spread[a, a]
                shares[row, a] = variances[scan, a] * inverse[a, a] * hits[row]
                for c in range(size):
                    means[track, c] += given * pull[a] * cross[a, c]
                for b in range(measured):
                    change = given * (spread[a, b] - given * pull[a] * pull[b] - hits[row] * inverse[a, b])
                    for c in range(size):
                        for d in range(size):
                            covariances[track, c, d] += change * cross[a, c] * cross[b, d]
    return total, due, hits, stds, residuals, squares, shares
