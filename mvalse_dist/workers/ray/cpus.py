"""Getting CPUs from Ray in bounded time: as many as were asked for, or as many as there are."""

import random
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager

from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.ray.connection import Connection

NODES_LABEL = "mvalse-nodes"
"""A label on any node that says how many nodes the cluster may grow to. driver/start.sh sets it."""

JOIN_SECONDS = 300
_REMINDER_SECONDS = 15
_GRANT_SECONDS = 2
_SLOW_GRANT_SECONDS = 20
_LOOK_SECONDS = 1
_BOOKS_SECONDS = 0.25


class Demand:
    """CPUs that Ray lacks, asked for one by one, so that an autoscaler adds as many as it may."""

    def __init__(self, count: int) -> None:
        self._all = [runtime.Reservation(1) for _ in range(count)]
        self._pending = self._all
        self._looked = time.monotonic()

    def arrivals(self) -> list[str]:
        """The node of each CPU that has been granted since the last look."""
        if time.monotonic() - self._looked < _LOOK_SECONDS:
            return []
        places = {reservation: reservation.node_ids() for reservation in self._pending}
        self._pending = [reservation for reservation, ids in places.items() if not ids]
        self._looked = time.monotonic()
        return [node_id for ids in places.values() for node_id in ids]

    def close(self) -> None:
        # Those that wait go first, or Ray would pass each freed CPU on to the next of them.
        for reservation in sorted(self._all, key=lambda each: each not in self._pending):
            reservation.close()


@contextmanager
def claim_cpus(wanted: int, connection: Connection) -> Iterator[tuple[list[str], Demand]]:
    """The node of each CPU to start on, at least one, and the demand for the rest of `wanted`."""
    if _all_cpus() or _awaited_nodes(connection) or connection.gave_up_on_nodes:
        with (
            reserve_cpus(wanted, connection) as node_ids,
            closing(Demand(0 if connection.private else wanted - len(node_ids))) as demand,
        ):
            yield node_ids, demand
        return
    # A cluster without any CPU is taken for an autoscaling one, whose head is not for work.
    connection.say(f"Ray has no CPU: asking it for {wanted}, and waiting up to {JOIN_SECONDS} s")
    with closing(Demand(wanted)) as demand:
        yield _first_arrivals(demand, wanted, connection) or [live_node(None).id], demand


@contextmanager
def reserve_cpus(wanted: int, connection: Connection) -> Iterator[list[str]]:
    """Hold up to `wanted` CPUs for the block, and yield the id of each one's node.

    With no CPU free it yields one node all the same: waiting could be for ever, since the holder
    of the CPUs may be our own caller.
    """
    count = wanted if _awaited_nodes(connection) else min(wanted, _all_cpus())
    _let_books_settle(count)
    while count:
        with closing(runtime.Reservation(count)) as reservation:
            if _is_granted(reservation, count, connection):
                if count < wanted:
                    connection.say(
                        f"running {count} of the {wanted} workers asked for: each needs a CPU, "
                        f"and Ray has {count} free"
                    )
                yield reservation.node_ids()
                return
        # Free fractions on several nodes may add up to CPUs that nobody can have: then halve.
        count = next(n for n in (_all_cpus(), runtime.free_cpus(), count // 2) if n < count)
    connection.say(f"running 1 of the {wanted} workers asked for: Ray has no CPU free")
    yield [live_node(None).id]


def live_node(preferred: str | None, avoid: str | None = None) -> runtime.Node:
    """`preferred` if it lives. Else any node that is meant for work, and `avoid` only for want."""
    nodes = runtime.nodes()
    random.SystemRandom().shuffle(nodes)  # the work of a lost node must not all go to one other
    return max(nodes, key=lambda node: (node.id == preferred, node.cpus > 0, node.id != avoid))


def _first_arrivals(demand: Demand, wanted: int, connection: Connection) -> list[str]:
    """Wait long for a node with CPUs to join, and then briefly until `demand` has all of them."""
    node_ids: list[str] = []
    deadline = time.monotonic() + JOIN_SECONDS
    while time.monotonic() < deadline:
        node_ids += demand.arrivals()
        if joined := _all_cpus():
            if len(node_ids) >= min(wanted, joined):
                break
            deadline = min(deadline, time.monotonic() + _SLOW_GRANT_SECONDS)
        time.sleep(_LOOK_SECONDS / 4)
    if not node_ids:
        connection.gave_up_on_nodes = True
        connection.say("Ray has granted no CPU; going on without")
    return node_ids


def _let_books_settle(count: int) -> None:
    """Ray counts the CPUs of the last fit as taken for up to 0.1 s more. A request that comes in
    that time is put off for up to a second."""
    deadline = time.monotonic() + _BOOKS_SECONDS
    while runtime.free_cpus() < count and time.monotonic() < deadline:
        time.sleep(0.005)


def _is_granted(reservation: runtime.Reservation, count: int, connection: Connection) -> bool:
    """Wait long for nodes that are still to come, but only briefly for CPUs that others hold."""
    start, reminder = time.monotonic(), 0
    while awaited := _awaited_nodes(connection):
        if reservation.granted(1):
            return True
        waited = time.monotonic() - start
        if waited > JOIN_SECONDS:
            connection.gave_up_on_nodes = True
            connection.say(
                f"going on without {awaited} of the cluster's nodes, which did not join in "
                f"{JOIN_SECONDS} s; `ray monitor cluster.yaml` shows why"
            )
        elif waited > reminder:
            reminder += _REMINDER_SECONDS
            connection.say(
                f"waiting for nodes to join: {runtime.free_cpus()} of {count} CPUs so far, "
                f"after {waited:.0f} s of at most {JOIN_SECONDS}"
            )
    if count > _all_cpus():
        return False
    if reservation.granted(_GRANT_SECONDS):
        return True
    # On a busy machine, the CPUs that seem taken may be on their way to this very request.
    is_slow = runtime.free_cpus() >= count or not reservation.was_refused()
    return is_slow and reservation.granted(_SLOW_GRANT_SECONDS)


def _awaited_nodes(connection: Connection) -> int:
    nodes = runtime.nodes()
    expected = max(int(node.labels.get(NODES_LABEL, 0)) for node in nodes)
    return 0 if connection.gave_up_on_nodes else max(expected - len(nodes), 0)


def _all_cpus() -> int:
    return sum(node.cpus for node in runtime.nodes())
