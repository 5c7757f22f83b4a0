"""The time, the messages and the memory of a fit on a Ray that is already up. Linux only."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.harness import peak_memory, running_ray, simulated_store
from benchmarks.memory import in_a_new_process
from benchmarks.scaling import counted_fit
from benchmarks.speed import STORE_SNAPSHOTS, medians, right_fit
from benchmarks.tables import Row, seconds

_CASES = (0, "rounds"), (1, "rounds"), (2, "rounds"), (2, "once")


def _rows(stores: dict[str, Path], repeats: int) -> list[Row]:
    rows: list[Row] = []
    with running_ray(2):
        for name, store in stores.items():
            jobs = [partial(right_fit, store, workers=n, exchange=how) for n, how in _CASES]
            times = medians(repeats, *jobs)
            for (workers, exchange), taken in zip(_CASES, times, strict=True):
                with peak_memory() as peaks:
                    _, traffic = counted_fit(store, workers=workers, exchange=exchange)
                actors = [peak for program, peak in peaks.values() if program.startswith("ray::")]
                sizes = traffic.sent + traffic.received, peaks[os.getpid()][1], max(actors)
                messages, driver, worker = (f"{size / 1e6:.{int(size < 1e7)}f}" for size in sizes)
                label = f"{workers}, once" if exchange == "once" else str(workers)
                cells = (messages, driver, worker) if workers else ("–", driver, "–")
                rows.append((name, label, seconds(taken), f"{taken / times[0]:.1f}", *cells))
    return rows


def table(repeats: int) -> Iterator[Row]:
    yield "Store", "Workers", "Time", "Ratio", "Messages (MB)", "Driver (MB)", "Worker (MB)"
    with (
        simulated_store(64, STORE_SNAPSHOTS // 16, 4) as small,
        simulated_store(64, STORE_SNAPSHOTS, 4) as large,
    ):
        # A new process has none of the memory that the other benchmarks took.
        yield from in_a_new_process(_rows, {"64 MiB": small, "1 GiB": large}, repeats)
