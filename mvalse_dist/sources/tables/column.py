"""A column, as far as its name and its first values describe it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]
HEAD_ROWS = 256
"""How many of a table's first rows its columns are judged by."""


@dataclass(frozen=True)
class Column:
    """`read_head` gives the first values: NaN where a number is missing, text as strings."""

    name: str
    kind: Literal["number", "date", "text"]
    read_head: Callable[[], Values]
    unit: str = ""
    """As the file states it apart from the name."""

    @cached_property
    def head(self) -> Values:
        """The first values that are not missing."""
        values = self.read_head()
        return values[values == values]

    @property
    def empty(self) -> bool:
        return not len(self.head)

    @property
    def whole(self) -> bool:
        return bool(np.isrealobj(self.head) and (self.head == np.rint(self.head)).all())

    @property
    def one_way(self) -> bool:
        """Whether nine in ten of its changes go one way: a tie or a step back does not matter."""
        head = (
            self.head if self.empty or self.head[0].real <= self.head[-1].real else self.head[::-1]
        )
        return (
            np.isrealobj(head)
            and (head[1:] < head[:-1]).sum() <= (head[1:] != head[:-1]).sum() / 10
        )

    @property
    def even(self) -> bool:
        """Whether it rises in steps that are equal to 1%."""
        steps = np.diff(self.head)
        return bool(len(steps) and steps[0].real > 0 and np.allclose(steps, steps[0].real, 0.01, 0))

    @property
    def runs(self) -> bool:
        """Whether it goes on as a clock does: one way, in most rows or else in even ticks."""
        ticks = column_of("", np.unique(self.head))
        moves = (self.head[1:] != self.head[:-1]).sum() >= max(len(self.head) / 2, 1)
        return self.one_way and bool(moves or (len(ticks.head) > 2 and ticks.even))


def column_of(name: str, values: Values, unit: str = "") -> Column:
    """The column whose values, or first values, are at hand."""
    if values.dtype.kind in "iufc":
        return Column(name, "number", lambda: values[:HEAD_ROWS], unit)
    kind: Any = "date" if values.dtype.kind in "Mm" else "text"
    return Column(name, kind, lambda: values[:HEAD_ROWS], unit)


def plain_values(column: Any) -> Values:
    """A column of pandas, polars, Arrow or NumPy as numbers, dates or strings."""
    if getattr(getattr(column, "dtype", None), "tz", None):
        column = column.values  # in UTC, and not as an object for each
    values = np.asarray(column)
    if values.dtype.kind in "iufcMm":
        return values
    first = next((value for value in values if value is not None), None)
    if values.dtype == object and isinstance(first, Number) and not isinstance(first, bool):
        with suppress(TypeError, ValueError):
            numbers = np.array([np.nan if value is None else value for value in values], complex)
            return numbers if numbers.imag.any() else numbers.real
    return np.array([str(value) for value in values], np.dtypes.StringDType())
