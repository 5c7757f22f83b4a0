"""Fits on real actors, in a Ray that belongs to the user."""

import os
import re
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import ray
from ray_support import Watched, assert_same_fit, eventually, leftovers, snapshots
from threadpoolctl import threadpool_info

import mvalse_dist
from mvalse_dist import VonMises, fit, fit_sequential, write_parquet
from mvalse_dist.errors import InputError, WorkerError
from mvalse_dist.sources import read
from mvalse_dist.sources.files import File
from mvalse_dist.workers.pool import hold_ray, open_pool
from mvalse_dist.workers.ray.shipping import ship

Y = snapshots()


@pytest.fixture(autouse=True)
def tidy(users_ray):
    yield
    assert ray.is_initialized()
    assert eventually(lambda: not leftovers()), leftovers()


@pytest.mark.parametrize(
    ("workers", "exchange", "stored", "refine"),
    [
        (1, "rounds", False, True),
        (2, "rounds", True, False),
        (2, "once", False, False),
        (3, "once", True, True),
    ],
)
def test_actors_give_the_result_of_one_process(tmp_path, workers, exchange, stored, refine):
    write_parquet(Y, tmp_path / "store", files=5)
    data = tmp_path / "store" if stored else Y
    result = fit(data, workers=workers, exchange=exchange, refine=refine)
    assert result.workers == workers
    assert_same_fit(result, fit(Y, refine=refine))


@pytest.mark.parametrize("refine", [False, True])
def test_a_sequence_with_priors_and_positions_on_actors(refine):
    positions = np.delete(np.arange(len(Y)), [2, 3, 7])
    groups = np.split(Y[positions, :100], 2, axis=1)
    options = {"prior": VonMises(0.4, 100), "positions": positions, "widen": 0.01, "refine": refine}
    *_, result = fit_sequential(groups, workers=2, point_estimates=True, **options)
    *_, expected = fit_sequential(groups, point_estimates=True, **options)
    assert result.workers == 2
    assert_same_fit(result, expected)


def test_each_actor_holds_its_own_snapshots_in_order_on_one_thread(capsys):
    def describe(shard, scale):
        threads = {library["num_threads"] for library in threadpool_info()}
        return os.getpid(), threads, scale * shard.factor @ shard.factor.conj().T

    with open_pool(read(Y), 2, True) as pool:
        pids, threads, products = zip(*pool.map(describe, 2), strict=True)
    assert len({os.getpid(), *pids}) == 3
    assert threads == ({1}, {1})
    for product, half in zip(products, np.hsplit(Y, 2), strict=True):
        np.testing.assert_allclose(product, 2 * half @ half.conj().T, atol=1e-8)
        assert product.flags.writeable
    assert "600/600" in capsys.readouterr().err


@pytest.mark.parametrize("order", "CF")
def test_an_array_of_many_blocks_travels_whole(monkeypatch, order):
    monkeypatch.setattr("mvalse_dist.sources.array._BLOCK_SAMPLES", 12 * 70)
    parts = ship(read(np.asarray(Y, order=order))).split(4)
    blocks = [block for part in parts for block in part.blocks()]
    assert [part.n_snapshots for part in parts] == [140, 140, 140, 180]
    assert [block.first for block in blocks] == list(range(0, 600, 70))
    np.testing.assert_array_equal(np.hstack([block.values for block in blocks]), Y)


def test_more_workers_than_snapshots(caplog):
    result = fit(Y[:, :2], workers=32)
    assert result.workers == 2
    assert_same_fit(result, fit(Y[:, :2]))
    assert not caplog.messages


@pytest.mark.parametrize(("taken", "line"), [(2, "and Ray has 2 free"), (4, "Ray has no CPU free")])
def test_a_busy_ray_runs_as_many_actors_as_fit(caplog, taken, line):
    group = ray.util.placement_group([{"CPU": taken}])
    try:
        assert group.wait(120)
        assert eventually(lambda: ray.available_resources().get("CPU", 0) == 4 - taken)
        result = fit(Y, workers=32)
    finally:
        ray.util.remove_placement_group(group)
    assert result.workers == max(4 - taken, 1)
    (message,) = caplog.messages
    assert f"running {result.workers} of the 32 workers" in message
    assert line in message
    assert_same_fit(result, fit(Y))


def test_a_fit_inside_a_task_that_holds_every_cpu():
    task = ray.remote(num_cpus=4)(lambda data: fit(data, workers=2))
    assert_same_fit(ray.get(task.remote(Y)), fit(Y))


