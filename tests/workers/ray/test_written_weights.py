"""Weights written back to Parquet, on a disk and behind an S3 interface."""

import numpy as np
import pytest
from pyarrow import fs
from ray_support import Watched, assert_same_fit, snapshots

from mvalse_dist import fit, write_parquet
from mvalse_dist.disk.storage import escape_secret
from mvalse_dist.errors import InputError
from mvalse_dist.sources import read
from mvalse_dist.workers import weights
from mvalse_dist.workers.weights import write_weights

Y = snapshots()
FILTER = np.linalg.pinv(np.exp(1j * np.outer(np.arange(len(Y)), [-2.0, 0.4, 1.3])))
BAD = np.where(np.arange(Y.shape[1]) == 450, np.nan, Y)


def stored(path):
    return np.hstack([block.values for block in read(path).blocks()])


@pytest.fixture(params=["disk", "s3"])
def target(request, tmp_path):
    if request.param == "disk":
        return (tmp_path / "weights").as_uri()
    return request.getfixturevalue("s3")(f"{tmp_path.name}/weights")


def files_around(uri):
    filesystem, path = fs.FileSystem.from_uri(escape_secret(uri))
    around = fs.FileSelector(path.rpartition("/")[0], allow_not_found=True, recursive=True)
    return sorted(info.path for info in filesystem.get_file_info(around) if info.is_file)


def test_many_files_read_back_in_snapshot_order(target, monkeypatch):
    monkeypatch.setattr(weights, "_FILE_BYTES", 2400)
    write_weights(read(Y), FILTER, target)
    assert len(files_around(target)) == 12
    np.testing.assert_allclose(stored(target), FILTER @ Y, atol=1e-12)


def test_a_single_line(tmp_path):
    write_weights(read(Y), FILTER[:1], tmp_path / "weights")
    np.testing.assert_allclose(stored(tmp_path / "weights"), FILTER[:1] @ Y, atol=1e-12)


def test_a_store_is_replaced_only_when_asked_and_only_by_a_whole_one(target):
    write_weights(read(Y), FILTER, target)
    before = files_around(target)
    with pytest.raises(InputError, match="exists") as refusal:
        write_weights(read(Y), FILTER, target)
    assert "hush" not in str(refusal.value)
    with pytest.raises(InputError, match="snapshot 450"):
        write_weights(read(BAD), FILTER, target, overwrite=True)
    assert files_around(target) == before

    write_weights(read(Y[:, :50]), FILTER, target, overwrite=True)
    np.testing.assert_allclose(stored(target), FILTER @ Y[:, :50], atol=1e-12)


def test_other_files_are_never_replaced(target):
    filesystem, path = fs.FileSystem.from_uri(escape_secret(target))
    filesystem.create_dir(path)
    filesystem.open_output_stream(f"{path}/notes.txt").close()
    with pytest.raises(InputError, match=r"notes\.txt"):
        write_weights(read(Y), FILTER, target, overwrite=True)


@pytest.mark.parametrize(
    ("weight_filter", "cause"), [(FILTER[:0], "no lines"), (FILTER[:, :5], "the fit had 5")]
)
def test_a_filter_that_cannot_be_applied(tmp_path, weight_filter, cause):
    with pytest.raises(InputError, match=cause):
        write_weights(read(Y), weight_filter, tmp_path / "weights")
    assert not list(tmp_path.iterdir())


def test_an_actor_killed_while_it_writes(users_ray, tmp_path):
    source, target = Watched(Y, tmp_path, deaths=1), tmp_path / "weights"
    write_weights(source, FILTER, target, workers=2)
    assert source.passes() == [0, 300, 300]
    assert len(list(target.iterdir())) == 2
    np.testing.assert_allclose(stored(target), FILTER @ Y, atol=1e-12)


def test_a_failure_on_an_actor_leaves_nothing(users_ray, tmp_path):
    with pytest.raises(InputError, match="snapshot 450"):
        write_weights(read(BAD), FILTER, tmp_path / "weights", workers=2)
    assert not list(tmp_path.iterdir())


def test_actors_fit_a_store_on_s3_and_write_its_weights_there(users_ray, s3):
    write_parquet(Y, s3("store"), files=3)
    result = fit(s3("store"), workers=2)
    assert result.workers == 2
    assert_same_fit(result, fit(Y))
    write_weights(read(s3("store")), FILTER, s3("weights"), workers=2)
    np.testing.assert_allclose(stored(s3("weights")), FILTER @ Y, atol=1e-12)
