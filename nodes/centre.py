"""A fusion node, which filters the reports that reach it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, wraps
from typing import Any, Literal, NamedTuple, Self, TypeVar, cast

from pydantic import Field, model_validator

from fusion.allocator import keep_freed_memory
from fusion.filters.base import Carries, Estimate, Filter, ManyTargetFilter, Samples
from fusion.kernels.compile import working_time
from fusion.parameters import Parameters, Unfit, WrongReturn
from fusion.platforms import Poses
from fusion.random import Stream
from fusion.sensor_management import variance_reduction
from fusion.sensors.base import Informative, SensorModel, posed
from fusion.sensors.clutter_map import Scan
from fusion.sensors.detection import DetectionModel
from fusion.sensors.imager import Image
from fusion.track_fusion.ledger import Ledger
from nodes.clutter import LearntClutter
from nodes.estimate_rows import Rows, row_of, rows_of
from nodes.observers import Log, Observer, Update
from nodes.reports import Report
from nodes.ticks import PER_SECOND, to_tick
from nodes.timeline import REPORT, Key, Timeline
from nodes.track_ids import TrackIds

_FEW_TRACKS = 12
_SNAPSHOT_POINTS = 400  # enough to draw a cloud, or to tell its covariance to a tenth


class Lateness(Parameters):
    late: Literal["drop", "buffer", "replay"] = "drop"
    """What becomes of a report older than one already used: `drop` it; `buffer` all reports for `window`
    and predict to now; or `replay` from a checkpoint."""
    window: float | None = Field(default=None, ge=0, le=1e9)
    """How long `buffer` and `replay` wait for late reports (s)."""

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.late != "drop" and self.window is None:
            raise Unfit(f"{self.late} needs a window: the longest delay to allow for, in seconds", "late")
        return self


class Checkpoint(NamedTuple):
    """All that a node has made of the reports up to some time."""

    state: Any  # the filter's
    clutter: LearntClutter = LearntClutter()
    scenery: Mapping[str, Any] = {}  # what each moving camera has seen
    ledger: Ledger = Ledger()  # of a node that fuses other nodes' tracks


class _ReadOut(NamedTuple):
    tick: int
    known: Checkpoint
    rewinds: int  # of the timeline, until then


Method = TypeVar("Method", bound=Callable[..., Any])


def timed(method: Method) -> Method:
    """Adds a method's CPU time to its node's log."""

    @wraps(method)
    def with_timing(node: "FusionNode", *arguments: Any) -> Any:
        started = working_time()
        result = method(node, *arguments)
        node._log.cpu_seconds += working_time() - started
        return result

    return cast(Method, with_timing)


class FusionNode:
    def __init__(
        self,
        tracker: Filter,
        models: Mapping[str, Mapping[str, SensorModel]],
        lateness: Lateness,
        stream: Stream,
        observers: Sequence[Observer] = (),
    ) -> None:
        self._filter, self._models, self._stream, self._observers = tracker, models, stream, observers
        self._lateness, self._log, self._layout = lateness, Log(), tracker.prior.layout
        self._intervals = {
            sensor: to_tick(model.thinning_interval)
            for sensor, channels in models.items()
            for model in channels.values()
            if isinstance(model, DetectionModel) and model.thinning_interval
        }
        self._intervals_taken: set[tuple[str, int]] = set()
        self._ids = TrackIds()
        self._last_read_out: _ReadOut | None = None  # kept only if a replay can change labels

    @cached_property
    def _timeline(self) -> Timeline:
        # Made on first use, so that the filter starts where the node is hosted.
        keep_freed_memory()
        late, window = self._lateness.late, to_tick(self._lateness.window or 0)
        start = Checkpoint(self._filter.start(self._stream.child("start")))
        return Timeline(start, self._advance, 0 if late == "drop" else window, late == "replay")

    def receive(self, report: Report, stamp: int, now: int) -> None:
        """`stamp` is the time of the scan by the sensor's own clock."""
        if interval := self._intervals.get(report.sensor):
            if (taken := (report.sensor, stamp // interval)) in self._intervals_taken:
                return
            self._intervals_taken.add(taken)
        timeline = self._timeline
        # Reading the CPU clock is slow, so it is left out where nothing will be filtered.
        (self._add if timeline.is_waiting else timeline.add)((stamp, REPORT, report.sensor), report, now)

    @timed
    def _add(self, key: Key, item: Any, now: int) -> None:
        self._timeline.add(key, item, now)

    @timed
    def read_out(self, now: int, snapshot: bool = False) -> None:
        """Log what is known at `now`. This changes no later estimate, but for the ids that a replay must keep."""
        self._keep_ids()
        tick, known = self._known(now)
        if self._lateness.late == "replay" and self._filter.labels_by_report:
            self._last_read_out = _ReadOut(now, known, self._timeline.rewinds)
        self._log.estimates[now] = self._rows(known, now)
        self._log.data_ages[now] = now - tick
        if snapshot and isinstance(self._filter, Samples):
            points = self._filter.sample(known.state, _SNAPSHOT_POINTS, self._stream.child("snapshot", now))
            self._log.snapshots[now] = points[self._layout.kinematic]

    @timed
    def most_informative(
        self, now: int, channels: dict[str, list[str]], horizon: float, poses: Mapping[str, Poses]
    ) -> str:
        """The sensor whose scan of these channels is expected to tell most. `poses` are by sensor."""
        tracker = cast(Samples, self._filter)
        states = tracker.sample(self._known(now)[1].state, _SNAPSHOT_POINTS, self._stream.child("schedule", now))

        def gain(sensor: str) -> float:
            models = (
                cast(Informative, posed(self._models[sensor][channel], poses[sensor])) for channel in channels[sensor]
            )
            return sum(variance_reduction(model, self._layout, states, horizon) for model in models)

        return max(channels, key=gain)

    @timed
    def finish(self) -> Log:
        if self._observers:
            self._timeline.settle_all()  # what is still waiting belongs to the whole run too
        for observer in self._observers:
            if (revised := observer.conclude(self._log)) is not None:
                self._log.estimates = {
                    tick: [row_of(self._layout, tick, each) for each in revised[tick]] for tick in revised
                }
        self._log.late_reports = self._timeline.late
        return self._log

    def _keep_ids(self) -> None:
        """After a replay, pair the tracks of the last read-out with what the replay makes of that time."""
        last = self._last_read_out
        if last is not None and last.rewinds != self._timeline.rewinds:
            tick, after = self._known(last.tick)
            before = self._predicted(last.known, last.tick, tick)  # if later reports have been settled since
            self._ids.carry_over(self._tracks(before), self._tracks(after))
            self._last_read_out = _ReadOut(max(tick, last.tick), after, self._timeline.rewinds)

    def _known(self, now: int) -> tuple[int, Checkpoint]:
        """The time of the newest data, and what is known, predicted to `now`."""
        tick, checkpoint = self._timeline.latest(now)
        return tick, self._predicted(checkpoint, tick, now)

    def _predicted(self, known: Checkpoint, start: int, end: int) -> Checkpoint:
        if end <= start:
            return known
        state = self._filter.predict(known.state, start / PER_SECOND, end / PER_SECOND, self._stream.child(end))
        if state is None and known.state is not None:
            raise WrongReturn.of(self._filter, "predict", state, "the new state")
        return Checkpoint(state, known.clutter, known.scenery, known.ledger)

    def _advance(self, checkpoint: Checkpoint, tick: int, key: Key, item: Any) -> Checkpoint:
        return self._absorb(self._predicted(checkpoint, tick, key[0]), key, item)

    def _absorb(self, checkpoint: Checkpoint, key: Key, report: Any) -> Checkpoint:
        # Draws are keyed by the report, so filtering it again, here or at another node, gives the same state.
        models, (state, clutter, scenery, ledger) = self._models[report.sensor], checkpoint
        for channel, measurement in report.measurements.items():
            model, predicted = posed(models[channel], report.poses), state
            stream = self._stream.child(key[0], key[2], channel)
            if getattr(model, "learns_scene", False) and isinstance(model, Image):
                learnt, measurement, shift = model.compare(scenery.get(report.sensor), measurement)
                scenery = {**scenery, report.sensor: learnt}
                state = state if shift is None else cast(Carries, self._filter).carried(state, shift)
            if getattr(model, "learns_clutter", False) and isinstance(model, DetectionModel) and report.is_whole:
                source, scan = (report.sensor, channel), Scan(key[0] / PER_SECOND, model, report.poses, measurement)
                compared = clutter.compare(source, scan, self._filter.prior, stream)
                model = model.with_clutter_discounts(measurement, compared.discounts)
                state = self._filter.update(state, model, measurement, stream)
                clutter = clutter.after(source, compared, self._estimates(state), self._filter.prior)
            else:
                state = self._filter.update(state, model, measurement, stream)
            if state is None and predicted is not None:
                raise WrongReturn.of(self._filter, "update", state, "the new state")
            for observer in self._observers if report.is_whole else ():
                observer.observe(Update(key[0], report.sensor, channel, model, measurement, predicted, state))
        return Checkpoint(state, clutter, scenery, ledger)

    def _rows(self, known: Checkpoint, now: int) -> Rows:
        """As columns, unless a subclass of the filter or of the node has a say in the estimates."""
        tracker = self._filter
        if type(tracker).estimate is ManyTargetFilter.estimate and type(self)._tracks is FusionNode._tracks:
            found = cast(ManyTargetFilter, tracker).likelier_than(
                cast(ManyTargetFilter, tracker).report_above, known.state
            )
            if len(found.tracks) > _FEW_TRACKS:
                return rows_of(self._layout, now, found._replace(tracks=self._ids.of_each(found.tracks)))
            estimates = found.listed()
        else:
            estimates = self._tracks(known)
        return [row_of(self._layout, now, each) for each in self._ids.shown(estimates)]

    def _tracks(self, known: Checkpoint) -> list[Estimate]:
        """As they are called outside the filter."""
        return self._estimates(known.state)

    def _estimates(self, state: Any) -> list[Estimate]:
        found = self._filter.estimate(state)
        estimates = list(found) if isinstance(found, Iterable) and not isinstance(found, Estimate) else [found]
        if not all(hasattr(each, "existence") for each in estimates):
            raise WrongReturn.of(self._filter, "estimate", found, "a list of fusion.Estimate")
        return estimates
