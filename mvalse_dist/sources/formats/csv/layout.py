"""From a file's first rows to its layout: the preamble, the header, the units and the columns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from mvalse_dist.errors import InputError
from mvalse_dist.model.units import seconds_in
from mvalse_dist.sources.formats.csv.numbers import is_number
from mvalse_dist.sources.formats.csv.rows import Row
from mvalse_dist.sources.options import doubt
from mvalse_dist.sources.tables.axis import has_time_name
from mvalse_dist.sources.tables.dates import MISSING, is_date

_BROKEN = re.compile(r"[+-]?inf(inity)?|#\S+[!?]|#+")  # with spreadsheets' errors, as #DIV/0!
_SUMMARIES = {"total", "totals", "sum", "mean", "average", "summe", "gesamt", "mittelwert"}
_UNIT = re.compile(r"[(\[].*[)\]]|[mµμuk]?(v|a|w|g|n|pa|hz)|volts?|amps?|db\w*|°.|%|-|sequence")
# Names, units, and a logger's row of how the values were processed.
_HEADER_ROWS = 3


@dataclass(frozen=True)
class Layout:
    """Without a header, a column's name is its number, counting from 0."""

    rows: list[Row]
    """The first rows of data."""
    above: list[Row]
    header: Row | None
    units: Row | None
    names: list[str]
    named: bool
    """Whether there is a header, and one that does not only count."""
    numeric: frozenset[int]
    notes: tuple[str, ...]

    def is_remark(self, row: Row) -> bool:
        """Whether a row at the end of the file is a total, or words."""
        return _is_remark(row, self.numeric, self.rows[0])


