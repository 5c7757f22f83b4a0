"""Parquet as other tools write and rewrite it."""

from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from mvalse_dist import InputError, MvalseWarning, read, write_parquet


def interleaved(Y):
    return np.ascontiguousarray(Y.T).view(float)


def parts(Y, real, imaginary):
    """Flat columns in text order, in which 10 comes before 2."""
    columns = {real.format(m): row.real for m, row in enumerate(Y)}
    columns |= {imaginary.format(m): row.imag for m, row in enumerate(Y)}
    return dict(sorted(columns.items()))


def structs(Y, real, imaginary):
    return [[{imaginary: z.imag, real: z.real} for z in row] for row in Y.T]


def lists(Y, kind):
    return {"iq": pa.array(interleaved(Y).tolist(), kind)}


LAYOUTS = {
    "fixed list": lambda Y: lists(Y, pa.list_(pa.float64(), 24)),
    "list": lambda Y: lists(Y, pa.list_(pa.float64())),
    "large list": lambda Y: lists(Y, pa.large_list(pa.float64())),
    "list pair": lambda Y: {"imag": Y.T.imag.tolist(), "real": Y.T.real.tolist()},
    "named pair": lambda Y: {"yRe": Y.T.real.tolist(), "yIm": Y.T.imag.tolist()},
    "struct list": lambda Y: {"y": structs(Y, "re", "im")},
    "r and i": lambda Y: {"y": structs(Y, "r", "i")},
    "list struct": lambda Y: {"y": [{"I": list(y.real), "Q": list(y.imag)} for y in Y.T]},
    "nested": lambda Y: {"y": interleaved(Y).reshape(30, 12, 2).tolist()},
    "flat": lambda Y: parts(Y, "re_{}", "im_{}"),
    "flat iq": lambda Y: parts(Y, "ch{}_i", "ch{}_q"),
    "flat capitals": lambda Y: parts(Y, "REAL{}", "Imag{}"),
    "flat dots": lambda Y: parts(Y, "ant{}.re", "ant{}.im"),
    "flat structs": lambda Y: {f"ch{m}": row for m, row in enumerate(structs(Y.T, "re", "im"))},
}
REWRITERS = {
    "pyarrow": lambda old, new: pq.write_table(pq.read_table(old), new, row_group_size=7),
    "pandas": lambda old, new: pd.read_parquet(old).to_parquet(new, index=True),
    "polars": lambda old, new: pl.read_parquet(old).write_parquet(new),
    "duckdb": lambda old, new: duckdb.sql(f"COPY (FROM '{old}') TO '{new}'"),
}


def saved(columns, name="a.parquet", **options):
    pq.write_table(pa.table(columns), name, **options)
    return name


