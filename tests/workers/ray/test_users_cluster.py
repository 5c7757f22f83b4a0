"""A cluster as others set it up: no label of ours, a head without CPUs, and without our package."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from ray_support import eventually, snapshots

import mvalse_dist
from mvalse_dist import fit, write_parquet

pytestmark = pytest.mark.own_ray

PACKAGE = Path(mvalse_dist.__file__).parent
Y = snapshots()

HIDE_THE_PACKAGE = """
import os, sys
if "runtime_resources" not in os.environ["PYTHONPATH"]:
    sys.modules["mvalse_dist"] = None
"""

THROUGH_THE_CLIENT = """
import json, sys
import numpy as np, ray, mvalse_dist
address, store, array = sys.argv[1:]

with ray.init(address):
    try:
        mvalse_dist.fit(store, workers=2)
    except mvalse_dist.WorkerError as error:
        print(error)
        cure = str(error).partition("ray.init(")[2]
with eval("ray.init(address, " + cure):
    Y = np.load(array)
    results = [
        mvalse_dist.fit(store, workers=2),
        mvalse_dist.fit(Y, workers=1, exchange="once"),
        mvalse_dist.fit([ray.put(half) for half in np.hsplit(Y, 2)]),
    ]
print(json.dumps([[result.workers, *result.frequencies] for result in results]))
"""

# Like an autoscaler, it adds a node once it sees the requests for CPUs.
CLUSTER = """
import sys, time, ray
from ray.cluster_utils import Cluster

jobs, client, *agents = map(int, sys.argv[1:])
ports = {"dashboard_port": jobs, "ray_client_server_port": client}
cluster = Cluster()
cluster.add_node(num_cpus=0, include_dashboard=True, dashboard_agent_listen_port=agents[0], **ports)
ray.init(cluster.address, log_to_driver=False)
while sum(g["state"] == "PENDING" for g in ray.util.placement_group_table().values()) < 32:
    time.sleep(0.2)
cluster.add_node(num_cpus=2, dashboard_agent_listen_port=agents[1])
sys.stdin.read()
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def cluster(temporary_home):
    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as name:
        folder, ports = Path(name), [free_port() for _ in range(4)]
        (folder / "site").mkdir()
        (folder / "site" / "sitecustomize.py").write_text(HIDE_THE_PACKAGE)
        write_parquet(Y, folder / "store", files=2)
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
        user = os.environ | token | {"RAY_TMPDIR": name}
        nodes = user | {"PYTHONPATH": f"{folder}/site{os.pathsep}{user.get('PYTHONPATH', '')}"}
        nodes["GRPC_ENABLE_FORK_SUPPORT"] = "0"  # or the server that Ray forks for a client may die
        command = [sys.executable, "-c", CLUSTER, *map(str, ports)]
        with psutil.Popen(command, env=nodes, cwd=folder, stdin=subprocess.PIPE) as keeper:
            try:
                assert eventually(lambda: all(map(listens, ports[:3])), 120)
                yield SimpleNamespace(folder=folder, user=user, jobs=ports[0], client=ports[1])
            finally:
                for process in [keeper, *keeper.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()


def run(cluster, *arguments, **options):
    command = sys.executable, *arguments
    done = subprocess.run(
        command, env=cluster.user, capture_output=True, text=True, timeout=150, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def job(cluster):
    """The output of a job that brings the package along."""
    folder = cluster.folder / "job"
    shutil.copytree(PACKAGE, folder / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    submit = "job", "submit", f"--address=http://127.0.0.1:{cluster.jobs}", "--working-dir=."
    command = sys.executable, "-m", "mvalse_dist", "fit", cluster.folder / "store", "--workers=32"
    return run(
        cluster, "-m", "ray.scripts.scripts", *submit, "--", *command, "--json", cwd=folder
    ).stdout


def test_a_submitted_job_makes_a_head_without_cpus_grow(job):
    result, _ = json.JSONDecoder().raw_decode(job, job.index("\n{") + 1)
    assert "Ray has no CPU: asking it for 32" in job
    assert result["workers"] == 2
    assert result["frequencies"] == pytest.approx(fit(Y).frequencies, rel=0, abs=1e-8)


def test_a_client_is_told_once_of_the_missing_package_and_the_cure_works(cluster, job):
    np.save(cluster.folder / "Y.npy", Y)
    arguments = (
        f"ray://127.0.0.1:{cluster.client}",
        cluster.folder / "store",
        cluster.folder / "Y.npy",
    )
    done = run(cluster, "-c", THROUGH_THE_CLIENT, *arguments)
    assert (done.stdout + done.stderr).count("node 127.0.0.1 cannot import mvalse_dist") == 1
    assert "lost its actor" not in done.stderr
    for workers, *frequencies in json.loads(done.stdout.splitlines()[-1]):
        assert workers > 0
        assert frequencies == pytest.approx(fit(Y).frequencies, rel=0, abs=1e-8)
