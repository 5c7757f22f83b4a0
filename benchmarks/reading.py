"""What reading costs. Name some of the parts, or none for all.

once: what one exchange adds on a warm Ray, and two workers against one.
slow: two actors, of which one is slow, against the fast one alone.
16: a store of 16-bit samples against one of floats.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from benchmarks.harness import running_ray, simulated_store
from mvalse_dist import covariance, fit, read, write_parquet
from mvalse_dist.sources.base import Block, Source
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers.shard import read_shard
from mvalse_dist.workers.threads import one_blas_thread

M, L = 64, 2**22  # 2 GiB
RUNS = 7
SLOWER = 10


def timed(cases: Mapping[str, Callable[[], object]], runs: int) -> dict[str, float]:
    """The median time of each case. They take turns, after a round that warms them up."""
    seconds: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(runs + 1):
        for name, case in cases.items():
            start = time.perf_counter()
            case()
            seconds[name].append(time.perf_counter() - start)
    for name, times in seconds.items():
        print(f"{name}: {median(times[1:]):.3f} s ({min(times[1:]):.3f} to {max(times[1:]):.3f})")
    return {name: median(times[1:]) for name, times in seconds.items()}


def on_one_core(source: Source) -> None:
    with one_blas_thread():
        read_shard(source)


def with_one_slow_process(source: Sliceable, folder: Path) -> Sliceable:
    """`source`, whose first reader takes `SLOWER` times as long over each block."""

    class Slowed(Sliceable):  # defined here, it travels to the actors whole
        def blocks(self) -> Iterator[Block]:
            with suppress(FileExistsError):
                (folder / "slow").symlink_to(str(os.getpid()))
            slow = os.readlink(folder / "slow") == str(os.getpid())
            awake = time.perf_counter()
            for block in source.slice(self.first, self.first + self.n_snapshots).blocks():
                yield block
                if slow:
                    time.sleep((SLOWER - 1) * (time.perf_counter() - awake))
                    awake = time.perf_counter()

        def cheap_cut(self, snapshot: int) -> int:
            return source.cheap_cut(self.first + snapshot) - self.first

    known = {name: getattr(source, name) for name in ("label", "dtype", "n_sensors", "n_snapshots")}
    return Slowed().replace(**known)


def one_exchange(source: Any) -> None:
    once = partial(fit, exchange="once", progress=False)
    small = source.slice(0, 2000)
    seconds = timed(
        {
            "reading on one core, without Ray": partial(on_one_core, source),
            "reading on two threads, without Ray": partial(read_shard, source, 2),
            "fitting the sums, without Ray": partial(fit, covariance(source, progress=False)),
            "once, 1 worker": partial(once, source, workers=1),
            "once, 2 workers": partial(once, source, workers=2),
            "2,000 snapshots, without Ray": partial(once, small),
            "2,000 snapshots, once, 2 workers": partial(once, small, workers=2),
        },
        RUNS,
    )
    reading, threads, fitting, one, two, here, there = seconds.values()
    print(f"with the fit, two workers are {one / two:.2f} × as fast as one")
    # The fit takes as long without Ray, and on some draws of noise far longer than on most.
    one, two = one - fitting, two - fitting
    print(f"over reading and fit: {one - reading:.2f} s on 1 worker, {two - threads:.2f} s on 2")
    print(f"over a small fit without Ray: {there - here:.2f} s")
    print(f"two workers are {one / two:.2f} × as fast as one; threads, {reading / threads:.2f} ×")


def slow_actor(source: Any) -> None:
    def with_a_slow_one() -> None:
        with tempfile.TemporaryDirectory() as folder:
            fit(with_one_slow_process(source, Path(folder)), workers=2, progress=False)

    cases: dict[str, Callable[[], object]] = {
        "rounds, 1 actor": partial(fit, source, workers=1, progress=False),
        f"rounds, 2 actors, one {SLOWER} × slower": with_a_slow_one,
    }
    alone, both = timed(cases, 5).values()
    print(f"with the slow actor it takes {both / alone:.2f} × the time of the fast one alone")


def sixteen_bits() -> None:
    with tempfile.TemporaryDirectory() as folder:
        raw, small, large = (Path(folder, name) for name in ("a.ci16", "a.parquet", "b.parquet"))
        np.random.default_rng(0).integers(-(2**15), 2**15, 2 * M * L // 8, np.int16).tofile(raw)
        write_parquet(read(raw, segment=M), small)
        write_parquet(small, large, compact=False)
        stores = {"16-bit store": small, "the same as floats": large}
        cases = {name: partial(on_one_core, read(path)) for name, path in stores.items()}
        packed, floats = timed(cases, RUNS).values()
        size = small.stat().st_size / large.stat().st_size
    print(f"16 bits take {size:.3f} × the space and {packed / floats:.2f} × the time of floats")


def main() -> None:
    parts = sys.argv[1:] or ["once", "slow", "16"]
    if "16" in parts:
        sixteen_bits()
    if on_ray := [
        part for name, part in (("once", one_exchange), ("slow", slow_actor)) if name in parts
    ]:
        with simulated_store(M, L, 4) as store, running_ray(2):
            for part in on_ray:
                part(read(store))


if __name__ == "__main__":
    main()
