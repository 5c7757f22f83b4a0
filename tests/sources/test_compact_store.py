"""Stores of version 2: samples of 16 bits, and rows at uneven positions."""

import json
import os
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from mvalse_dist import InputError, read, write_parquet
from mvalse_dist.cli import main

STORED = Path(__file__).parents[1] / "formats" / "v2"


def version(path):
    return json.loads(pq.read_schema(path).metadata[b"mvalse_dist"])["version"]


def radio(dtype="ci16", size=2**16):
    """A recording that reaches both ends of its type's range."""
    content = b"\x00\x80\xff\x7f\x00\x00\xff\xff" + np.random.default_rng(0).bytes(size - 8)
    Path("a.raw").write_bytes(content)
    return read("a.raw", dtype=dtype, segment=16)


@pytest.mark.parametrize(
    ("dtype", "column"),
    [("ci16", "iq_q15"), ("cu16_be", "iq_q15"), ("ri16", "real_q15"), ("cu8", "iq_q7")],
)
def test_a_recording_keeps_its_bits_in_half_the_space(load, dtype, column):
    source = radio(dtype)
    write_parquet(source, "store", files=3)
    write_parquet("store", "small.parquet")
    assert main(["convert", "store", "floats.parquet", "--no-compact"]) == 0
    for path in "store", "small.parquet", "floats.parquet":
        assert_array_equal(load(path), source.load(), strict=True)
    assert pq.read_schema("small.parquet").names == [column]
    assert os.path.getsize("small.parquet") < 0.51 * os.path.getsize("floats.parquet")
    assert (version("small.parquet"), version("floats.parquet")) == (2, 1)


def test_an_array_of_integers_keeps_its_values(load):
    values = np.arange(-(2**15), 2**15, dtype="i2").reshape(8, -1)
    write_parquet(values, "a.parquet")
    assert pq.read_schema("a.parquet").names == ["real_q0"]
    assert_array_equal(load("a.parquet"), values)


def test_a_value_beyond_16_bits_is_never_rounded(Y):
    with pytest.raises(InputError, match="do not fit 16 bits"):
        write_parquet(read(Y).replace(quantum=1.0), "a.parquet")
    assert not os.listdir()


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda: pd.read_parquet("a.parquet").to_parquet("b.parquet"),
        lambda: pl.read_parquet("a.parquet").write_parquet("b.parquet"),
        lambda: duckdb.sql("copy (from 'a.parquet') to 'b.parquet'"),
    ],
)
def test_a_rewrite_by_another_tool_keeps_the_values(load, rewrite):
    write_parquet(radio(), "a.parquet")
    rewrite()
    assert_array_equal(load("b.parquet"), load("a.parquet"))


@pytest.mark.parametrize("bad", [None, b"1234"])
def test_a_row_of_another_length_is_named(load, bad):
    pq.write_table(pa.table({"iq_q15": [b"12345678"] * 5 + [bad]}), "a.parquet")
    with pytest.raises(InputError, match=r"a\.parquet has . bytes in row 5"):
        load("a.parquet")


@pytest.mark.parametrize(
    ("known", "expected"),
    [
        ({"temporal": True, "carrier": 440.0, "centre": 1e9}, 1),
        ({"sample_rate": 0.5, "time_unit": "day", "rate_error": 1e-3, "carrier": 0.0}, 1),
        ({"positions": np.arange(12) ** 2}, 2),
        ({"positions": np.arange(12) ** 1.5}, 2),
    ],
)
def test_a_store_keeps_what_is_known_of_its_rows(Y, known, expected):
    write_parquet(read(Y).replace(**known), "store", files=2)
    for name, value in known.items():
        assert_array_equal(getattr(read("store"), name), value, strict=True)
    assert version("store/part-00000.parquet") == expected


def test_the_callers_word_on_time_wins_over_a_stores(Y):
    known = read(Y, sample_rate=4).replace(time_unit="unit of t", rate_error=0.01)
    write_parquet(known, "a.parquet")
    for options, expected in (
        ({}, (4, "unit of t", 0.01)),
        ({"sample_rate": 5}, (5, None, 0)),
        ({"time_unit": "ms"}, (4000, None, 0.01)),
        ({"time_unit": "day"}, (4 / 86_400, "day", 0.01)),
    ):
        source = read("a.parquet", **options)
        assert (source.sample_rate, source.time_unit, source.rate_error) == expected
    write_parquet(read(Y, sample_rate=4), "b.parquet")
    with pytest.raises(InputError, match="has its rate in Hz"):
        read("b.parquet", time_unit="ms")


def test_the_stored_file_of_version_2_opens_whole():
    source = read(STORED / "store.parquet")
    counts = np.arange(-24, 24).reshape(6, 8) * 1000.0
    assert_array_equal(source.load(), counts.view(complex).T / 2**15)
    assert_array_equal(source.positions, [0, 1, 3, 7])
    assert (source.sample_rate, source.temporal, source.centre) == (1000, True, 1e8)
