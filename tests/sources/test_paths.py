"""Folders, globs, lists and URIs."""

import os
import subprocess
import sys
from pathlib import Path
from threading import Barrier

import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from mvalse_dist import InputError, read, write_parquet
from mvalse_dist.disk.storage import locate


@pytest.fixture
def folder(Y):
    os.mkdir("data")
    for index, part in enumerate(np.split(Y, 15, axis=1)):
        np.save(f"data/part-{index}.npy", part)
    return Path("data").resolve()


def test_files_come_in_natural_order_and_lists_in_their_own(Y, load, folder):
    for data in ("data", "data/*.npy", "**/part-*", folder.as_uri(), f"file://{folder}/*.npy"):
        assert_array_equal(load(data), Y)
    assert_array_equal(load([folder / "part-1.npy", "data/part-0.npy"]), Y[:, [2, 3, 0, 1]])


def test_a_name_with_brackets_is_a_file_before_it_is_a_glob(Y, load):
    np.save("run[1].npy", Y)
    assert_array_equal(load("run[1].npy"), Y)


def test_a_file_given_twice_is_refused(folder):
    os.symlink(folder / "part-3.npy", "link.npy")
    for twice in (["data", "data/part-3.npy"], ["data/*", "data/*-3.npy"], ["data", "link.npy"]):
        with pytest.raises(InputError, match=r"given twice.*count double"):
            read(twice)


@pytest.mark.parametrize("path", ["nothing.parquet", "nothing/here", "nothing*.npy"])
def test_a_missing_path_is_named(path):
    with pytest.raises(FileNotFoundError, match="nothing"):
        read(path)


def test_formats_and_precisions_can_be_mixed_in_a_list(Y, load):
    write_parquet(Y.astype(np.complex64), "a.parquet")
    np.save("b.npy", Y)
    write_parquet(["a.parquet", "b.npy"], "both.parquet")
    assert_array_equal(load("both.parquet"), np.hstack([Y.astype(np.complex64), Y]))


@pytest.mark.parametrize(
    ("other", "rate", "message"),
    [
        (lambda Y: Y[:8], 1, r"differ in width: .*a\.parquet has 12 .*b\.parquet has 8"),
        (np.real, 1, r"a\.parquet is complex but .*b\.parquet is real"),
        (np.asarray, 2, "differ in sample rate.*--sample-rate"),
    ],
)
def test_files_that_do_not_belong_together_are_named(Y, other, rate, message):
    write_parquet(read(Y, sample_rate=1), "a.parquet")
    write_parquet(read(other(Y), sample_rate=rate), "b.parquet")
    with pytest.raises(InputError, match=message):
        read(".")


def test_folders_without_one_kind_of_data_are_explained(Y, load, folder):
    (folder / "labels.csv").write_text("1,2\n")
    with pytest.raises(InputError, match=r"several formats \(csv, npy\).*--format"):
        read(folder)
    assert_array_equal(load(folder, format="npy"), Y)
    with pytest.raises(InputError, match="no wav files"):
        read(folder, format="wav")
    (folder / "_delta_log").mkdir()
    with pytest.raises(InputError, match="is empty"):
        read(folder / "_delta_log")
    with pytest.raises(InputError, match="Delta table"):
        read(folder)


def test_the_content_or_the_user_names_a_format_that_the_extension_does_not(Y, load):
    write_parquet(Y, "a.parquet")
    os.rename("a.parquet", "a.data")
    assert_array_equal(load("a.data"), Y)
    np.savetxt("a.out", Y)
    with pytest.raises(InputError, match=r"cannot tell the format.*--format"):
        read("a.out")
    assert_array_equal(load("a.out", format="csv"), Y)
    with pytest.raises(InputError, match="must be one of"):
        read("a.out", format="text")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_and_not_waited_for():
    os.mkfifo("pipe.npy")
    with pytest.raises(InputError, match="pipe or a device"):
        read("pipe.npy")


def test_footers_are_read_at_the_same_time(Y, monkeypatch):
    write_parquet(Y, "store", files=9)
    together, open_file = Barrier(8, timeout=60), pq.ParquetFile

    def wait_for_the_others(stream, **options):
        if not stream.name.endswith("00000.parquet"):
            together.wait()
        return open_file(stream, **options)

    monkeypatch.setattr(pq, "ParquetFile", wait_for_the_others)
    assert read("store").n_snapshots == 30


def test_an_object_store_serves_folders_globs_and_files(Y, load, s3):
    def uri(key):
        return s3(f"paths/{key}")

    write_parquet(Y, "store", files=2)
    Path("store/_SUCCESS").touch()
    np.save("Y.npy", Y)
    for name in ("Y.npy", *(f"store/{name}" for name in os.listdir("store"))):
        locate(uri(name)).write(Path(name).read_bytes())
    for key in ("store", "store/", "st*/part-*.parquet", "Y.npy"):
        assert_array_equal(load(uri(key)), Y)
    source = read(uri("store"))
    locate(uri("store/part-00001.parquet")).remove()
    with pytest.raises(FileNotFoundError, match=r"^s3://bucket/paths/store/part-00001\.parquet"):
        list(source.blocks())
    with pytest.raises(FileNotFoundError, match=r"^s3://bucket/paths/nothing does not exist"):
        read(uri("nothing"))


def test_an_unknown_scheme_is_refused():
    with pytest.raises(InputError, match="cannot reach nonsense://store"):
        read("nonsense://store")


def test_reading_an_array_file_imports_no_other_format(folder):
    script = "import sys, mvalse_dist; mvalse_dist.read('data'); print(*sys.modules)"
    modules = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not modules & {"pyarrow", "ray", "matplotlib", "scipy.io", "h5py", "sigmf"}