def find_layout(rows: list[Row], label: str) -> Layout:
    """Set the preamble and the header apart from the rows of numbers."""
    numbers = [{i for i, cell in enumerate(row.cells) if is_number(cell)} for row in rows]
    filled = [index for index, columns in enumerate(numbers) if columns]
    if not filled:
        raise InputError(f"{label} is empty: it has no numbers")
    # Preambles hold numbers too, so only the last rows say which columns are numeric.
    later = filled[len(filled) // 2 :]
    usual = Counter(_shape(rows[index]) for index in reversed(later)).most_common(1)[0][0]
    example = next(rows[index] for index in later if _shape(rows[index]) == usual)
    later = [index for index in later if not _is_setting(rows[index], example)]
    numeric = frozenset().union(*(numbers[index] for index in later))
    data = (i for i in filled if _is_data(rows[i], numbers[i], numeric, example))
    start = next(data, filled[0])
    counted = _is_pandas_header(rows)
    header = 0 if counted else _header(rows[:start], numeric, example)
    units = None
    if header is None:
        titles = (_is_title(row, numeric, example) for row in rows[:start])
        start = next((index for index, title in enumerate(titles) if not title), start)
    else:
        first, start = start, header + 1
        while start < first and _is_units(rows[start], numeric, example):
            units, start = units or rows[start], start + 1
    stop = len(rows)
    while stop > start + 1 and _is_remark(rows[stop - 1], numeric, rows[start]):
        stop -= 1
    # An oscilloscope may list its settings to the left of the samples.
    least = min(numeric) if min(numeric) > 1 else 0
    numeric |= {column for columns in numbers[start:stop] for column in columns if column >= least}
    named, notes = header is not None and not counted, []
    if counted and rows[0][0] and all(cell.lstrip("-").isdecimal() for cell in rows[start].cells):
        notes.append(doubt(f"the first line of {label} counts 0, 1 …, so it is read as a header"))
    top = None if header is None else rows[header]
    names = _distinct(top.cells) if top else [str(column) for column in range(max(numeric) + 1)]
    if units and not names[0]:  # the time may be named in the row of units alone
        names[0], units = units[0], replace(units, cells=["", *units.cells[1:]])
    return Layout(rows[start:stop], rows[:start], top, units, names, named, numeric, tuple(notes))


def is_text(cell: str) -> bool:
    """Whether a cell is neither a number nor in the place of one."""
    return not (cell.lower() in MISSING or _BROKEN.fullmatch(cell.lower()) or is_number(cell))


def _shape(row: Row) -> tuple[int, bool]:
    return len(row.cells), _starts_with_words(row)


def _starts_with_words(row: Row) -> bool:
    return is_text(row[0]) and not row[0].lstrip("+-'")[:1].isdigit() and not is_date(row[0])


def _is_setting(row: Row, example: Row) -> bool:
    """Words and then values, where the rows of data start with no words."""
    beside = len(row.cells) >= len(example.cells) > 2 and not any(example.cells[:2])
    return _starts_with_words(row) and not _starts_with_words(example) and not beside


def _is_data(row: Row, numbers: set[int], numeric: frozenset[int], example: Row) -> bool:
    return len(numbers & numeric) > len(numeric) / 2 and not _is_setting(row, example)


def _header(above: list[Row], numeric: frozenset[int], example: Row) -> int | None:
    """Which of the rows above the first whole one of data names the columns."""
    # An index column often has no name, and a ragged row makes the last column seem numeric.
    needed = sorted(numeric)[1:-1] or sorted(numeric)[-1:]
    found = [
        index
        for index, row in enumerate(above)
        if len(row.cells) >= min(len(numeric), 2)
        and all(is_text(row[column]) for column in needed)
        and _is_words(row, numeric, example)
        and not (len(row.cells) == 2 and is_date(row[1]))
    ]
    # A setting below it shows that a row of words is still part of the preamble.
    valued = ((i, row) for i, row in enumerate(above) if len(row.cells) == 2 and is_number(row[1]))
    settings = [i for i, row in valued if _is_setting(row, example)]
    found = [i for i in found if i > max(settings, default=-1) or has_time_name(above[i][0])]
    found = [i for i in found if i > found[-1] - _HEADER_ROWS]
    best = max(reversed(found), key=lambda i: _likeness_to_names(above[i], numeric), default=None)
    if best is None:
        return len(above) - 1 if above and _numbers_channels(above[-1], example, True) else None
    if best and _has_units(above[best]) and _numbers_channels(above[best - 1], example, False):
        return best - 1
    return best


def _likeness_to_names(row: Row, numeric: frozenset[int]) -> tuple[bool, int, bool]:
    """Of names and units, the names differ more."""
    names = row.cells[: max(numeric) + 1]
    return not _has_units(row), len(set(names)), any(map(has_time_name, names))


def _numbers_channels(row: Row, example: Row, from_start: bool) -> bool:
    """Whether a row is like x-axis, 1, 2: a name, and then the numbers of channels."""
    rest = row.cells[1:]
    if len(row.cells) != len(example.cells) or not rest or not _starts_with_words(row):
        return False
    if not all(cell.isdecimal() and len(cell) < 3 for cell in rest):
        return False
    return not from_start or rest in ([str(n + k) for n in range(len(rest))] for k in (0, 1))


def _has_units(row: Row) -> bool:
    cells = [cell.lower() for cell in row.cells if cell and not is_number(cell)]
    known = [bool(seconds_in(cell) or _UNIT.fullmatch(cell)) for cell in cells]
    return all(known) or (known[0] and len(cells[0]) < 3)


def _is_pandas_header(rows: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2 …; a lone 0 is a sample, unless (1+2j) follows it."""
    first = rows[0].cells
    cells = first[1:] if first[0] == "" else first
    counting = cells == [str(number) for number in range(len(cells))]
    return counting and len(rows) > 1 and (len(first) > 1 or rows[1][0].startswith("("))


def _distinct(names: Sequence[str]) -> list[str]:
    """Names that recur are numbered."""
    counts, seen, result = Counter(names), Counter[str](), []
    for name in names:
        result.append(f"{name} {seen[name]}" if name and counts[name] > 1 else name)
        seen[name] += 1
    return result


def _is_words(row: Row, numeric: frozenset[int], example: Row) -> bool:
    """Whether a row has no number, and no date or label like that of the row of data `example`."""
    for column, cell in enumerate(row.cells[: max(numeric) + 1]):
        shape, usual = (re.sub(r"\d+", "0", text) for text in (cell, example[column]))
        if is_number(cell) or ("0" in shape and shape == usual):
            return False
    return True


def _is_units(row: Row, numeric: frozenset[int], example: Row) -> bool:
    units = any(is_text(row[column]) or row[column] == "-" for column in numeric)
    return units and _is_words(row, numeric, example)


def _is_title(row: Row, numeric: frozenset[int], example: Row) -> bool:
    """Text, perhaps with a value or two; not a row of numbers with a bad cell."""
    cells = [cell for cell in row.cells if cell]
    if _is_setting(row, example) and sum(map(is_number, cells)) <= 1:
        return True
    return is_text(cells[0]) and (len(cells) < len(numeric) or _is_words(row, numeric, example))


def _is_remark(row: Row, numeric: frozenset[int], example: Row) -> bool:
    """A total, or words. In a file of one column, one word could be a damaged number."""
    first = next(cell for cell in row.cells if cell)
    if first.lower().rstrip(":") in _SUMMARIES:
        return True
    wordy = len(example.cells) > 1 or " " in first
    return wordy and is_text(first) and _is_words(row, numeric, example)
