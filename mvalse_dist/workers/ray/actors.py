"""Shards on Ray actors: the rounds of questions, and the replacement of an actor that is lost."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

from mvalse_dist.workers.pieces import longest_step
from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.ray.crew import POLL_SECONDS, Crew, Job, Worker
from mvalse_dist.workers.ray.handout import attend
from mvalse_dist.workers.shard import Shard

T = TypeVar("T")


class ActorPool:
    """Each actor owns a shard. The driver keeps a copy, so that a loss costs no reading."""

    def __init__(self, crew: Crew, shards: Sequence[Shard]) -> None:
        self.workers, self._crew, self._shards = len(crew.workers), crew, shards
        # An actor that is still busy has lost a race, and would hold up every round.
        self._owners = [worker for worker in crew.workers if not worker.job][: len(shards)]
        self._given: dict[Worker, int] = {}  # which of its processes has the shards
        self._patience = longest_step(*shards[0].factor.shape)

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        question = runtime.dumps((function, arguments))
        pending = set()
        for index, owner in enumerate(self._owners):
            name = f"shard {index + 1} of {len(self._shards)}"
            job = Job(name, partial(self._call, index, question), self._patience, index=index)
            pending.add(job)
            owner.start(job)
        answers: list[Any] = [None] * len(self._shards)
        while pending:
            for owner, job, outcome in attend(self._owners, POLL_SECONDS, pending):
                if outcome:
                    pending.remove(job)
                    answers[job.index :: len(self._owners)] = outcome[0]
                else:
                    owner.start(job)
        self._crew.log_round()
        return answers

    def _call(self, index: int, question: bytes) -> runtime.Call:
        owner = self._owners[index]
        has_them = self._given.get(owner) == owner.replacements
        self._given[owner] = owner.replacements
        shards = None if has_them else self._shards[index :: len(self._owners)]
        return runtime.Call("answer", question, shards)
