"""One strategy at work: its fusion nodes, and its own traffic on the network."""

from collections.abc import Callable, Generator, Iterator
from itertools import count
from typing import Any

import numpy as np

from fusion.random import Stream
from fusion.sensors.thresholded import Thresholded
from nodes.centre import FusionNode, Lateness
from nodes.detector import DetectorNode
from nodes.observers import Observer
from nodes.reports import HEADER_BYTES
from nodes.self_check import SelfCheck, can_be_checked
from nodes.sharing import ClaimingNode, Exchange, PeerNode, TopNode
from nodes.ticks import to_tick
from nodes.transmitter import TransmitterNode
from testbed.clock import EXCHANGE, REQUEST, Clock
from testbed.hosting.host import Handle, Host
from testbed.names import natural_order
from testbed.network.topology import Topology
from testbed.network.traffic import Message, Traffic
from testbed.sensor_suite import SensorSuite
from testbed.simulation.logs import StrategyLog
from testbed.simulation.simulated_sensors import Scan
from testbed.strategies.schedule import Schedule, scheduled
from testbed.strategies.strategy import Strategy, StrategySetup
from testbed.truth.platforms import Platforms

_LOOK_AHEAD = 5  # periods of a schedule, over which an error in velocity becomes one in position
_STRETCHES = 4  # of scans, the most that a strategy's self-checks examine

Process = Generator[Any, None, None]


