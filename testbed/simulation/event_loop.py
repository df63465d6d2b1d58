"""One pass of the clock: scans go to each strategy, and estimates are read out at a steady period."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import count

from nodes.ticks import PER_SECOND, to_tick
from testbed.clock import READ_OUT, SCAN, Clock
from testbed.simulation.deployment import Deployment, Process
from testbed.simulation.logs import StrategyLog
from testbed.simulation.simulated_sensors import Scan

Progress = Callable[[float], None]

_SNAPSHOTS = 6  # of the particles in a run: the report draws them on two rows of three frames


class EventLoop:
    """Drives the strategies that share their reports."""

    def __init__(
        self,
        clock: Clock,
        deployments: Mapping[str, Deployment],
        period: float,
        last_scan: int,
        progress: Progress | None,
        *,
        snapshots: bool,
    ) -> None:
        self.clock, self.deployments = clock, deployments
        self._period, self._last_scan, self._progress = period, last_scan, progress
        self.steps: list[int] = []  # the ticks of the read-outs so far
        self._snapshots: set[int] = set()
        if snapshots:
            steps = last_scan / PER_SECOND / self._period
            self._snapshots = {max(round(steps * (part + 0.5) / _SNAPSHOTS), 1) for part in range(_SNAPSHOTS)}

    def run(self, scans: Iterable[Scan], end: int | None) -> None:
        self.clock.process(self._scan(iter(scans)))
        self.clock.run(self.clock.process(self._read_out(end)))

    def _scan(self, scans: Iterator[Scan]) -> Process:
        waited_for = None
        for scan in scans:
            if scan[0] != waited_for:
                yield self.clock.at(waited_for := scan[0], SCAN)
            for deployment in self.deployments.values():
                deployment.offer(*scan)

    def _read_out(self, end: int | None) -> Process:
        """Until `end`, or without one until the first read-out after the last report has arrived."""
        for step in count(1):
            tick = to_tick(step * self._period)
            if end is not None and tick > end:
                yield self.clock.at(end, READ_OUT)
                return
            yield self.clock.at(tick, READ_OUT)
            self.steps.append(tick)
            for deployment in self.deployments.values():
                deployment.read_out(tick, step in self._snapshots)
            if self._progress is not None:
                self._progress(min(tick / max(self._last_scan, 1), 1.0))
            if (
                end is None
                and tick >= self._last_scan
                and not any(each.traffic.in_flight_to("report") for each in self.deployments.values())
            ):
                return

    def finish(self) -> dict[str, StrategyLog]:
        return {name: each.finish() for name, each in self.deployments.items()}
