"""A Ray of our own, for users who have none.

A child process keeps it. Started in the user's process, Ray would move that to another process
group, out of reach of Ctrl-C, and would need its HOME changed. The child ends Ray when its input
closes, so nothing is left behind even if the user's process is killed.
"""

import os
import secrets
import shutil
import site
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mvalse_dist.errors import WorkerError
from mvalse_dist.workers.ray import internals

HOME = "USERPROFILE" if sys.platform == "win32" else "HOME"

_READY = "address: "
# Ray's sockets lie in its folder, and a socket's whole path must fit in about 100 bytes.
_LONGEST_TEMP = 20


@contextmanager
def private_ray(cpus: int) -> Iterator[None]:
    """Start a Ray on loopback that contacts nobody, and connect this process to it."""
    # The mode too, since the user's may be "disabled", and not every version has it on by default.
    authentication = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    too_long = os.name == "posix" and len(tempfile.gettempdir()) > _LONGEST_TEMP
    with tempfile.TemporaryDirectory(
        prefix="mvalse", dir="/tmp" if too_long else None, ignore_cleanup_errors=True
    ) as folder:
        # Ray asks cloud metadata services where it runs, unless HOME holds this file.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}")
        with (
            tempfile.TemporaryFile("w+") as log,
            subprocess.Popen(
                [sys.executable, "-m", __name__, str(cpus), folder],
                env=_environment(folder) | authentication,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                text=True,
                start_new_session=True,
            ) as keeper,
        ):
            assert keeper.stdout is not None
            try:
                ready = next((line for line in keeper.stdout if line.startswith(_READY)), None)
                if ready is None:
                    log.seek(0)
                    raise WorkerError(f"Ray did not start:\n{log.read()[-2000:]}")
                with internals.connected(ready.removeprefix(_READY).strip(), authentication):
                    yield
            finally:
                keeper.communicate("stop\n")  # a fork of this process may hold the pipe open


def _environment(folder: str) -> dict[str, str]:
    return os.environ | {
        HOME: folder,
        "PYTHONUSERBASE": site.getuserbase(),  # which would otherwise follow HOME
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name: listen on loopback only
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
    }


def _keep(cpus: int, folder: str) -> None:
    try:
        with internals.serving(cpus, folder) as address:
            print(_READY + address, flush=True)
            sys.stdin.readline()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _keep(int(sys.argv[1]), sys.argv[2])
