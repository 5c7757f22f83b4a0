"""A user who has no Ray, and has set nothing. Each runs in a process of their own."""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest
import ray
from ray_support import eventually

pytestmark = pytest.mark.own_ray

NO_ROUTE_OUT = ["unshare", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]

NEWCOMER = """
import json, os, signal
import numpy as np, psutil
from mvalse_dist import fit, fit_sequential

SNMP6 = "/proc/net/snmp6"

def state():
    return dict(os.environ), os.getpgrp(), signal.getsignal(signal.SIGTERM)

def tries_to_get_out():
    names, counts = (line.split() for line in open("/proc/net/snmp").readlines()[:2])
    ipv6 = dict(line.split() for line in open(SNMP6)) if os.path.exists(SNMP6) else {}
    return int(counts[names.index("OutNoRoutes")]) + int(ipv6.get("Ip6OutNoRoutes", 0))

os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # one CPU, on any machine
rng = np.random.default_rng(0)
noise = rng.normal(size=(9, 90, 2)) @ [1, 1j]
Y = np.outer(np.exp(0.7j * np.arange(8)), noise[8]) + 0.1 * noise[:8]
before, report = state(), {"workers": [], "keepers": []}
for result in fit_sequential([Y, Y], workers=32):
    report["workers"].append(result.workers)
    report["keepers"] += [child.pid for child in psutil.Process().children()]
    listeners = [c.laddr.ip for c in psutil.net_connections() if c.status == "LISTEN"]
report |= {
    "frequencies": list(result.frequencies),
    "listeners": sorted(set(listeners)),
    "children": len(psutil.Process().children()),
    "unchanged": state() == before,
    "tries to get out": tries_to_get_out(),
    "home": os.listdir(os.environ["HOME"]),
    "temporary": os.listdir(os.environ["TMPDIR"]),
}
print(json.dumps(report))
"""

THEN_THEIR_OWN_RAY = """
import os, ray
from mvalse_dist.sources import read
from mvalse_dist.workers.pool import open_pool

with open_pool(read([[1.0], [2.0]]), 1, False) as pool:
    print(*pool.map(lambda shard: os.environ["HOME"]))
ray.init("local", num_cpus=1, include_dashboard=False)
print(ray.get(ray.remote(lambda: "own").remote()))
ray.shutdown()
"""

WAITS = """
import time
from mvalse_dist.sources import read
from mvalse_dist.workers.pool import open_pool

with open_pool(read([[1.0], [2.0]]), 1, False):
    import ray
    print(ray.get_runtime_context().gcs_address, flush=True)
    time.sleep(600)
"""

WITHOUT_THE_TOKEN = """
import sys, grpc
channel = grpc.insecure_channel(sys.argv[1])
try:
    channel.unary_unary("/ray.rpc.NodeInfoGcsService/GetClusterId")(b"", timeout=60)
except grpc.RpcError as error:
    print(error.code().name)
"""


@pytest.fixture
def alone():
    """An environment in which no running Ray can be found."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        yield os.environ | {"RAY_TMPDIR": folder, "TMPDIR": folder}


@pytest.fixture
def dead_address():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unheard.getsockname()[1]}"


@pytest.mark.oldest_ray
def test_a_newcomer_gets_a_quiet_ray_that_contacts_nobody(tmp_path, alone):
    if not shutil.which("unshare") or subprocess.run([*NO_ROUTE_OUT, "true"]).returncode:
        pytest.skip("without Ray's own switches, this is safe only in a network namespace")
    for name in ("driver.py", "workers.py"):
        (tmp_path / name).write_text("raise SystemExit('this file is the user\\'s own')")
    (tmp_path / "script.py").write_text(NEWCOMER)
    (tmp_path / "home").mkdir()
    environment = {name: value for name, value in alone.items() if not name.startswith("RAY_")}
    environment |= {"HOME": str(tmp_path / "home")}
    command = [*NO_ROUTE_OUT, sys.executable, "script.py"]
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr

    report = json.loads(done.stdout)
    assert report["workers"] == [1, 1]
    (line,) = done.stderr.splitlines()
    assert "running 1 of the 32 workers" in line
    assert report["frequencies"] == pytest.approx([0.7], abs=0.01)
    first, second = report["keepers"]
    assert first == second
    assert report["tries to get out"] == 0
    assert set(report["listeners"]) <= {"127.0.0.1", "::ffff:127.0.0.1", "::1"}
    assert report["unchanged"]
    assert (report["children"], report["home"], report["temporary"]) == (0, [], [])


def test_after_a_crashed_ray_and_before_their_own(alone, dead_address):
    stale = Path(alone["RAY_TMPDIR"], "ray", "ray_current_cluster")
    stale.parent.mkdir()
    stale.write_text(dead_address)
    command = [sys.executable, "-c", THEN_THEIR_OWN_RAY]
    output = subprocess.check_output(command, env=alone, text=True)
    assert output.split() == [alone["HOME"], "own"]


def test_it_needs_its_token_whatever_the_user_has_set_and_ends_with_a_killed_user(alone):
    alone |= {"RAY_AUTH_MODE": "disabled"}
    with subprocess.Popen([sys.executable, "-c", WAITS], env=alone, stdout=subprocess.PIPE) as user:
        try:
            address = user.stdout.readline().decode().strip()
            reply = subprocess.check_output([sys.executable, "-c", WITHOUT_THE_TOKEN, address])
            family = psutil.Process(user.pid).children(recursive=True)
        finally:
            user.kill()

    def is_gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    has_tokens = tuple(map(int, ray.__version__.split(".")[:2])) >= (2, 52)
    assert reply.split() == ([b"UNAUTHENTICATED"] if has_tokens else [])
    assert len(family) > 3
    assert eventually(lambda: all(map(is_gone, family)))
    assert not os.listdir(alone["TMPDIR"])


def test_a_dead_ray_address_is_an_error_not_a_wait(alone, dead_address):
    environment = alone | {"RAY_ADDRESS": dead_address}
    done = subprocess.run([sys.executable, "-c", WAITS], env=environment, capture_output=True)
    assert f"WorkerError: RAY_ADDRESS is {dead_address}, but nothing" in done.stderr.decode()


def test_a_start_that_times_out_is_tried_once_more(monkeypatch):
    from mvalse_dist.workers.ray import internals

    starts = []

    def slow(*arguments, **options):
        starts.append(options)
        raise RuntimeError("The current node timed out during startup.")

    monkeypatch.setattr(ray, "init", slow)
    with pytest.raises(RuntimeError, match="timed out"):
        internals._start(1, "folder")
    assert len(starts) == 2
