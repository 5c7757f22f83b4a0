"""Actors and nodes that come late, or go: the result is the same, or the error says which."""

import os
import signal
import threading
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import ray
from ray_support import Watched, assert_same_fit, eventually, leftovers, snapshots

from mvalse_dist import fit
from mvalse_dist.errors import WorkerError
from mvalse_dist.sources import read
from mvalse_dist.workers.pool import open_pool
from mvalse_dist.workers.ray import actors, cpus, crew, runtime
from mvalse_dist.workers.ray.connection import connect
from mvalse_dist.workers.ray.handout import hand_out

Y = snapshots()


@pytest.fixture(autouse=True)
def tidy(users_ray):
    yield
    for node in list(users_ray.worker_nodes):
        users_ray.remove_node(node)
    assert eventually(lambda: sum(node["Alive"] for node in ray.nodes()) == 1)
    assert eventually(lambda: not leftovers()), leftovers()


@pytest.fixture(scope="module")
def undisturbed(users_ray):
    return fit(Y, workers=2)


@pytest.fixture(scope="module")
def published(users_ray):
    """The published algorithm is the one that takes many rounds."""
    return fit(Y, workers=2, refine=False)


@contextmanager
def before_third_round(fault):
    """Call `fault(pool)` in the middle of a fit."""
    ask, rounds = actors.ActorPool.map, []

    def disturbed(pool, *arguments):
        rounds.append(arguments)
        if len(rounds) == 3:
            fault(pool)
        return ask(pool, *arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(actors.ActorPool, "map", disturbed)
        yield
    assert len(rounds) > 3


def nodes_of(pool):
    return pool.map(lambda shard: ray.get_runtime_context().get_node_id())


def test_an_actor_killed_while_it_reads(tmp_path, undisturbed, caplog, capsys):
    source = Watched(Y, tmp_path, deaths=1)
    result = fit(source, workers=2, progress=True)
    assert_same_fit(result, undisturbed, tolerance=1e-12)
    assert source.passes() == [0, 300, 300]
    assert "piece 2 of 2 (the watched array) lost its actor" in caplog.text
    assert "600/600" in capsys.readouterr().err.split("\r")[-1]


def test_an_actor_killed_between_rounds(tmp_path, published):
    def kill_the_first(pool):
        os.kill(pool.map(lambda shard: os.getpid())[0], signal.SIGKILL)

    source = Watched(Y, tmp_path)
    with before_third_round(kill_the_first):
        result = fit(source, workers=2, refine=False)
    assert_same_fit(result, published, tolerance=1e-12)
    assert source.passes() == [0, 300]


def test_a_node_removed_when_no_other_has_a_cpu_free(tmp_path, users_ray, published):
    def remove_the_node(pool):
        pids = dict(zip(nodes_of(pool), pool.map(lambda shard: os.getpid()), strict=True))
        assert len(pids) == 2
        os.kill(pids[node.node_id], signal.SIGSTOP)  # as on a dead machine, it says no more
        users_ray.remove_node(node, allow_graceful=False)
        with suppress(ProcessLookupError):
            os.kill(pids[node.node_id], signal.SIGKILL)

    source = Watched(Y, tmp_path)
    others = ray.util.placement_group([{"CPU": 3}])
    try:
        assert others.wait(120)
        node = users_ray.add_node(num_cpus=1)
        with before_third_round(remove_the_node):
            result = fit(source, workers=2, refine=False)
    finally:
        ray.util.remove_placement_group(others)
    assert_same_fit(result, published, tolerance=1e-12)
    assert source.passes() == [0, 300]


def test_a_lost_piece_is_not_passed_among_the_idle_workers_of_a_dead_node(users_ray, monkeypatch):
    def hang_there():
        if ray.get_runtime_context().get_node_id() == node_id:
            threading.Event().wait()
        return "done"

    def call():
        if not job.lost_on:
            killer.start()
        return runtime.Call("apply", hang_there)

    monkeypatch.setattr(crew, "RETRIES", 1)
    node = users_ray.add_node(num_cpus=2)
    node_id, job = node.node_id, crew.Job("the job", call)
    killer = threading.Thread(target=users_ray.remove_node, args=[node])
    with crew.open_crew(6, quick=True) as six:
        six.workers.sort(key=lambda worker: worker.node.id != node_id)
        assert list(hand_out(six, [job], print, race=False)) == [(0, "done")]
    killer.join()
    assert job.lost_on == [node_id]


def test_when_retries_run_out_the_error_names_the_piece(tmp_path):
    source = Watched(Y, tmp_path, deaths=np.inf)
    with pytest.raises(
        WorkerError, match=r"piece 2 of 2 \(the watched array\) lost its actor \(4 t"
    ):
        fit(source, workers=2)
    assert source.passes().count(300) == 1 + crew.RETRIES


def test_waiting_for_nodes_is_visible_and_bounded(users_ray, caplog, monkeypatch):
    def join_late():
        if eventually(lambda: "waiting for nodes to join" in caplog.text):
            users_ray.add_node(num_cpus=1)

    users_ray.add_node(num_cpus=0, labels={cpus.NODES_LABEL: "4"})
    joiner = threading.Thread(target=join_late)
    joiner.start()
    with open_pool(read(Y), 5, False) as pool:
        assert pool.workers == 5
        assert len(set(nodes_of(pool))) == 2
    joiner.join()

    # The fourth node never comes. Enough CPUs need no wait, and are taken from both nodes.
    assert eventually(lambda: ray.available_resources().get("CPU") == 5)
    with open_pool(read(Y), 2, False) as pool:
        assert len(set(nodes_of(pool))) == 2

    monkeypatch.setattr(cpus, "JOIN_SECONDS", 1)
    with connect(6) as connection, cpus.reserve_cpus(6, connection) as places:
        assert len(places) == 5
    assert "going on without 1 of the cluster's nodes" in caplog.text
    assert "running 5 of the 6 workers" in caplog.text
