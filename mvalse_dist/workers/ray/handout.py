"""Handing out jobs one at a time, so that a slow worker gets few and a lost one loses one."""

import time
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from mvalse_dist.progress import Advance
from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.ray.crew import POLL_SECONDS, Crew, Job, Worker

# A job is raced once it has taken this many times what an idle worker would need for it,
_OVERDUE = 2
# but not within this time, for which any process on a busy machine may have to wait.
_JITTER_SECONDS = 0.2


def hand_out(
    crew: Crew, jobs: Iterable[Job], advance: Advance, race: bool
) -> Iterator[tuple[int, Any]]:
    """Yield the index and the outcome of each job, once, as it finishes.

    With `race`, a worker with nothing left to do repeats a job that is overdue, and the first to
    finish it counts. The loser may still be busy when this ends.
    """
    fresh = iter(jobs)
    again: deque[Job] = deque()
    unfinished: dict[Job, int] = {}  # with the snapshots that `advance` has been told of
    paces: dict[Worker, float] = {}  # seconds a snapshot, in its last job
    outcomes: list[tuple[int, Any]] = []
    while True:
        crew.grow()
        timeout = POLL_SECONDS
        idle = [worker for worker in crew.workers if not worker.job]
        while again and idle:
            # Not to the same node, whose other workers may be as dead or as stuck.
            idle.sort(key=lambda worker: (worker.node.id in again[0].lost_on, worker.replacements))
            idle.pop(0).start(again.popleft())
        for worker in idle:
            if new := next(fresh, None):
                unfinished[new] = 0
                worker.start(new)
            elif race and worker in paces:
                timeout = min(timeout, _race(worker, paces[worker], crew.workers, unfinished))
        yield from outcomes  # only now, so that nobody waits while the caller works
        if not unfinished:
            return
        outcomes = []
        for worker, job, outcome in attend(crew.workers, timeout, unfinished):
            if job not in unfinished:
                continue
            if outcome:
                paces[worker] = worker.seconds / max(job.size, 1)
                advance(job.size - unfinished.pop(job))
                outcomes.append((job.index, outcome[0]))
            elif all(other.job is not job for other in crew.workers):
                again.append(job)
        for job, told in unfinished.items():
            if job.done > told:
                advance(job.done - told)
                unfinished[job] = job.done


def attend(
    workers: Sequence[Worker], timeout: float, needed: Iterable[Job]
) -> Iterator[tuple[Worker, Job, list[Any]]]:
    """Wait for a job to end. Yield each that has, with a list of its outcome: empty if lost."""
    busy = [(worker, worker.job) for worker in workers if worker.job]
    start = time.monotonic()
    ended = runtime.finished([worker.running for worker, _ in busy], timeout)
    # Only time spent here counts against a worker, and not a pause of this process.
    waited = min(time.monotonic() - start, 2 * POLL_SECONDS)
    for index, (worker, job) in enumerate(busy):
        if index in ended:
            worker.seconds += waited
            yield worker, job, worker.collect(job in needed)
            continue
        worker.watch(waited, job in needed)
        if not worker.job:
            yield worker, job, []


def _race(idle: Worker, pace: float, workers: Sequence[Worker], needed: Iterable[Job]) -> float:
    """Start `idle` on an overdue job that has one worker. Return the time until one is due."""
    jobs = [worker.job for worker in workers]
    due = {
        job: max(_OVERDUE * pace * job.size, _JITTER_SECONDS) - worker.seconds
        for worker, job in zip(workers, jobs, strict=True)
        if job and job in needed and jobs.count(job) == 1
    }
    job = min(due, key=due.__getitem__, default=None)
    if job and due[job] <= 0:
        idle.start(job)
    return due[job] if job and due[job] > 0 else POLL_SECONDS
