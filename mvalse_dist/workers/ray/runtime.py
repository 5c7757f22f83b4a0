"""The one module that imports Ray: the few things we ask of it, in plain Python types."""

import logging
import signal
import threading
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any
from unittest.mock import patch

from mvalse_dist.errors import WorkerError
from mvalse_dist.workers.ray.environment import changed_environment
from mvalse_dist.workers.ray.holder import Holder

with changed_environment({}):  # importing Ray writes to the environment
    import ray
    from ray import exceptions
    from ray._private import ray_constants, services, worker
    from ray._private.authentication_test_utils import reset_auth_token_state
    from ray._private.utils import read_ray_address
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

Reference = Any
"""Stands for a stored value, or for the result of a call in flight."""


class Lost(Exception):
    """The actor or its node is gone, through no fault of the call."""


@dataclass(frozen=True)
class Failure:
    """What a call gives if it raised `error`. Ray's own wrapper would not name the node."""

    error: Exception
    traceback: str
    address: str


@dataclass(frozen=True)
class Node:
    """A live machine of the cluster."""

    id: str
    cpus: int
    labels: dict[str, str]


class Reservation:
    """A request for `count` CPUs, spread over the nodes. An autoscaler sees it while it waits."""

    def __init__(self, count: int) -> None:
        self._group = ray.util.placement_group([{"CPU": 1}] * count, strategy="SPREAD")

    def granted(self, within: float) -> bool:
        return bool(self._group.wait(within))

    def node_ids(self) -> list[str]:
        """Where each CPU is."""
        places = ray.util.placement_group_table(self._group)["bundles_to_node_id"]
        return [places[index] for index in sorted(places)]

    def close(self) -> None:
        ray.util.remove_placement_group(self._group)


class _Host:
    def __init__(self, environment: dict[str, str]) -> None:
        self._holder = Holder(environment)

    def call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._holder, method)(*arguments)
        except Exception as error:
            return Failure(error, traceback.format_exc(), ray.util.get_node_ip_address())


_RemoteHost: Any = ray.remote(_Host)


class Actor:
    """A `Holder` in a process of its own, on the given node."""

    def __init__(self, node_id: str, environment: dict[str, str]) -> None:
        self._handle = _RemoteHost.options(
            num_cpus=0,  # a `Reservation` holds its CPU, so not even a replacement has to wait
            max_concurrency=2,  # the second thread only tells how far the first has read
            # Under any softer strategy, Ray places an actor with no CPU at random.
            scheduling_strategy=NodeAffinitySchedulingStrategy(node_id, soft=False),
        ).remote(environment)

    def call(self, method: str, *arguments: Any) -> Reference:
        return self._handle.call.remote(method, *arguments)

    def kill(self) -> None:
        ray.kill(self._handle)


def map_tasks(function: Callable[[Any], Any], items: Iterable[Any], tasks: int) -> Iterator[Any]:
    """`function` of each item, in order, in up to `tasks` batches at a time."""
    task: Any = ray.remote(lambda batch: [function(item) for item in batch])
    items = iter(items)
    while batches := [batch for _ in range(tasks) if (batch := list(islice(items, 8)))]:
        for call in [task.remote(batch) for batch in batches]:
            try:
                yield from ray.get(call)
            except exceptions.RayTaskError as error:
                raise error.cause from None


def finished(calls: list[Reference], timeout: float) -> list[Reference]:
    """Wait for all of `calls`, at most `timeout` seconds, and give those that have ended."""
    return list(ray.wait(calls, num_returns=len(calls), timeout=timeout)[0])


def store(value: Any) -> Reference:
    return ray.put(value)


def fetch(reference: Reference) -> Any:
    """The stored value, or what the call gave. Raises `Lost`."""
    try:
        return ray.get(reference)
    except exceptions.RayError as error:
        raise Lost(" ".join(str(error).split())) from error


def dumps(value: Any) -> bytes:
    """Pickle `value`, with the code of any function that a node could not import."""
    return bytes(ray.cloudpickle.dumps(value))


def nodes() -> list[Node]:
    return [
        Node(node["NodeID"], int(node["Resources"].get("CPU", 0)), node["Labels"])
        for node in ray.nodes()
        if node["Alive"]
    ]


def free_cpus() -> int:
    """As of a moment ago: only a `Reservation` tells for sure."""
    return int(ray.available_resources().get("CPU", 0))


def is_connected() -> bool:
    return bool(ray.is_initialized())


def started_address() -> str | None:
    """The address that `ray start` last left on this machine. That Ray may have died since."""
    return read_ray_address()


def is_node() -> bool:
    """Whether this machine belongs to a running Ray."""
    return bool(services.find_node_ids())


@contextmanager
def connected(address: str, token: str | None = None) -> Iterator[None]:
    """Join the Ray at `address`, and leave it running. A `token` marks it as our private one."""
    # Ray reads these when it is imported, which the user may have done already.
    constants: dict[str, Any] = {"RAY_ENABLE_UV_RUN_RUNTIME_ENV": False}  # or it uploads the folder
    if token:
        constants["ENABLE_RAY_CLUSTER"] = False  # or it probes a public address to learn its own
    with (
        patch.multiple(ray_constants, **constants),
        # Ray would report a lost actor on stdout, in the middle of the user's results.
        patch.object(worker, "print_to_stdstream", lambda *args, **kwargs: None),
    ):
        try:
            with changed_environment({"RAY_AUTH_TOKEN": token} if token else {}), _kept_sigterm():
                reset_auth_token_state()
                _join(address)
            yield
        finally:
            ray.shutdown()
            reset_auth_token_state()


@contextmanager
def serving(cpus: int, folder: str) -> Iterator[str]:
    """Run a new Ray, with its files in `folder`, and yield its address."""
    try:
        ray.init("local", num_cpus=cpus, include_dashboard=False, _temp_dir=folder)
        yield ray.get_runtime_context().gcs_address
    finally:
        ray.shutdown(wait_for_processes=True)


def _join(address: str) -> None:
    try:
        ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except (ConnectionError, ValueError) as error:
        raise WorkerError(f"cannot join the Ray at {address}: {error}") from error


@contextmanager
def _kept_sigterm() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)
