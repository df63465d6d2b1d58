"""New targets drawn from each detection, through the inverse of what the sensor measures.

A detection z explained by a new target has the density b(x) pD(x) g(z | x) / c, for the birth density b, the detection
probability pD, the noise's density g and that of clutter c. Spreading components or particles over b alone would leave
none under a precise sensor's g.
"""

import math
from typing import NamedTuple

import numpy as np

from fusion.arrays import Floats, Indices
from fusion.densities.mixture import Mixture
from fusion.densities.outline import Outline
from fusion.densities.weights import Weights
from fusion.kernels import hypotheses, inverse
from fusion.kernels.compile import COSTLY_BLOCK
from fusion.kernels.detections import STD, TINY
from fusion.kernels.threads import joined, over_blocks
from fusion.prior import Prior
from fusion.random import Stream
from fusion.sensors.charts import Inverse
from fusion.sensors.detection import DetectionModel

_LEAST_RATIO = 1e-9  # beside clutter: a cell that explains its detection no better starts no track that would be kept
_BLIND_SHARE = 0.125  # of particles, for a target that gave no detection
_PROPOSAL_CELLS = 64  # for each detection: they need only show where the birth density is
# Plain draws from the birth density serve when at least this share of them falls within the noise of some detection.
_PLAIN_HIT_RATE = 0.1
_DIFFERENCE_STEP = 1e-4  # of a cell, for the volume of a chart


class Cells(NamedTuple):
    detections: Indices
    volumes: Floats
    weights: Floats
    gaussians: Floats
    coordinates: Floats


def _cells(
    model: DetectionModel, through: Inverse, scan: Floats, prior: Prior, limits: Indices, may_cut_noise: bool
) -> Cells:
    """With weights in the detections' units. What else is measured can raise a weight by its peak density at most."""
    birth, rest = prior.birth.position, np.delete(model.space[:, STD], through.columns)
    least = _LEAST_RATIO * math.exp(model.log_clutter) * (math.sqrt(2 * math.pi) * rest).prod() / through.units
    density = (birth.centre, birth.standard_deviation, birth.is_uniform)
    measured = through.measured(scan)

    def cut(start: int, stop: int) -> Cells:
        own = (measured[start:stop], *density, limits[start:stop])
        rows, *rest = inverse.cut_into_cells(through.chart, *own, least, may_cut_noise)
        return Cells(rows + start, *rest)

    blocks = over_blocks(cut, len(scan), block=COSTLY_BLOCK)
    cells = Cells(*(joined(each, axis=0) for each in zip(*blocks, strict=True)))
    return cells._replace(volumes=cells.volumes * through.units, weights=cells.weights * through.units)


def gaussian_births(
    model: DetectionModel, through: Inverse, scan: Floats, outline: Outline, limits: Indices
) -> tuple[Mixture, Indices]:
    """Weighted Gaussians for each detection, up to about its limit, and the detection of each.

    The inverse gives their positions. What it does not use, such as a range rate, follows by a Kalman update.
    """
    prior = outline.prior
    layout, cells = prior.layout, _cells(model, through, scan, prior, limits, may_cut_noise=True)
    weights, means, covariances, *_ = outline.times(cells.gaussians)
    weights, count = weights * cells.volumes * math.exp(-model.log_clutter), len(weights)
    if rest := [column for column in range(len(model.columns)) if column not in through.columns]:
        values, gradients, hessians = model.values_and_derivatives(means)
        expansion = (values[rest], gradients[rest], hessians[rest])
        given = (np.ascontiguousarray(scan[:, rest]), model.space[rest], cells.detections)
        densities, means, covariances = hypotheses.update_each(
            layout.kinematic_rows, means, covariances, *expansion, *given
        )
        weights *= densities
    mixture, models = Mixture(weights, means, covariances, np.zeros(count, np.int64)), prior.birth_cover.models
    return (mixture, cells.detections) if models == 1 else (mixture.over_modes(models), cells.detections.repeat(models))


