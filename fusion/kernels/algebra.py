"""Small vectors and matrices inside kernels.

A vector is a tuple as long as `rows`. It stays in registers, where a write to an array cannot be suspected of
changing it, so a loop over many states vectorises whatever their size.
"""

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from fusion.arrays import Floats, Rows
from fusion.kernels.compile import inline, kernel

Vector = tuple[float, ...]

_SINGULAR = 1e-12  # a pivot under this share of its variance is rounding error


def _pointer(context: Any, builder: Any, kind: Any, array: Any, *indices: Any) -> Any:
    places = [context.get_constant(types.intp, each) if isinstance(each, int) else each for each in indices]
    return cgutils.get_item_pointer(context, builder, kind, context.make_array(kind)(context, builder, array), places)


def _entries(_: Any, rows: Any, vector: Any) -> Any:
    result = types.UniTuple(vector.dtype, len(rows))

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        loaded = [builder.load(_pointer(context, builder, vector, given[1], k)) for k in range(len(rows))]
        return context.make_tuple(builder, result, loaded)

    return result(rows, vector), generate


def _matrix_entries(_: Any, rows: Any, matrix: Any) -> Any:
    line, span = types.UniTuple(matrix.dtype, len(rows)), range(len(rows))

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        loaded = [[builder.load(_pointer(context, builder, matrix, given[1], a, b)) for b in span] for a in span]
        lines = [context.make_tuple(builder, line, each) for each in loaded]
        return context.make_tuple(builder, signature.return_type, lines)

    return types.UniTuple(line, len(rows))(rows, matrix), generate


def _column(_: Any, rows: Any, array: Any, index: Any) -> Any:
    result = types.UniTuple(array.dtype, len(rows))

    def generate(context: Any, builder: Any, _: Any, given: Any) -> Any:
        loaded = [builder.load(_pointer(context, builder, array, given[1], k, given[2])) for k in range(len(rows))]
        return context.make_tuple(builder, result, loaded)

    return result(rows, array, types.intp), generate


# vector[:n], matrix[:n, :n] and array[:n, index] as tuples, with n = len(rows). Python cannot build a tuple in a loop.
entries = cast(Callable[[Rows, Floats], Vector], intrinsic(_entries))
matrix_entries = cast(Callable[[Rows, Floats], tuple[Vector, ...]], intrinsic(_matrix_entries))
column = cast(Callable[[Rows | Vector, Floats, Any], Vector], intrinsic(_column))


@inline
def dot(a: Vector, b: Vector) -> float:
    total = a[0] * b[0]
    for k in range(1, len(a)):
        total += a[k] * b[k]
    return total


@inline
def add_product(total: Floats, scale: float, a: Floats, b: Floats) -> None:
    for i in range(len(total)):
        total[i] += scale * a[i] * b[i]


@inline
def add_dot(rows: Rows, total: Floats, scale: float, a: Floats, b: Floats) -> None:
    """For each column, the dot product of two arrays."""
    for i in range(len(total)):
        total[i] += scale * dot(column(rows, a, i), column(rows, b, i))


@inline
def write_square_root(size: int, covariance: Floats, root: Floats) -> None:
    for row in range(size):
        for pivot in range(size):
            root[row, pivot] = 0.0
    for pivot in range(size):
        for row in range(pivot, size):
            rest = covariance[row, pivot]
            for k in range(pivot):
                rest -= root[row, k] * root[pivot, k]
            if row > pivot:
                root[row, pivot] = rest / root[pivot, pivot]
            elif rest > _SINGULAR * covariance[row, row]:
                root[row, row] = math.sqrt(rest)
            else:
                break


@kernel
def square_root(covariance: Floats) -> Floats:
    """The lower Cholesky factor, with zero columns where the matrix is singular."""
    root = np.empty(covariance.shape)
    write_square_root(len(covariance), covariance, root)
    return root
