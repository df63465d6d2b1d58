"""From a table of detections to the reports of its scans."""

from itertools import pairwise

import numpy as np

from fusion.arrays import Flags, Floats, Indices
from fusion.kernels.detections import HIGH, LOW, PERIOD, STD
from fusion.parameters import suggestion
from fusion.sensors.base import SensorModel
from fusion.sensors.bistatic import Bistatic
from fusion.sensors.detection import DetectionModel
from fusion.sensors.detector import DetectorModel
from nodes.reports import Report
from nodes.transmitter import TransmitterNode
from testbed.recordings.positions import detected_positions
from testbed.sensor_suite import Models, SensorSuite
from testbed.tables.columnar import Coded
from testbed.tables.geography import LocalFrame
from testbed.tables.table import Table

_NOISE_REACH = 6  # standard deviations by which an echo may pass a sensor's limit
_NARROW = 1 / 40  # of the span of clutter; radians for degrees are 1 / 57
_ENOUGH_ROWS = 30  # for a narrow span not to be chance


def read_scans(table: Table, ticks: Indices, suite: SensorSuite, frame: LocalFrame) -> list[Report]:
    if not len(table):
        return []
    models = suite.models
    channels, codes = _channels(table, models)
    own_models = [models[sensor][transmitter] for sensor, transmitter in channels]
    wanted, values = [model.columns for model in own_models], _values(table, codes, own_models, frame)
    _note_misfits(table, values, codes, own_models)
    blind = _in_blind_zone(values, codes, own_models)
    table.note(np.flatnonzero(blind).tolist(), "doppler is within its sensor's min_doppler, so left out")
    order = _in_order(ticks, codes, values)
    ticks, codes, values = ticks[order], codes[order], values[order]
    starts = np.concatenate([[True], (np.diff(ticks) != 0) | (np.diff(codes) != 0)])
    repeated = ~starts & np.concatenate([[False], (values[1:] == values[:-1]).all(axis=1)])
    table.note(order[repeated].tolist(), "a repeated row, counted once")
    used = ~repeated & ~np.isnan(values[:, 0]) & ~blind[order]
    edges = np.concatenate([[0], np.cumsum(used)])[[*np.flatnonzero(starts), len(starts)]].tolist()
    by_width = {width: np.ascontiguousarray(values[used, :width]) for width in set(map(len, wanted))}
    switched = {name: TransmitterNode(each) for name, each in suite.transmitters.items() if each.off}
    reports: list[Report] = []
    measurements: dict[str, Floats]
    sources, while_off, latest = [by_width[len(names)] for names in wanted], [], None
    for tick, code, row, (low, high) in zip(
        ticks[starts].tolist(), codes[starts].tolist(), order[starts].tolist(), pairwise(edges), strict=True
    ):
        sensor, transmitter = channels[code]
        if transmitter in switched and not switched[transmitter].is_on(tick):
            while_off.append(row)
            continue
        if latest != (tick, sensor):
            latest, measurements = (tick, sensor), {}
            reports.append(Report(tick, sensor, measurements))
        measurements[transmitter] = sources[code][low:high]
    table.note(while_off, "its transmitter is off at this time, so this scan is not used")
    return reports


def _in_order(ticks: Indices, codes: Indices, values: Floats) -> Indices:
    """By time, channel and values. Seeing that a table is so already is quicker than sorting it."""
    later, other, greater = np.diff(ticks), np.diff(codes), np.diff(values[:, 0]) > 0
    if ((later > 0) | ((later == 0) & ((other > 0) | ((other == 0) & greater)))).all():
        return np.arange(len(ticks))
    return np.lexsort((*values.T[::-1], codes, ticks))


