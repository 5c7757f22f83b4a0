"""Work that is handed out in pieces: to workers that are slow, lost, stalled or late."""

import os
import signal
import threading
import time
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
import ray
from ray_support import assert_same_fit, eventually, leftovers, snapshots

from mvalse_dist import fit, write_parquet
from mvalse_dist.errors import InputError, StorageError, WorkerError
from mvalse_dist.sources import read
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.workers import pieces
from mvalse_dist.workers.pool import map_batches, open_pool, passes
from mvalse_dist.workers.ray import crew, runtime
from mvalse_dist.workers.ray.handout import hand_out

Y = snapshots(6400)
STARTS = list(range(0, 6400, 400))  # of the pieces for two workers


@pytest.fixture(autouse=True)
def small_pieces(users_ray, monkeypatch):
    monkeypatch.setattr(pieces, "_FEWEST_SAMPLES", 1)
    monkeypatch.setattr(pieces, "_LENGTHS_A_WORKER", 1)
    yield
    assert eventually(lambda: not leftovers()), leftovers()


@pytest.fixture
def logged(tmp_path):
    """Makes a source of Y that calls `event(first, log)` before each piece, and gives its log."""

    def log():
        lines = (tmp_path / "log").read_text().splitlines()
        return [tuple(map(int, line.split())) for line in lines]

    def source(event):
        class Logged(Sliceable):
            label, dtype, (n_sensors, n_snapshots) = "the array", Y.dtype, Y.shape

            def blocks(self):
                with (tmp_path / "log").open("a") as file:
                    file.write(f"{self.first} {os.getpid()}\n")
                event(self.first, log)
                yield from ArraySource(Y).slice(self.first, self.first + self.n_snapshots).blocks()

        return Logged()

    source.log = log
    return source


@pytest.mark.parametrize("exchange", ["rounds", "once"])
def test_a_slow_worker_gets_less_and_is_not_waited_for(logged, exchange):
    def hold_the_first(first, log):
        if log()[0][1] == os.getpid():
            threading.Event().wait()

    result = fit(logged(hold_the_first), workers=2, exchange=exchange)
    assert_same_fit(result, fit(Y))
    (held, slow), *others = logged.log()
    assert slow not in {pid for _, pid in others}
    assert sorted(first for first, _ in others) == STARTS
    assert others[-1][0] == held


@pytest.mark.oldest_ray
@pytest.mark.parametrize("exchange", ["rounds", "once"])
def test_a_lost_worker_costs_only_its_piece(logged, exchange, monkeypatch):
    def die_once(first, log):
        if first == 2000 and [start for start, _ in log()].count(first) == 1:
            os.kill(os.getpid(), signal.SIGKILL)

    monkeypatch.setattr("mvalse_dist.workers.ray.handout._JITTER_SECONDS", 600)
    result = fit(logged(die_once), workers=2, exchange=exchange)
    assert sorted(first for first, _ in logged.log()) == sorted([*STARTS, 2000])
    assert_same_fit(
        result, fit(logged(lambda *_: None), workers=2, exchange="once"), tolerance=1e-13
    )


@pytest.mark.parametrize("exchange", ["rounds", "once"])
def test_a_stalled_worker_is_named_and_replaced(logged, exchange, monkeypatch, caplog):
    def freeze_once(first, log):
        if first == 2400 and [start for start, _ in log()].count(first) == 1:
            os.kill(os.getpid(), signal.SIGSTOP)

    monkeypatch.setattr(crew, "STALL_SECONDS", 3)
    try:
        assert_same_fit(fit(logged(freeze_once), workers=1, exchange=exchange), fit(Y))
    finally:
        with suppress(ProcessLookupError):
            os.kill(dict(reversed(logged.log()))[2400], signal.SIGKILL)
    assert (
        "piece 4 of 8 (the array) stalled on node 127.0.0.1, with no progress for 3 s"
        in caplog.text
    )
    assert Counter(first for first, _ in logged.log())[2400] == 2


