"""Moving, weighing and resampling particles. A kernel that takes (start, stop) works on that block."""

from typing import Any

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.algebra import Four, dot, four, four_rows, square_root
from fusion.kernels.compile import CHUNK, inline, kernel
from fusion.kernels.draws import normal_pair, normal_pairs, uniform
from fusion.kernels.elementary import exp, log

_POINT = 36  # bits after the binary point
_UNIT = 2.0**_POINT
_SHORT = 1 - 1e-12  # so that rounding never carries a particle past the end of its chunk

Square = tuple[Four, Four, Four, Four]


@inline
def _rows_of(matrix: Floats) -> Square:
    return four(matrix[0]), four(matrix[1]), four(matrix[2]), four(matrix[3])


@inline
def _moved(matrix: Square, root: Square, state: Four, draws: Four) -> Four:
    return (
        dot(matrix[0], state) + root[0][0] * draws[0],
        dot(matrix[1], state) + root[1][0] * draws[0] + root[1][1] * draws[1],
        dot(matrix[2], state) + dot(root[2], draws),
        dot(matrix[3], state) + dot(root[3], draws),
    )


@kernel
def move_linear(
    start: int, stop: int, key: int, matrix: Floats, covariance: Floats, states: Floats, out: Floats
) -> None:
    """out = F x + noise. Rows beyond the fourth are copied. `out` may be `states`."""
    model, root = _rows_of(matrix), _rows_of(square_root(covariance))
    noise, in_place = np.zeros((4, CHUNK), np.float32), states.ctypes.data == out.ctypes.data
    a, b, c, d = four_rows(noise, 0, CHUNK)
    for first in range(start, stop, CHUNK):
        last = min(first + CHUNK, stop)
        x, y, vx, vy = four_rows(states, first, last)
        normal_pairs(key, 2 * first, len(x), a, b)
        if root[2][2] > 0.0 or root[3][3] > 0.0:  # a held acceleration needs only two draws
            normal_pairs(key, 2 * first + CHUNK, len(x), c, d)
        if in_place:  # a loop of its own, since one over arrays that overlap would not run vectorised
            for i in range(len(x)):
                x[i], y[i], vx[i], vy[i] = _moved(model, root, (x[i], y[i], vx[i], vy[i]), (a[i], b[i], c[i], d[i]))
        else:
            to_x, to_y, to_vx, to_vy = four_rows(out, first, last)
            for i in range(len(x)):
                state, draws = (x[i], y[i], vx[i], vy[i]), (a[i], b[i], c[i], d[i])
                to_x[i], to_y[i], to_vx[i], to_vy[i] = _moved(model, root, state, draws)
    for row in range(4, 4 if in_place else len(states)):
        source, copy = states[row][start:stop], out[row][start:stop]
        for i in range(len(source)):
            copy[i] = source[i]


@kernel
def follow_linear(key: int, matrix: Floats, covariance: Floats, path: Floats) -> None:
    """Fill each column of a path from the one before it."""
    root = square_root(covariance)
    for step in range(1, path.shape[1]):
        state = (path[0, step - 1], path[1, step - 1], path[2, step - 1], path[3, step - 1])
        noise = (*normal_pair(key, 2 * step), *normal_pair(key, 2 * step + 1))
        for row in range(4):
            path[row, step] = dot(four(matrix[row]), state) + dot(four(root[row]), noise)


@kernel
def exclude_outside(start: int, stop: int, states: Floats, box: Floats, log_weights: Floats) -> int:
    """Give weight zero to the states outside (xmin, ymin, xmax, ymax), and count them."""
    left, bottom, right, top = four(box)
    x, y, out = states[0][start:stop], states[1][start:stop], log_weights[start:stop]
    outside = 0
    for i in range(len(x)):
        inside = (x[i] >= left) & (x[i] <= right) & (y[i] >= bottom) & (y[i] <= top)
        out[i] = out[i] if inside else -np.inf
        outside += 0 if inside else 1
    return outside


