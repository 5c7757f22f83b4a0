"""Shards on Ray actors: starting them, asking them, and replacing those that are lost."""

import logging
import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any, TypeVar

from mvalse_dist.errors import InputError, WorkerError
from mvalse_dist.progress import Advance, progress_bar
from mvalse_dist.sources.base import Source
from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.ray.connection import Connection, connect
from mvalse_dist.workers.ray.cpus import live_node, reserve_cpus
from mvalse_dist.workers.ray.holder import Pass
from mvalse_dist.workers.ray.shipping import ship

T = TypeVar("T")

logger = logging.getLogger("mvalse_dist")

RETRIES = 3
_POLL_SECONDS = 0.5


class Worker:
    """One piece of the snapshots, and whichever actor holds it now."""

    _loaded: bool
    _poll: runtime.Reference | None

    def __init__(
        self,
        pieces: Sequence[Source],
        index: int,
        one_pass: Pass,
        node_id: str,
        connection: Connection,
    ) -> None:
        self._name = f"shard {index + 1} of {len(pieces)} ({pieces[index].label})"
        self._piece, self._index, self._one_pass = ship(pieces[index]), index, one_pass
        self._node_id, self._connection = node_id, connection
        self._losses = 0
        self._done = 0
        self._start()

    def ask(self, question: bytes) -> runtime.Reference:
        """Send a question. A new actor first makes its pass over the piece."""
        if self._loaded:
            return self._actor.call("answer", question)
        self._loaded = True
        return self._actor.call("load", self._one_pass, self._piece, question)

    def collect(self, call: runtime.Reference) -> bytes | None:
        """The answer; or None if the actor was lost, and its replacement has to be asked."""
        try:
            answer = runtime.fetch(call)
        except runtime.Lost as loss:
            self._replace(loss)
            return None
        if isinstance(answer, runtime.Failure):
            raise self._explain(answer)
        return bytes(answer)

    def newly_done(self) -> int:
        """Snapshots passed since the last look, without waiting. A second pass adds nothing."""
        before = self._done
        if self._poll and runtime.finished([self._poll], 0):
            with suppress(runtime.Lost):  # `collect` deals with that
                self._done = max(self._done, runtime.fetch(self._poll))
            self._poll = None
        self._poll = self._poll or self._actor.call("done")
        return self._done - before

    def remaining(self) -> int:
        """Snapshots that `newly_done` has not reported, as far as the piece knows its length."""
        return max((self._piece.n_snapshots or 0) - self._done, 0)

    def close(self) -> None:
        self._actor.kill()
        del self._piece  # or a traceback that the user keeps would keep Ray's copy of an array

    def _start(self) -> None:
        self._actor = runtime.Actor(self._node_id, self._connection.actor_environment)
        self._loaded = False
        self._poll = None

    def _explain(self, failure: runtime.Failure) -> Exception:
        error, node = failure.error, f"node {failure.address}"
        if isinstance(error, InputError):
            return error
        if isinstance(error, FileNotFoundError | PermissionError):
            return WorkerError(
                f"{node} cannot see a path that {self._name} needs: {error}. Every node needs the "
                "same files at the same path, or a URI such as s3://"
            )
        explained = WorkerError(f"{self._name} failed on {node}: {error!r}")
        explained.add_note(failure.traceback)
        return explained

    def _replace(self, loss: runtime.Lost) -> None:
        self._losses += 1
        if self._losses > RETRIES:
            raise WorkerError(f"{self._name} lost its actor {self._losses} times: {loss}") from None
        self._connection.say(
            f"{self._name} lost its actor; reading it again (retry {self._losses} of {RETRIES})"
        )
        self._actor.kill()  # it may only be out of reach
        self._node_id = live_node(self._node_id, self._index)
        self._start()


class ActorPool:
    """Shards on actors."""

    def __init__(self, workers: Sequence[Worker]) -> None:
        self._workers = workers

    @property
    def workers(self) -> int:
        return len(self._workers)

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return self._round(runtime.dumps((function, arguments)), None)

    def load(self, advance: Advance | None) -> None:
        """Have every actor make its pass."""
        self._round(runtime.dumps((_nothing, ())), advance)
        if advance:
            advance(sum(worker.remaining() for worker in self._workers))

    def _round(self, question: bytes, advance: Advance | None) -> list[Any]:
        answers: dict[Worker, bytes] = {}
        pending = {worker.ask(question): worker for worker in self._workers}
        while pending:
            for call in runtime.finished(list(pending), _POLL_SECONDS):
                worker = pending.pop(call)
                if (answer := worker.collect(call)) is None:
                    pending[worker.ask(question)] = worker
                else:
                    answers[worker] = answer
            if advance and pending:
                advance(sum(worker.newly_done() for worker in self._workers))
        sent, received = len(question) * self.workers, sum(map(len, answers.values()))
        logger.debug("round: %d bytes sent, %d received", sent, received)
        return [pickle.loads(answers[worker]) for worker in self._workers]


@contextmanager
def open_actors(
    source: Source, one_pass: Pass, workers: int, progress: bool | None, action: str = "reading"
) -> Iterator[ActorPool]:
    """Split `source` over up to `workers` actors, and have each make `one_pass` over its piece."""
    pieces = source.split(workers)
    with connect(workers) as connection, ExitStack() as stack:
        node_ids = stack.enter_context(reserve_cpus(len(pieces), connection))
        if len(node_ids) < len(pieces):
            pieces = source.split(len(node_ids))
        crew = [
            stack.enter_context(closing(Worker(pieces, index, one_pass, node_id, connection)))
            for index, node_id in enumerate(node_ids[: len(pieces)])
        ]
        pool = ActorPool(crew)
        with progress_bar(source.n_snapshots, progress, action) as advance:
            pool.load(None if progress is False else advance)
        yield pool


def _nothing(kept: Any) -> None:
    """The question that goes with a first pass."""