def particle_births(
    model: DetectionModel, through: Inverse | None, scan: Floats, prior: Prior, count: int, stream: Stream
) -> tuple[Floats, Floats]:
    """States and log weights as `ProposesBirths` asks. Most explain one detection each, and the others a miss."""
    states, birth = prior.draw_births(count, stream), prior.birth.position
    aimed = min(int(count * (1 - _BLIND_SHARE)), count - 1) if len(scan) else 0
    if not aimed:
        return states, model.log_likelihood_ratio(scan, states)
    own, log_weights, used = np.ascontiguousarray(states[:, :aimed]), np.empty(count), list[int]()
    chosen, log_own = (np.arange(aimed) + stream.key % len(scan)) % len(scan), np.full(aimed, math.log(len(scan)))
    if through is not None and birth.standard_deviation.all():
        cells = _cells(model, through, scan, prior, np.full(len(scan), _PROPOSAL_CELLS), may_cut_noise=False)
        hit_rate = cells.weights.sum() / len(scan) * (math.sqrt(2 * math.pi) * model.space[through.columns, STD]).prod()
        if len(cells.weights) and hit_rate < _PLAIN_HIT_RATE:
            chosen, log_own = _place(through, cells, scan, own[prior.layout.position], stream.child("place"))
            log_own, used = log_own + birth.log_density(own[prior.layout.position]), through.columns
    rest = [column for column in range(len(model.columns)) if column not in used]
    log_own += _fit_velocities(model, rest, scan[chosen].T, own, prior, stream.child("fit"))
    states[:, :aimed] = own
    seen = model.detection_probability(states)
    with np.errstate(divide="ignore"):
        log_weights[:aimed] = log_own + np.log(seen[:aimed] * count / aimed) - model.log_clutter
    if (discounts := model.clutter_discounts(scan)) is not None:
        log_weights[:aimed] += np.log(discounts[chosen])
    log_weights[aimed:] = np.log(np.maximum(1 - seen[aimed:], TINY) * count / (count - aimed))
    return states, log_weights


def _place(through: Inverse, cells: Cells, scan: Floats, positions: Floats, stream: Stream) -> tuple[Indices, Floats]:
    """Draw a cell, and in it the free coordinates evenly and the measured ones by their noise.

    Returns the detections, and the log of the noise's density over that of the draw. Cells are chosen by the roots of
    their weights, which are only estimates.
    """
    (d, count), noise = positions.shape, through.chart.noise
    chances = Weights.from_logs(0.5 * np.log(cells.weights))
    picks = chances.parents(count, stream.child("cells").fraction())
    detections, centres, stds = cells.detections[picks], cells.coordinates[picks, :d], cells.coordinates[picks, d:]
    widths = np.where(noise > 0, 1.0, stds / inverse.TILE_STD)
    free = centres + widths * (stream.child("free").uniform(count * d).reshape(count, d) - 0.5)
    noisy = through.measured(scan)[detections] + noise * stream.child("noise").normal(count * d).reshape(count, d)
    coordinates = np.where(noise > 0, noisy, free)
    positions[:], volumes = inverse.positions_and_volumes(through.chart, coordinates, _DIFFERENCE_STEP * stds)
    possible = ((coordinates >= through.chart.lows) & (coordinates <= through.chart.highs)).all(axis=1)
    with np.errstate(divide="ignore"):
        return detections, np.log(
            possible * volumes * widths.prod(axis=1) * through.units / chances.normalised()[picks]
        )


def _fit_velocities(
    model: DetectionModel, columns: list[int], detections: Floats, states: Floats, prior: Prior, stream: Stream
) -> Floats:
    """Draw velocities given these columns of each state's detection, and return the log of their density.

    Every quantity is linear in velocity, h = h0 + g.(v - m). A draw v from N(m, P), and noise e from N(0, R), become
    one given z as v + P g (z - h - e) / S, with S = g P g' + R, and z has the density N(z; h0, S). That is done for the
    column that depends on velocity most, and the others are weighed as they fall.
    """
    if not columns:
        return np.zeros(states.shape[1])
    birth, rows, stds = prior.birth.velocity, prior.layout.velocity, model.space[:, STD, None]
    states[rows] = birth.centre[:, None]
    centre = model.values(states)
    errors, slopes = model.difference(detections, centre), np.empty((len(birth.centre), *detections.shape))
    for slope, row, std in zip(slopes, states[rows], birth.standard_deviation, strict=True):
        row += std
        slope[:] = model.difference(model.values(states), centre)  # g times the standard deviation
        row -= std
    fitted = max(columns, key=lambda column: np.abs(slopes[:, column]).sum() / stds[column, 0])
    slope, noise = slopes[:, fitted], stream.normal((len(slopes) + 1) * states.shape[1]).reshape(len(slopes) + 1, -1)
    variance = (slope**2).sum(axis=0) + stds[fitted] ** 2
    correction = (errors[fitted] - (slope * noise[1:]).sum(axis=0) - stds[fitted] * noise[0]) / variance
    states[rows] += birth.standard_deviation[:, None] * (noise[1:] + slope * correction)
    logs = -0.5 * (errors[fitted] ** 2 / variance + np.log(2 * math.pi * variance))
    if others := [column for column in columns if column != fitted]:
        scaled = (model.difference(detections, model.values(states)) / stds)[others]
        logs -= (0.5 * scaled**2 + np.log(math.sqrt(2 * math.pi) * stds[others])).sum(axis=0)
    if birth.is_uniform:
        logs += birth.log_density(states[rows]) - birth.log_density(states[rows], as_normal=True)
    return logs
