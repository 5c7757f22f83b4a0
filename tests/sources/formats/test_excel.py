"""A sheet is read as the CSV file that it would be saved as."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from mvalse_dist import InputError, read

VALUES = np.random.default_rng(0).standard_normal(40).round(6).tolist()
START = datetime(2024, 1, 31, 23, 59)
TIMED = [["Time (ms)", "Level"], *([2 * n, value] for n, value in enumerate(VALUES))]


def saved(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("a.xlsx")
    return "a.xlsx"


@pytest.mark.parametrize(
    ("rows", "rate"),
    [
        (TIMED, 500),
        (
            [["Run 4"], [], *([None, None, *row] for row in TIMED), [], ["Total", None, None, 1]],
            500,
        ),
        ([["#", *TIMED[0], "Note"], *([n, *r, "a\nb"] for n, r in enumerate(TIMED[1:]))], 500),
        (
            [["at", "x"], *([START + timedelta(seconds=5 * n), v] for n, v in enumerate(VALUES))],
            0.2,
        ),
        ([["at", "x"], *([timedelta(hours=n), v] for n, v in enumerate(VALUES))], 1 / 3600),
        ([[value] for value in VALUES], None),
    ],
)
def test_sheets_give_their_samples_and_their_rate(load, rows, rate):
    path = saved(notes=[["Gain", 2]], data=rows)
    assert_array_equal(load(path)[:, 0], VALUES)
    assert read(path).sample_rate == (rate and pytest.approx(rate))


def test_one_of_several_sheets_must_be_named(load):
    path = saved(monday=TIMED, tuesday=TIMED[:21])
    with pytest.raises(InputError, match=r"'monday', 'tuesday'.*--variable"):
        read(path)
    assert_array_equal(load(path, variable="tuesday")[:, 0], VALUES[:20])


def test_bad_workbooks_are_refused_with_the_cause():
    with pytest.raises(InputError, match=r"sheet 'data' .* '#DIV/0!' on line 10, column 2"):
        read(saved(data=[*TIMED[:9], [16, "#DIV/0!"], *TIMED[10:]]))
    with pytest.raises(InputError, match="no numbers"):
        read(saved())
    Path("a.xlsx").write_bytes(Path("a.xlsx").read_bytes()[:-99])
    with pytest.raises(InputError, match="cannot be read as an Excel workbook"):
        read("a.xlsx")
