"""Machines made of Linux namespaces, on a network of their own with no route out.

Each has its own processes, name, HOME and /tmp, so `ray stop` on one cannot reach any other.
Call `build` only inside `SANDBOX`, whose end takes all of them away.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

SANDBOX = ["unshare", "--net", "--pid", "--mount", "--fork", "--kill-child", "--mount-proc"]
CPUS = 2  # as Ray sees each host, on a machine of any size
LOGIN = "tester"
KEY = ".ssh/mvalse_cluster"
SHARED = Path("/run/shared")  # every host sees this, as it would a network file system

_SSHD = "/usr/sbin/sshd"
_PROGRAMS = ["unshare", "nsenter", "ip", "ssh", "ssh-keygen", "rsync", "pgrep", _SSHD]


def obstacle():
    """Why hosts cannot be built here, or None."""
    if missing := [program for program in _PROGRAMS if not shutil.which(program)]:
        return f"needs {', '.join(missing)} (Debian: iproute2 openssh-server procps rsync)"
    probe = "ip link add bridge0 type bridge && ip link add v0 type veth && mount -t tmpfs x /run"
    trial = subprocess.run([*SANDBOX, "sh", "-c", probe], capture_output=True, text=True)
    return f"needs root, with namespaces: {trial.stderr.strip()}" if trial.returncode else None


@dataclass(frozen=True)
class Host:
    name: str
    address: str
    home: Path
    pid: int

    def run(self, command, timeout=600):
        """Run a shell command as someone logged in there would. Both streams come as stdout."""
        enter = ["nsenter", f"--target={self.pid}", "--net", "--pid", "--mount", "--uts"]
        return subprocess.run(
            [*enter, "bash", "--login", "-c", f"cd && {command}"],
            env={"HOME": str(self.home), "PATH": os.defpath, "LANG": "C.UTF-8"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=timeout,
        )


def build(names, wheelhouse=None):
    """A host with sshd for each name. The first holds a key to all of them.

    There is no package index. Hosts have only Python and install from `wheelhouse`; without one,
    they find this environment's libraries, but not the project, already installed.
    """
    if os.getpid() != 1:
        raise RuntimeError("hosts can be built only by the first process of a sandbox")
    _sh("mount -t tmpfs tmpfs /run && mkdir /run/sshd /run/bin /run/site /run/wheels", SHARED)
    _sh("ip link add bridge0 type bridge && ip link set bridge0 up")
    for key in ("/run/host_key", "/run/login_key"):
        _sh("ssh-keygen -q -t ed25519 -N '' -f", key)
    Path("/run/bin/python3").symlink_to(os.path.realpath(sys.executable))
    preinstalled = _lend_libraries()
    offline = "export PIP_CONFIG_FILE=/dev/null PIP_NO_INDEX=1 PIP_FIND_LINKS=/run/wheels\n"
    if wheelhouse:
        _sh("mount --bind", wheelhouse, "/run/wheels")
    profiles = [preinstalled] + [offline + ("" if wheelhouse else preinstalled)] * len(names[1:])
    hosts = [
        _boot(name, f"10.77.0.{number}", profile)
        for number, (name, profile) in enumerate(zip(names, profiles, strict=True), 1)
    ]
    shutil.copy("/run/login_key", hosts[0].home / KEY)
    return hosts


def _lend_libraries():
    """The lines of a login profile that give a host this environment's libraries and `ray`."""
    _sh("mount --bind -o ro", sysconfig.get_path("purelib"), "/run/site")
    Path("/run/lent/bin").mkdir(parents=True)
    for entry in Path("/run/site").iterdir():
        if "mvalse" not in entry.name and entry.name != "bin":
            Path("/run/lent", entry.name).symlink_to(entry)
    ray = Path("/run/lent/bin/ray")
    ray.write_text("#!/usr/bin/env python3\nfrom ray.scripts.scripts import main\nmain()\n")
    ray.chmod(0o755)
    # pip reads this variable the wrong way round: 0 builds with the setuptools at hand.
    return "export PYTHONPATH=/run/lent PATH=$PATH:/run/lent/bin PIP_NO_BUILD_ISOLATION=0\n"


def _boot(name, address, profile):
    root = Path("/run/hosts", name)
    home = root / "home"
    (home / ".ssh").mkdir(parents=True)
    (home / ".bashrc").touch()
    profile = f"""export PATH=/run/bin:/usr/bin:/bin
        export RAY_worker_niceness=0
        export RAY_OVERRIDE_RESOURCES='{{"CPU": {CPUS}}}'
        {profile}"""
    (home / ".bash_profile").write_text(profile)
    (root / "passwd").write_text(
        f"{LOGIN}:*:0:0::{home}:/bin/bash\nsshd:*:100:65534::/run/sshd:/usr/sbin/nologin\n"
    )
    (root / "hosts").write_text(f"127.0.0.1 localhost\n{address} {name}\n")
    (root / "sshd_config").write_text(
        f"HostKey /run/host_key\nAuthorizedKeysFile /run/login_key.pub\nPidFile {root}/sshd.pid\n"
        "StrictModes no\nPasswordAuthentication no\n"
    )
    script = f"""set -e
        echo {name} > /proc/sys/kernel/hostname
        mount --bind {root}/passwd /etc/passwd
        mount --bind {root}/hosts /etc/hosts
        mount -t tmpfs tmpfs /tmp
        mount -t tmpfs tmpfs /dev/shm
        ip link set lo up
        ip link add eth0 type veth peer name {name} netns /proc/self/fd/9
        ip address add {address}/24 dev eth0
        ip link set eth0 up
        {_SSHD} -f {root}/sshd_config
        while :; do sleep 1000; done"""  # this shell collects orphans, as init does
    outer = f'exec 9</proc/self/ns/net; exec {" ".join(SANDBOX)} --uts bash -c "$0"'
    starter = subprocess.Popen(["bash", "-c", outer, script])
    while not (root / "sshd.pid").exists():
        if starter.poll() is not None:
            raise RuntimeError(f"host {name} did not start")
        time.sleep(0.05)
    _sh(f"ip link set {name} master bridge0 up")
    (init,) = psutil.Process(starter.pid).children()
    return Host(name, address, home, init.pid)


def _sh(command, *arguments):
    subprocess.run(["sh", "-c", f'{command} "$@"', "sh", *arguments], check=True)
