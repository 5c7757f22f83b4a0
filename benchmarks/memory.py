"""Peak memory of each process, on stores that are large or badly shaped. Needs 4 GB of disk."""

import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import LINES, offline, peak_memory
from mvalse_dist import fit, read, write_parquet
from mvalse_dist.simulate import Simulation

M = 64
ROWS_A_GB = 10**9 // (8 * M)
LIMIT = 500e6


def four_gigabytes(store: Path) -> None:
    write_parquet(Simulation(LINES, M, 4 * ROWS_A_GB), store, files=4)


def small_files(store: Path) -> None:
    write_parquet(Simulation(LINES, M, 100 * 10_000), store, files=10_000)


def one_row_group(store: Path) -> None:
    """As pyarrow writes it with its own defaults, but for the size of the row group."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    blocks = Simulation(LINES, M, 2 * ROWS_A_GB).blocks()
    rows = [block.values.T.view(np.float32).ravel() for block in blocks]
    column = pa.chunked_array([pa.FixedSizeListArray.from_arrays(row, 2 * M) for row in rows])
    store.mkdir()
    pq.write_table(pa.table({"iq": column}), store / "all.parquet", row_group_size=len(column))
    assert pq.read_metadata(store / "all.parquet").num_row_groups == 1


def measure(store: Path, workers: int) -> str:
    with peak_memory() as peaks:
        start = time.perf_counter()
        source = read(store)
        planned = time.perf_counter()
        result = fit(source, workers=workers, progress=False)
        end = time.perf_counter()
    np.testing.assert_allclose(result.frequencies, LINES, atol=1e-4)
    assert max(peak for _, peak in peaks.values()) < LIMIT, peaks
    driver = peaks.pop(os.getpid())[1]
    largest = max((peak for _, peak in peaks.values()), default=0)
    other = f"{largest / 1e6:.0f} MB" if workers else "none"
    return f"{driver / 1e6:.0f} MB | {other} | {planned - start:.1f} s | {end - start:.1f} s"


def in_a_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def main() -> None:
    stores = {
        "4 GB in 4 files": four_gigabytes,
        "10,000 files of 100 rows": small_files,
        "one row group of 2 GB": one_row_group,
    }
    print("| Store | Workers | Driver | Largest other process | Planning | Whole fit |")
    print("| --- | --- | --- | --- | --- | --- |")
    for name, write in stores.items():
        with offline(), tempfile.TemporaryDirectory() as folder:
            store = Path(folder, "store")
            in_a_new_process(write, store)
            for workers in (0, 2):
                print(f"| {name} | {workers} | {in_a_new_process(measure, store, workers)} |")


if __name__ == "__main__":
    main()
