"""The small interface through which the driver reaches its shards, wherever they are."""

from collections.abc import Callable, Iterable, Iterator, Sequence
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
    if workers:
        from mvalse_dist.workers.ray.actors import open_actors  # Ray is slow to import

        with open_actors(source, _read_on_one_cpu, workers, progress) as pool:
            if rounds:
                yield pool
                return
            gathered = LocalPool(pool.map(lambda shard: shard), pool.workers)
        yield gathered
        return
    with progress_bar(source.n_snapshots, progress) as advance:
        shard = read_shard(source, usable_cores(), advance)
    yield LocalPool([shard])


def passes(
    one_pass: Callable[[Source, Advance], T],
    pieces: Sequence[Source],
    workers: int,
    progress: bool | None,
) -> Iterator[tuple[int, T]]:
    """Yield `(index, one_pass(piece, advance))` for each of `pieces`, as it finishes."""
    lengths = [piece.n_snapshots or 0 for piece in pieces]
    with progress_bar(sum(lengths) or None, progress) as advance:
        if not workers:
            yield from enumerate(one_pass(piece, advance) for piece in pieces)
            return
        outcomes = map_batches(lambda piece: one_pass(piece, lambda count: None), pieces, workers)
        for index, outcome in enumerate(outcomes):
            advance(lengths[index])
            yield index, outcome


def map_batches(function: Callable[[Any], T], items: Iterable[Any], workers: int) -> Iterator[T]:
    """`function(item)` for each of `items`, in order, in batches on up to `workers` CPUs of Ray."""
    if not workers:
        yield from map(function, items)
        return
    from mvalse_dist.workers.ray.runtime import map_tasks

    with hold_ray(workers):
        yield from map_tasks(function, items, workers)


@contextmanager
def hold_ray(workers: int) -> Iterator[None]:
    """Stay connected to Ray for the block, so that several pools share one start-up."""
    if not workers:
        yield
        return
    from mvalse_dist.workers.ray.connection import connect

    with connect(workers):
        yield


def _read_on_one_cpu(piece: Source, advance: Callable[[int], object]) -> Shard:
    return read_shard(piece, 1, advance)
