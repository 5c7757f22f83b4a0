"""Our own stores: writing, splitting, the fast page reader, and files that go bad."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from mvalse_dist import InputError, fit, read, write_parquet
from mvalse_dist.simulate import Simulation
from mvalse_dist.sources.formats.parquet import source as parquet_source

PLAIN = {"compression": "none", "use_dictionary": False, "data_page_version": "1.0"}


def counting(n_snapshots, n_sensors=8):
    """Each snapshot's real part is its number."""
    return (np.arange(n_snapshots) + 1j * np.arange(n_sensors)[:, None]).astype(np.complex64)


def table_of(values):
    numbers = np.ascontiguousarray(values.T).view(values.real.dtype)
    return pa.table({"iq": pa.FixedSizeListArray.from_arrays(numbers.ravel(), numbers.shape[1])})


@pytest.mark.parametrize(
    ("dtype", "stored"), [("c8", "c8"), (">c16", "c16"), ("f4", "f4"), ("i2", "f4"), ("i4", "f8")]
)
@pytest.mark.parametrize(("path", "files"), [("a.parquet", 1), ("store", 1), ("store", 11)])
def test_a_store_keeps_values_realness_and_rate(Y, load, dtype, stored, path, files):
    values = (Y if "c" in dtype else Y.real * 1000).astype(dtype)
    write_parquet(read(values, sample_rate=400), path, files=files)
    assert_array_equal(load(path), values.astype(stored), strict=True)
    assert read(path).sample_rate == 400
    assert Path(path).is_file() if path == "a.parquet" else len(os.listdir(path)) == files


def test_a_store_is_not_doubted_for_its_shape(load):
    for shape in [(1, 50), (10_000, 2)]:
        write_parquet(read(np.ones(shape), transpose=False), "a.parquet", overwrite=True)
        assert load("a.parquet").shape == shape


def test_a_store_can_be_rewritten_onto_itself(Y, load):
    write_parquet(Y, "store", files=100)
    with pytest.raises(InputError, match="--overwrite"):
        write_parquet("store", "store")
    write_parquet("store", "store", files=2, overwrite=True)
    assert len(os.listdir("store")) == 2
    assert_array_equal(load("store"), Y)


def test_a_failed_write_leaves_nothing():
    pq.write_table(pa.table({"iq": [[1.0, 2, 3, 4]] * 9 + [None]}), "bad.parquet", row_group_size=2)
    with pytest.raises(InputError, match="null in row 9"):
        write_parquet("bad.parquet", "store", files=3)
    assert os.listdir() == ["bad.parquet"]


@pytest.mark.parametrize(
    ("path", "files", "message"), [("s", 0, "files must be"), ("s.npy", 1, "Parquet, not npy")]
)
def test_bad_destinations_are_refused(Y, path, files, message):
    with pytest.raises(InputError, match=message):
        write_parquet(Y, path, files=files)


def test_a_newer_format_is_refused(Y):
    about = {"mvalse_dist": json.dumps({"version": 3})}
    pq.write_table(table_of(Y).replace_schema_metadata(about), "a.parquet")
    with pytest.raises(InputError, match=r"format version 3.*upgrade"):
        read("a.parquet")


@pytest.mark.parametrize(
    ("options", "fast"),
    [
        (PLAIN, True),
        ({**PLAIN, "data_page_size": 1000, "write_page_checksum": True}, True),
        ({**PLAIN, "data_page_version": "2.0"}, False),
        ({**PLAIN, "use_byte_stream_split": True}, False),
        ({**PLAIN, "use_dictionary": True}, False),
        ({**PLAIN, "compression": "snappy"}, False),
    ],
)
def test_only_plain_pages_bypass_pyarrow_and_rows_keep_their_numbers(monkeypatch, options, fast):
    values = counting(50_000)
    table = table_of(values).add_column(0, "where", pa.array([{"x": 1.0, "y": 2.0}] * 50_000))
    pq.write_table(table, "a.parquet", row_group_size=30_000, write_page_index=True, **options)
    pages, read_page = [], parquet_source.read_page
    monkeypatch.setattr(parquet_source, "read_page", lambda *a: pages.append(a) or read_page(*a))
    blocks = [block for piece in read("a.parquet").split(7) for block in piece.blocks()]
    assert_array_equal(np.hstack([block.values for block in blocks]), values)
    assert all(block.first == block.values[0, 0].real for block in blocks)
    assert bool(pages) == fast


