"""The package as users get it: from a wheel or a git URL, far from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP = sys.executable, "-m", "pip", "--quiet"
OFFLINE = "--no-deps", "--no-index", "--no-build-isolation"


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def project(tmp_path):
    """A copy, since building leaves files behind."""
    copy = tmp_path / "project"
    for name in "mvalse_dist", "driver", "workers", "benchmarks":
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(project):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", project / "dist", project)
    return next((project / "dist").glob("*.whl"))


def git_url(project):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = "git", "-C", project, "-c", "user.name=test", "-c", "user.email=test@localhost"
    for command in ["init"], ["add", "."], ["commit", "--message", "Test"]:
        run(*git, *command)
    return f"git+{project.as_uri()}"


@pytest.mark.parametrize(
    ("package", "workers"), [pytest.param(wheel, 1, marks=pytest.mark.own_ray), (git_url, 0)]
)
def test_the_demo_runs_beside_the_users_own_driver(package, workers, project, tmp_path):
    site, folder = tmp_path / "site", tmp_path / "user"
    run(*PIP, "install", *OFFLINE, "--target", site, package(project))
    assert {path.name for path in site.iterdir() if path.suffix != ".dist-info"} == {
        "bin",
        "mvalse_dist",
    }
    assert (site / "mvalse_dist" / "py.typed").exists()

    folder.mkdir()
    for name in "driver.py", "workers.py":
        (folder / name).write_text("raise SystemExit('the file of the user was imported')")
    # With a temporary folder of its own, the demo cannot find the Ray of other tests.
    environment = os.environ | {"PYTHONPATH": str(site), "RAY_TMPDIR": str(folder)}
    as_user = {"cwd": folder, "env": environment}
    where = run(sys.executable, "-c", "import mvalse_dist as m; print(m.__file__)", **as_user)
    assert Path(where.strip()).is_relative_to(site)
    demo = site / "bin" / "mvalse-dist", "demo", "--json", f"--workers={workers}"
    result = json.loads(run(*demo, **as_user))
    assert (result["order"], result["workers"]) == (3, workers)
