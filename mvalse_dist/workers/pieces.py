"""How the reading is cut into pieces for workers, and how their shards are put together again.

Sizes count the samples that are read, which `frequency` makes many more than those that come out.
The cuts depend on the source and the number of workers alone, and the pieces are joined in
snapshot order. So the result does not depend on who read what, or when.
"""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from mvalse_dist.sources.base import Source
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers.shard import Shard, merge

# The last piece may be read twice, in a race, which then adds an eighth to a worker's time.
_PIECES_A_WORKER = 8
# A call takes a millisecond or two, and so does the smallest piece. The largest is what a lost
# worker may cost: 256 MiB of complex64.
_FEWEST_SAMPLES, MOST_SAMPLES = 2**17, 2**25
# Joining a piece costs the driver what reading 2 M snapshots costs a worker, and it joins for all.
_LENGTHS_A_WORKER = 16
# Beside that, a piece costs the driver a quarter of what reading this many samples costs a worker.
# With many workers that sets the number of pieces, but never under these two.
_DRIVER_SAMPLES = 2**22
_AFFORDABLE, _AFFORDABLE_A_WORKER = 64, 4
# Multiplications that any core does well within the stall limit.
_STEP_WORK = 10**11


def cut(share: Source, shares: int, workers: int) -> Sequence[Source]:
    """Consecutive pieces of one of `shares` equal shares, for up to `workers` to read."""
    length, width = share.n_snapshots or 0, share.read_width
    samples = shares * length * width
    wanted = max(_PIECES_A_WORKER * workers, samples / MOST_SAMPLES)
    most = max(_AFFORDABLE, _AFFORDABLE_A_WORKER * workers, samples / _DRIVER_SAMPLES / workers)
    shortest = (
        max(_FEWEST_SAMPLES, _LENGTHS_A_WORKER * share.n_sensors**2 * workers, width) // width
    )
    count = min(math.ceil(min(wanted, most) / shares), length // shortest)
    if count < 2:
        return [share]
    if not isinstance(share, Sliceable):
        return share.split(count)
    # Any other cut would decode the start of a row group twice.
    edges = {share.cheap_cut(length * part // count) for part in range(1, count)}
    return [share.slice(start, stop) for start, stop in pairwise(sorted({0, *edges, length}))]


def join(shards: Iterable[tuple[int, Shard]], counts: Sequence[int]) -> list[Shard]:
    """A shard for each share of `counts` pieces, from the pieces' numbered shards in any order."""
    starts = [index == 0 for count in counts for index in range(count)]
    joined: list[Shard] = []
    early: dict[int, Shard] = {}
    turn = 0
    for index, shard in shards:
        early[index] = shard
        while turn in early:
            following = early.pop(turn)
            joined.append(following if starts[turn] else merge([joined.pop(), following]))
            turn += 1
    return joined


def longest_step(n_sensors: int, n_snapshots: int) -> float:
    """How many times the stall limit one product or factorisation of this size may take."""
    return 1 + n_sensors**2 * min(n_sensors, n_snapshots) / _STEP_WORK
