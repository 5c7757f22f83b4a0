"""The CPUs that a fit holds, and the process that works on each."""

import logging
import math
import os
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from mvalse_dist.errors import InputError, WorkerError
from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.ray.connection import Connection, connect
from mvalse_dist.workers.ray.cpus import Demand, claim_cpus, live_node
from mvalse_dist.workers.ray.failures import Failure, explain

logger = logging.getLogger("mvalse_dist")

RETRIES = 3
STALL_SECONDS = 120
"""Twice as long as a storage that fails is tried, so that its own error comes first."""
STALL_VARIABLE = "MVALSE_STALL_SECONDS"
POLL_SECONDS = 0.5


@dataclass(eq=False)
class Job:
    """A call that can be made again, if its worker is lost."""

    name: str
    call: Callable[[], runtime.Call]
    patience: float = math.inf
    """How many times the stall limit it may go without a sign of progress."""
    size: int = 0
    """In snapshots, for a pass."""
    index: int = 0
    done: int = 0
    """The most snapshots that any attempt has covered."""
    lost_on: list[str] = field(default_factory=list)
    """The node of each attempt that was lost."""


class Worker:
    """One CPU, and whichever process works on it now.

    A `quick` worker starts with tasks, which need no new process. Only an actor can say how far
    it has come, so a replacement is always one: it is never given up while it is merely slow.
    """

    def __init__(self, node: runtime.Node, quick: bool, connection: Connection) -> None:
        self.node, self._connection, self._stall_seconds = node, connection, _stall_seconds()
        self.job: Job | None = None
        self.running: runtime.Reference | None = None
        self.seconds = 0.0
        """How long it has been waited for, on the present job."""
        self.sent = self.received = 0
        self.replacements = 0
        self._poll: runtime.Reference | None = None
        self._silence, self._polled, self._done = 0.0, 0.0, 0
        kind = runtime.Tasks if quick else runtime.Actor
        self._process = kind(node.id, connection.actor_environment)

    def start(self, job: Job) -> None:
        call = job.call()
        self.job, self.running, self._poll = job, self._process.send(call), None
        self.seconds = self._silence = self._polled = self._done = 0
        self.sent += len(call.content)

    def collect(self, needed: bool = True) -> list[Any]:
        """The outcome of the call that has ended; or nothing, if it was lost and is yet to do."""
        assert self.job is not None
        try:
            outcome, size = runtime.outcome(self.running)
        except runtime.Lost as loss:
            self._replace("lost its actor", str(loss), live_node(self.node.id), needed)
            return []
        self.received += size
        job, self.job, self.running, self._poll = self.job, None, None, None
        if isinstance(outcome, Failure) and needed:
            raise explain(outcome, job.name, f"node {self.node.address}")
        return [outcome]

    def watch(self, waited: float, needed: bool = True) -> None:
        """Note the job's progress, and give it up if there has been none for too long."""
        assert self.job is not None
        self.seconds += waited
        self._silence += waited
        if self.job.size and self.seconds - self._polled >= POLL_SECONDS:
            self._ask_progress(self.job)
        # The limit doubles, since what looks like a stall may be one long step.
        limit = self._stall_seconds * self.job.patience * 2 ** len(self.job.lost_on)
        if self._silence > limit:
            what = f"stalled on node {self.node.address}, with no progress for {limit:.0f} s"
            hint = f"set {STALL_VARIABLE} to wait longer"
            self._replace(what, hint, live_node(None, avoid=self.node.id), needed)

    def close(self) -> None:
        self._process.kill(self.running)
        # A traceback that the user keeps must not keep Ray's copy of an array.
        self.job = self.running = self._poll = None

    def _ask_progress(self, job: Job) -> None:
        self._polled = self.seconds
        if self._poll is not None and runtime.finished([self._poll], 0):
            with suppress(runtime.Lost):  # `collect` deals with that
                done, _ = runtime.outcome(self._poll)
                if isinstance(done, int) and done != self._done:
                    self._done, self._silence = done, 0
                    job.done = max(job.done, min(done, job.size))
            self._poll = None
        if self._poll is None and isinstance(self._process, runtime.Actor):
            self._poll = self._process.send(runtime.Call("done"))

    def _replace(self, what: str, reason: str, node: runtime.Node, needed: bool) -> None:
        job = self.job
        assert job is not None
        self.close()  # it may only be out of reach
        if needed:
            job.lost_on.append(self.node.id)
            if (losses := len(job.lost_on)) > RETRIES:
                raise WorkerError(f"{job.name} {what} ({losses} times): {reason}") from None
            self._connection.say(
                f"{job.name} {what}; trying it again (retry {losses} of {RETRIES})"
            )
        self.node, self.replacements = node, self.replacements + 1
        self._process = runtime.Actor(node.id, self._connection.actor_environment)


class Crew:
    """The workers of one fit. More may join, as Ray grants the CPUs that it lacked at first."""

    def __init__(
        self, node_ids: list[str], quick: bool, demand: Demand, connection: Connection
    ) -> None:
        self.workers: list[Worker] = []
        self._quick, self._demand, self._connection = quick, demand, connection
        self._waiting = node_ids

    def grow(self) -> None:
        """Put a worker on each CPU that has none."""
        node_ids, self._waiting = [*self._waiting, *self._demand.arrivals()], []
        live = {node.id: node for node in runtime.nodes()} if node_ids else {}
        for node_id in node_ids:
            node = live.get(node_id) or live_node(None)
            self.workers.append(Worker(node, self._quick, self._connection))

    def log_round(self) -> None:
        """Log the bytes that have travelled since the last time."""
        sent = sum(worker.sent for worker in self.workers)
        received = sum(worker.received for worker in self.workers)
        logger.debug("round: %d bytes sent, %d received", sent, received)
        for worker in self.workers:
            worker.sent = worker.received = 0

    def close(self) -> None:
        for worker in self.workers:
            worker.close()


@contextmanager
def open_crew(wanted: int, quick: bool) -> Iterator[Crew]:
    """Up to `wanted` workers, at least one, which end with the block."""
    with (
        connect(wanted) as connection,
        claim_cpus(wanted, connection) as (node_ids, demand),
        closing(Crew(node_ids, quick, demand, connection)) as crew,
    ):
        crew.grow()
        yield crew


def _stall_seconds() -> float:
    given = os.environ.get(STALL_VARIABLE) or STALL_SECONDS
    with suppress(ValueError):
        if float(given) > 0:
            return float(given)
    raise InputError(f"{STALL_VARIABLE} must be a positive number of seconds, not {given!r}")
