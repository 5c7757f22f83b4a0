"""From text to rows of cells: finding the separator."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mvalse_dist.errors import InputError
from mvalse_dist.sources.formats.csv.numbers import is_number, parse
from mvalse_dist.sources.options import spell
from mvalse_dist.sources.tables.axis import has_time_name
from mvalse_dist.sources.tables.dates import is_date
from mvalse_dist.sources.tables.names import find_pairs

_ONE_COLUMN = "\0"
_SEPARATORS = ("\t", ";", "|", ",", " ", _ONE_COLUMN)
_SAMPLED_LINES = 40
_SAMPLED_CELLS = 40
_SAMPLED_LETTERS = 4_000
# A line with its quoted cells. A quote within a cell, as that of inches, opens none.
_RECORD = re.compile(r'(?:(?<![^\n,;\t|])"(?:[^"]|"")*+"(?=[\n,;\t|])|.)++')
_UNCLOSED = re.compile(r'(?<![^\n,;\t|])"(?:[^"]|"")*+\Z')
COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]{3}|NV\b)|%|//|```)\s*")  # but #N/A is a missing value


@dataclass(frozen=True)
class Row:
    """The trimmed cells of a line, up to the last that holds anything."""

    line: int
    cells: list[str]
    width: int
    """How many cells it has with the empty ones at its end."""

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def on_one_line(pieces: Iterator[str]) -> Iterator[str]:
    """Line breaks in quoted cells become spaces. Blank lines keep the numbers of later ones."""
    for piece in pieces:
        if '"' in piece and any(line.count('"') % 2 for line in piece.split("\n")):
            while _UNCLOSED.search(piece) and (more := next(pieces, "")):
                piece += more
            piece = _RECORD.sub(lambda m: m[0].replace("\n", " ") + "\n" * m[0].count("\n"), piece)
        yield piece


def split_head(
    lines: list[str], first: int, separator: str | None, decimal: str | None, label: str
) -> tuple[list[Row], str]:
    """The rows of a file's first lines, from number `first` on, and its separator."""
    lines = lines.copy()
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[0])):  # Excel's hint
        separator, lines[0] = declared[1], ""
    elif not separator:
        separator = _find_separator(lines, decimal, label)
    for index, line in enumerate(lines):
        if comment := COMMENT.match(line):  # numpy.savetxt writes its header as a comment
            names = _cells(line[comment.end() :], separator)
            timed = len(names) == 2 and has_time_name(names[0]) and not is_number(names[1])
            if find_pairs(names) or (timed and len(_cells(lines[-1], separator)) == 2):
                lines[index] = line[comment.end() :]
    return split(lines, first, separator), separator


def split(lines: list[str], first: int, separator: str) -> list[Row]:
    """The rows that are neither blank nor comments."""
    reader = _reader(["" if COMMENT.match(line) else line for line in lines], separator)
    rows = [Row(first + reader.line_num - 1, _trimmed(cells), len(cells)) for cells in reader]
    return [row for row in rows if row.cells]


def _find_separator(lines: list[str], decimal: str | None, label: str) -> str:
    """The one that cuts the most text into numbers and dates."""
    lines = [line.strip(" ") for line in lines if line.strip() and not COMMENT.match(line)]
    sample = [line[:_SAMPLED_LETTERS] for line in lines[-_SAMPLED_LINES:]]

    def score(separator: str) -> float:
        rows = [_cells(line, separator)[:_SAMPLED_CELLS] for line in sample]
        if separator != _ONE_COLUMN and sum(separator in line for line in sample) < len(rows) / 2:
            return -1
        if separator == decimal and not any('"' in line for line in sample):
            return -1
        cells = [cell for row in rows for cell in row if cell]
        good = sum(len(cell) + 1 for cell in cells if is_number(cell) or is_date(cell))
        return good / max(sum(len(cell) + 1 for cell in cells), 1)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    # Spaces also cut titles, dates and notes into numbers, so they must win clearly.
    best = max(scores.values())
    separator = next(each for each in _SEPARATORS if scores[each] >= best * 0.8)
    if separator == "," and decimal is None:
        _check_two_columns(lines, label)
    return separator


def _check_two_columns(lines: list[str], label: str) -> None:
    """Lines like 1,5 are one number or two, unless a header of two names says."""
    unsure = None
    for line in lines:
        if parse(line, ",") is not None:
            unsure = unsure or ("," in line and line)
        elif len(_cells(line, ",")) > 1:
            return
    if unsure:
        raise InputError(
            f"{label} has lines like {unsure!r}, which could be one number with a decimal comma, "
            f"or two; say which mark is decimal with {spell('decimal', 'MARK')}"
        )


def _reader(lines: list[str], separator: str) -> Any:
    if separator == " ":  # Octave prints 1 + 2i, and people write Time (s)
        lines = [re.sub(r" ([+-]) +| +([(\[][^\W\d])", r"\1\2", line.strip()) for line in lines]
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _cells(line: str, separator: str) -> list[str]:
    if separator not in line:
        return _trimmed([line.strip().strip('"')])
    return _trimmed(next(_reader([line[: csv.field_size_limit()]], separator), []))


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip().strip("\u200b") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