def test_progress_keeps_a_long_pass_alive_and_endless_stalls_end_it(monkeypatch):
    def crawl(piece, advance):
        for _ in range(20):
            time.sleep(0.2)
            advance(1)
        threading.Event().wait()

    monkeypatch.setattr(crew, "RETRIES", 0)
    monkeypatch.setenv(crew.STALL_VARIABLE, "2")
    start = crew.Job("the start", lambda: runtime.Call("done"))
    long = crew.Job("the pass", lambda: runtime.Call("read", crawl, None), patience=1, size=99)
    steps = []
    message = r"the pass stalled on node 127\.0\.0\.1.*MVALSE_STALL_SECONDS"
    with pytest.raises(WorkerError, match=message), crew.open_crew(1, quick=False) as one:
        list(hand_out(one, [start, long], steps.append, race=False))
    assert sum(steps) == 20


def test_a_node_that_is_added_for_us_joins_the_reading(users_ray, logged):
    def until_five_read(first, log):
        while len({pid for _, pid in log()}) < 5:
            time.sleep(0.1)

    def autoscale():
        groups = ray.util.placement_group_table
        if eventually(lambda: any(group["state"] == "PENDING" for group in groups().values())):
            users_ray.add_node(num_cpus=1)

    autoscaler = threading.Thread(target=autoscale)
    autoscaler.start()
    try:
        result = fit(logged(until_five_read), workers=6, exchange="once")
    finally:
        autoscaler.join()
        for node in list(users_ray.worker_nodes):
            users_ray.remove_node(node)
        assert eventually(lambda: sum(node["Alive"] for node in ray.nodes()) == 1)
    assert result.workers == 5
    assert_same_fit(result, fit(Y))


def test_one_exchange_starts_no_actor():
    before = len(ray._private.state.actors())
    with open_pool(read(Y), 2, False, rounds=False) as pool:
        assert pool.map(lambda shard: shard.n_snapshots) == [3200, 3200]
    assert (pool.workers, len(ray._private.state.actors())) == (2, before)


@pytest.mark.parametrize("workers", [0, 2])
def test_passes_and_batches_give_each_outcome_once(workers):
    found = passes(
        lambda piece, advance: next(piece.blocks()).values[0, 0], read(Y).split(16), workers, False
    )
    assert sorted(found) == list(enumerate(Y[0, STARTS]))
    assert list(map_batches(lambda item: -item, iter(range(500)), workers)) == list(
        range(0, -500, -1)
    )
    assert list(map_batches(abs, [], workers)) == list(passes(None, [], workers, False)) == []
    with pytest.raises(InputError, match=r"^the array is empty"):
        list(map_batches(read, [Y, np.zeros((3, 0))], workers))


@pytest.mark.oldest_ray
def test_a_module_that_workers_lack_is_named_once_with_its_cure(caplog, tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text("def same(item): return item")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(WorkerError, match=r"node 127\.0\.0\.1 cannot import mine") as error:
        list(map_batches(__import__("mine").same, [1], 1))
    assert f"runtime_env={ {'py_modules': [f'{tmp_path}/mine.py']} }" in str(error.value)
    assert not caplog.messages


@pytest.mark.parametrize("faults", [[500] * 3 + [503] * 5, ["late"] * 3], ids=["errors", "late"])
def test_workers_survive_faults_of_the_storage(s3, tmp_path, faults):
    write_parquet(Y[:, :600], s3(tmp_path.name))
    source = read(s3(tmp_path.name))
    s3.fail(faults, "GET")
    assert_same_fit(fit(source, workers=1, exchange="once"), fit(Y[:, :600]))
    assert not s3.faults


def test_a_storage_that_refuses_a_worker_is_not_bad_input(s3, tmp_path):
    write_parquet(Y[:, :600], s3(tmp_path.name))
    source = read(s3(tmp_path.name))
    s3.fail([403] * 9)
    with pytest.raises(StorageError, match=r"^node 127\.0\.0\.1 cannot read s3://bucket/.*refuses"):
        fit(source, workers=1, exchange="once")