def _values(table: Table, codes: Indices, models: list[SensorModel], frame: LocalFrame) -> Floats:
    """For each row, what its channel measures, in the model's order. NaN for a scan that found nothing."""
    forms = [(model.columns, isinstance(model, DetectorModel) and {"x", "y"} <= {*model.columns}) for model in models]
    values = np.zeros((len(table), max(len(model.columns) for model in models)))
    for form in dict.fromkeys(forms):
        (names, is_position), rows = form, np.flatnonzero(np.array([each == form for each in forms])[codes])
        placed = {}
        if is_position:
            placed = dict(zip("xyz", detected_positions(table, rows, frame, with_z="z" in names), strict=False))
        given = np.column_stack(
            [placed[name] if name in placed else table.numbers(name, may_be_empty=True)[rows] for name in names]
        )
        if (partial := np.isnan(given).any(axis=1) != np.isnan(given).all(axis=1)).any():
            raise table.refuse(
                int(rows[partial.argmax()]), f"a detection of this sensor needs all of {', '.join(names)}"
            )
        values[rows, : len(names)] = given
    return values


def _in_blind_zone(values: Floats, codes: Indices, models: list[SensorModel]) -> Flags:
    """A filter expects no clutter there, so what leaks through from the ground would start tracks."""
    edges = [model.receiver.min_doppler if isinstance(model, Bistatic) else 0.0 for model in models]
    return np.abs(values[:, 0]) < np.array(edges)[codes]


def _channels(table: Table, models: Models) -> tuple[list[tuple[str, str]], Indices]:
    """The distinct pairs of sensor and transmitter, in order, and which of them each row has."""
    sensors = table.coded("sensor")
    written = (
        table.coded("transmitter", may_be_empty=True) if table.has("transmitter") else Coded([""], 0 * sensors.codes)
    )
    _, firsts, numbers = np.unique(
        sensors.codes * len(written.words) + written.codes, return_index=True, return_inverse=True
    )
    resolved = {}
    for row in sorted(firsts.tolist()):
        sensor, transmitter = sensors.words[sensors.codes[row]], written.words[written.codes[row]]
        channels, cause = models.get(sensor), None
        if channels is None:
            cause = f"the scenario has no sensor '{sensor}'.{suggestion(sensor, models)}"
        elif not next(iter(channels.values())).columns:
            cause = f"'{sensor}' makes frames, not detections"
        elif not transmitter and len(channels) > 1:
            cause = f"'{sensor}' listens to {', '.join(channels)}, so its rows need a transmitter"
        elif transmitter and transmitter not in channels:
            cause = f"'{sensor}' does not listen to a transmitter '{transmitter}'"
        if cause or channels is None:
            raise table.refuse(row, str(cause))
        resolved[row] = (sensor, transmitter or next(iter(channels)))
    distinct = sorted(set(resolved.values()))
    places = {pair: place for place, pair in enumerate(distinct)}
    return distinct, np.array([places[resolved[row]] for row in firsts.tolist()], np.int64)[numbers]


def _note_misfits(table: Table, values: Floats, codes: Indices, models: list[SensorModel]) -> None:
    """Of values that the scenario's sensors could not have given, which often are in another unit."""
    alike: dict[tuple[object, ...], tuple[DetectionModel, list[int]]] = {}
    for code, model in enumerate(models):
        if isinstance(model, DetectionModel):
            alike.setdefault((model.columns, model.space.tobytes(), model.clutter_rate > 0), (model, []))[1].append(
                code
            )
    filled = ~np.isnan(values[:, 0])
    for model, own in alike.values():
        rows = np.flatnonzero(filled if len(own) == len(models) else filled & np.isin(codes, own))
        for name, limits, column in zip(model.columns, model.space.tolist(), values[rows].T, strict=False):
            least, greatest = column.min(initial=np.inf), column.max(initial=-np.inf)
            low, high, margin = limits[LOW], limits[HIGH], _NOISE_REACH * limits[STD] + limits[PERIOD]
            if least < low - margin or greatest > high + margin:
                beyond = rows[(column < low - margin) | (column > high + margin)]
                table.note(beyond.tolist(), f"{name} is outside the {low:g} to {high:g} that its sensor can report")
            elif model.clutter_rate and len(rows) >= _ENOUGH_ROWS and greatest - least < _NARROW * (high - low):
                spans = f"spans only {least:.3g} to {greatest:.3g}, where clutter would fill {low:g} to {high:g}"
                table.note([int(rows[0])], f"{name} {spans}: check its unit")
