"""Settings that every test shares."""

import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

# Without these, and the file in HOME below, Ray contacts outside addresses.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_USAGE_STATS_REPORT_URL"] = ""
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
os.environ.pop("RAY_ADDRESS", None)
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"  # nor may an S3 client look for credentials
# Ray's workers yield to every other process, and so would starve beside the other tests.
os.environ["RAY_worker_niceness"] = "0"  # noqa: SIM112

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "oldest_ray: CI runs it on the oldest supported Ray too")
    config.addinivalue_line("markers", "own_ray: it starts a Ray of its own")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Under --dist=loadgroup, start the shared Ray only once, and the others one at a time."""

    def group(item):
        if item.get_closest_marker("own_ray"):
            return "own_ray"
        return "users_ray" if "users_ray" in item.fixturenames else item.path.name

    items.sort(key=lambda item: group(item).endswith(".py"))  # those two take longest
    for item in items:
        item.add_marker(pytest.mark.xdist_group(group(item)))


@pytest.fixture(scope="session", autouse=True)
def temporary_home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    # A folder of its own, with a short path, keeps the tests off any other Ray on this machine.
    with pytest.MonkeyPatch.context() as patch, tempfile.TemporaryDirectory(dir="/tmp") as folder:
        patch.setenv("HOME", str(home))
        patch.setenv("RAY_TMPDIR", folder)
        yield home


@pytest.fixture(scope="session")
def users_ray(temporary_home):
    """A Ray with four CPUs that this process has joined, as a user would have. It takes seconds
    to start, so all tests share it, and must leave it as they found it."""
    import ray
    from ray.cluster_utils import Cluster

    head = {"num_cpus": 4, "include_dashboard": False}
    cluster = Cluster(initialize_head=True, head_node_args=head, shutdown_at_exit=False)
    ray.init(cluster.address, log_to_driver=False)
    yield cluster
    ray.shutdown()
    cluster.shutdown()


@pytest.fixture(scope="session")
def whole_session_bucket():
    from s3_support import open_bucket

    with open_bucket() as bucket:
        yield bucket


@pytest.fixture
def s3(whole_session_bucket):
    """`s3(key)` is a URI, with a secret, in a bucket on loopback. `s3.fail` makes it faulty."""
    yield whole_session_bucket
    whole_session_bucket.fail([])


@pytest.fixture(scope="session")
def cases():
    """The folder of recorded results and measured data, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip("the recorded cases are not beside this checkout")
    return folder
