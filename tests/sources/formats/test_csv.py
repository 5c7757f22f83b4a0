"""CSV as programs, spreadsheets and people write it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvalse_dist import InputError, MvalseWarning, read
from mvalse_dist.sources.formats import decoding

MATRIX = [[1.5 + 2j, -3 - 0.25j, 1234.5], [4j, 5 - 6j, -7 + 8j]]
PLAIN = "1.5+2j,-3-0.25j,1234.5\n4j,5-6j,-7+8j\n"
PAIRS = "re_0,im_0,re_1,im_1\n1.5,2,0,4\n-3,-0.25,5,-6\n1234.5,0,-7,8\n"


def saved(text, encoding="utf-8"):
    Path("data.csv").write_bytes(text.encode(encoding))
    return "data.csv"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("j", "i"),
        PLAIN.replace("-", "−"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("\n", ",,\r\n,,,,\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("1234.5", '"1,234.5"'),
        PLAIN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
        "sep=|\n" + PLAIN.replace(",", "|"),
        "Run 4 of 12\nRate,400\n\n" + PLAIN + "End of export\n",
        "# a comment\n" + PLAIN,
        "1.5 + 2i  -3 - 0.25i  1234.5 + 0i\n0 + 4i  5 - 6i  -7 + 8i\n",
        "(1.5+2j), (-3+-0.25j), (1234.5+0j)\n4im, 5-j6, -7+8*I\n",
        PAIRS,
        PAIRS.upper(),
        PAIRS.replace(",", ";").replace(".", ","),
        PAIRS.replace("re_0,im_0,re_1,im_1", "ch0_I,ch0_Q,ch1_I,ch1_Q"),
        PAIRS.replace("re_0,im_0,re_1,im_1", "real,imag,real,imag"),
        PAIRS.replace("im_1\n", "im_1\nV,V,V,V\n"),
        "# " + PAIRS,
        "Messung vom 31.01.2024,,,\n,,,\n" + PAIRS + "Total,1.75,-2,6\n",
    ],
)
def test_every_spelling_gives_the_same_matrix(load, text):
    assert_array_equal(load(saved(text)), MATRIX)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_encodings(load, encoding):
    assert_array_equal(load(saved("Größe in µV\n" + PAIRS, encoding)), MATRIX)


@pytest.mark.parametrize(("name", "encoding"), [("时间(s)", "gbk"), ("时间\uff08s\uff09", "utf-8")])
def test_a_unit_is_found_after_a_name_in_any_script(name, encoding):
    assert read(saved(f"{name},电压\n0.0,1\n0.5,4\n1.0,2\n", encoding)).sample_rate == 2


def test_what_numpy_and_pandas_write(Y, load):
    np.savetxt("numpy.txt", Y)
    assert_array_equal(load("numpy.txt"), Y)
    for index in (True, False):
        pd.DataFrame(Y).to_csv("pandas.csv", index=index)
        assert_array_equal(load("pandas.csv"), Y)
    frame = pd.DataFrame({"when": pd.date_range("2024-01-01", periods=30), "gain": 2.0})
    for sensor in np.random.default_rng(0).permutation(12):
        frame[f"im_{sensor}"], frame[f"re_{sensor}"] = Y[sensor].imag, Y[sensor].real
    frame.to_csv("flat.csv", sep=";", decimal=",")
    assert_array_equal(load("flat.csv"), Y)
    assert "columns ignored: 'gain'" in read("flat.csv").notes


def test_plain_numbers_are_real_unless_said_otherwise(Y, load):
    np.savetxt("a.csv", Y.view(float), delimiter=",")
    assert load("a.csv").dtype == float
    assert "--samples interleaved" in read("a.csv").notes[0]
    assert_array_equal(load("a.csv", samples="interleaved"), Y)
    assert_array_equal(load("a.csv", samples="interleaved", columns=["2", "3"]), Y[:, 1:2])


def test_a_time_column_is_left_out(Y, load):
    table = np.c_[np.arange(30) / 400, Y[0].real]
    np.savetxt("named.csv", table, delimiter=",", header="Zeit,Spannung", comments="")
    assert_array_equal(load("named.csv", segment=10), Y[0].real.reshape(3, 10).T)
    np.savetxt("bare.csv", table, delimiter=",")
    with pytest.warns(MvalseWarning, match="rises evenly"):
        assert_array_equal(load("bare.csv"), Y[:1].real.T)


def test_the_header_says_which_way_the_table_runs(load):
    body = "\n1,5,2\n7,3,4\n"
    assert load(saved("mic1,mic2,mic3" + body)).shape == (3, 2)
    assert load(saved("snapshot 1,snapshot 2,snapshot 3" + body)).shape == (2, 3)
    with pytest.warns(MvalseWarning, match="each column is read as a snapshot.*--transpose"):
        assert load(saved("V1,V2,V3" + body)).shape == (2, 3)
    assert load(saved("V1,V2,V3" + body), transpose=True).shape == (3, 2)


def test_a_first_row_that_counts_is_a_header_only_where_pandas_would_put_one(Y, load):
    for index in (True, False):
        pd.Series(Y[0]).to_csv("series.csv", index=index)
        assert_array_equal(load("series.csv"), Y[:1].T)
    assert load(saved("ch0,ch1,ch2\n0,1,2\n5,3,1\n")).shape == (3, 2)
    assert load(saved("0\n0.5\n0.8\n")).shape == (3, 1)
    with pytest.warns(MvalseWarning, match="read as a header"):
        assert load(saved("0,1,2\n5,3,1\n7,1,1\n")).shape == (2, 3)


def test_a_blank_line_in_a_single_column_may_be_a_missing_sample():
    with pytest.warns(MvalseWarning, match="missing samples"):
        read(saved("1.5\n2\n\n4\n"))


@pytest.mark.parametrize("header", ["", "value\n"])
@pytest.mark.parametrize("cell", ["1.2x3", "12O4", "about 1.5"])
def test_a_damaged_first_value_in_a_single_column_is_no_silent_header(header, cell):
    with pytest.warns(MvalseWarning, match=f"'{cell}' on line .* damaged number"):
        read(saved(f"{header}{cell}\n1.5\n2\n4\n"))
    assert read(saved("Run 4\n1.5\n2\n4\n")).n_sensors == 3


def test_a_rate_above_one_row_runs_along_it():
    source = read(saved("# fs = 500\n1.5,2,4,3,1\n"))
    assert (source.n_sensors, source.sample_rate) == (5, 500)


def test_a_covariance_in_paired_columns_is_not_conjugated(load):
    values = load(saved("re0,im0,re1,im1\n2,0,1,1\n1,-1,3,0\n"), transpose=False)
    assert_array_equal(values, [[2, 1 + 1j], [1 - 1j, 3]])


@pytest.mark.parametrize(
    ("text", "decimal", "expected"),
    [
        ("1,5\n2,25\n7,5\n", ",", [[1.5], [2.25], [7.5]]),
        ("1,5\n2,25\n7,5\n", ".", [[1, 5], [2, 25], [7, 5]]),
        ("1,234;5\n7;2,500\n", ",", [[1.234, 5], [7, 2.5]]),
        ("1.234;5\n7;2.500\n", ",", [[1234, 5], [7, 2500]]),
    ],
)
def test_a_mark_that_could_be_either_must_be_named(load, text, decimal, expected):
    with pytest.raises(InputError, match="--decimal"):
        read(saved(text))
    assert_allclose(load(saved(text), decimal=decimal), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5\n6,7,8\n", "ragged: line 2 has 2 values and line 1 has 3"),
        ("1,2,3\n4,5,6\n6,7,8,9\n", "ragged: line 1 has 3 values and line 3 has 4"),
        ("ch0,ch1\n1.5,2\n4,5,6\n", "ragged: line 3 has 3 values"),
        ("1,2,3\n4,,6\n", r"missing value \(an empty cell\) on line 2, column 2"),
        ("NaN,2,3\n4,5,6\n", r"missing value \(NaN\) on line 1, column 1"),
        ("x,2,3\n4,5,6\n", "'x' on line 1, column 1"),
        ("1,2,3\n4,#DIV/0!,6\n", "'#DIV/0!' on line 2, column 2"),
        ("1;2;3\n4;(5,6);6\n", r"'\(5,6\)' on line 2"),
        ("ch0,ch1\n1.5,2\n4,\n", r"missing value \(an empty cell\) on line 3"),
        ("day,level\n2024-01-01,low\n2024-01-02,1.5\n2024-01-03,2\n", "'low' on line 2"),
        ("ch0,ch1,ch2\n1,2,\n4,5,\n", "missing value.*line 2, column 3"),
        ("1.5;2\n3,5;4\n", "mixes decimal marks"),
        ("north,south\n1.5,2\n3,4\n", "'north', 'south'.*--columns"),
        ("re_0,im_0,re_1\n1,2,3\n4,5,6\n", "'re_1' has no partner"),
        ("channel,re,im\nleft,1,2\nright,3,4\n", "column 'channel'. Pivot it"),
        ("re_0,im_0\n", "no numbers"),
        ("\x01\x00\x00\x00\x02\x03\x04\x05", "not text"),
    ],
)
def test_bad_tables_are_refused_with_the_place(text, message):
    with pytest.raises(InputError, match=message):
        read(saved(text))


def test_a_named_encoding_must_fit():
    with pytest.raises(InputError, match=r"cannot be decoded.*--encoding"):
        read(saved("µ\n" + PLAIN, "cp1252"), encoding="utf-8")
    with pytest.raises(InputError, match="'klingon' is not known"):
        read(saved(PLAIN), encoding="klingon")


@pytest.mark.parametrize("style", [(",", "."), (";", ","), (" ", ".")])
def test_a_body_of_many_pieces_is_read_alike_and_its_faults_are_placed(monkeypatch, style):
    monkeypatch.setattr(decoding, "_PIECE_BYTES", 500)
    values = np.random.default_rng(0).standard_normal(400).round(4)
    lines = ["time;value", *(f"{n / 100};{value}" for n, value in enumerate(values)), "The end"]

    def changed(line):
        text = "\r\n".join([*lines[:300], line, *lines[301:]])
        return saved(text.replace(".", style[1]).replace(";", style[0]))

    assert_array_equal(read(changed(lines[300].replace("-", "−"))).load()[:, 0], values)
    for lost in "2.99;", "2.99;NA", "2.99;#NV", "# 2.99;1":
        assert_array_equal(read(changed(lost)).positions, np.delete(np.arange(400), 299))
    for line, message in [
        ("2.99;1;2", "ragged: line 301"),
        ("2.99;inf", "'inf' on line 301"),
        ("2.99;(5)", r"'\(5\)' on line 301"),
    ]:
        with pytest.raises(InputError, match=message):
            read(changed(line))


@pytest.mark.parametrize("piece", [64, 2**18])
def test_a_quoted_cell_may_have_line_breaks(monkeypatch, piece):
    monkeypatch.setattr(decoding, "_PIECE_BYTES", piece)
    notes = ['"two\nlines"', '5" pipe', '"a ""b""\n\n# c, d"', "ok"] * 10
    text = "time,note,value\n" + "".join(f"{n},{note},{n % 7}.5\n" for n, note in enumerate(notes))
    assert_array_equal(read(saved(text)).load()[:, 0], np.arange(40) % 7 + 0.5)
    with pytest.raises(InputError, match="'x' on line 72"):
        read(saved(text + "40,ok,x\n41,ok,1\n"))


def test_a_limit_is_refused_before_the_rest_is_parsed():
    with pytest.raises(InputError, match=r"200,001 × 2.*looks transposed"):
        read(saved("1.5,2\n7,1\n" * 100_000 + "7,never parsed\n"))
