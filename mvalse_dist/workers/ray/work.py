"""The three kinds of work for Ray: reading into shards, passes over pieces, and batches."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import count, islice
from typing import Any

from mvalse_dist.progress import Advance, progress_bar
from mvalse_dist.sources.base import Source
from mvalse_dist.workers.pieces import MOST_SAMPLES, cut, join, longest_step
from mvalse_dist.workers.ray import runtime
from mvalse_dist.workers.ray.crew import Crew, Job, open_crew
from mvalse_dist.workers.ray.handout import hand_out
from mvalse_dist.workers.ray.holder import Pass
from mvalse_dist.workers.ray.shipping import ship
from mvalse_dist.workers.shard import Shard, read_shard

# Long beside the cost of a call, and short beside a user's patience with the last one.
_BATCH_SECONDS = 0.1


@contextmanager
def read_shards(
    source: Source, workers: int, progress: bool | None, actors: bool
) -> Iterator[tuple[Crew, list[Shard]]]:
    """Read `source` into a shard a worker. With `actors`, the crew can then own them."""
    shares = source.split(workers)
    workers = len(shares)
    pieces = [cut(share, workers, workers) for share in shares]
    quick = not actors and all(map(_are_short, pieces))
    with open_crew(workers, quick) as crew:
        if len(crew.workers) < workers:
            shares = source.split(len(crew.workers))
            pieces = [cut(share, len(shares), workers) for share in shares]
        with progress_bar(source.n_snapshots, progress) as advance:
            in_turn = [piece for share in pieces for piece in share]
            read = _hand_out_passes(crew, _read_on_one_cpu, in_turn, advance, race=True)
            shards = join(read, [len(share) for share in pieces])
        crew.log_round()
        yield crew, shards


def passes(
    one_pass: Pass, pieces: Sequence[Source], workers: int, advance: Advance, race: bool
) -> Iterator[tuple[int, Any]]:
    """The index and the outcome of the pass over each piece, as it finishes."""
    with open_crew(min(workers, len(pieces)), _are_short(pieces)) as crew:
        yield from _hand_out_passes(crew, one_pass, pieces, advance, race)


def map_batches(
    function: Callable[[Any], Any], items: Iterable[Any], workers: int
) -> Iterator[Any]:
    """`function` of each item, in order. The time of each batch sets the size of the next."""
    items, size = iter(items), 1

    def jobs() -> Iterator[Job]:
        first = 0
        for index in count():
            if not (batch := list(islice(items, size))):
                return
            name = f"the batch of problems {first} to {first + len(batch) - 1}"
            yield Job(name, partial(runtime.Call, "apply", _timed, function, batch), index=index)
            first += len(batch)

    early: dict[int, list[Any]] = {}
    turn = 0
    with open_crew(workers, quick=True) as crew:
        for index, (outcomes, seconds) in hand_out(crew, jobs(), lambda _: None, race=False):
            growth = min(_BATCH_SECONDS / max(seconds, 1e-9), 4)
            size, early[index] = max(round(len(outcomes) * growth), 1), outcomes
            while turn in early:
                yield from early.pop(turn)
                turn += 1


def _hand_out_passes(
    crew: Crew, one_pass: Pass, pieces: Sequence[Source], advance: Advance, race: bool
) -> Iterator[tuple[int, Any]]:
    def call(piece: Source) -> runtime.Call:
        return runtime.Call("read", one_pass, ship(piece))

    jobs = (
        Job(
            f"piece {index + 1} of {len(pieces)} ({piece.label})",
            partial(call, piece),
            longest_step(piece.n_sensors, piece.n_snapshots or piece.n_sensors),
            piece.n_snapshots or 1,
            index,
        )
        for index, piece in enumerate(pieces)
    )
    # With one piece each, a worker's time is mostly its start, and says little of its pace.
    yield from hand_out(crew, jobs, advance, race and len(pieces) > len(crew.workers))


def _are_short(pieces: Sequence[Source]) -> bool:
    """Whether each piece should end within the stall limit, since a task gives no other sign."""
    return all(0 < (p.n_snapshots or 0) * p.read_width <= 2 * MOST_SAMPLES for p in pieces)


def _read_on_one_cpu(piece: Source, advance: Advance) -> Shard:
    return read_shard(piece, 1, advance)


def _timed(function: Callable[[Any], Any], batch: list[Any]) -> tuple[list[Any], float]:
    start = time.monotonic()
    return [function(item) for item in batch], time.monotonic() - start
