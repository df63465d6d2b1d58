"""Moving, weighing and resampling particles. A kernel that takes (start, stop) works on that block."""

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.algebra import dot, four, four_rows, square_root
from fusion.kernels.compile import BLOCK, CHUNK, inline, kernel
from fusion.kernels.draws import normal_pair, normal_pairs, uniform
from fusion.kernels.elementary import exp, log


@kernel
def move_linear(
    start: int, stop: int, key: int, matrix: Floats, covariance: Floats, states: Floats, out: Floats
) -> None:
    """out = F x + noise. Rows beyond the fourth are copied."""
    root = square_root(covariance)
    f0, f1, f2, f3 = four(matrix[0]), four(matrix[1]), four(matrix[2]), four(matrix[3])
    l0, l1, l2, l3 = four(root[0]), four(root[1]), four(root[2]), four(root[3])
    noise = np.zeros((4, CHUNK), np.float32)
    for first in range(start, stop, CHUNK):
        last = min(first + CHUNK, stop)
        x, y, vx, vy = four_rows(states, first, last)
        normal_pairs(key, 2 * first, len(x), noise[0], noise[1])
        if root[2, 2] > 0.0 or root[3, 3] > 0.0:  # a held acceleration needs only two draws
            normal_pairs(key, 2 * first + CHUNK, len(x), noise[2], noise[3])
        a, b, c, d = four_rows(noise, 0, len(x))
        new_x, new_y, new_vx, new_vy = four_rows(out, first, last)
        for i in range(len(x)):
            state, draws = (x[i], y[i], vx[i], vy[i]), (a[i], b[i], c[i], d[i])
            new_x[i], new_y[i] = dot(f0, state) + l0[0] * a[i], dot(f1, state) + l1[0] * a[i] + l1[1] * b[i]
            new_vx[i], new_vy[i] = dot(f2, state) + dot(l2, draws), dot(f3, state) + dot(l3, draws)
    for row in range(4, len(states)):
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
def exponentiate(start: int, stop: int, log_weights: Floats, earlier: Floats, out: Floats) -> tuple[float, float]:
    """Write a block's weights relative to its greatest. Returns the log of the greatest, and their sum.

    They are multiplied by `earlier` weights, unless that is empty.
    """
    logs, weights = log_weights[start:stop], out[start:stop]
    least, greatest = extent(logs)
    peak = least if least != least else max(greatest, -1e300)
    factors, has_factors = earlier[start:stop], len(earlier) > 0
    for i in range(len(logs)):
        weights[i] = exp(logs[i] - peak) * (factors[i] if has_factors else 1.0)
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    return peak, total


@kernel
def systematic(start: int, stop: int, weights: Floats, edges: Floats, parents: Indices) -> None:
    """Name the parent of each child of one block of particles.

    Child j sits at j + 1 on a line that `edges` divides among the blocks, and each block among its particles by
    weight. Its parent's number is how many particles end before it, and counting those needs no branch.
    """
    low, high = edges[start // BLOCK], edges[start // BLOCK + 1]
    children, block = parents[int(low) : int(high)], weights[start:stop]
    if len(children) == 0:
        return
    total, last = 0.0, len(block) - 1
    for i in range(len(block)):
        total += block[i]
    while block[last] == 0.0:
        last -= 1
    ends = np.zeros(len(children) + 1, np.int32)
    # In fixed point, because a running sum of integers takes a third of the time.
    scale, position, beyond = (high - low) / total * 2.0**36, np.int64((low - int(low)) * 2.0**36), len(children)
    steps = np.empty(CHUNK, np.int64)
    for first in range(0, last, CHUNK):
        part = block[first : min(first + CHUNK, last)]
        for i in range(len(part)):
            steps[i] = np.int64(part[i] * scale)
        for i in range(len(part)):
            position += steps[i]
            ends[min(np.uint64(position >> 36), np.uint64(beyond))] += 1
    parent = start
    for j in range(len(children)):
        parent += ends[j]
        children[j] = parent


@kernel
def resample(
    start: int, stop: int, weights: Floats, edges: Floats, parents: Indices, states: Floats, out: Floats, offset: int
) -> None:
    """`systematic`, and then `gather` while the block is still in the cache."""
    systematic(start, stop, weights, edges, parents)
    gather(int(edges[start // BLOCK]), int(edges[start // BLOCK + 1]), states, parents, out, offset)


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
def metropolis(
    start: int, stop: int, key: int, proposals: Floats, proposed_logs: Floats, states: Floats, logs: Floats
) -> None:
    """Take each proposal, and its log likelihood, with the probability that the two log likelihoods give."""
    masks = np.empty(CHUNK, np.int64)
    for first in range(start, stop, CHUNK):
        last = min(first + CHUNK, stop)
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
def power_sums(start: int, stop: int, states: Floats, weights: Floats, about: Floats) -> Floats:
    """Weighted sums of 1, x, y, vx, vy, intensity, xx, xy and yy, with positions taken from `about`.

    An empty `weights` stands for equal ones.
    """
    x, y, vx, vy = four_rows(states, start, stop)
    last = states[min(4, len(states) - 1)][start:stop]
    w, weighted = weights[start:stop], len(weights) > 0
    x0, y0 = about[0], about[1]
    total = sx = sy = svx = svy = slast = sxx = sxy = syy = 0.0
    for i in range(len(x)):
        weight, dx, dy = w[i] if weighted else 1.0, x[i] - x0, y[i] - y0
        total += weight
        sx += weight * dx
        sy += weight * dy
        svx += weight * vx[i]
        svy += weight * vy[i]
        slast += weight * last[i]
        sxx += weight * dx * dx
        sxy += weight * dx * dy
        syy += weight * dy * dy
    return np.array((total, sx, sy, svx, svy, slast, sxx, sxy, syy))


@kernel
def central_moments(sums: Floats, about: Floats, rows: int) -> tuple[Floats, Floats]:
    """From `power_sums`: the mean of some rows, and the covariance of position."""
    mean, covariance = np.empty(rows), np.empty((2, 2))
    for row in range(rows):
        mean[row] = sums[1 + row] / sums[0]
    for row in range(2):
        for column in range(2):
            covariance[row, column] = sums[6 + row + column] / sums[0] - mean[row] * mean[column]
        covariance[row, row] = max(covariance[row, row], 0.0)
    mean[0], mean[1] = mean[0] + about[0], mean[1] + about[1]
    return mean, covariance


@kernel
def pool(
    mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float
) -> tuple[Floats, Floats]:
    """The `central_moments` of two clouds together, of which the other has a share."""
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
def roughen(key: int, share: float, states: Floats) -> None:
    """Add to each of the first four rows normal noise of a share of its range (Gordon, Salmond and Smith, 1993)."""
    noise = np.empty((2, CHUNK), np.float32)
    for pair in range(2):
        (low, high), (bottom, top) = extent(states[2 * pair]), extent(states[2 * pair + 1])
        for first in range(0, states.shape[1], CHUNK):
            normal_pairs(key, 2 * first + pair * CHUNK, min(CHUNK, states.shape[1] - first), noise[0], noise[1])
            for row, std in ((0, share * (high - low)), (1, share * (top - bottom))):
                values, draws = states[2 * pair + row][first : first + CHUNK], noise[row]
                for i in range(len(values)):
                    values[i] += std * draws[i]
