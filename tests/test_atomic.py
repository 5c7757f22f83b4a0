"""Writes finish or leave no trace."""

import os

import pytest

from mvalse_dist import InputError
from mvalse_dist.disk.atomic import atomic_path


def make_store(path, name):
    path.mkdir()
    (path / name).write_text("rows")


def test_a_file_appears_only_when_it_is_complete(tmp_path):
    with atomic_path(tmp_path / "a.png") as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".png"
        assert not (tmp_path / "a.png").exists()
    assert os.listdir(tmp_path) == ["a.png"]


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_store_and_nothing_else(tmp_path, error):
    make_store(tmp_path / "store", "old.parquet")
    with pytest.raises(error), atomic_path(tmp_path / "store", overwrite=True) as temporary:
        make_store(temporary, "new.parquet")
        raise error
    assert [path.name for path in tmp_path.rglob("*")] == ["store", "old.parquet"]


def test_a_store_or_an_empty_folder_is_replaced_whole(tmp_path):
    (tmp_path / "store").mkdir()
    for name, overwrite in (("old.parquet", False), ("new.parquet", True)):
        with atomic_path(tmp_path / "store", overwrite=overwrite) as temporary:
            make_store(temporary, name)
        assert [path.name for path in tmp_path.rglob("*")] == ["store", name]


def test_a_file_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(InputError, match="--overwrite"), atomic_path(tmp_path / "a") as temporary:
        temporary.write_text("ours")
        (tmp_path / "a").write_text("theirs")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["theirs"]


def test_a_folder_of_other_files_is_never_replaced(tmp_path):
    make_store(tmp_path / "work", "thesis.tex")
    with pytest.raises(InputError, match=r"holds thesis\.tex"):
        atomic_path(tmp_path / "work", overwrite=True).__enter__()


def test_places_that_cannot_be_written_are_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        atomic_path(tmp_path / "no" / "a").__enter__()
    with pytest.raises(InputError, match="give a local path"):
        atomic_path("scheme://bucket/a").__enter__()
