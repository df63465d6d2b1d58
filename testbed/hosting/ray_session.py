"""Starting, joining and leaving Ray.

A plain start listens on every interface and queries outside addresses. A private instance here stays on
loopback: three variables are set before Ray is imported, and its API server is never started.
"""

import ipaddress
import logging
import os
import secrets
import signal
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any

import psutil

from testbed.errors import HostError, InputError

_LOOPBACK_ONLY = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"
_LONGEST_PARENT = 26  # bytes
_QUIET: dict[str, Any] = {"log_to_driver": False, "logging_level": logging.ERROR}


def has_ray() -> bool:
    try:
        return find_spec("ray") is not None
    except (ImportError, ValueError):
        return False


def usable_cpus() -> int:
    """A job scheduler may leave a process only some of the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def import_ray(*, loopback: bool) -> Any:
    if not has_ray():
        raise HostError("Ray is not installed, and has no build for some laptops: use --backend local")
    os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_ENABLE_UV_RUN_RUNTIME_ENV="0")
    if loopback:
        os.environ[_LOOPBACK_ONLY] = "0"
    logging.getLogger("ray.widgets.util").setLevel(logging.WARNING)  # which asks every notebook for widgets
    import ray

    if loopback and getattr(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", True):
        raise HostError(
            "Ray was imported before the testbed could keep it on loopback. "
            f"Set {_LOOPBACK_ONLY}=0 before importing Ray, or call ray.init() yourself."
        )
    return ray


@contextmanager
def starting_privately() -> Iterator[Any]:
    """Ray, ready to start nodes that stay on loopback and can import what this process can."""
    ray = import_ray(loopback=True)
    services = ray._private.services
    if not hasattr(services, "start_api_server"):
        raise HostError(f"Ray {ray.__version__} cannot be kept on loopback: install a version in the supported range")
    start_api_server, path = services.start_api_server, os.environ.get("PYTHONPATH")
    services.start_api_server = lambda *_, **__: ("", None)
    os.environ["PYTHONPATH"] = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    try:
        yield ray
    finally:
        services.start_api_server = start_api_server
        if path is None:
            del os.environ["PYTHONPATH"]
        else:
            os.environ["PYTHONPATH"] = path


def is_private(address: str | None) -> bool:
    """Whether it asks for an instance of our own, and not for a cluster."""
    return address in (None, "local")


@contextmanager
def ray_session(address: str | None, cpus: int | None = None) -> Iterator[Any]:
    """The caller's own session if it has one; otherwise a cluster at the address, or a private instance."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield sys.modules["ray"]
        return
    started: list[psutil.Process] = []
    with ExitStack() as private:
        try:
            if is_private(address):
                with _uninterrupted(), starting_privately() as ray:
                    private.enter_context(own_token(ray))
                    folder = private.enter_context(_short_folder())
                    # Ray counts a container's CPUs itself, but not those of a job.
                    cpus = cpus or (usable_cpus() if usable_cpus() != os.cpu_count() else None)
                    before = psutil.Process().children()
                    try:
                        ray.init(address="local", include_dashboard=False, num_cpus=cpus, _temp_dir=folder, **_QUIET)
                    except Exception as error:
                        raise HostError(f"Ray cannot start here ({error}): use --backend local") from None
                    finally:
                        started = [child for child in psutil.Process().children() if child not in before]
            else:
                ray = _join(str(address))
            yield ray
        finally:
            with _uninterrupted():
                _leave(started)


@contextmanager
def own_token(ray: Any) -> Iterator[None]:
    """Loopback is open to every user of a machine. The token is in no file, so the home folder may be read-only."""
    wanted = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    before = {name: os.environ.pop(name, None) for name in wanted}

    def read_again() -> None:
        ray._raylet.Config.initialize("")
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()

    os.environ.update(wanted)
    try:
        read_again()
        if ray._raylet.get_authentication_mode() != ray._raylet.AuthenticationMode.TOKEN:
            raise HostError(
                f"Ray {ray.__version__} will not ask for a token: set RAY_AUTH_MODE=token before importing it"
            )
        yield
    finally:
        for name in wanted:
            os.environ.pop(name, None)
        os.environ.update({name: value for name, value in before.items() if value is not None})
        read_again()


def _short_folder() -> tempfile.TemporaryDirectory[str]:
    """For Ray's sockets, whose whole paths must fit in about a hundred bytes. Only its owner can enter it."""
    parents = (os.environ.get("RAY_TMPDIR", ""), tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm")
    short = (
        each for each in parents if each and len(os.fsencode(each)) <= _LONGEST_PARENT and os.access(each, os.W_OK)
    )
    return tempfile.TemporaryDirectory(prefix="ray", dir=next(short, None), ignore_cleanup_errors=True)


def _join(address: str) -> Any:
    host, _, port = address.rpartition("://")[2].rpartition(":")
    host = host.strip("[]")
    if address != "auto":
        if not host or not port.isdecimal() or not 0 < int(port) < 65536:
            raise InputError(f"the address must be HOST:PORT or auto, not '{address}'")
        try:
            socket.create_connection((host, int(port)), timeout=10).close()  # Ray would retry for minutes
        except OSError as error:
            raise HostError(f"no Ray cluster answers at {address}: {error.strerror or error}") from None
    ray = import_ray(loopback=_is_loopback(host))
    if host and "://" not in address:
        _require_a_node_here(ray, address)
    try:
        ray.init(address=address, **_QUIET)
    except Exception as error:
        raise HostError(
            f"cannot join the Ray cluster at {address}: {error}\nIts Python and Ray versions must match these "
            f"({sys.version.split()[0]}, {ray.__version__}), and if it asks for a token, RAY_AUTH_MODE and "
            "RAY_AUTH_TOKEN must be set."
        ) from None
    return ray


def _require_a_node_here(ray: Any, address: str) -> None:
    """Ray would take a minute and a half to find that out."""
    try:
        nodes = ray._raylet.GcsClient(address=address).get_all_node_info(timeout=10).values()
    except Exception:  # joining says what is wrong
        return
    own = {each.address for interface in psutil.net_if_addrs().values() for each in interface}
    places = {node.node_manager_address for node in nodes if node.state == node.ALIVE}
    if (
        places
        and not places & own
        and socket.gethostname() not in places | {node.node_manager_hostname for node in nodes}
    ):
        raise HostError(
            f"this machine is not a node of the Ray cluster at {address}. Run the command on one, or first join with "
            f"'ray start --address {address} --num-cpus 0', or give a ray:// address"
        )


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _leave(started: list[psutil.Process]) -> None:
    """Ray's shutdown does not wait for its workers, so those that this process started are ended here."""
    family = list(started)
    for process in started:
        with suppress(psutil.Error):
            family += process.children(recursive=True)
    if "ray" in sys.modules:
        sys.modules["ray"].shutdown()
    for process in family:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(family, timeout=1)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the end of the block: half a start or half a stop would leave processes behind."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[bool] = []
    handler = signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if caught:
            raise KeyboardInterrupt


def explain(error: Exception) -> HostError:
    """One of Ray's errors, in a few lines."""
    text = str(error).strip()
    if "ModuleNotFoundError" in text:
        missing = next(line for line in reversed(text.splitlines()) if "ModuleNotFoundError" in line).strip()
        return HostError(f"{missing} on a Ray worker: install the testbed and any plug-ins on every node")
    return HostError(f"Ray reports: {text.splitlines()[0] if text else type(error).__name__}")
