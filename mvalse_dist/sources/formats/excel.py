"""Excel workbooks, through openpyxl. A sheet is read as the CSV file that it would be saved as."""

import csv
import io
from typing import Any

from mvalse_dist.extras import import_extra
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.csv.source import open_text
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Opened


def open_excel(file: File, options: Options) -> Opened:
    """The sheet that `variable` names, or the only one with a tenth of the most numbers."""
    options.refuse_others(("samples", "columns", "time", "variable", "skip_rows"), "a workbook")
    openpyxl = import_extra("openpyxl", "excel", f"{file.name}, an Excel workbook,")
    with file.reading("an Excel workbook"), file.open() as stream:
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        sheets = {sheet.title: _rows(sheet) for sheet in book.worksheets}
    counts = {
        name: sum(type(cell) in (int, float) for row in rows for cell in row)
        for name, rows in sheets.items()
    }
    full = [name for name, count in counts.items() if count >= max(counts.values()) / 10]
    name = options.choose(list(sheets), f"{file.name} has the sheets", full)
    text = io.StringIO()
    csv.writer(text, "excel-tab", lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(
        sheets[name]
    )
    return open_text(iter([text.getvalue()]), options, f"sheet {name!r} of {file.name}", "\t")


def _rows(sheet: Any) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers state too few, and the rest would be lost
    return list(sheet.values)
