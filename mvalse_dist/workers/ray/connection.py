"""Which Ray the actors run on: the user's if there is one, else a private one."""

import logging
import os
import socket
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from threading import RLock
from urllib.parse import urlsplit

import psutil

from mvalse_dist.errors import WorkerError, redact
from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.threads import usable_cores

logger = logging.getLogger("mvalse_dist")


@dataclass
class Connection:
    """This process's link to Ray, shared by all the fits that overlap in time."""

    private: bool = False
    actor_environment: dict[str, str] = field(default_factory=dict)
    gave_up_on_nodes: bool = False
    _said: set[str] = field(default_factory=set)

    def say(self, line: str) -> None:
        """Tell the user, once. A warning would not do: `ray submit` switches those off."""
        if line not in self._said:
            self._said.add(line)
            logger.warning("mvalse_dist: %s", redact(line))


_lock = RLock()
_holders = 0
_connection = Connection()
_link = ExitStack()


@contextmanager
def connect(workers: int) -> Iterator[Connection]:
    """Be connected for the block. The last to leave undoes what the first had to do."""
    global _holders, _connection
    with _lock:
        if not _holders:
            _connection = Connection()
        if not runtime.is_connected():
            _link.close()  # the user may have called ray.shutdown() under a holder
            _link.enter_context(_join_or_start(_connection, workers))
        _holders += 1
    try:
        yield _connection
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _link.close()


@contextmanager
def _join_or_start(connection: Connection, workers: int) -> Iterator[None]:
    if address := _users_address():
        with runtime.connected(address):
            yield
    else:
        from mvalse_dist.workers.ray.private import HOME, private_ray  # it needs private names

        connection.private = True
        # The private Ray has a HOME of its own, but actors need the user's, for credentials.
        connection.actor_environment = {HOME: os.path.expanduser("~")}
        with private_ray(min(workers, usable_cores())):
            yield


def _users_address() -> str | None:
    """Where the user's Ray listens. Checked here, since Ray retries a dead address for minutes."""
    address = os.environ.get("RAY_ADDRESS")
    if not address:
        started = _started_address()
        return started if started and _is_node() and _listens(started) else None
    if address == "local":
        return None
    if address != "auto" and not _listens(address):
        raise WorkerError(
            f"RAY_ADDRESS is {address}, but nothing listens there. Start that Ray, or unset "
            "RAY_ADDRESS to work on this machine"
        )
    if "://" not in address and not _is_node():
        raise WorkerError(
            f"RAY_ADDRESS is {address}, but this machine is not a node of a running Ray. Run the "
            "job on the cluster with `ray job submit` or `ray submit`, give a ray:// address, or "
            "unset RAY_ADDRESS"
        )
    return address


def _started_address() -> str | None:
    """The address that `ray start` last left on this machine. That Ray may have died since."""
    usual = tempfile.gettempdir() if sys.platform == "win32" else "/tmp"
    if sys.platform == "linux":
        usual = os.environ.get("TMPDIR", usual)
    note = Path(os.environ.get("RAY_TMPDIR", usual), "ray", "ray_current_cluster")
    try:
        return note.read_text().strip()
    except OSError:
        return None


def _is_node() -> bool:
    """Whether this machine belongs to a running Ray."""
    names = (process.info["name"] for process in psutil.process_iter(["name"]))
    return any(name in ("raylet", "raylet.exe") for name in names)


def _listens(address: str) -> bool:
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        socket.create_connection((parts.hostname, parts.port or 0), timeout=5).close()
    except (OSError, ValueError):
        return False
    return True
