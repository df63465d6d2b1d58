"""Derivatives by central differences, for measurement functions that give none of their own.

The steps follow from how the function curves, and so from neither the origin nor the units.
"""

from collections.abc import Callable

import numpy as np

from fusion.arrays import Floats
from fusion.state import StateLayout

Change = Callable[[Floats], Floats]  # from a move of the states to the change in each quantity

# A step is right when its second difference is this share of the quantity: ten million times its rounding error, at
# about a thirty-thousandth of the distance over which it curves.
_CURVE = 1e-9
_FIRST_STEP = 2.0**-8
# How far each round may scale a step, as a power of two. The last only shrinks it, so that no step is used untried.
_ROUNDS = ((-12, 8), (-12, 8), (-12, 0))
_FEWEST_ULPS = 16  # in a step, or adding it to the coordinate would do nothing
# No function that has any curve is straight along both, as a bearing is along an axis through its sensor.
_PROBES = np.array([[1.0, 0.375, 0.625], [-0.5625, 1.0, -0.3125]])


def _step(change: Change, states: Floats, rows: slice, sizes: Floats) -> Floats:
    """For each state, one power of two for all these rows."""
    least = _FEWEST_ULPS * np.spacing(np.abs(states[rows]).max(axis=0))
    step, move = np.maximum(_FIRST_STEP, least), np.zeros(states.shape)
    for shrink, grow in _ROUNDS:
        curve = np.zeros(sizes.shape)
        for probe in _PROBES:
            move[rows] = probe[: rows.stop - rows.start, None] * step
            curve = np.maximum(curve, np.nan_to_num(np.abs(change(move) + change(-move)), nan=np.inf))
        with np.errstate(divide="ignore"):
            power = np.round(-0.5 * np.log2((curve / (_CURVE * sizes)).max(axis=0)))
        step = np.maximum(step * 2.0 ** np.clip(np.nan_to_num(power), shrink, grow), least)
    return step


def central_differences(change: Change, states: Floats, layout: StateLayout, sizes: Floats) -> tuple[Floats, Floats]:
    """Gradients (m, size, n) and Hessians (m, size, size, n). `sizes` (m, n) are those of the quantities themselves."""
    moves = np.zeros((layout.size, *states.shape))
    for rows in (layout.position, layout.velocity):
        step = _step(change, states, rows, sizes)
        for row in range(rows.start, rows.stop):
            moves[row, row] = step
    gradients = np.empty((len(sizes), layout.size, states.shape[1]))
    hessians, curves = np.empty((len(sizes), layout.size, *gradients.shape[1:])), []
    for a, move in enumerate(moves):
        ahead, behind = change(move), change(-move)
        curves.append(ahead + behind)
        gradients[:, a], hessians[:, a, a] = (ahead - behind) / (2 * move[a]), curves[a] / move[a] ** 2
        for b, other in enumerate(moves[:a]):
            both = change(move + other) + change(-move - other) - curves[a] - curves[b]
            hessians[:, a, b] = hessians[:, b, a] = both / (2 * move[a] * other[b])
    return gradients, hessians
