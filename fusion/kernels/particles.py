"""Moving particles, and their moments. A kernel that takes (start, stop) works on that block."""

import numpy as np

from fusion.arrays import Floats, Indices, Rows
from fusion.kernels.algebra import Vector, column, dot, matrix_entries, square_root
from fusion.kernels.compile import CHUNK, inline, kernel
from fusion.kernels.draws import normal_pair, normal_pairs, uniform
from fusion.kernels.elementary import log


@inline
def _copy(source: Floats, copy: Floats) -> None:
    for i in range(len(source)):
        copy[i] = source[i]


@inline
def _move_column(
    model: tuple[Vector, ...], root: tuple[Vector, ...], state: Vector, draws: Vector, out: Floats, i: int
) -> None:
    for row in range(len(state)):
        moved = dot(model[row], state)
        for k in range(len(state)):
            if k <= row:
                moved += root[row][k] * draws[k]
        out[row, np.uint64(i)] = moved


@kernel
def move_linear(
    start: int, stop: int, rows: Rows, key: int, matrix: Floats, covariance: Floats, states: Floats, out: Floats
) -> None:
    """out = F x + L e, with L L' = Q and e standard normal. Further rows are copied. `out` may be `states`."""
    size, factor = len(rows), square_root(covariance)
    model, root = matrix_entries(rows, matrix), matrix_entries(rows, factor)
    noise, in_place = np.zeros((size, CHUNK), np.float32), states.ctypes.data == out.ctypes.data
    scratch = np.empty((size, CHUNK))
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        for pair in range(size // 2):
            a, b = 2 * pair, 2 * pair + 1
            if factor[a, a] > 0.0 or factor[b, b] > 0.0:  # a held acceleration needs only half of the draws
                normal_pairs(key, size // 2 * first + pair * CHUNK, count, noise[a], noise[b])
        source, at = states, first
        if in_place:  # through a copy, since a loop over arrays that overlap would not run vectorised
            source, at = scratch, 0
            for row in range(size):
                _copy(states[row][first : first + count], scratch[row])
        for i in range(count):
            _move_column(model, root, column(rows, source, at + i), column(rows, noise, i), out, first + i)
    for row in range(size, size if in_place else len(states)):
        _copy(states[row][start:stop], out[row][start:stop])


@kernel
def follow_linear(rows: Rows, key: int, matrix: Floats, covariance: Floats, path: Floats) -> None:
    """Fill each column of a path from the one before it."""
    model, root = matrix_entries(rows, matrix), matrix_entries(rows, square_root(covariance))
    pairs, noise = len(rows) // 2, np.empty((len(rows), 1))
    for step in range(1, path.shape[1]):
        for pair in range(pairs):
            noise[2 * pair, 0], noise[2 * pair + 1, 0] = normal_pair(key, pairs * step + pair)
        _move_column(model, root, column(rows, path, step - 1), column(rows, noise, 0), path, step)


@kernel
def exclude_outside(start: int, stop: int, states: Floats, low: Vector, high: Vector, log_weights: Floats) -> int:
    """Give weight zero to the states outside a box, and count them."""
    out, outside = log_weights[start:stop], 0
    for i in range(len(out)):
        position, inside = column(low, states, start + i), True
        for axis in range(len(low)):
            inside &= (position[axis] >= low[axis]) & (position[axis] <= high[axis])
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
def moments(start: int, stop: int, rows: Rows, states: Floats, weights: Floats) -> tuple[float, Floats, Floats]:
    """A block's weight, its mean with intensity if the states have it, and the covariance of position.

    One pass takes all the sums. In the plane those of z are never read, so the compiler drops them.
    """
    dimensions, w = len(rows) // 2, weights[start:stop]
    mean, covariance = np.empty(min(len(rows) + 1, len(states))), np.empty((dimensions, dimensions))
    last, near = states[len(mean) - 1][start:stop], column(rows, states, start)  # a far origin would lose digits
    total = sx = sy = sz = svx = svy = svz = slast = sxx = sxy = syy = sxz = syz = szz = 0.0
    for i in range(len(w)):
        state = column(rows, states, start + i)
        dx, dy, dz = state[0] - near[0], state[1] - near[1], state[2] - near[2]
        total, slast = total + w[i], slast + w[i] * last[i]
        sx, sy, sz = sx + w[i] * dx, sy + w[i] * dy, sz + w[i] * dz
        svx, svy, svz = svx + w[i] * state[dimensions], svy + w[i] * state[dimensions + 1], svz + w[i] * state[-1]
        sxx, sxy, syy = sxx + w[i] * dx * dx, sxy + w[i] * dx * dy, syy + w[i] * dy * dy
        sxz, syz, szz = sxz + w[i] * dx * dz, syz + w[i] * dy * dz, szz + w[i] * dz * dz
    dx, dy, dz = sx / total, sy / total, sz / total
    mean[-1] = slast / total
    mean[0], mean[1], mean[dimensions], mean[dimensions + 1] = near[0] + dx, near[1] + dy, svx / total, svy / total
    covariance[0, 0], covariance[1, 1] = max(sxx / total - dx * dx, 0.0), max(syy / total - dy * dy, 0.0)
    covariance[0, 1] = covariance[1, 0] = sxy / total - dx * dy
    if dimensions == 3:
        mean[2], mean[5], covariance[2, 2] = near[2] + dz, svz / total, max(szz / total - dz * dz, 0.0)
        covariance[0, 2] = covariance[2, 0] = sxz / total - dx * dz
        covariance[1, 2] = covariance[2, 1] = syz / total - dy * dz
    return total, mean, covariance


@kernel
def pool(
    mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float
) -> tuple[Floats, Floats]:
    """The `moments` of two clouds together, of which the other has a share."""
    new_mean, new_covariance = np.empty(len(mean)), np.empty(covariance.shape)
    for row in range(len(mean)):
        new_mean[row] = mean[row] + share * (other_mean[row] - mean[row])
    for a in range(len(covariance)):
        for b in range(len(covariance)):
            own = covariance[a, b] + share * (other_mean[a] - mean[a]) * (other_mean[b] - mean[b])
            new_covariance[a, b] = (1 - share) * own + share * other_covariance[a, b]
    return new_mean, new_covariance


@kernel
def extents(start: int, stop: int, states: Floats) -> Floats:
    """The least value of each row, and then the greatest."""
    out = np.empty((2, len(states)))
    for row in range(len(states)):
        out[0, row], out[1, row] = extent(states[row][start:stop])
    return out


@kernel
def jitter(start: int, stop: int, key: int, stds: Floats, states: Floats) -> None:
    """Add normal noise to the rows of position and velocity, which each have their standard deviation."""
    pairs, noise = len(stds) // 2, np.empty((2, CHUNK), np.float32)
    for pair in range(pairs):
        for first in range(start, stop, CHUNK):
            normal_pairs(key, pairs * first + pair * CHUNK, min(CHUNK, stop - first), noise[0], noise[1])
            for row in range(2):
                values, draws, std = states[2 * pair + row][first : first + CHUNK], noise[row], stds[2 * pair + row]
                for i in range(len(values)):
                    values[i] += std * draws[i]
