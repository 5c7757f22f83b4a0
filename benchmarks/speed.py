"""A whole call against what a user would run instead, in turn in one run."""

import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import scipy

from benchmarks import scenes
from benchmarks.harness import LINES, simulated_store
from benchmarks.tables import Row, seconds
from mvalse_dist import Result, fit, fit_many, read, write_parquet
from mvalse_dist.baselines import root_music, root_music_covariance
from mvalse_dist.model.arrays import Complex
from mvalse_dist.simulate import Simulation

STORE_SNAPSHOTS = 2**21  # 1 GiB at M = 64
Job = Callable[[], object]
Race = tuple[str, Job, str, Job]  # our work, and what it is held against


def medians(repeats: int, *jobs: Job) -> list[float]:
    """Each job's seconds, after a warm-up. Taking turns, all meet the same machine."""
    times: list[list[float]] = [[] for _ in jobs]
    for _ in range(repeats + 1):
        for job, record in zip(jobs, times, strict=True):
            time.sleep(0.1)  # idle BLAS threads spin for a while
            start = time.perf_counter()
            job()
            record.append(time.perf_counter() - start)
    return [median(record[1:]) for record in times]


def right_fit(data: Any, order: int = len(LINES), **options: Any) -> Result:
    """A fit that has found the lines; one that has not is not worth timing."""
    result = fit(data, progress=False, **options)
    if result.order < order:
        raise RuntimeError(f"expected {order} lines, and found:\n{result}")
    return result


def _numpy_music(data: Complex) -> object:
    return root_music_covariance(data @ data.conj().T / data.shape[1], data.shape[1])


def _in_memory() -> Iterator[Race]:
    for size, count, dtype in (
        (20, 10**6, "complex64"),
        (64, 10**6, "complex64"),
        (64, 10**6, "complex128"),
        (256, 200_000, "complex64"),
        (20, 100, "complex128"),
    ):
        data = np.ascontiguousarray(Simulation(LINES, size, count).load(), dtype)
        work, rival = f"`fit`, {size} × {count:,}, {dtype}", "`Y @ Yᴴ` and root-MUSIC"
        yield work, partial(right_fit, data), rival, partial(_numpy_music, data)


def _many() -> Iterator[Race]:
    rng = np.random.default_rng(0)
    draws = (scenes.scene(rng.uniform(-3, 1) + np.array([0, 1.5]), 0, 16) for _ in range(500))
    cube = np.array([scene.snapshots(rng, 64) for scene in draws])
    ours, theirs = partial(fit_many, cube, progress=False), lambda: list(map(root_music, cube))
    yield "`fit_many`, 500 of 16 × 64", ours, "A loop of root-MUSIC", theirs


def _record() -> Iterator[Race]:
    data = np.cos(np.outer(range(48_000), [0.3, 1.1])) @ [1, 0.5]
    data += np.random.default_rng(0).standard_normal(len(data))
    welch = partial(scipy.signal.welch, data, nperseg=8192)
    yield "`fit`, a record of 48,000", partial(right_fit, data, 4), "Welch's spectrum", welch


def _decode(store: Path) -> None:
    import pyarrow.dataset

    deque(pyarrow.dataset.dataset(store).to_batches(), maxlen=0)


def _stores() -> Iterator[Race]:
    with simulated_store(64, STORE_SNAPSHOTS, 32) as store, tempfile.TemporaryDirectory() as name:
        whole, folder = partial(right_fit, store), Path(name)
        yield "`fit`, a store of 1 GiB", whole, "Decoding it with pyarrow", partial(_decode, store)

        def rerun() -> None:
            next(store.iterdir()).touch()
            right_fit(store, checkpoint=folder / "sums")

        yield "With a checkpoint, 1 of 32 files changed", rerun, "Without", whole
        raw, small, large = (folder / each for each in ("a.ci16", "a.parquet", "b.parquet"))
        np.random.default_rng(0).integers(-(2**15), 2**15, 2**26, np.int16).tofile(raw)
        write_parquet(read(raw, segment=64), small)
        write_parquet(small, large, compact=False)
        packed, floats = partial(right_fit, small, 0), partial(right_fit, large, 0)
        yield "`fit`, a 16-bit store", packed, "The same as floats", floats


def _text() -> Iterator[Race]:
    times = np.arange(10**6) / 1000
    values = np.random.default_rng(0).standard_normal(len(times))
    with tempfile.TemporaryDirectory() as folder:
        rows = map("{:.3f},{:.5f}\n".format, times.tolist(), values.tolist())
        (path := Path(folder, "log.csv")).write_text("time,value\n" + "".join(rows))
        ours, theirs = partial(read, path), partial(np.loadtxt, path, delimiter=",", skiprows=1)
        yield "`read`, a million rows of CSV", ours, "`numpy.loadtxt`", theirs


def _imports() -> Iterator[Race]:
    def importing(name: str) -> Job:
        return partial(subprocess.check_call, [sys.executable, "-c", f"import {name}"])

    yield "Importing", importing("mvalse_dist"), "`scipy.linalg`", importing("scipy.linalg")


def table(repeats: int) -> Iterator[Row]:
    yield "Work", "Time", "Against", "Time", "Ratio"
    for races in _in_memory, _record, _stores, _text, _imports, _many:
        for work, job, rival, other in races():
            ours, theirs = medians(repeats, job, other)
            ratio = f"{ours / theirs:.{2 if ours < 10 * theirs else 0}f}"
            yield work, seconds(ours), rival, seconds(theirs), ratio
