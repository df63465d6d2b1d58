"""The common cases of `cells.joint_ratio`, made fast: one target on an image in Gaussian noise.

`origin` is the first pixel's x and y, `matrix` turns metres from it into columns and rows, and `peak` is the signal
per unit of intensity. `data` is (z - background) / variance and `weight` is 1 / variance, by row and column.
"""

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.kernels.algebra import Vector
from fusion.kernels.cells import HALF, WIDTH
from fusion.kernels.compile import inline, kernel
from fusion.kernels.elementary import exp

_CHUNK = 200  # not a power of two, so that the rows of factors do not share cache sets


@inline
def _column_and_row(dx: float, dy: float, matrix: Vector) -> tuple[float, float]:
    return matrix[0] * dx + matrix[1] * dy, matrix[2] * dx + matrix[3] * dy


@kernel
def point_ratio(
    start: int,
    stop: int,
    origin: Vector,
    matrix: Vector,
    peak: float,
    data: Floats,
    weight: Floats,
    states: Floats,
    intensities: Floats,
) -> Floats:
    """s (z - s / 2) / variance in the pixel that holds the target (Salmond and Birch, section 5)."""
    x, y, intensity = states[0][start:stop], states[1][start:stop], intensities[start:stop]
    (x0, y0), (rows, columns) = origin, data.shape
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


@inline
def _window_sums(image: Floats, columns: int, corners: Indices, down: Floats, across: Floats, out: Floats) -> None:
    """Window by window, since reading along a row beats a vector that gathers from many windows."""
    for i in range(len(corners)):
        total = 0.0
        for a in range(len(down)):
            line, start = 0.0, np.uint64(corners[i] + a * columns)
            for b in range(len(across)):
                line += across[b, i] * image[start + np.uint64(b)]
            total += down[a, i] * line
        out[i] = total


@inline
def _column_sums(factors: Floats, count: int, out: Floats) -> None:
    for i in range(count):
        out[i] = factors[0, i]
    for k in range(1, len(factors)):
        for i in range(count):
            out[i] += factors[k, i]


@kernel
def blur_ratio(
    start: int,
    stop: int,
    origin: Vector,
    matrix: Vector,
    peak: float,
    data: Floats,
    weight: Floats,
    states: Floats,
    intensities: Floats,
    axes: Floats,
    evenness: float,
) -> Floats:
    """The sum of s (z - s / 2) / variance over a Gaussian signature, which separates into rows and columns.

    `evenness` is the weight if every pixel has the same, which spares reading them, and otherwise 0.
    """
    (x0, y0), (rows, columns) = origin, data.shape
    flat_data, flat_weight, out = data.ravel(), weight.ravel(), np.empty(stop - start)
    down, across = np.empty((2 * int(axes[1, HALF]) + 1, _CHUNK)), np.empty((2 * int(axes[2, HALF]) + 1, _CHUNK))
    high, wide = min(len(down), rows), min(len(across), columns)
    at_row, at_column, totals = np.empty(_CHUNK), np.empty(_CHUNK), np.empty(_CHUNK)
    first_row, first_column = np.empty(_CHUNK, np.int64), np.empty(_CHUNK, np.int64)
    for first in range(start, stop, _CHUNK):
        count = min(_CHUNK, stop - first)
        x, y, intensity = states[0][first:], states[1][first:], intensities[first:]
        for i in range(count):
            at_column[i], at_row[i] = _column_and_row(x[i] - x0, y[i] - y0, matrix)
        _profile(at_row, count, rows, axes[1, WIDTH], first_row, down)
        _profile(at_column, count, columns, axes[2, WIDTH], first_column, across)
        for i in range(count):
            first_row[i] = first_row[i] * columns + first_column[i]
        _window_sums(flat_data, columns, first_row[:count], down[:high], across[:wide], totals)
        for factors in (down, across):
            for k in range(len(factors)):
                for i in range(count):
                    factors[k, i] *= factors[k, i]
        if evenness:
            _column_sums(down[:high], count, at_row)
            _column_sums(across[:wide], count, at_column)
            for i in range(count):
                at_row[i] *= evenness * at_column[i]
        else:
            _window_sums(flat_weight, columns, first_row[:count], down[:high], across[:wide], at_row)
        ratios = out[first - start :]
        for i in range(count):
            ratios[i] = peak * intensity[i] * (totals[i] - 0.5 * peak * intensity[i] * at_row[i])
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
