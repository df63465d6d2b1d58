"""The common cases of `cells.joint_ratio`, made fast: one target on an image in Gaussian noise.

`placing` is (x and y of the first pixel, the 2 by 2 matrix from metres to columns and rows, the peak value per
unit of intensity). `data` is (z - background) / variance and `weight` is 1 / variance, by row and column.
"""

import numpy as np

from fusion.arrays import INTENSITY, Floats, Indices
from fusion.kernels.algebra import four
from fusion.kernels.compile import inline, kernel
from fusion.kernels.elementary import exp

_CHUNK = 256


@inline
def _column_and_row(dx: float, dy: float, matrix: tuple[float, float, float, float]) -> tuple[float, float]:
    return matrix[0] * dx + matrix[1] * dy, matrix[2] * dx + matrix[3] * dy


@kernel
def point_ratio(start: int, stop: int, placing: Floats, data: Floats, weight: Floats, states: Floats) -> Floats:
    """s (z - s / 2) / variance in the pixel that holds the target (Salmond and Birch, section 5)."""
    x, y, intensity = states[0][start:stop], states[1][start:stop], states[INTENSITY][start:stop]
    x0, y0, matrix, peak = placing[0], placing[1], four(placing[2:]), placing[6]
    rows, columns = data.shape
    flat_data, flat_weight = data.ravel(), weight.ravel()
    cells, out = np.empty(len(x), np.uint32), np.empty(len(x))
    for i in range(len(x)):
        column, row = _column_and_row(x[i] - x0, y[i] - y0, matrix)
        column, row = np.floor(column + 0.5), np.floor(row + 0.5)
        inside = (column >= 0) & (column < columns) & (row >= 0) & (row < rows)
        cells[i] = np.int32(row * columns + column if inside else 0.0)
        out[i] = peak * intensity[i] if inside else 0.0
    for i in range(len(x)):
        out[i] *= flat_data[cells[i]] - 0.5 * out[i] * flat_weight[cells[i]]
    return out


@inline
def _profile(centres: Floats, count: int, size: int, width: float, firsts: Indices, factors: Floats) -> None:
    """The signature along one axis, over a window that is moved inside the image and is zero where it was moved."""
    half, length, scale = (len(factors) - 1) // 2, min(len(factors), size), -0.5 / width**2
    for i in range(count):
        firsts[i] = np.int64(min(max(np.floor(centres[i] + 0.5) - half, 0.0), size - length))
    for k in range(length):
        row = factors[k]
        for i in range(count):
            place = firsts[i] + k
            value = exp(scale * (place - centres[i]) ** 2)
            row[i] = value if abs(place - np.floor(centres[i] + 0.5)) <= half else 0.0


@kernel
def blur_ratio(
    start: int, stop: int, placing: Floats, data: Floats, weight: Floats, states: Floats, axes: Floats
) -> Floats:
    """The sum of s (z - s / 2) / variance over a Gaussian signature, which separates into rows and columns."""
    x0, y0, matrix, peak = placing[0], placing[1], four(placing[2:]), placing[6]
    rows, columns = data.shape
    flat_data, flat_weight, out = data.ravel(), weight.ravel(), np.empty(stop - start)
    down, across = np.empty((2 * int(axes[1, 2]) + 1, _CHUNK)), np.empty((2 * int(axes[2, 2]) + 1, _CHUNK))
    high, wide = min(len(down), rows), min(len(across), columns)
    at_row, at_column, totals = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    first_row, first_column = np.empty(_CHUNK, np.int64), np.empty(_CHUNK, np.int64)
    for first in range(start, stop, _CHUNK):
        count = min(_CHUNK, stop - first)
        x, y, intensity = states[0][first:], states[1][first:], states[INTENSITY][first:]
        for i in range(count):
            at_column[i], at_row[i] = _column_and_row(x[i] - x0, y[i] - y0, matrix)
        _profile(at_row, count, rows, axes[1, 1], first_row, down)
        _profile(at_column, count, columns, axes[2, 1], first_column, across)
        for i in range(count):
            first_row[i], totals[i] = first_row[i] * columns + first_column[i], 0.0
        for a in range(high):
            for b in range(wide):
                offset, vertical, horizontal = a * columns + b, down[a], across[b]
                for i in range(count):
                    cell, value = (np.uint64(first_row[i] + offset), peak * intensity[i] * vertical[i] * horizontal[i])
                    totals[i] += value * (flat_data[cell] - 0.5 * value * flat_weight[cell])
        for i in range(count):
            out[first - start + i] = totals[i]
    return out


@kernel
def correlate(image: Floats, down: Floats, across: Floats) -> Floats:
    """With a separable kernel of odd size, taking the image as zero beyond its edges."""
    rows, columns = image.shape
    out, line = np.zeros((rows, columns)), np.zeros(columns + len(across) - 1)
    middle = line[len(across) // 2 :][:columns]
    for row in range(rows):
        for column in range(columns):
            middle[column] = 0.0
        for k in range(len(down)):
            if 0 <= row + k - len(down) // 2 < rows:
                source, factor = image[row + k - len(down) // 2], down[k]
                for column in range(columns):
                    middle[column] += factor * source[column]
        target = out[row]
        for k in range(len(across)):
            source, factor = line[k:], across[k]
            for column in range(columns):
                target[column] += factor * source[column]
    return out
