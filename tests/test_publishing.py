"""A reader sees a whole store or refuses, whatever the writer met."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mvalse_dist import InputError, MvalseWarning, StorageError, read, write_parquet
from mvalse_dist.disk.storage import Place, locate

OLD, NEW, THIRD = np.random.default_rng(0).standard_normal((3, 4, 80)).view(complex)


@pytest.fixture
def uri(s3, tmp_path):
    return lambda key="": s3(f"{tmp_path.name}/store/{key}")


def keys(uri):
    return sorted(info.base_name for info in locate(uri()).listing() if info.is_file)


def which(path):
    values = read(path).load()
    stores = {"old": OLD, "new": NEW, "third": THIRD}
    return next((name for name, Y in stores.items() if np.array_equal(values, Y)), "a mixture")


@pytest.fixture
def before_each_step(monkeypatch):
    """Has `action(path)` called before each file that a writer writes, copies or deletes."""

    def install(action):
        busy = []

        def watch(method):
            def step(place, *arguments, **options):
                if not busy:
                    busy.append(True)
                    action((arguments[0] if method.__name__ == "hand_over" else place).path)
                    busy.clear()
                return method(place, *arguments, **options)

            monkeypatch.setattr(Place, method.__name__, step)

        for method in Place.write, Place.hand_over, Place.remove:
            watch(method)

    return install


def deletes(method, path):
    return method == "DELETE" or "?delete" in path


def test_a_role_that_may_not_delete_writes_a_store_but_replaces_none(s3, uri):
    s3.rule = lambda method, path: 403 if deletes(method, path) else None
    with pytest.warns(MvalseWarning, match="is written, but not tidied"):
        write_parquet(OLD, uri(), files=4)
    with pytest.raises(StorageError, match="left as it was: cannot delete"):
        write_parquet(NEW, uri(), files=4, overwrite=True)
    assert which(uri()) == "old"
    assert sum(key.startswith("part") for key in keys(uri)) == 4  # for other programs too
    with pytest.warns(MvalseWarning, match="hidden copy"):
        write_parquet(NEW, uri("own.parquet"))
    assert_array_equal(read(uri()).load(), np.hstack([NEW, OLD]))


def test_a_reader_at_each_step_of_an_overwrite_sees_one_store(uri, before_each_step):
    """A writer that is killed leaves one of the same states."""
    write_parquet(OLD, uri(), files=2)
    seen = []
    before_each_step(lambda _: seen.append((which(uri()), which(uri("*.parquet")))))
    write_parquet(NEW, uri(), files=2, overwrite=True)
    assert list(dict.fromkeys(seen)) == [("old", "old"), ("new", "new")]
    assert seen == sorted(seen, reverse=True)
    assert len(keys(uri)) == 2


@pytest.mark.parametrize("before", ["old", None])
def test_a_writer_that_is_cut_off_leaves_what_was_there_and_the_next_tidies(s3, uri, before):
    if before:
        write_parquet(OLD, uri(), files=2)
    s3.requests.clear()
    s3.rule = lambda *_: 403 if any("part-00002" in path for _, path in s3.requests) else None
    with pytest.raises(StorageError):
        write_parquet(NEW, uri(), files=4, overwrite=True)
    s3.rule = None
    assert sum(key.startswith("part") for key in keys(uri)) == (4 if before else 2)
    if before:
        assert which(uri()) == "old"
    else:
        with pytest.raises(InputError, match="empty"):
            read(uri())
    write_parquet(THIRD, uri(), overwrite=bool(before))
    assert which(uri()) == "third"
    assert sum(key.startswith("part") for key in keys(uri)) == 1


def test_old_files_that_cannot_be_deleted_are_not_read(s3, uri, monkeypatch):
    write_parquet(OLD, uri(), files=2)
    write_parquet(OLD, uri("own.parquet"))
    s3.rule = lambda method, path: 403 if method == "DELETE" and "/own" in path else None
    with pytest.warns(MvalseWarning, match="other programs will read the old files too"):
        write_parquet(NEW, uri(), files=2, overwrite=True)
    s3.rule = None
    assert which(uri()) == "new"
    write_parquet(THIRD, uri("z.parquet"))
    assert_array_equal(read(uri()).load(), np.hstack([NEW, THIRD]))

    listing = Place.listing

    def with_a_later_file(place):
        from pyarrow.fs import FileInfo

        return [
            FileInfo(i.path, i.type, mtime_ns=i.mtime_ns + 10**10, size=i.size)
            if i.base_name == "own.parquet"
            else i
            for i in listing(place)
        ]

    with monkeypatch.context() as patch, pytest.raises(InputError, match="written again since"):
        patch.setattr(Place, "listing", with_a_later_file)
        read(uri())
    write_parquet(THIRD, uri(), overwrite=True)
    assert len(keys(uri)) == 1


@pytest.mark.parametrize("at", ["part-00000", "part-00001", ".done"])
def test_of_two_writers_one_store_is_left(uri, at, before_each_step):
    write_parquet(OLD, uri())
    waiting = [at]

    def rival(path):
        if at in path and waiting and waiting.pop():
            write_parquet(THIRD, uri(), files=2, overwrite=True)

    before_each_step(rival)
    if at == "part-00001":
        with pytest.raises(StorageError, match="another write has taken its place"):
            write_parquet(NEW, uri(), files=2, overwrite=True)
    else:
        write_parquet(NEW, uri(), files=2, overwrite=True)
    assert which(uri()) == ("new" if at == "part-00000" else "third")
    assert len(keys(uri)) == 2


def test_a_listing_that_spans_an_overwrite_is_not_trusted(tmp_path, monkeypatch):
    write_parquet(OLD, tmp_path / "store")
    scandir = os.scandir

    def overtaken(folder):
        entries = list(scandir(folder))
        monkeypatch.undo()
        write_parquet(NEW, tmp_path / "store", files=4, overwrite=True)
        return entries

    monkeypatch.setattr(os, "scandir", overtaken)
    assert which(tmp_path / "store") == "new"


def test_parts_may_be_removed_and_stores_put_together(uri, s3, tmp_path):
    write_parquet(OLD, uri(), files=2)
    other = locate(s3(f"{tmp_path.name}/other"))
    write_parquet(NEW, s3(f"{tmp_path.name}/other"))
    locate(uri(keys(uri)[0])).remove()
    locate(uri(other.names()[0])).write((other / other.names()[0]).read())
    assert_array_equal(read(uri()).load(), np.hstack([NEW, OLD[:, 20:]]))


def test_the_marker_of_version_1_is_obeyed_and_a_newer_one_refused(uri):
    formats = Path(__file__).parent / "formats"
    marker = "_staging-1-0123abcd.done"
    locate(uri(marker.replace("done", "begun"))).write(b"")
    write_parquet(NEW, uri("part-00000-0123abcd.parquet"))
    locate(uri("part-00000.parquet")).write((formats / "v1" / "store.parquet").read_bytes())
    assert read(uri()).n_snapshots == 12
    locate(uri(marker)).write((formats / "v1" / marker).read_bytes())
    assert which(uri()) == "new"
    locate(uri(marker)).write(json.dumps({"version": 2}).encode(), overwrite=True)
    with pytest.raises(InputError, match="newer format"):
        read(uri())
