"""A whole fit against what a user would run instead, in turn in one run.

Prints the table of docs/performance.md: medians, ratios and peak memory. Linux only.
"""

import argparse
import os
import platform
import subprocess
import sys
import time
import tracemalloc
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

import numpy as np

from benchmarks import scenes
from benchmarks.harness import LINES, peak_memory, simulated_store
from benchmarks.memory import in_a_new_process
from mvalse_dist import MisfitWarning, Result, fit, read
from mvalse_dist.baselines import root_music_covariance
from mvalse_dist.model.arrays import Complex
from mvalse_dist.model.steering import steering
from mvalse_dist.simulate import Simulation
from mvalse_dist.workers.shard import read_shard
from mvalse_dist.workers.threads import usable_cores

STORE_SNAPSHOTS = 2**22  # 2 GiB at M = 64


class Row(NamedTuple):
    """One comparison. `ratio` is of our time to the other's, unless `against` says otherwise."""

    work: str
    ours: str
    against: str = ""
    ratio: str = ""
    target: str = ""
    memory: str = ""


def timings(repeats: int, *jobs: Callable[[], object]) -> list[list[float]]:
    """Each job's seconds, after a warm-up. Taking turns, all meet the same machine."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, record in zip(jobs, times, strict=True):
            time.sleep(0.2 if record[-1:] > [0.02] else 0)  # idle BLAS threads spin for a while
            start = time.perf_counter()
            job()
            record.append(time.perf_counter() - start)
    return [record[1:] for record in times]


def medians(repeats: int, *jobs: Callable[[], object]) -> list[float]:
    return [median(record) for record in timings(repeats, *jobs)]


def right_fit(data: Any, order: int = len(LINES), **options: Any) -> Result:
    """A fit that has found the lines; one that has not is not worth timing."""
    result = fit(data, **options)
    if result.order < order:
        raise SystemExit(f"expected {order} lines, and found:\n{result}")
    return result


def allocated(job: Callable[[], object]) -> float:
    """The peak of what `job` allocates, in MB."""
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def resident(job: Callable[[], object]) -> float:
    """The peak resident size, in MB, of a fresh process that does `job`."""
    return float(in_a_new_process(_peak, job))


def _peak(job: Callable[[], object]) -> float:
    with peak_memory() as peaks:
        job()
    return peaks[os.getpid()][1] / 1e6


def numpy_music(data: Complex) -> object:
    return root_music_covariance(data @ data.conj().T / data.shape[1], data.shape[1])


def doa_py_music(data: Complex) -> object:
    from doa_py.algorithm import root_music
    from doa_py.arrays import UniformLinearArray

    return root_music(data, len(LINES), UniformLinearArray(m=len(data), dd=0.5), 3e8)


def in_memory(repeats: int) -> Iterator[Row]:
    for n_sensors, target in (64, 0.5), (20, 0.7), (256, 0.7):
        data = Simulation(LINES, n_sensors, 10**6).load()
        for dtype, order in ("c8", "F"), ("c8", "C"), ("c16", "C"), ("c16", "F"):
            data = np.asarray(data, dtype, order=order)  # type: ignore[call-overload]
            rivals = [("NumPy", numpy_music, target), ("doa_py", doa_py_music, 0.2)]
            rivals = rivals[: 2 if n_sensors == 64 else 1]
            jobs = [partial(job, data) for job in (right_fit, *(rival[1] for rival in rivals))]
            ours, *theirs = medians(repeats, *jobs)
            work = f"M = {n_sensors}, L = 10⁶, {data.dtype}, {order} order"
            extra = allocated(jobs[0])
            memory = f"+{extra:.0f} MB ({1e6 * extra / data.nbytes:.1%})"
            for (name, _, most), other in zip(rivals, theirs, strict=True):
                ratio, against = f"{ours / other:.2f}", f"{name} {other:.2f} s"
                yield Row(work, f"{ours:.3f} s", against, ratio, f"≤ {most}", memory)


def product(repeats: int) -> Iterator[Row]:
    """The best of at least seven runs."""
    data = Simulation(LINES, 64, 10**6).load()
    for order in "FC":
        data = np.asarray(data, order=order)  # type: ignore[call-overload]
        jobs = partial(right_fit, data), partial(lambda y: y @ y.conj().T, data)
        ours, theirs = map(min, timings(max(repeats, 7), *jobs))
        work, against = f"M = 64, L = 10⁶, complex64, {order} order", f"`Y @ Yᴴ` {theirs:.3f} s"
        yield Row(work, f"{ours:.3f} s", against, f"{ours / theirs:.2f}", "≤ 0.5")


def kernel(repeats: int) -> Iterator[Row]:
    data, size = Simulation(LINES, 256, 10**6).load(), 3072
    for dtype, order in ("c8", "F"), ("c8", "C"), ("c16", "C"), ("c16", "F"):
        data = np.asarray(data, dtype, order=order)  # type: ignore[call-overload]
        square = scenes.gaussian(np.random.default_rng(0), size, size).astype(dtype)
        one_pass = partial(read_shard, read(data), usable_cores())
        ours, blas = medians(repeats, one_pass, partial(np.matmul, square, square))
        rate, peak = 4 * 256**2 * 10**6 / ours / 1e9, 8 * size**3 / blas / 1e9
        work, against = f"Kernel, M = 256, {data.dtype}, {order} order", f"gemm {peak:.0f} Gflop/s"
        yield Row(work, f"{rate:.0f} Gflop/s", against, f"{rate / peak:.2f}", "≥ 0.8")


def decode(store: Path) -> None:
    import pyarrow.dataset

    deque(pyarrow.dataset.dataset(store).to_batches(), maxlen=0)


def parquet(repeats: int) -> Iterator[Row]:
    with (
        simulated_store(64, STORE_SNAPSHOTS) as store,
        simulated_store(64, STORE_SNAPSHOTS // 10) as tenth,
    ):
        whole, part = partial(right_fit, store), partial(right_fit, tenth)
        small, large = resident(part), resident(whole)
        ours, theirs, short = medians(repeats, whole, partial(decode, store), part)
        time_taken, against = f"{ours:.2f} s", f"pyarrow decoding {theirs:.2f} s"
        yield Row("2 GiB store", time_taken, against, f"{ours / theirs:.2f}", "≤ 1.2")
        against, memory = f"a tenth of it {short:.3f} s", f"{large:.0f} and {small:.0f} MB"
        yield Row("2 GiB store", time_taken, against, f"{ours / short:.1f}", "≤ 11", memory)


def small(repeats: int) -> Iterator[Row]:
    data = [scenes.paper_snapshots(np.random.default_rng(seed), 8) for seed in range(10 * repeats)]
    for refine, target in (False, 15), (True, 25):
        times = [medians(1, partial(fit, y, refine=refine))[0] for y in data]
        work = f"M = 20, L = 8, K = 3, `refine={refine}`"
        yield Row(work, f"{1e3 * median(times):.1f} ms", target=f"≤ {target} ms")


def large(repeats: int) -> Iterator[Row]:
    rng = np.random.default_rng(0)
    frequencies = np.linspace(-3, 3, 16) + rng.uniform(-0.1, 0.1, 16)
    for n_sensors, count in (1024, 64), (4096, 1):
        weights = np.exp(2j * np.pi * rng.random((16, count)))
        data = steering(np.arange(n_sensors), frequencies) @ weights
        data += scenes.gaussian(rng, n_sensors, count)
        for refine in True, False:
            job = partial(right_fit, data, 16, refine=refine)
            work = f"M = {n_sensors:,}, L = {count}, K = 16, `refine={refine}`"
            time_taken, memory = f"{medians(repeats, job)[0]:.2f} s", f"{resident(job):.0f} MB"
            yield Row(work, time_taken, target="≤ 2 s", memory=memory)


def imports(repeats: int) -> Iterator[Row]:
    commands = [
        [sys.executable, "-c", f"import {name}"] for name in ("mvalse_dist", "scipy.linalg")
    ]
    ours, theirs = medians(3 * repeats, *(partial(subprocess.check_call, c) for c in commands))
    against = f"`scipy.linalg` {theirs:.2f} s"
    yield Row("`import mvalse_dist`", f"{ours:.2f} s", against, f"{ours / theirs:.2f}", "≤ 1.3")


def main() -> None:
    parts = {p.__name__: p for p in (imports, small, large, parquet, in_memory, product, kernel)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--repeats", type=int, default=5)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", MisfitWarning)  # white noise is doubted now and then
    print(f"{platform.machine()}, {usable_cores()} cores, NumPy {np.__version__}\n")
    print("| Work | Ours | Against | Ratio | Target | Memory |\n" + "| --- " * 6 + "|")
    for name in arguments.only:
        for row in parts[name](arguments.repeats):
            print("|", " | ".join(row), "|", flush=True)


if __name__ == "__main__":
    main()
