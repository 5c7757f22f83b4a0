"""The small interface through which the driver reaches its shards, wherever they are."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from mvalse_dist.progress import Advance, progress_bar
from mvalse_dist.sources.base import Source
from mvalse_dist.workers.shard import Shard, read_shard
from mvalse_dist.workers.threads import usable_cores

T = TypeVar("T")


class Pool(Protocol):
    """Shards that have been read, and answer questions."""

    @property
    def workers(self) -> int:
        """The number of Ray actors; 0 in this process."""

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """One round: `function(shard, *arguments)` for every shard, in snapshot order."""


@dataclass(frozen=True)
class LocalPool:
    """Shards in this process."""

    shards: Sequence[Shard]
    workers: int = 0

    def map(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        return [function(shard, *arguments) for shard in self.shards]


@contextmanager
def open_pool(
    source: Source, workers: int, progress: bool | None, rounds: bool = True
) -> Iterator[Pool]:
    """Read `source` once, in this process or on up to `workers` actors that end with the block.

    Without `rounds` the shards come to this process, and no actor has to stay for questions.
    """
    if not workers and (workers := _workers_unasked(source)):
        rounds = False
    if not workers:
        with progress_bar(source.n_snapshots, progress) as advance:
            shard = read_shard(source, usable_cores(), advance)
        yield LocalPool([shard])
        return
    from mvalse_dist.workers.ray.actors import ActorPool  # Ray is slow to import
    from mvalse_dist.workers.ray.work import read_shards

    with read_shards(source, workers, progress, actors=rounds) as (crew, shards):
        if rounds:
            yield ActorPool(crew, shards)
            return
    yield LocalPool(shards, len(crew.workers))


def passes(
    one_pass: Callable[[Source, Advance], T],
    pieces: Sequence[Source],
    workers: int,
    progress: bool | None,
    writing: bool = False,
) -> Generator[tuple[int, T], None, None]:
    """Yield `(index, one_pass(piece, advance))` for each of `pieces`, as it finishes.

    On Ray the pass over a piece is repeated if its worker is lost. Unless it is `writing`, it may
    also run twice at once, if its worker is slow.
    """
    if pieces and not (workers or writing):
        workers = _workers_unasked(pieces[0])
    total = sum(piece.n_snapshots or 0 for piece in pieces) or None
    with progress_bar(total, progress, "writing" if writing else "reading") as advance:
        if not (workers and pieces):
            yield from enumerate(one_pass(piece, advance) for piece in pieces)
            return
        from mvalse_dist.workers.ray import work

        yield from work.passes(one_pass, pieces, workers, advance, race=not writing)


def map_batches(
    function: Callable[[Any], T], items: Iterable[Any], workers: int
) -> Generator[T, None, None]:
    """`function(item)` for each of `items`, in order, in batches on up to `workers` CPUs of Ray."""
    if not workers:
        yield from map(function, items)
        return
    from mvalse_dist.workers.ray import work

    yield from work.map_batches(function, items, workers)


@contextmanager
def hold_ray(workers: int) -> Iterator[None]:
    """Stay connected to Ray for the block, so that several pools share one start-up."""
    if not workers:
        yield
        return
    from mvalse_dist.workers.ray.connection import connect

    with connect(workers):
        yield


def _workers_unasked(source: Source) -> int:
    """Snapshots that are in Ray already must not pass through this process."""
    if not getattr(source, "in_ray", False):
        return 0
    from mvalse_dist.workers.ray.runtime import free_cpus

    return max(free_cpus(), 1)