def test_a_fit_inside_an_actor_that_holds_every_cpu():
    @ray.remote(num_cpus=4)
    class Caller:
        def fit(self, data):
            return fit(data, workers=2)

    caller = Caller.remote()
    try:
        assert_same_fit(ray.get(caller.fit.remote(Y)), fit(Y))
    finally:
        ray.kill(caller)


def test_fits_in_a_row_and_two_at_once():
    """benchmarks/many_fits.py does the same fifty times."""
    large = snapshots(4000)  # its pieces go through Ray's object store
    results = [fit(large, workers=1) for _ in range(3)]
    with ThreadPoolExecutor(2) as threads:
        results += threads.map(lambda _: fit(large, workers=3), range(2))
    for result in results:
        assert_same_fit(result, fit(large))


def test_bad_input_met_by_an_actor_is_the_plain_error():
    bad = Y.copy()
    bad[3, 450] = np.nan
    with pytest.raises(InputError) as here:
        fit(bad)
    with pytest.raises(InputError) as there:
        fit(bad, workers=2)
    assert type(there.value) is InputError
    assert str(there.value) == str(here.value)
    assert "450" in str(there.value)


def test_files_that_change_break_or_vanish_are_named(tmp_path):
    write_parquet(Y, tmp_path / "store", files=2)
    last = max((tmp_path / "store").iterdir())
    source = read(tmp_path / "store")
    before, content = last.stat(), bytearray(last.read_bytes())

    content[len(content) // 2] ^= 0xFF
    last.write_bytes(content)
    os.utime(last, ns=(before.st_atime_ns, before.st_mtime_ns))
    with pytest.raises(InputError, match=f"{last} cannot be read"):
        fit(source, workers=1)

    write_parquet(Y[:, :100], last, overwrite=True)
    with pytest.raises(InputError, match=f"{last} changed"):
        fit(source, workers=1)

    last.unlink()
    with pytest.raises(WorkerError, match=rf"node 127\.0\.0\.1 cannot see .*{last} does not exist"):
        fit(source, workers=1)


def test_any_other_failure_names_the_shard_and_the_node():
    message = r"shard 1 of 1 failed on node 127\.0\.0\.1: ZeroDivisionError"
    with pytest.raises(WorkerError, match=message), open_pool(read(Y), 1, False) as pool:
        pool.map(lambda shard: 1 / 0)


def test_ctrl_c_during_a_read_ends_the_actors(tmp_path):
    class Stuck(Watched):
        def split(self, parts):
            return [self]

        def blocks(self):
            self.log.touch()
            threading.Event().wait()

    source = Stuck(Y, tmp_path)

    def press():
        if eventually(source.log.exists):
            os.kill(os.getpid(), signal.SIGINT)

    # A shell starts background jobs with this signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            fit(source, workers=1)
    finally:
        signal.signal(signal.SIGINT, handler)


def test_private_names_of_ray_are_confined_to_our_own_ray():
    private = re.compile(r"\bray(\.\w+)*\._|from ray\S* import .*\b_")
    files = Path(mvalse_dist.__file__).parent.rglob("*.py")
    assert [file.name for file in files if private.search(file.read_text())] == ["internals.py"]


def test_holding_leaves_the_users_ray_up():
    with hold_ray(2):
        pass
    assert ray.get(ray.remote(lambda: "up").remote()) == "up"


@pytest.mark.parametrize("named", [True, False], ids=["RAY_ADDRESS", "ray start"])
def test_another_process_joins_the_running_ray(users_ray, named):
    script = """
import sys, ray
from mvalse_dist.workers.pool import hold_ray
with hold_ray(1):
    print(ray.get_runtime_context().gcs_address)
print(ray.is_initialized(), "mvalse_dist.workers.ray.internals" in sys.modules)
"""
    environment = os.environ | ({"RAY_ADDRESS": users_ray.address} if named else {})
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert output.split() == [users_ray.address, "False", "False"]


def test_the_driver_opens_files_at_once_and_reads_no_snapshot(tmp_path, monkeypatch):
    write_parquet(Y, tmp_path / "store", files=40)
    plain_open, inside, overlapped = File.open, set(), threading.Event()

    def slow_open(file):
        inside.add(file.path)
        if len(inside) > 3:
            overlapped.set()
        overlapped.wait(0.5)
        inside.discard(file.path)
        return plain_open(file)

    monkeypatch.setattr(File, "open", slow_open)
    source = read(tmp_path / "store")
    assert overlapped.is_set()

    monkeypatch.setattr(File, "open", lambda file: pytest.fail(f"the driver opened {file.name}"))
    assert_same_fit(fit(source, workers=2), fit(Y))
