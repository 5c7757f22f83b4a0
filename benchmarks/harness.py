"""What benchmarks share: a Ray that contacts nobody, simulated stores, and peak memory."""

import logging
import os
import secrets
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import psutil

from mvalse_dist import write_parquet
from mvalse_dist.simulate import Simulation

LINES = (-1.1, 0.4, 1.9)

_TOKEN = secrets.token_hex(32)  # Ray keeps the first one it meets for the life of the process


@contextmanager
def offline() -> Iterator[None]:
    """Keep any Ray that starts in the block on loopback, and apart from others on this machine.

    Enter this before Ray is imported. Child processes inherit it.
    """
    with tempfile.TemporaryDirectory(dir="/tmp") as home:  # Ray's socket paths must be short
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")  # or Ray asks metadata services
        settings = {
            "HOME": home,
            "RAY_TMPDIR": home,
            "RAY_AUTH_TOKEN": _TOKEN,
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_USAGE_STATS_REPORT_URL": "",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        }
        with patch.dict(os.environ, settings):
            os.environ.pop("RAY_ADDRESS", None)
            yield


@contextmanager
def running_ray(cpus: int) -> Iterator[None]:
    """A Ray of the user's own, already up. `cpus` may be more than the machine has."""
    with offline():
        import ray

        ray.init("local", num_cpus=cpus, include_dashboard=False, logging_level=logging.ERROR)
        try:
            yield
        finally:
            ray.shutdown(wait_for_processes=True)


@contextmanager
def simulated_store(n_sensors: int, n_snapshots: int, files: int = 1) -> Iterator[Path]:
    """A temporary store of `LINES` at 0 dB, in complex64: 8 bytes a sample."""
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store")
        write_parquet(Simulation(LINES, n_sensors, n_snapshots), store, files=files)
        yield store


@contextmanager
def peak_memory() -> Iterator[dict[int, tuple[str, int]]]:
    """Yield {pid: (name, peak resident bytes)} of this process and those under it. Linux only.

    The kernel keeps each peak, so only a process's last 20 ms can be missed. This process's own
    peak starts afresh with the block.
    """
    peaks: dict[int, tuple[str, int]] = {}
    done = threading.Event()
    me = psutil.Process()

    def sample() -> None:
        for process in (me, *me.children(recursive=True)):
            with suppress(OSError, IndexError):  # it has just ended
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = 1024 * int(status.split("VmHWM:")[1].split()[0])
                peaks[process.pid] = (status.split()[1], peak)

    def watch() -> None:
        while not done.wait(0.02):
            sample()

    Path("/proc/self/clear_refs").write_text("5")
    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()
        sample()
