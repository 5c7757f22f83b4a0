"""From rows of cells to a table: its titles, its header and its columns of numbers."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.formats.columns import family
from mvalse_dist.sources.formats.csv.numbers import find_decimal, is_number, parse
from mvalse_dist.sources.formats.csv.rows import Row
from mvalse_dist.sources.options import doubt

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?"}
_BROKEN = re.compile(r"[+-]?inf(inity)?|#\S+[!?]|#+")  # with spreadsheets' errors, as #DIV/0!
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


@dataclass(frozen=True)
class Table:
    """The body of a file. Without a header, a column's name is its number, counting from 0."""

    label: str
    rows: list[Row]
    columns: dict[str, int]
    header: tuple[str, ...]
    """Every column's name; none without a header, or with one that only counts."""
    notes: tuple[str, ...]

    def decimal(self, names: Sequence[str], separator: str) -> str:
        """The decimal mark of some columns."""
        columns = [self.columns[name] for name in names]
        cells = ((row.line, row[column]) for row in self.rows for column in columns)
        return find_decimal(cells, separator, self.label)

    def values(self, names: Sequence[str], decimal: str) -> Complex:
        """Some columns as numbers; they are real unless one has an imaginary part."""
        columns = [self.columns[name] for name in names]
        values = np.empty((len(self.rows), len(columns)), complex)
        for index, row in enumerate(self.rows):
            numbers = [parse(row[column], decimal) for column in columns]
            if None in numbers:
                raise self._bad_cell(row, columns[numbers.index(None)])
            values[index] = numbers
        return values if values.imag.any() else values.real.copy()

    def _bad_cell(self, row: Row, column: int) -> InputError:
        where = f"on line {row.line}, column {column + 1}"
        longest = max(self.rows, key=lambda other: len(other.cells))
        if len(row.cells) <= column < len(longest.cells):
            return InputError(
                f"{self.label} is ragged: line {row.line} has {len(row.cells)} values and line "
                f"{longest.line} has {len(longest.cells)}; every row must be as long"
            )
        if row[column].lower() in _MISSING:
            return InputError(
                f"{self.label} has a missing value ({row[column] or 'an empty cell'}) {where}; "
                "drop or fill the rows with missing values"
            )
        return InputError(f"{self.label} has {row[column]!r:.50} {where}; expected a finite number")


def find_table(rows: list[Row], label: str) -> Table:
    """Set titles, the header and closing remarks apart from the rows of numbers."""
    numbers = [{i for i, cell in enumerate(row.cells) if is_number(cell)} for row in rows]
    filled = [index for index, columns in enumerate(numbers) if columns]
    if not filled:
        raise InputError(f"{label} is empty: it has no numbers")
    # Titles hold numbers too, so only the later rows say which columns are numeric.
    numeric = set().union(*(numbers[index] for index in filled[len(filled) // 2 :]))
    start = next((i for i in filled if len(numbers[i] & numeric) > len(numeric) / 2), filled[0])
    counted = _is_pandas_header(rows)
    header = 0 if counted else _header(rows[: start + 1], sorted(numeric))
    if header is None:
        start = next(
            i
            for i, row in enumerate(rows)
            if i == start or not _is_title(row, numeric, rows[start])
        )
    else:
        example, start = rows[start], header + 1
        if start < filled[-1] and _is_units(rows[start], numeric, example):
            start += 1
    stop = len(rows)
    while stop > start + 1 and _is_remark(rows[stop - 1], numeric, rows[start]):
        stop -= 1
    numeric = numeric.union(*numbers[start:stop])
    skipped = [row.line for i, row in enumerate(rows) if not start <= i < stop and i != header]
    notes: tuple[str, ...] = (
        (f"lines that are not data: {', '.join(map(str, skipped[:8]))}",) if skipped else ()
    )
    columns = {str(column): column for column in sorted(numeric)}
    if header is not None:
        columns = _named_columns(rows[header], numeric)
        for row in rows[start:stop]:
            if any(map(is_number, row.cells[len(rows[header].cells) :])):
                raise InputError(
                    f"{label} is ragged: line {row.line} has {len(row.cells)} values, and the "
                    f"header on line {rows[header].line} has {len(rows[header].cells)} names"
                )
    body = rows[start:stop]
    if counted and rows[0][0] and all(cell.lstrip("-").isdecimal() for cell in body[0].cells):
        notes += (doubt(f"the first line of {label} counts 0, 1 …, so it is read as a header"),)
    if len(body[0].cells) == 1 and len({b.line - a.line for a, b in pairwise(body)}) > 1:
        notes += (doubt(f"blank lines in {label} are skipped; are they missing samples?"),)
    names = () if header is None or counted else tuple(rows[header].cells)
    return Table(label, body, columns, names, notes)


def _header(rows: list[Row], numeric: list[int]) -> int | None:
    """Which of the rows up to the first of numbers names the columns."""
    # An index column often has no name, and a ragged row makes the last column seem numeric.
    needed = numeric[1:-1] or numeric[-1:]
    found = [
        index
        for index, row in enumerate(rows)
        if all(_is_text(row[column]) for column in needed)
        and _is_words(row, rows[-1])
        and len(row.cells) >= min(len(numeric), 2)
    ]
    # Of names and units, the names differ more.
    return max(reversed(found), key=lambda index: len(set(rows[index].cells)), default=None)


def _is_pandas_header(rows: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2 …; a lone 0 is a sample, unless (1+2j) follows it."""
    first = rows[0].cells
    cells = first[1:] if first[0] == "" else first
    counting = cells == [str(number) for number in range(len(cells))]
    return counting and len(rows) > 1 and (len(first) > 1 or rows[1][0].startswith("("))


def _named_columns(header: Row, numeric: set[int]) -> dict[str, int]:
    """Numeric columns by name, and the blank ones of their series, which must not go unnoticed."""
    families = {family(header[column]) for column in numeric if header[column]}
    counts, seen = Counter(header.cells), Counter[str]()
    columns = {}
    for column, name in enumerate(header.cells):
        if name and (column in numeric or family(name) in families):
            columns[f"{name} {seen[name]}" if counts[name] > 1 else name] = column
            seen[name] += 1
    return columns


def _is_text(cell: str) -> bool:
    return not (cell.lower() in _MISSING or _BROKEN.fullmatch(cell.lower()) or is_number(cell))


def _is_words(row: Row, example: Row) -> bool:
    """Whether a row has no number, and no date or label like that of the row of data `example`."""
    for column, cell in enumerate(row.cells):
        shape, usual = (re.sub(r"\d+", "0", text) for text in (cell, example[column]))
        if is_number(cell) or ("0" in shape and shape == usual):
            return False
    return True


def _is_units(row: Row, numeric: set[int], example: Row) -> bool:
    units = any(_is_text(row[column]) or row[column] == "-" for column in numeric)
    return units and _is_words(row, example)


def _is_title(row: Row, numeric: set[int], example: Row) -> bool:
    """Text, perhaps with a value or two; not a row of numbers with a bad cell."""
    cells = [cell for cell in row.cells if cell]
    return _is_text(cells[0]) and (len(cells) < len(numeric) or _is_words(row, example))


def _is_remark(row: Row, numeric: set[int], example: Row) -> bool:
    """A total, or words. In a file of one column, one word could be a damaged number."""
    first = next(cell for cell in row.cells if cell)
    if first.lower().rstrip(":") in _SUMMARIES:
        return True
    wordy = len(numeric) > 1 or " " in first
    return wordy and _is_text(first) and _is_words(row, example)