@pytest.mark.parametrize("tool", REWRITERS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_from_every_tool(Y, load, layout, tool):
    others = {"time": pd.date_range("2024-01-01", periods=30), "id": range(30), "site": ["x"] * 30}
    REWRITERS[tool](saved(others | LAYOUTS[layout](Y)), "b.parquet")
    assert_array_equal(load("b.parquet"), Y)
    assert "columns ignored: 'time', 'id', 'site'" in read("b.parquet").notes[-1]


@pytest.mark.parametrize("tool", REWRITERS)
@pytest.mark.parametrize("kind", [np.asarray, np.real])
def test_our_store_stays_real_or_complex_after_a_rewrite(Y, load, tool, kind):
    write_parquet(kind(Y), "a.parquet")
    REWRITERS[tool]("a.parquet", "b.parquet")
    assert_array_equal(load("b.parquet"), kind(Y), strict=True)


def test_a_list_of_plain_floats_is_interleaved_if_it_can_be_and_says_so(Y, load):
    path = saved({"samples": interleaved(Y).tolist()})
    with pytest.warns(MvalseWarning, match="12 complex samples.*24 real samples.*--samples real"):
        assert_array_equal(load(path), Y)
    assert_array_equal(load(path, samples="interleaved"), Y)
    assert_array_equal(load(path, samples="real"), interleaved(Y).T, strict=True)
    odd = saved({"samples": Y[:11].real.T.tolist()})
    assert_array_equal(load(odd), Y[:11].real, strict=True)
    with pytest.raises(InputError, match="11 numbers a row, which cannot be interleaved"):
        read(odd, samples="interleaved")


def test_integers_decimals_and_tensors(Y, load):
    whole = np.round(Y * 1000)
    path = saved({"iq": list(interleaved(whole).astype(np.int16))})
    assert_array_equal(load(path), whole.astype(np.complex64), strict=True)
    duckdb.sql("COPY (SELECT [1.5, 2.0, -3.25, 4.0] AS iq) TO 'd.parquet'")
    assert_array_equal(load("d.parquet"), [[1.5 + 2j], [-3.25 + 4j]])
    tensor = pa.FixedShapeTensorArray.from_numpy_ndarray(interleaved(Y))
    assert_array_equal(load(saved({"iq": tensor})), Y)


def test_flat_real_columns_and_the_choice_of_columns(Y, load):
    path = saved({"t": range(30), "gain": [2.0] * 30} | {f"ch{m}": Y[m].real for m in range(12)})
    assert_array_equal(load(path), Y.real, strict=True)
    assert_array_equal(load(path, columns="ch*"), Y.real)
    assert_array_equal(load(path, columns=["ch3", "ch1"]), Y.real[[3, 1]])
    assert_array_equal(load(path, transpose=True), Y.real.T)
    with pytest.raises(InputError, match="no numeric column 'ch12'"):
        read(path, columns="ch12")


def test_one_column_is_a_recording(Y, load):
    path = saved({"time": np.arange(30.0), "I": Y[0].real, "Q": Y[0].imag}, row_group_size=4)
    assert_array_equal(load(path), Y[:1].T)
    assert_array_equal(load(path, segment=10), Y[0].reshape(3, 10).T)
    assert load(saved({"time": np.arange(30.0), "volts": Y[0].real})).shape == (30, 1)


def test_a_gap_in_the_numbering_warns(Y):
    with pytest.warns(MvalseWarning, match="skip from 'ch1' to 'ch3'.*--positions"):
        read(saved({f"ch{m}": Y[m].real for m in (0, 1, 3)}))


def test_a_folder_as_spark_and_hive_leave_it(Y, load):
    table = pa.table(LAYOUTS["list"](Y))
    for day in range(3):
        Path(f"store/day={5 * day}").mkdir(parents=True)
        name = f"store/day={5 * day}/" + ("part-0.snappy.parquet" if day else "000000_0")
        pq.write_table(table[10 * day : 10 * day + 10], name, store_schema=False)
    pq.write_table(table[:0], "store/day=5/part-1.snappy.parquet")
    Path("store/_temporary").mkdir()
    pq.write_table(table, "store/_temporary/part-9.parquet")
    for marker in ("_SUCCESS", "day=5/.part-0.snappy.parquet.crc", "README.md", "notes.txt"):
        Path("store", marker).write_text("x")
    assert_array_equal(load("store"), Y)
    assert "1 of the files have no rows" in read("store").notes
    Path("store/part-2.parquet").touch()
    with pytest.warns(MvalseWarning, match=r"0 bytes: .*part-2\.parquet"):
        assert_array_equal(load("store"), Y)


def test_a_folder_that_duckdb_partitioned(Y, load):
    saved(LAYOUTS["flat"](Y) | {"day": np.arange(30) // 2})
    duckdb.sql("COPY (FROM 'a.parquet') TO 'store' (FORMAT parquet, PARTITION_BY day)")
    assert_array_equal(load("store"), Y)


PLAIN = {"compression": "none", "use_dictionary": False}
ROW = [1.0, 2.0, 3.0, 4.0]


def test_files_whose_lists_differ_in_length_are_named(load):
    saved({"iq": [ROW, ROW]}, "a.parquet")
    saved({"iq": [ROW * 2, ROW * 2]}, "b.parquet")
    with pytest.raises(InputError, match=r"b\.parquet differs in width.* 8 items.* call for 4"):
        load(".")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"iq": [ROW, ROW, None]}, "null in row 2 .* of column 'iq'"),
        ({"iq": [None, ROW, ROW]}, "null .*in row 0"),
        ({"iq": [ROW, [1.0, None, 3.0, 4.0]]}, "null in row 1"),
        ({"iq": pa.array([ROW, [1, None, 3, 4]], pa.list_(pa.float32(), 4))}, "null in row 1"),
        ({"iq": pa.array([ROW, None, ROW], pa.list_(pa.float32(), 4))}, "null in row 1"),
        ({"ch0": [1.0, 2.0, 3.0], "ch1": [1.0, 2.0, None]}, "null in row 2 .* 'ch1'"),
        ({"iq": [ROW, ROW, ROW[:2], ROW]}, "ragged: a list in row 2 .* 2 items where 4"),
        ({"iq": [ROW, ROW[:2]]}, "ragged: a list in row 1"),
        ({"iq": [ROW, ROW[:2], ROW + ROW[:2]]}, "ragged: a list in row 1"),
        ({"re": [ROW, ROW], "im": [ROW[:3], ROW[:3]]}, "differs in width.*'im' have 3 items"),
        ({"iq": [[ROW, ROW], [ROW, ROW]]}, "have 4 items.* call for 2"),
        ({"a": [ROW], "b": [ROW]}, "'a', 'b'.*--columns"),
        ({"ch0": [ROW], "ch1": [ROW]}, "expected one list a row"),
        ({"re_0": [1.0], "im_0": [1.0], "re_1": [1.0]}, "'re_1' has no partner"),
        ({"snapshot": [0, 0], "sensor_id": [0, 1], "re": ROW[:2], "im": ROW[:2]}, "Pivot it"),
        ({"gains": [ROW], **parts(np.ones((2, 1)), "re{}", "im{}")}, "both lists.*--columns"),
        ({"y": [b"\0\1"], "z": ["1+2j"]}, "no numbers.*y: binary"),
        ({"iq": pa.array([], pa.list_(pa.float32()))}, "empty"),
    ],
)
def test_bad_tables_are_refused_with_the_file_and_row(load, columns, message):
    with pytest.raises(InputError, match=rf"a\.parquet.*{message}"):
        load(saved(columns, **PLAIN))
