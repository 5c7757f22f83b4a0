"""Run the real `ray up`, `ray submit` and `ray down` on a laptop, a head and two workers.

    python tests/cluster/rehearse.py STORE [--wheelhouse FOLDER] [--update] > steps.json

It prints what each step did, and test_cluster.py judges that. It needs root.
"""

import argparse
import json
import os
import shutil
import sys
import time
from pathlib import Path

import hosts
import yaml

CHECKOUT = Path(__file__).resolve().parents[2]


def prepare(laptop, head, workers):
    """Give the laptop a checkout whose cluster.yaml differs in addresses and login alone."""
    checkout = laptop.home / "checkout"
    text = (CHECKOUT / "cluster.yaml").read_text()
    checkout.mkdir()
    for name in [*yaml.safe_load(text)["file_mounts"].values(), "tests/cluster"]:
        copy = shutil.copytree if (CHECKOUT / name).is_dir() else shutil.copy
        copy(CHECKOUT / name, checkout / name)
    text = text.replace("HEAD_ADDRESS", head.address).replace("LOGIN", hosts.LOGIN)
    for number, worker in enumerate(workers, 1):
        text = text.replace(f"WORKER_ADDRESS_{number}", worker.address)
    (checkout / "cluster.yaml").write_text(text)
    return checkout


def ray_processes(host):
    """Those whose command names Ray, or one of its files."""
    return host.run("pgrep -lf '[r]ay(let|::|/| start)'").stdout.splitlines()


def rehearse(store, wheelhouse, update):
    laptop, head, *workers = hosts.build(["laptop", "head", "worker1", "worker2"], wheelhouse)
    checkout = prepare(laptop, head, workers)
    shutil.copytree(store, hosts.SHARED / "store")
    # This /tmp is the head's own, and not that of this process.
    head.run(f"cp -R {hosts.SHARED}/store /tmp/store").check_returncode()
    steps = {"addresses": [host.address for host in (head, *workers)]}

    def step(name, command):
        start = time.monotonic()
        done = laptop.run(f"cd checkout && {command}")
        steps[name] = {"status": done.returncode, "output": done.stdout}
        print(f"{name}: {done.returncode}, {time.monotonic() - start:.0f} s", file=sys.stderr)
        return done.returncode == 0

    # One worker more than two hosts have CPUs, so that the job waits for the third.
    job = f"ray submit cluster.yaml driver/job.py -- --workers {2 * hosts.CPUS + 1} --json"
    if step("up", "ray up -y cluster.yaml"):
        step("job", f"{job} {hosts.SHARED}/store")
        step("probe", "ray submit cluster.yaml tests/cluster/probe.py")
        step("unseen", f"{job} /tmp/store")
        if update:
            with (checkout / "mvalse_dist/workers/holder.py").open("a") as file:
                file.write("# changed\n")
            step("up again", "ray up -y cluster.yaml")
            step("job again", f"{job} {hosts.SHARED}/store")
        installed = "tail -n 1 mvalse/venv/lib/*/site-packages/mvalse_dist/workers/holder.py"
        steps["changed"] = ["changed" in host.run(installed).stdout for host in (head, *workers)]
        steps["monitor"] = head.run("tail -n 40 /tmp/ray/session_latest/logs/monitor.*").stdout
    steps["running"] = [ray_processes(host) for host in (head, *workers)]
    step("down", "ray down -y cluster.yaml")
    start = time.monotonic()
    while time.monotonic() - start < 180 and any(map(ray_processes, (head, *workers))):
        time.sleep(1)
    print(f"all quiet: {time.monotonic() - start:.0f} s", file=sys.stderr)
    steps["left"] = [ray_processes(host) for host in (head, *workers)]
    steps["routes"] = [host.run("ip route").stdout for host in (laptop, head, *workers)]
    return steps


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("store", type=Path, help="a folder of Parquet files")
    parser.add_argument("--wheelhouse", help="wheels of all dependencies, and of setuptools")
    parser.add_argument("--update", action="store_true", help="change the code, and run again")
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.inside:
        if reason := hosts.obstacle():
            sys.exit(reason)
        os.execvp("unshare", [*hosts.SANDBOX, sys.executable, *sys.argv, "--inside"])
    print(json.dumps(rehearse(options.store, options.wheelhouse, options.update), indent=1))
