"""The rows of data, a piece at a time: by NumPy, or cell by cell where NumPy cannot."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.formats.csv.layout import Layout, is_text
from mvalse_dist.sources.formats.csv.numbers import DecimalMark, is_number, parse
from mvalse_dist.sources.formats.csv.rows import COMMENT, Row, split
from mvalse_dist.sources.options import spell
from mvalse_dist.sources.tables.column import Values
from mvalse_dist.sources.tables.dates import MISSING

_TEXT = np.dtypes.StringDType()


@dataclass
class Body:
    """Reads the columns `numbers` as numbers, and `texts` as they are.

    In the first `holes` of the `numbers` a missing value becomes NaN; in the others it is refused.
    """

    layout: Layout
    separator: str
    decimal: DecimalMark
    label: str
    numbers: Sequence[int]
    texts: Sequence[int]
    holes: int

    def __post_init__(self) -> None:
        self._longest = max(self.layout.rows, key=lambda row: len(row.cells))
        self.line_steps: set[int] = set()
        """How many lines lie from one row to the next."""
        self.decimal.check(self._cells(self.layout.rows))

    def read(self, text: str, first: int) -> tuple[Complex, Values]:
        """The numbers and the texts, rows × columns, of some lines from number `first` on."""
        try:
            return self._by_numpy(text)
        except ValueError:
            return self._by_cell(split(text.split("\n"), first, self.separator))

    def _by_numpy(self, text: str) -> tuple[Complex, Values]:
        """Raises ValueError wherever NumPy could read the text otherwise than `parse` does."""
        separator, decimal = self.separator, self.decimal.known
        lines = text.split("\n")[:-1]
        unsure = decimal is None and separator == ";" and "." in text
        bracketed = "(" in text and text.count("(") != text.count("j)")
        commented = any(mark in text for mark in "#%/`") and any(map(COMMENT.match, lines))
        if unsure or bracketed or commented or not text.strip():
            raise ValueError
        plain = text.replace(".", "_").replace(",", ".") if decimal == "," != separator else text
        imaginary = "j" in text or "i" in text
        try:
            numbers = self._load(lines if plain is text else plain, self.numbers, float)
        except ValueError:
            plain = (self._filled(plain) if self.holes else plain).replace("i", "j")
            numbers = self._load(plain, self.numbers, complex if imaginary else float)
        if np.isinf(numbers).any() or np.isnan(numbers[:, self.holes :]).any():
            raise ValueError
        self._check_width(text, next(filter(None, lines)), len(numbers))
        if len(numbers) < len(lines) and len(self._longest.cells) == 1:
            raise ValueError  # the blank lines could be missing samples
        self.line_steps.add(1)
        if not self.texts:
            return numbers, np.empty((len(numbers), 0), _TEXT)
        return numbers, np.strings.strip(self._load(lines, self.texts, object).astype(_TEXT))

    def _load(self, lines: str | list[str], columns: Sequence[int], dtype: Any) -> Values:
        return np.loadtxt(
            lines.split("\n") if isinstance(lines, str) else lines,
            dtype,
            comments=None,
            delimiter=None if self.separator == " " else self.separator,
            usecols=columns,
            ndmin=2,
            quotechar='"',
        )

    def _filled(self, text: str) -> str:
        separator = re.escape(self.separator)
        return re.sub(
            f"{separator}(?:NA|N/A|null|NULL)?(?=[{separator}\n])", self.separator + "nan", text
        )

    def _check_width(self, text: str, line: str, count: int) -> None:
        """NumPy does not look past the columns that it is asked for."""
        separator = self.separator
        if separator == " ":
            width = len(line.split())
            alike = len(text.split()) == count * width
        else:
            width = line.rstrip(f"{separator} ").count(separator) + 1
            alike = text.count(separator) == count * line.count(separator)
        if not alike or width > len(self.layout.names):
            raise ValueError

    def _by_cell(self, rows: list[Row]) -> tuple[Complex, Values]:
        decimal = self.decimal.check(self._cells(rows))
        values = np.empty((len(rows), len(self.numbers)), complex)
        for index, row in enumerate(rows):
            if any(map(is_number, row.cells[len(self.layout.names) :])):
                raise self._ragged(row, self.layout.header or self._longest)
            numbers = [parse(row[column], decimal) for column in self.numbers]
            if None in numbers:
                pairs = zip(numbers, self.numbers, strict=True)
                numbers = [self._missing(row, at) if each is None else each for each, at in pairs]
            values[index] = numbers
        self.line_steps |= {after.line - before.line for before, after in pairwise(rows)}
        texts = np.array([[row[column] for column in self.texts] for row in rows], _TEXT)
        shape = len(rows), len(self.texts)
        return values if values.imag.any() else values.real, texts.reshape(shape)

    def _cells(self, rows: list[Row]) -> Any:
        return ((row.line, row[column]) for row in rows for column in self.numbers)

    def _missing(self, row: Row, column: int) -> complex:
        """NaN for a cell that is no number, if it may be a gap."""
        cell, where = row[column], f"on line {row.line}, column {column + 1}"
        if cell.lower() not in MISSING:
            early = row.line <= self.layout.rows[: len(self.layout.rows) // 8 + 1][-1].line
            early = early and cell[0].isalpha() and is_text(cell)
            hint = f". If that is a preamble, pass over it with {spell('skip_rows', 'N')}"
            if len(self.numbers) > 2:
                hint += f"; if the column holds no samples, use {spell('columns', 'NAMES')}"
            raise InputError(
                f"{self.label} has {cell!r:.50} {where}; expected a finite number{hint * early}"
            )
        if column in self.numbers[: self.holes]:
            return np.nan
        if row.width <= column < len(self._longest.cells):
            raise self._ragged(row, self._longest)
        raise InputError(
            f"{self.label} has a missing value ({cell or 'an empty cell'}) {where}; drop or fill "
            "the rows with missing values, or add a column of times, so that they become gaps"
        )

    def _ragged(self, row: Row, other: Row) -> InputError:
        return InputError(
            f"{self.label} is ragged: line {row.line} has {len(row.cells)} values and line "
            f"{other.line} has {len(other.cells)}; every row must be as long. To pass over a "
            f"preamble, use {spell('skip_rows', 'N')}"
        )
