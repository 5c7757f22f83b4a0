"""The few things that we ask of Ray, by its public names only, in plain Python types."""

import io
import logging
import os
import pickle
import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

from mvalse_dist.errors import WorkerError
from mvalse_dist.workers.ray.environment import changed_environment
from mvalse_dist.workers.ray.failures import Failure

# Importing Ray writes to the environment. Under `uv run`, joining would upload the user's folder.
_UV = "RAY_ENABLE_UV_RUN_RUNTIME_ENV"
with changed_environment({_UV: os.environ.get(_UV, "0")}):
    import ray
    from ray import cloudpickle, exceptions
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

Reference = Any
"""Stands for a stored value, or for the result of a call in flight."""

_WORKERS_NEED = ("mvalse_dist", "numpy", "scipy", "pyarrow", "threadpoolctl")


class Lost(Exception):
    """The process or its node is gone, through no fault of the call."""


@dataclass(frozen=True)
class Node:
    """A live machine of the cluster."""

    id: str
    address: str
    cpus: int
    labels: dict[str, str]


class Reservation:
    """A request for `count` CPUs, spread over the nodes. An autoscaler sees it while it waits."""

    def __init__(self, count: int) -> None:
        self._group = ray.util.placement_group([{"CPU": 1}] * count, strategy="SPREAD")

    def granted(self, within: float) -> bool:
        return bool(self._group.wait(within))

    def was_refused(self) -> bool:
        """Whether Ray's last try found too few CPUs free."""
        stats = ray.util.placement_group_table(self._group).get("stats", {})
        return stats.get("scheduling_state") in ("NO_RESOURCES", "INFEASIBLE")

    def node_ids(self) -> list[str]:
        """Where each CPU is; empty until they are granted."""
        table = ray.util.placement_group_table(self._group)
        places = table["bundles_to_node_id"] if table.get("state") == "CREATED" else {}
        return [places[index] for index in sorted(places)]

    def close(self) -> None:
        ray.util.remove_placement_group(self._group)


class Call:
    """A call of a `Holder`'s method, ready to send."""

    def __init__(self, method: str, *arguments: Any) -> None:
        # Ray counts the references that it sees. One inside a pickle would never be freed.
        references: list[Reference] = []

        class Pickler(cloudpickle.CloudPickler):
            def persistent_id(self, value: Any) -> int | None:
                if not isinstance(value, ray.ObjectRef):
                    return None
                references.append(value)
                return len(references) - 1

        buffer = io.BytesIO()
        Pickler(buffer).dump((method, arguments))
        self.content, self.references = buffer.getvalue(), references.copy()
        references.clear()  # a class lingers until the garbage is collected


def _remote_code() -> tuple[Any, Any]:
    """Defined in a function, these travel whole, and so run even where this package is missing."""

    class Host:
        def __init__(self, environment: dict[str, str]) -> None:
            os.environ.update(environment)
            try:
                from mvalse_dist.workers.ray.holder import Holder

                self._serve: Any = Holder().serve
            except ImportError as error:
                report = repr(error), [name for name in _WORKERS_NEED if not find_spec(name)]
                self._serve = lambda *_: report

        def serve(self, content: bytes, references: Sequence[Any]) -> Any:
            return self._serve(content, references)

    class MvalseWorker(Host):
        """Ray changes the class that it makes an actor of, and lists it under this name."""

    def mvalse_task(environment: dict[str, str], content: bytes, references: Sequence[Any]) -> Any:
        return Host(environment).serve(content, references)

    return ray.remote(MvalseWorker), ray.remote(mvalse_task)


_ACTOR, _TASK = _remote_code()


def _placed(node_id: str) -> dict[str, Any]:
    return {
        "num_cpus": 0,  # a `Reservation` holds the CPU, so not even a replacement has to wait
        # Under any softer strategy, Ray places work with no CPU at random.
        "scheduling_strategy": NodeAffinitySchedulingStrategy(node_id, soft=False),
    }


class Actor:
    """A `Holder` in a new process of its own, on the given node."""

    def __init__(self, node_id: str, environment: dict[str, str]) -> None:
        # The second thread only tells how far the first has read.
        self._handle = _ACTOR.options(max_concurrency=2, **_placed(node_id)).remote(environment)

    def send(self, call: Call) -> Reference:
        return self._handle.serve.remote(call.content, call.references)

    def kill(self, running: Reference | None) -> None:
        ray.kill(self._handle)


class Tasks:
    """A new `Holder` for each call, in whichever process Ray has ready on the given node."""

    def __init__(self, node_id: str, environment: dict[str, str]) -> None:
        self._task, self._environment = (
            _TASK.options(max_retries=0, **_placed(node_id)),
            environment,
        )

    def send(self, call: Call) -> Reference:
        return self._task.remote(self._environment, call.content, call.references)

    def kill(self, running: Reference | None) -> None:
        if running is not None:
            ray.cancel(running, force=True)


def finished(calls: list[Reference], timeout: float) -> set[int]:
    """Wait at most `timeout` seconds for one of `calls` to end. Give the index of all that have."""
    ended = set(ray.wait(calls, timeout=timeout)[0])
    if ended and len(calls) > 1:
        ended.update(ray.wait(calls, num_returns=len(calls), timeout=0)[0])
    return {index for index, call in enumerate(calls) if call in ended}


def outcome(call: Reference) -> tuple[Any, int]:
    """What a call gave, which may be a `Failure`, and its size in bytes. Raises `Lost`."""
    try:
        reply = ray.get(call)
    except exceptions.RuntimeEnvSetupError as error:  # another try would fare no better
        return Failure(f"Ray could not set up the runtime_env: {error}"), 0
    except exceptions.RayError as error:
        raise Lost(" ".join(str(error).split())) from error
    if not isinstance(reply, bytes):
        return Failure(reply[0], missing=reply[1]), 0
    return pickle.loads(reply), len(reply)


def store(value: Any) -> Reference:
    return ray.put(value)


def fetch(reference: Reference) -> Any:
    return ray.get(reference)


def dumps(value: Any) -> bytes:
    """Pickle `value`, with the code of any function that a node could not import."""
    return bytes(cloudpickle.dumps(value))


def nodes() -> list[Node]:
    return [
        Node(
            node["NodeID"],
            node["NodeManagerAddress"],
            int(node["Resources"].get("CPU", 0)),
            node["Labels"],
        )
        for node in ray.nodes()
        if node["Alive"]
    ]


def free_cpus() -> int:
    """As of a moment ago: only a `Reservation` tells for sure."""
    return int(ray.available_resources().get("CPU", 0))


def is_connected() -> bool:
    return bool(ray.is_initialized())


@contextmanager
def connected(address: str) -> Iterator[None]:
    """Join the Ray at `address`, and leave it running."""
    try:
        join(address)
        yield
    finally:
        leave()


def join(address: str) -> None:
    """Connect this process, and leave its environment and its signals as they are."""
    handler = signal.getsignal(signal.SIGTERM)
    # The last is for ray:// without the extra ray[client].
    refusals = ConnectionError, ValueError, exceptions.RayError, ImportError
    try:
        with changed_environment({}):
            ray.init(address, logging_level=logging.ERROR, log_to_driver=False)
    except refusals as error:
        raise WorkerError(f"cannot join the Ray at {address}: {error}") from error
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def leave() -> None:
    ray.shutdown()
