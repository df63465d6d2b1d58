"""Nodes as Ray actors."""

import copy
import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from fusion.parameters import WrongReturn
from testbed.errors import HostError, InputError, RunError, log_notes
from testbed.hosting.cluster_watch import NO_WORKER
from testbed.hosting.code import OURS, difference, digest_of
from testbed.hosting.host import Address, Call, Handle, Host
from testbed.hosting.ray_session import explain, ray_session

# An actor costs over a second and 70 MB, so nodes share one beyond these numbers: in all, and for each CPU.
_MOST_ACTORS = {"transmitters": (2, 0.25), "sensors": (6, 0.5), "detectors": (1, 1), "fusion": (16, 1)}
_SLIVER = 0.001  # of a CPU, which an actor holds for life. With none, it could land on a head that offers none.
_MOST_TOLD, _MOST_HELD = 32, 0.05  # calls that travel as one, and the seconds for which they gather
_MOST_PENDING = 256  # calls: enough to keep actors busy, few enough to bound memory

_NamedCall = tuple[str, str, list[Any]]  # the name of a node, its method and the arguments


class _Value(NamedTuple):
    place: int  # among the handles that go with some calls


class NodeActor:
    """An actor that hosts nodes. What Ray delivers is read-only, which kernels would compile again for."""

    def __init__(self, nodes: dict[str, Any], digests: dict[str, str]) -> None:
        self._nodes, self._fault = copy.deepcopy(nodes), difference(digests, {})

    def call(self, name: str, method: str, *arguments: Any) -> Any:
        if self._fault:
            raise HostError(self._fault)
        return getattr(self._nodes[name], method)(*copy.deepcopy(arguments))

    def tell_each(self, calls: list[_NamedCall], *values: Any) -> None:
        self._call_each(calls, values)

    def call_for_pairs(self, calls: list[_NamedCall], *values: Any) -> list[Any]:
        """The parts of the pairs that they return."""
        return [part for pair in self._call_each(calls, values) for part in pair]

    def _call_each(self, calls: list[_NamedCall], values: Sequence[Any]) -> list[Any]:
        return [
            self.call(name, method, *(values[each.place] if isinstance(each, _Value) else each for each in arguments))
            for name, method, arguments in calls
        ]


class _ActorAddress(NamedTuple):
    actor: Any
    name: str


class RayHost(Host):
    lookahead = 64  # pipelined calls cost a fraction of blocking ones

    def __init__(self, ray: Any) -> None:
        self._ray, self.cpus = ray, ray.cluster_resources().get("CPU", 0)
        self._actor_class = ray.remote(num_cpus=_SLIVER)(NodeActor)
        self.actors: dict[Any, str] = {}  # with a description of what each hosts
        self._pending: deque[Handle] = deque()
        self._held: dict[Any, tuple[float, list[Call]]] = {}  # by actor, with when the first was

    def place(self, role: str, nodes: dict[str, Any]) -> dict[str, Address]:
        names, addresses, digests = list(nodes), {}, {each: digest_of(each) for each in OURS}
        most, per_cpu = _MOST_ACTORS[role]
        count = min(len(names), most, math.ceil(per_cpu * self.cpus) or most)
        for group in (names[first::count] for first in range(count)):
            actor = self._actor_class.remote({name: nodes[name] for name in group}, digests)
            self.actors[actor] = f"{role}: {', '.join(group[:5])}{', ...' * (len(group) > 5)}"
            addresses.update({name: _ActorAddress(actor, name) for name in group})
        return addresses

    def call(self, node: Address, method: str, *arguments: Any) -> Handle:
        self._send(node.actor)
        return self._watched(node.actor.call.remote(node.name, method, *arguments))

    def calls_for_pairs(self, calls: Sequence[Call]) -> list[tuple[Handle, Handle]]:
        parts = {}
        for actor in dict.fromkeys(node.actor for node, *_ in calls):
            self._send(actor)
            own = [call for call in calls if call[0].actor is actor]
            parts[actor] = iter(actor.call_for_pairs.options(num_returns=2 * len(own)).remote(*self._packed(own)))
        return [(next(parts[node.actor]), self._watched(next(parts[node.actor]))) for node, *_ in calls]

    def tell(self, node: Address, method: str, *arguments: Any) -> None:
        since, calls = self._held.setdefault(node.actor, (time.monotonic(), []))
        calls.append((node, method, arguments))
        if len(calls) >= _MOST_TOLD or time.monotonic() > since + _MOST_HELD:
            self._send(node.actor)

    def _send(self, actor: Any) -> None:
        if actor in self._held:
            calls = self._held.pop(actor)[1]
            self._watched(actor.tell_each.remote(*self._packed(calls)), len(calls))

    def _packed(self, calls: Sequence[Call]) -> tuple[Any, ...]:
        """As an actor takes them. Ray fetches only those handles that are arguments themselves."""
        handles: list[Handle] = []

        def stand_in(argument: Any) -> Any:
            if not isinstance(argument, self._ray.ObjectRef):
                return argument
            handles.append(argument)
            return _Value(len(handles) - 1)

        return [(node.name, method, list(map(stand_in, given))) for node, method, given in calls], *handles

    def _watched(self, handle: Handle, calls: int = 1) -> Handle:
        """Keeps the clock from running far ahead, and raises the errors of calls that nobody waits for."""
        self._pending.extend([handle] * calls)
        if len(self._pending) > _MOST_PENDING:
            self._ray.get(list({self._pending.popleft() for _ in range(_MOST_PENDING // 2)}))
        return handle

    def dead(self) -> list[str]:
        """What the dead actors hosted. They are asked, since Ray's error does not always say which died."""
        probes = {actor.__ray_ready__.remote(): what for actor, what in self.actors.items()}
        found = []
        for probe in self._ray.wait(list(probes), num_returns=len(probes), timeout=10)[0]:
            try:
                self._ray.get(probe)
            except self._ray.exceptions.RayActorError:
                found.append(probes[probe])
        return found

    def get(self, handle: Handle) -> Any:
        return self._ray.get(handle)

    def get_all(self, handles: Sequence[Handle]) -> list[Any]:
        self._ray.get(list(set(self._pending)))
        self._pending.clear()
        return self._ray.get(list(handles))


@contextmanager
def ray_host(address: str | None) -> Iterator[Host]:
    with ray_session(address) as ray:
        host = RayHost(ray)
        if not host.cpus:
            log_notes([NO_WORKER])
        try:
            yield host
        except ray.exceptions.RayError as error:
            raise _in_plain_words(error, host, ray) from None
        finally:
            for actor in host.actors:
                ray.kill(actor)


def _in_plain_words(error: Any, host: RayHost, ray: Any) -> Exception:
    while isinstance(error, ray.exceptions.RayTaskError) and error.cause is not None:
        error = error.cause
    if isinstance(error, InputError | HostError):
        return error
    if isinstance(error, WrongReturn):
        return RunError(str(error))
    if not isinstance(error, ray.exceptions.RayError):
        return RunError(
            f"a node failed on Ray with {type(error).__name__}: {error}. Run it in process for the traceback."
        )
    if isinstance(error, ray.exceptions.RayActorError) and "ModuleNotFoundError" not in str(error):
        return HostError(
            f"a Ray actor died ({'; '.join(host.dead()) or 'unknown'}), and its state with it, so the run cannot go on"
        )
    return explain(error)