def test_our_own_stores_take_the_fast_way(monkeypatch, load):
    values = counting(130_000, 33)
    write_parquet(values, "a.parquet")
    assert pq.read_metadata("a.parquet").num_row_groups == 2
    monkeypatch.delattr(parquet_source.Layout, "numbers")
    assert_array_equal(load("a.parquet"), values)


@pytest.mark.parametrize("parts", [1, 2, 7, 32, 5000])
def test_splits_are_balanced_by_rows_however_the_files_are_cut(parts):
    values, edges = counting(3000), [0, 1, 40, 2500, 2990, 3000]
    os.mkdir("store")
    for index in range(5):
        table = table_of(values[:, edges[index] : edges[index + 1]])
        pq.write_table(table, f"store/part-{index}.parquet")
    pieces = read("store").split(parts)
    lengths = np.array([piece.n_snapshots for piece in pieces])
    assert (len(pieces), lengths.sum()) == (min(parts, 3000), 3000)
    assert abs(lengths - lengths.mean()).max() <= lengths.mean() / 5 + 1
    index = len(pieces) // 2
    assert next(pieces[index].blocks()).values[0, 0] == lengths[:index].sum()


def test_a_cut_moves_to_a_row_group_nearby():
    pq.write_table(table_of(counting(1000)), "a.parquet", row_group_size=480)
    assert [piece.n_snapshots for piece in read("a.parquet").split(2)] == [480, 520]


def test_a_piece_holds_only_its_own_absolute_paths(monkeypatch, tmp_path):
    write_parquet(counting(40_000), "store", files=20)
    message = pickle.dumps(read("store").split(20)[3])
    assert len(message) < 2500
    monkeypatch.chdir(tmp_path.parent)
    assert next(pickle.loads(message).blocks()).values[0, 0] == 6000


def test_a_bad_value_is_reported_by_file_and_row():
    values = counting(3000)
    values[5, 2345] = np.nan
    write_parquet(values, "store", files=3)
    with pytest.raises(InputError, match=r"part-00002\.parquet has NaN in snapshot 345.*sensor 5"):
        fit("store")


@pytest.mark.parametrize("place", [4, 5000, -6])
def test_a_corrupt_file_is_named_and_not_skipped(load, place):
    write_parquet(counting(900), "store", files=3)
    path = Path("store/part-00001.parquet")
    content = bytearray(path.read_bytes())
    content[place] ^= 0x55
    path.write_bytes(content)
    with pytest.raises(InputError, match=r"part-00001\.parquet cannot be read as Parquet"):
        load("store")


@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
def test_no_damaged_byte_changes_the_values_unnoticed():
    values = counting(5, 3)
    write_parquet(values, "a.parquet")
    content = Path("a.parquet").read_bytes()
    for place in range(len(content)):
        damaged = bytearray(content)
        damaged[place] ^= 2
        Path("a.parquet").write_bytes(damaged)
        try:
            assert_array_equal(read("a.parquet").load(), values)
        except InputError as error:
            assert "a.parquet" in str(error)


def rewrite(path):
    """The same size, and a later time even where the clock is coarse."""
    before = os.stat(path)
    Path(path).write_bytes(Path(path).read_bytes())
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns + 10**9))


@pytest.mark.parametrize("name", ["a.parquet", "a.npy"])
@pytest.mark.parametrize("started", [False, True])
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (os.remove, FileNotFoundError, "does not exist"),
        (lambda path: os.truncate(path, 1000), InputError, "changed.*to 1,000 bytes"),
        (rewrite, InputError, "changed.*modification time"),
    ],
)
def test_a_file_that_changes_after_planning_is_named(name, started, change, error, message):
    values = counting(60_000)
    write_parquet(values, name) if name == "a.parquet" else np.save(name, values)
    blocks = read(name).blocks()
    if started:
        next(blocks)
    change(name)
    with pytest.raises(error, match=f"{name} {message}"):
        list(blocks)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_memory_does_not_grow_with_a_row_group():
    table = table_of(Simulation([1], 64, 2**13).load())
    for name, copies in (("small.parquet", 4), ("large.parquet", 64)):
        pq.write_table(pa.concat_tables([table] * copies), name, use_dictionary=False)
    assert pq.read_metadata("large.parquet").num_row_groups == 1
    script = """
import re, mvalse_dist
for name in ("small.parquet", "large.parquet"):
    for block in mvalse_dist.read(name).blocks(): pass
    print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
    small, large = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert (large - small) * 1024 < os.path.getsize("large.parquet") / 4
    os.remove("large.parquet")
