"""One strategy's messages on the network."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from fusion.random import Stream
from nodes.ticks import PER_SECOND
from testbed.clock import DELIVERY, Clock
from testbed.network.directed_link import DirectedLink
from testbed.network.topology import Topology
from testbed.tables.writer import Columns, texts

Deliver = Callable[["Message", Any], None]
IN_FLIGHT, DELIVERED, LOST, QUEUE_FULL, NO_ROUTE, OUTAGE = (
    "in flight", "delivered", "lost", "queue full", "no route", "outage",
)  # fmt: skip


class Message:
    __slots__ = ("arrived", "destination", "hops", "kind", "sent", "size", "source", "status")

    def __init__(self, kind: str, source: str, destination: str, sent: int, size: int) -> None:
        self.kind, self.source, self.destination, self.sent, self.size = kind, source, destination, sent, size
        self.arrived, self.hops, self.status = np.nan, 0, IN_FLIGHT


class Traffic:
    def __init__(self, topology: Topology, clock: Clock, seed: int) -> None:
        self._topology, self._clock, self._stream = topology, clock, Stream(seed).child("links")
        self._links: dict[tuple[str, str], DirectedLink] = {}
        self._messages: list[Message] = []
        self.scans: Counter[str] = Counter()
        self._oldest_in_flight = 0

    def send(self, kind: str, source: str, destination: str, size: int, deliver: Deliver, payload: Any) -> None:
        """Along the best route. `deliver(message, payload)` is called if it arrives."""
        message = self._new(kind, source, destination, size)
        if source != destination:
            self._forward(message, source, deliver, payload)
        elif self._topology.is_up(source, message.sent):
            self._clock.call_at(message.sent, DELIVERY, self._deliver, message, deliver, payload)
        else:
            message.status = OUTAGE

    def flood(self, kind: str, source: str, size: int, reach: Callable[[str], None]) -> None:
        """Call `reach(node)` once for each node that a copy gets to. Each copy on each link is a message."""
        topology, reached = self._topology, set()

        def spread(node: str, sender: str | None) -> None:
            if node not in reached:
                reached.add(node)
                reach(node)
                now = self._clock.now
                for neighbour in topology.graph[node]:
                    if (
                        neighbour != sender
                        and topology.is_up(neighbour, now)
                        and topology.is_up((node, neighbour), now)
                    ):
                        self._transmit(self._new(kind, node, neighbour, size), node, neighbour, arrive, None)

        def arrive(message: Message, _: None) -> None:
            spread(message.destination, message.source)

        if topology.is_up(source, self._clock.now):
            spread(source, None)

    def _new(self, kind: str, source: str, destination: str, size: int) -> Message:
        message = Message(kind, source, destination, self._clock.now, size)
        self._messages.append(message)
        return message

    def in_flight_to(self, kind: str) -> Counter[str]:
        """How many messages of a kind are on their way to each node."""
        while (
            self._oldest_in_flight < len(self._messages) and self._messages[self._oldest_in_flight].status != IN_FLIGHT
        ):
            self._oldest_in_flight += 1
        recent = self._messages[self._oldest_in_flight :]
        return Counter(each.destination for each in recent if each.status == IN_FLIGHT and each.kind == kind)

    def _forward(self, message: Message, node: str, deliver: Deliver, payload: Any) -> None:
        now = self._clock.now
        onward = self._topology.next_hop(node, message.destination, now)
        if onward is not None:
            self._transmit(message, node, onward, deliver, payload)
        else:
            ends_are_up = self._topology.is_up(node, now) and self._topology.is_up(message.destination, now)
            message.status = NO_ROUTE if ends_are_up else OUTAGE

    def _transmit(self, message: Message, node: str, onward: str, deliver: Deliver, payload: Any) -> None:
        topology, now = self._topology, self._clock.now
        link = self._links.get((node, onward))
        if link is None:
            link = self._links[node, onward] = DirectedLink(
                topology.graph[node][onward]["link"], self._stream.child(node, onward)
            )
        departure = link.departure(now, message.size)
        if departure is None:
            status = QUEUE_FULL
        else:
            message.hops += 1
            latency = link.latency()
            if latency is None:
                status = LOST
            elif topology.has_outages and not (
                topology.is_up(node, now, departure)
                and topology.is_up((node, onward), now, departure + latency)
                and topology.is_up(onward, departure + latency)
            ):
                status = OUTAGE
            else:
                self._clock.call_at(
                    departure + latency, DELIVERY, self._arrive, message, link, onward, deliver, payload
                )
                return
        link.lost += 1
        message.status = status

    def _arrive(self, message: Message, link: DirectedLink, node: str, deliver: Deliver, payload: Any) -> None:
        link.bytes_arrived += message.size
        if node == message.destination:
            self._deliver(message, deliver, payload)
        else:
            self._forward(message, node, deliver, payload)

    def _deliver(self, message: Message, deliver: Deliver, payload: Any) -> None:
        message.arrived, message.status = self._clock.now, DELIVERED
        deliver(message, payload)

    def usage(self) -> Columns:
        """One row per node."""
        sent, received, energy = Counter[str](), Counter[str](), self._topology.settings.energy
        for (source, destination), link in self._links.items():
            sent[source] += link.bytes
            received[destination] += link.bytes_arrived
        names = list(self._topology.graph)
        scans, out, back = (np.array([counts[name] for name in names]) for counts in (self.scans, sent, received))
        spent = energy.scan * scans + energy.transmit * out + energy.receive * back
        return {"node": texts(names), "scans": scans, "bytes_sent": out, "bytes_received": back, "energy": spent}

    def links(self) -> Columns:
        """One row per direction that was used."""
        pairs = sorted(self._links)
        counts = {
            key: np.array([getattr(self._links[pair], key) for pair in pairs], np.int64)
            for key in ("messages", "lost", "bytes")
        }
        return {"source": texts([a for a, _ in pairs]), "destination": texts([b for _, b in pairs]), **counts}

    def messages(self) -> Columns:
        log = self._messages
        return {
            "source": texts([each.source for each in log]),
            "destination": texts([each.destination for each in log]),
            "sent": np.array([each.sent for each in log], float) / PER_SECOND,
            "arrived": np.array([each.arrived for each in log], float) / PER_SECOND,
            "bytes": np.array([each.size for each in log], np.int64),
            "kind": texts([each.kind for each in log]),
            "hops": np.array([each.hops for each in log], np.int64),
            "status": texts([each.status for each in log]),
        }