class Deployment:
    def __init__(
        self, strategy: Strategy, setup: StrategySetup, topology: Topology, seed: int, clock: Clock, host: Host
    ) -> None:
        self._models, self._plan = setup.assumed_models, setup.plan
        self._clock, self._host, self._topology = clock, host, topology
        self.traffic = Traffic(self._topology, clock, seed)
        # Not keyed by strategy or node: the same filter on the same reports gives the same tracks anywhere.
        stream, tracker, exchange = Stream(seed).child("filter"), strategy.filter, strategy.architecture
        nodes: dict[str, FusionNode] = {}
        self._checked = {name for name, each in self._models.items() if all(map(can_be_checked, each.values()))}
        if isinstance(exchange, Exchange):
            if (top := self._plan.top) is not None:
                nodes[top] = TopNode(
                    exchange.fuser(tracker, top, setup.scan_period, is_top=True), {}, Lateness(), stream
                )
            for at in self._plan.filtering:
                fuser = exchange.fuser(tracker, at, setup.scan_period)
                nodes[at] = PeerNode(fuser, self._models, strategy, stream, self._observers(strategy, at))
            clock.process(self._exchange(exchange.period))
        else:
            kind = ClaimingNode if self._plan.floods_claims else FusionNode
            for at in self._plan.filtering:
                nodes[at] = kind(tracker, self._models, strategy, stream, self._observers(strategy, at))
        self._nodes = host.place("fusion", nodes)
        thresholded = {key: each for key, each in self._models.items() if isinstance(each.get(""), Thresholded)}
        self._detectors = host.place("detectors", {key: DetectorNode(each) for key, each in thresholded.items()})

    def _observers(self, strategy: Strategy, node: str) -> list[Observer]:
        """Where reports are flooded every node filters the same ones, so one check serves them all."""
        checking = self._plan.filtering if self._plan.reports_to is not None else self._plan.filtering[:1]
        if node not in checking:
            return strategy.observers()
        stretches = max(_STRETCHES // len(checking), 2)
        return [SelfCheck(strategy.filter, self._checked, stretches), *strategy.observers()]

    def offer(self, tick: int, sensor: str, report: Handle, size: int) -> None:
        """A sensor has just scanned."""
        if sensor not in self._models:
            return
        if sensor in self._detectors:
            report, note = self._host.call_for_pair(self._detectors[sensor], "detect", report)
            size = self._host.get(note)
        self.traffic.scans[sensor] += 1
        stamped = (report, self._topology.stamp(sensor, tick))
        if self._plan.reports_to is None:
            self.traffic.flood("report", sensor, size, lambda node: self._reach(node, stamped))
        elif self._plan.reports_to[sensor] != sensor or not self._plan.is_among_peers:
            self.traffic.send("report", sensor, self._plan.reports_to[sensor], size, self._receive, stamped)
        elif self._topology.is_up(sensor, self._clock.now):
            self._take(sensor, stamped)

    def _receive(self, message: Message, stamped: tuple[Handle, int]) -> None:
        self._take(message.destination, stamped)

    def _take(self, node: str, stamped: tuple[Handle, int]) -> None:
        """A report has come to the node that it was meant for."""
        self._host.tell(self._nodes[node], "receive", *stamped, self._clock.now)
        if self._plan.floods_claims:
            claims, note = self._host.call_for_pair(self._nodes[node], "claim", *stamped, self._clock.now)

            def reach(other: str) -> None:
                if other != node:
                    self._reach(other, (claims, stamped[1]))

            self.traffic.flood("report", node, self._host.get(note), reach)

    def _reach(self, node: str, stamped: tuple[Handle, int]) -> None:
        if node in self._nodes:
            self._host.tell(self._nodes[node], "receive", *stamped, self._clock.now)

    def _exchange(self, period: float) -> Process:
        for number in count(1):
            yield self._clock.at(now := to_tick(number * period), EXCHANGE)
            listeners = self._plan.posteriors_to
            if self._plan.is_among_peers and self._topology.has_passing_links:
                listeners = self._topology.neighbours_among(self._plan.filtering, now)
            senders = [node for node, others in listeners.items() if others and self._topology.is_up(node, now)]
            shared = [self._host.call_for_pair(self._nodes[node], "share", now) for node in senders]
            for node, (posterior, note) in zip(senders, shared, strict=True):
                self.traffic.send_to_each(
                    "posterior", node, listeners[node], self._host.get(note), self._hear, posterior
                )

    def _hear(self, message: Message, posterior: Handle) -> None:
        self._host.tell(self._nodes[message.destination], "hear", posterior, self._clock.now)

    def request_scans(
        self, suite: SensorSuite, platforms: Platforms, schedule: Schedule, scan: Callable[[int, str], Iterator[Scan]]
    ) -> Process:
        """The closed loop: the centre picks a sensor, which scans when the request reaches it."""
        centre, sensors = self._plan.filtering[0], sorted(scheduled(suite.sensors, schedule), key=natural_order)
        transmitters = {name: TransmitterNode(each) for name, each in suite.transmitters.items()}

        def scan_on_request(message: Message, _: None) -> None:
            for report in scan(self._clock.now, message.destination):
                self.offer(*report)

        for number in count(1):
            yield self._clock.at(now := to_tick(number * schedule.period), REQUEST)
            able = [name for name in self._affordable(sensors, schedule.energy_budget) if name in self._models]
            able = [name for name in able if name == centre or self._topology.next_hop(name, centre, now)]
            off = {name for name, transmitter in transmitters.items() if not transmitter.is_on(now)}
            channels = {name: on for name in able if (on := [key for key in self._models[name] if key not in off])}
            if channels and self._topology.is_up(centre, now):
                poses = {name: platforms.poses(name, np.array([now])) for name in channels}
                choice = self._host.call(
                    self._nodes[centre], "most_informative", now, channels, _LOOK_AHEAD * schedule.period, poses
                )
                self.traffic.send("request", centre, self._host.get(choice), HEADER_BYTES, scan_on_request, None)

    def _affordable(self, sensors: list[str], budget: float | None) -> list[str]:
        """Those that can pay for what was asked of them and one more scan, at the mean cost of theirs so far."""
        if budget is None:
            return sensors
        usage, energy = self.traffic.usage(), self._topology.settings.energy
        least = energy.scan + HEADER_BYTES * (energy.receive + energy.transmit)
        waiting = self.traffic.in_flight_to("request")
        able = {
            node
            for node, scans, spent in zip(usage["node"], usage["scans"], usage["energy"], strict=True)
            if spent + (1 + waiting[node]) * max(spent / max(scans, 1), least) <= budget
        }
        return [name for name in sensors if name in able]

    def read_out(self, now: int, snapshot: bool) -> None:
        for index, (node, address) in enumerate(self._nodes.items()):
            if self._topology.is_up(node, now):
                self._host.tell(address, "read_out", now, snapshot and index == 0)

    def finish(self) -> StrategyLog:
        logs = self._host.get_all([self._host.call(self._nodes[node], "finish") for node in self._plan.nodes])
        return StrategyLog(dict(zip(self._plan.nodes, logs, strict=True)), self.traffic)
