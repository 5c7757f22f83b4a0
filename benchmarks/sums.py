"""What kept sums save, and what many small problems cost. Linux only; needs 2 GB of disk."""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from benchmarks import scenes
from benchmarks.harness import LINES, running_ray, simulated_store
from benchmarks.speed import timings
from mvalse_dist import Result, fit, fit_many, write_parquet
from mvalse_dist.baselines import root_music
from mvalse_dist.simulate import Simulation
from mvalse_dist.workers.threads import usable_cores

M, FILES, ROWS_A_FILE = 64, 100, 2**15  # 16 MiB a file


def bytes_read() -> int:
    """All that this process has asked the system to read, by the system's own count."""
    return int(Path("/proc/self/io").read_text().split()[1])


@contextmanager
def store_and_checkpoint() -> Iterator[tuple[Path, Path]]:
    with (
        simulated_store(M, FILES * ROWS_A_FILE, FILES) as store,
        tempfile.TemporaryDirectory() as kept,
    ):
        yield store, Path(kept)


def rerun(what: str, store: Path, kept: Path) -> None:
    def measured(checkpoint: Path | None) -> tuple[Result, int, float]:
        before, start = bytes_read(), time.perf_counter()
        result = fit(store, checkpoint=checkpoint)
        return result, bytes_read() - before, time.perf_counter() - start

    fresh, whole, long = measured(None)
    again, part, short = measured(kept)
    assert (again.n_snapshots, again.order) == (fresh.n_snapshots, len(LINES))
    difference = np.abs((again.frequencies - fresh.frequencies) / fresh.std).max()
    print(
        f"{what}: {part / whole:.1%} of the bytes, with the checkpoint's own; {short:.2f} s "
        f"against {long:.2f} s; lines within {difference:.0e} standard deviations of a fresh fit"
    )


def added() -> None:
    with store_and_checkpoint() as (store, kept):
        fit(store, checkpoint=kept)
        write_parquet(Simulation(LINES, M, ROWS_A_FILE, seed=1), store / "new.parquet")
        rerun("One file added to a hundred", store, kept)


def killed() -> None:
    with store_and_checkpoint() as (store, kept):
        command = [sys.executable, "-m", "mvalse_dist", "fit", store, "--checkpoint", kept]
        before = bytes_read()
        fit(store)
        size = bytes_read() - before
        with subprocess.Popen(command) as driver:  # type: ignore[arg-type]
            counts = Path(f"/proc/{driver.pid}/io")
            while driver.poll() is None and int(counts.read_text().split()[1]) < 0.8 * size:
                time.sleep(0.002)
            driver.kill()
        assert driver.returncode < 0, "the driver ended before it could be killed"
        rerun("Killed at 80% of the reading", store, kept)


def many() -> None:
    rng = np.random.default_rng(0)
    draws = (scenes.scene(rng.uniform(-3, 3) + np.array([0, 1.5]), 0, 16) for _ in range(1000))
    cube = np.array([scene.snapshots(rng, 64) for scene in draws])
    jobs = {
        "a loop of root-MUSIC with MDL": lambda: [root_music(y) for y in cube],
        "a loop of fit": lambda: [fit(y) for y in cube],
        "fit_many": lambda: fit_many(cube),
    }
    report(dict(zip(jobs, map(min, timings(2, *jobs.values())), strict=True)))
    with running_ray(usable_cores()):
        jobs = dict([next(iter(jobs.items()))])
        jobs["fit_many on Ray"] = lambda: fit_many(cube, workers=usable_cores())
        report(dict(zip(jobs, map(min, timings(2, *jobs.values())), strict=True)))


def report(seconds: dict[str, float]) -> None:
    first = next(iter(seconds.values()))
    for name, taken in seconds.items():
        print(f"1,000 problems of 16 × 64, {name}: {taken:.2f} s, {taken / first:.1f} ×")


def main() -> None:
    parts = {part.__name__: part for part in (added, killed, many)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    main()
