"""What a fit on actors costs: rounds and bytes, 32 real actors, and a projection from those."""

import logging
import time
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.harness import LINES, running_ray, simulated_store
from mvalse_dist import Result, fit, read
from mvalse_dist.simulate import Simulation
from mvalse_dist.workers.pieces import cut
from mvalse_dist.workers.pool import open_pool
from mvalse_dist.workers.shard import read_shard
from mvalse_dist.workers.threads import one_blas_thread

M = 64
PROJECTED_SNAPSHOTS = 10**10


class Traffic(logging.Handler):
    """Adds up the pool's log of its rounds: the pickled questions and answers."""

    def __init__(self) -> None:
        super().__init__()
        self.rounds = self.sent = self.received = 0

    def emit(self, record: Any) -> None:
        if record.levelno == logging.DEBUG:
            self.rounds += 1
            self.sent += record.args[0]
            self.received += record.args[1]


@dataclass(frozen=True)
class Costs:
    """In seconds, and in rounds."""

    snapshot: float
    start: float
    call: float
    piece: float
    rounds: int


def counted_fit(store: Path, **options: Any) -> tuple[Result, Traffic]:
    logger, traffic = logging.getLogger("mvalse_dist"), Traffic()
    logger.setLevel(logging.DEBUG)
    logger.addHandler(traffic)
    try:
        return fit(store, progress=False, **options), traffic
    finally:
        logger.removeHandler(traffic)


def print_traffic(store: Path) -> int:
    """One row for each exchange. Returns the rounds of the default one."""
    rounds = {}
    for exchange in ("rounds", "once"):
        result, traffic = counted_fit(store, workers=2, exchange=exchange)
        rounds[exchange] = traffic.rounds
        print(
            f"| {result.n_snapshots:,} | {exchange} | {result.iterations} | {traffic.rounds} "
            f"| {traffic.sent:,} | {traffic.received:,} |"
        )
    return rounds["rounds"]


def seconds_a_snapshot(store: Path) -> float:
    """On one core, from the page cache."""
    source = read(store)
    with one_blas_thread():
        start = time.perf_counter()
        shard = read_shard(source)
    return (time.perf_counter() - start) / shard.n_snapshots


def count_pieces(n_snapshots: int, workers: int) -> int:
    return workers * len(cut(Simulation(LINES, M, n_snapshots // workers), workers, workers))


def driver_seconds_a_piece(store: Path) -> float:
    """The processor time of handing out a piece and of joining its sums."""
    source = read(store)
    start = time.process_time()
    with open_pool(source, 2, False, rounds=False):
        seconds = (time.process_time() - start) / count_pieces(source.n_snapshots or 0, 2)
    print(f"a piece costs the driver {1e3 * seconds:.1f} ms")
    return seconds


def start_and_call_seconds(store: Path, workers: int) -> tuple[float, float]:
    """How long it takes to have `workers` actors ready, and what one more costs in a round."""
    start = time.perf_counter()
    with open_pool(read(store), workers, False) as pool:
        ready = time.perf_counter() - start
        rounds = []
        for _ in range(50):
            start = time.perf_counter()
            pool.map(lambda shard: shard.n_snapshots)
            rounds.append(time.perf_counter() - start)
    print(f"{workers} actors: ready in {ready:.1f} s, an empty round {1e3 * median(rounds):.1f} ms")
    return ready, median(rounds) / workers


def compare_32_actors(store: Path) -> None:
    for exchange, refine in (("rounds", False), ("rounds", True), ("once", True)):
        expected = fit(store, refine=refine)
        result, _ = counted_fit(store, workers=32, exchange=exchange, refine=refine)
        assert (result.workers, result.order) == (32, expected.order)
        error = np.abs(result.frequencies - expected.frequencies).max()
        print(f"32 actors, {exchange}, {refine=}: {error:.1e} rad from one process")
        assert error < 1e-8


def print_projection(costs: Costs) -> None:
    print(f"\none core reads {8 * M / costs.snapshot / 1e6:.0f} MB/s")
    print(f"PROJECTION, not a measurement, for {PROJECTED_SNAPSHOTS:.0e} snapshots")
    print(
        "| Workers | Start | Reading | Driver meanwhile | Rounds | Total | Storage must deliver |"
    )
    for workers in (32, 1000):
        reading = PROJECTED_SNAPSHOTS * costs.snapshot / workers
        driver = count_pieces(PROJECTED_SNAPSHOTS, workers) * costs.piece
        rounds = costs.rounds * costs.call * workers
        print(
            f"| {workers:,} | {costs.start:.0f} s | {reading:.0f} s | {driver:.0f} s "
            f"| {rounds:.1f} s | {costs.start + max(reading, driver) + rounds:.0f} s "
            f"| {8 * M * PROJECTED_SNAPSHOTS / max(reading, driver) / 1e9:.0f} GB/s |"
        )


def main() -> None:
    with simulated_store(M, 10**4, 2) as small, simulated_store(M, 10**7, 2) as large:
        snapshot = seconds_a_snapshot(large)
        with running_ray(2):
            print("| L | Exchange | Iterations | Rounds | Bytes sent | Bytes received |")
            print_traffic(small)
            rounds = print_traffic(large)
            piece = driver_seconds_a_piece(large)
            start, _ = start_and_call_seconds(small, 2)
        with running_ray(32):
            compare_32_actors(small)
            _, call = start_and_call_seconds(small, 32)
    print_projection(Costs(snapshot, start, call, piece, rounds))


if __name__ == "__main__":
    main()