@kernel
def extent(values: Floats) -> tuple[float, float]:
    """The least and the greatest value. Compared as integers, because that reduction vectorises."""
    bits = values.view(np.int64)
    least, greatest = np.int64(2**63 - 1), np.int64(-(2**63))
    for i in range(len(bits)):
        ordered = bits[i] ^ ((bits[i] >> 63) & (2**63 - 1))
        least, greatest = min(least, ordered), max(greatest, ordered)
    least, greatest = least ^ ((least >> 63) & (2**63 - 1)), greatest ^ ((greatest >> 63) & (2**63 - 1))
    return np.int64(least).view(np.float64), np.int64(greatest).view(np.float64)


@kernel
def sum_of(values: Floats) -> float:
    result = 0.0
    for i in range(len(values)):
        result += values[i]
    return result


@kernel
def exponentiate(logs: Floats, factors: Floats, weights: Floats) -> float:
    """Write weights relative to the greatest, times `factors` unless that is empty. Returns the greatest log."""
    least, greatest = extent(logs)
    peak, has_factors = least if least != least else max(greatest, -1e300), len(factors) > 0
    for i in range(len(logs)):
        weights[i] = exp(logs[i] - peak) * (factors[i] if has_factors else 1.0)
    return peak


@kernel
def weigh(start: int, stop: int, logs: Floats, factors: Floats, weights: Floats, masses: Floats) -> tuple[float, float]:
    """`exponentiate` a block, and sum each chunk of it. Returns the greatest log, and the block's sum."""
    peak, mass = exponentiate(logs[start:stop], factors[start:stop], weights[start:stop]), 0.0
    for first in range(start, stop, CHUNK):
        masses[first // CHUNK] = sum_of(weights[first : first + CHUNK])
        mass += masses[first // CHUNK]
    return peak, mass


@kernel
def systematic(start: int, stop: int, weights: Floats, masses: Floats, count: int, fraction: float) -> Indices:
    """The parents of one block of `count` children.

    Child j sits at j + 1 on a line that is divided among chunks of particles by their `masses`, and within a chunk by
    weight. Its parent's number is how many particles end before it, and counting those needs no branch. The line is
    in fixed point, because a running sum of integers takes a third of the time.
    """
    edges, size = np.cumsum(masses), stop - start
    ends, steps = np.zeros(size + 1, np.int32), np.empty(CHUNK, np.int64)
    high: Any = np.int64(min(fraction, 1 - 1e-6) * _UNIT) - (start << _POINT)
    origin, length = high, count << _POINT
    for chunk in range(len(masses)):
        part, low = weights[chunk * CHUNK : (chunk + 1) * CHUNK], high
        high = origin + (length if edges[chunk] == edges[-1] else np.int64(edges[chunk] / edges[-1] * length))
        beyond, last = min(max(high >> _POINT, 0), size), 0
        if beyond > max(low >> _POINT, 0):
            last, scale = len(part) - 1, (high - low) / sum_of(part) * _SHORT
            while last and part[last] == 0.0:
                last -= 1
            for i in range(last):
                steps[i] = np.int64(part[i] * scale)
            if low >= 0 and high >> _POINT <= size and scale < 1e300:  # as for all but the chunks at the block's ends
                for i in range(last):
                    low += steps[i]
                    ends[np.uint64(low >> _POINT)] += 1
            else:
                for i in range(last):
                    low += steps[i]
                    ends[min(max(low >> _POINT, 0), size)] += 1
        ends[beyond] += len(part) - last
    parents, parent = np.empty(size, np.int64), 0
    for j in range(len(parents)):
        parent += ends[j]
        parents[j] = parent
    return parents


@kernel
def gather(start: int, stop: int, states: Floats, parents: Indices, out: Floats, offset: int) -> None:
    chosen, whole = parents[start:stop], len(states) // 4 * 4
    for row in range(0, whole, 4):  # four rows at a time read each parent's number once
        a, b, c, d = four_rows(states[row:], 0, states.shape[1])
        to_a, to_b, to_c, to_d = four_rows(out[row:], offset + start, offset + stop)
        for i in range(len(chosen)):
            parent = np.uint64(chosen[i])
            to_a[i], to_b[i], to_c[i], to_d[i] = a[parent], b[parent], c[parent], d[parent]
    for row in range(whole, len(states)):
        source, copy = states[row], out[row][offset + start : offset + stop]
        for i in range(len(chosen)):
            copy[i] = source[np.uint64(chosen[i])]


@kernel
def breed(
    start: int,
    stop: int,
    weights: Floats,
    masses: Floats,
    count: int,
    fraction: float,
    states: Floats,
    out: Floats,
    at: int,
) -> Indices:
    """`systematic`, with the children's states copied into `out` from column `at`."""
    parents = systematic(start, stop, weights, masses, count, fraction)
    gather(0, len(parents), states, parents, out, at)
    return parents


@kernel
def metropolis(key: int, proposals: Floats, proposed_logs: Floats, states: Floats, logs: Floats) -> None:
    """Take each proposal, and its log likelihood, with the probability that the two log likelihoods give."""
    masks = np.empty(CHUNK, np.int64)
    for first in range(0, len(logs), CHUNK):
        last = min(first + CHUNK, len(logs))
        new, old = proposed_logs[first:last], logs[first:last]
        for i in range(len(new)):
            masks[i] = -1 if log(uniform(key, first + i)) < new[i] - old[i] else 0
        _blend(masks, new, old)
        for row in range(len(proposals)):
            _blend(masks, proposals[row][first:last], states[row][first:last])


@inline
def _blend(masks: Indices, new: Floats, kept: Floats) -> None:
    """Bit by bit, since a choice between floats compiles to a branch or a masked store, and both are slow."""
    new_bits, kept_bits = new.view(np.int64), kept.view(np.int64)
    for i in range(len(new)):
        kept_bits[i] ^= (kept_bits[i] ^ new_bits[i]) & masks[i]


@kernel
def moments(start: int, stop: int, states: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    """A block's weight, the mean of up to five rows, and the covariance of position."""
    x, y, vx, vy = four_rows(states, start, stop)
    rows, w = min(5, len(states)), weights[start:stop]
    last, x0, y0 = states[rows - 1][start:stop], x[0], y[0]  # squares about a far origin would lose digits
    total = sx = sy = svx = svy = slast = sxx = sxy = syy = 0.0
    for i in range(len(x)):
        dx, dy = x[i] - x0, y[i] - y0
        total += w[i]
        sx += w[i] * dx
        sy += w[i] * dy
        svx += w[i] * vx[i]
        svy += w[i] * vy[i]
        slast += w[i] * last[i]
        sxx += w[i] * dx * dx
        sxy += w[i] * dx * dy
        syy += w[i] * dy * dy
    dx, dy, mean, covariance = sx / total, sy / total, np.empty(rows), np.empty((2, 2))
    mean[rows - 1] = slast / total
    mean[0], mean[1], mean[2], mean[3] = x0 + dx, y0 + dy, svx / total, svy / total
    covariance[0, 0], covariance[1, 1] = max(sxx / total - dx * dx, 0.0), max(syy / total - dy * dy, 0.0)
    covariance[0, 1] = covariance[1, 0] = sxy / total - dx * dy
    return total, mean, covariance


@kernel
def pool(
    mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float
) -> tuple[Floats, Floats]:
    """The `moments` of two clouds together, of which the other has a share."""
    new_mean, new_covariance = np.empty(len(mean)), np.empty((2, 2))
    for row in range(len(mean)):
        new_mean[row] = mean[row] + share * (other_mean[row] - mean[row])
    for row in range(2):
        for column in range(2):
            apart = (other_mean[row] - mean[row]) * (other_mean[column] - mean[column])
            own = covariance[row, column] + share * apart
            new_covariance[row, column] = (1 - share) * own + share * other_covariance[row, column]
    return new_mean, new_covariance


@kernel
def extents(start: int, stop: int, states: Floats) -> Floats:
    """The least, and minus the greatest, of each of the first four rows."""
    out = np.empty((2, 4))
    for row in range(4):
        least, greatest = extent(states[row][start:stop])
        out[0, row], out[1, row] = least, -greatest
    return out


@kernel
def jitter(start: int, stop: int, key: int, stds: Floats, states: Floats) -> None:
    """Add normal noise to each of the first four rows."""
    noise = np.empty((2, CHUNK), np.float32)
    for pair in range(2):
        for first in range(start, stop, CHUNK):
            normal_pairs(key, 2 * first + pair * CHUNK, min(CHUNK, stop - first), noise[0], noise[1])
            for row in range(2):
                values, draws, std = states[2 * pair + row][first : first + CHUNK], noise[row], stds[2 * pair + row]
                for i in range(len(values)):
                    values[i] += std * draws[i]
