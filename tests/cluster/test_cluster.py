"""The cluster configurations: both against Ray's schema, and cluster.yaml on real hosts."""

import json
import re
import subprocess
import sys
from pathlib import Path

import hosts
import pytest
import yaml
from ray.autoscaler._private.util import prepare_config, validate_config
from ray_support import snapshots

from mvalse_dist import fit, write_parquet

pytestmark = pytest.mark.own_ray

CHECKOUT = Path(__file__).resolve().parents[2]
Y = snapshots()


@pytest.mark.parametrize("name", ["cluster.yaml", "cluster-aws.yaml"])
def test_a_configuration_fits_the_schema_and_names_real_files(name):
    text = (CHECKOUT / name).read_text()
    config = prepare_config(yaml.safe_load(text))
    validate_config(config)
    scripts = re.findall(r"bash ~/mvalse/(\S+\.sh)", text)
    assert len(scripts) == 4
    for path in [*config["file_mounts"].values(), *scripts]:
        assert (CHECKOUT / path).exists()


@pytest.fixture(scope="module")
def steps(tmp_path_factory):
    if reason := hosts.obstacle():
        pytest.skip(reason)
    store = tmp_path_factory.mktemp("cluster") / "store"
    write_parquet(Y, store, files=4)
    command = [sys.executable, Path(__file__).with_name("rehearse.py"), store]
    steps = json.loads(subprocess.check_output(command))
    assert steps["up"]["status"] == 0, steps["up"]["output"]
    return steps


def printed_json(step):
    """The one JSON object among what `ray submit` printed."""
    assert step["status"] == 0, step["output"]
    start = re.search(r"^\{", step["output"], re.MULTILINE).start()
    return json.JSONDecoder().raw_decode(step["output"], start)[0]


def test_no_host_has_a_route_out(steps):
    for table in steps["routes"]:
        assert [line.split()[0] for line in table.splitlines()] == ["10.77.0.0/24"]


def test_the_job_gives_the_result_of_one_process(steps):
    result, expected = printed_json(steps["job"]), fit(Y)
    assert result["order"] == expected.order == 3
    assert result["frequencies"] == pytest.approx(expected.frequencies, rel=0, abs=1e-8)
    assert result["n_snapshots"] == Y.shape[1]


def test_its_actors_ran_on_every_node_and_are_gone(steps):
    probe = printed_json(steps["probe"])
    assert {address for address, _ in probe["actors"]} == set(steps["addresses"]), steps["monitor"]
    assert {state for _, state in probe["actors"]} == {"DEAD"}
    assert len(probe["actors"]) == printed_json(steps["job"])["workers"]
    assert "/mvalse/venv/" in probe["package"]


def test_a_store_on_the_head_alone_names_the_node_and_the_path(steps):
    assert steps["unseen"]["status"] != 0
    error = re.search(r"node (\S+) cannot see .*: (\S+) does not exist", steps["unseen"]["output"])
    assert error, steps["unseen"]["output"]
    assert error[1] in steps["addresses"][1:]
    assert error[2].startswith("/tmp/store/")


def test_ray_down_ends_ray_on_the_workers_too(steps):
    assert all(steps["running"])
    assert steps["down"]["status"] == 0
    assert steps["left"] == [[], [], []]
