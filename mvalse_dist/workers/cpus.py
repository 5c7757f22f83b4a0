"""Getting CPUs from Ray in bounded time: as many as were asked for, or as many as there are."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

from mvalse_dist.workers import runtime
from mvalse_dist.workers.connection import Connection

NODES_LABEL = "mvalse-nodes"
"""A label on any node that says how many nodes the cluster may grow to. driver/start.sh sets it."""

JOIN_SECONDS = 300
_REMINDER_SECONDS = 15
_GRANT_SECONDS = 2
_SLOW_GRANT_SECONDS = 20


@contextmanager
def reserve_cpus(wanted: int, connection: Connection) -> Iterator[Sequence[str | None]]:
    """Hold up to `wanted` CPUs for the block, and yield the id of each one's node.

    With no CPU free it yields one None: waiting could be for ever, since the holder of the CPUs
    may be our own caller.
    """
    if not connection.gave_up_on_nodes and _missing_nodes():
        _wait_for_nodes(wanted, connection)
    total = sum(node.cpus for node in runtime.nodes())
    count = min(wanted, total)
    while count:
        with closing(runtime.Reservation(count)) as reservation:
            if reservation.granted(_GRANT_SECONDS) or (
                runtime.free_cpus() >= count and reservation.granted(_SLOW_GRANT_SECONDS)
            ):
                if count < wanted:
                    connection.say(
                        f"running {count} of the {wanted} workers asked for: each needs a CPU, "
                        f"and Ray has {count} free"
                    )
                yield reservation.node_ids()
                return
        free = runtime.free_cpus()
        count = free if free < count else count // 2  # free fractions may add up to no whole CPU
    connection.say(f"running 1 of the {wanted} workers asked for: Ray has no CPU free")
    yield [None]


def _wait_for_nodes(wanted: int, connection: Connection) -> None:
    """Ask for `wanted` CPUs until they are there, every node has joined, or time is up."""
    start = time.monotonic()
    reminder = 0
    with closing(runtime.Reservation(wanted)) as request:
        while not request.granted(1) and (missing := _missing_nodes()):
            waited = time.monotonic() - start
            if waited > JOIN_SECONDS:
                connection.gave_up_on_nodes = True
                connection.say(
                    f"going on without {missing} of the cluster's nodes, which did not join in "
                    f"{JOIN_SECONDS} s; `ray monitor cluster.yaml` shows why"
                )
                return
            if waited > reminder:
                reminder += _REMINDER_SECONDS
                connection.say(
                    f"waiting for nodes to join: {runtime.free_cpus()} of {wanted} CPUs so far, "
                    f"after {waited:.0f} s of at most {JOIN_SECONDS}"
                )


def _missing_nodes() -> int:
    nodes = runtime.nodes()
    expected = max(int(node.labels.get(NODES_LABEL, 0)) for node in nodes)
    return max(expected - len(nodes), 0)
