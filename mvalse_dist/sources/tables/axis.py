"""Which columns say when each row was, and in what unit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.clock import Times
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.tables.column import HEAD_ROWS, Column, Values
from mvalse_dist.sources.tables.dates import parse_times
from mvalse_dist.sources.tables.names import DAY, YEAR, Words, family, seconds_in, split_unit, words

_CERTAIN = {"time", "times", "timestamp", "timestamps", "datetime", "date", "zeit", "tiempo"}
_LIKELY = _CERTAIN | {"t", "ts", "tout", "epoch", "elapsed", "utc"}
_LIKELY |= {"temps", "tempo", "tijd", "datum"}
_COUNTS = {"", "index", "idx", "i", "n", "k", "sample", "sample no", "sample number", "unnamed"}
_COUNTS |= {"sample index", "index level", "sequence", "seq"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_RANGES = ((1_000, 2_999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))
# In long form time jumps back once for each series, and a temperature "T" falls every other row.
_ONE_WAY = 0.9
_EVEN_ROWS, _RISING_ROWS = 4, 16
# Seconds since 1970, from 1995 to 2096; a spreadsheet's days, from 1982 to 2064; years.
_EPOCH, _SERIAL_DAYS, _YEARS = (8e8, 4e9), (3e4, 6e4), (1e3, 3e3)


@dataclass(frozen=True)
class Axis:
    """One column; or a date and a time of day; or a year, a month and so on."""

    columns: tuple[Column, ...]
    role: Literal["time", "count", "guess"]
    """A "count" can only show gaps. A "guess" is a first column that rises, and has no name."""

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def times(self, values: Sequence[Values], label: str) -> Times:
        """The times that all values of the columns give."""
        name = f"column {' and '.join(map(repr, self.names))}" if self.names[0] else "the index"
        try:
            times = _combined(self.columns, values, f"{name} of {label}")
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{label} has {error} in {name}, where a time was expected. To take the rows as "
                f"evenly spaced, say {spell('time', False)}"
            ) from None
        if times.dtype.kind in "Mm":
            return Times(name, times)
        unit = None if self.role == "count" else _unit(self.columns[0])
        if unit or self.role == "count" or (self.columns[0].whole and _is_whole(times)):
            return Times(name, times, unit)
        if self.role == "time" and _SERIAL_DAYS[0] < times[0] < _SERIAL_DAYS[1]:
            days = "timestamp" in "".join(family(self.names[0]))
            doubt(
                f"{name} of {label} could be in seconds or in a spreadsheet's days, and is read in "
                f"{'days' if days else 'seconds'}; add the unit to its name, as (s) or (d)"
            )
            return Times(name, times, DAY if days else 1.0, "stated" if days else "assumed")
        return Times(name, times, 1.0, "guessed" if self.role == "guess" else "assumed")


def find_axis(columns: Sequence[Column], named: bool, options: Options, label: str) -> Axis | None:
    """The time that the user named; or the best that the table has; or else a count."""
    if isinstance(options.time, str):
        for column in columns:
            if options.time in (column.name, split_unit(column.name)[0]):
                return Axis((column,), "time")
        names = listed([column.name for column in columns])
        raise InputError(f"{label} has no column {options.time!r} for the time; it has {names}")
    times = [c for c in columns if (named or c.kind != "number") and is_time(c)]
    axes = [Axis((column,), "time") for column in times]
    dates = [column for column in times if column.kind != "number"]
    days = [column for column in dates if _parsed(column).dtype.kind == "M"]
    clocks = [column for column in dates if _parsed(column).dtype.kind == "m"]
    if days and clocks and (_parsed(days[0]) == _parsed(days[0]).astype("M8[D]")).all():
        axes.insert(0, Axis((days[0], clocks[0]), "time"))
    if named and len(calendar := _calendar(columns)) > 1:
        axes.insert(0, Axis(calendar, "time"))
    if axes:  # where one repeats, another may be finer
        return max(axes, key=_merit)
    numeric = [column for column in columns if column.kind == "number"]
    if len(numeric) > 1 and _leads(numeric, named):
        return Axis((numeric[0],), "count" if named else "guess")
    counts = (c for c in numeric if named and len(numeric) > 1 and _is_count(c))
    return next((Axis((column,), "count") for column in counts), None)


def is_time(column: Column) -> bool:
    """Whether a column holds times, by its type, or by its name and its values together."""
    if column.kind != "number":
        return not column.empty and (column.kind == "date" or bool(len(_parsed(column))))
    name, bracketed = split_unit(column.name)
    pieces, unit = family(name), column.unit or bracketed
    numbered = any(map(str.isdecimal, name))  # not the ¼ of a garbled name
    if pieces == ("x", "value"):  # LabVIEW's
        return _moves(column, 1.0)
    if has_time_name(name) and not numbered:
        return not column.empty and np.isrealobj(column.head)
    if (_CERTAIN if numbered else _LIKELY) & {*pieces[:1], *pieces[-1:]}:
        return (not unit or bool(seconds_in(unit))) and _moves(column, _ONE_WAY)
    by_unit = seconds_in(unit) or (len(pieces) == 1 and seconds_in(pieces[0]))
    return (
        bool(by_unit) and (bool(column.unit) or not numbered) and _moves(column, 1.0, strictly=True)
    )


def has_time_name(name: str) -> bool:
    """Whether a name can mean nothing but the time, perhaps with a unit."""
    pieces = [word for word in family(name) if word not in ("in", "stamp") and not seconds_in(word)]
    return bool(pieces) and set(pieces) <= _CERTAIN


def is_even(column: Column) -> bool:
    """Whether the first values rise in steps that are equal to 1%."""
    steps = np.diff(column.head)
    return bool(len(steps) and steps[0].real > 0 and np.allclose(steps, steps[0].real, 0.01, 0))


def _moves(column: Column, share: float, *, strictly: bool = False) -> bool:
    return len(np.unique(column.head)) > 1 and column.one_way(share, strictly=strictly)


def _leads(columns: Sequence[Column], named: bool) -> bool:
    """Whether the first column is an axis by its values: it rises, and the others do not."""
    first, *others = columns
    if len(first.head) < _EVEN_ROWS or not first.one_way(strictly=True):
        return False
    if named and any(family(other.name) == family(first.name) for other in others):
        return False
    if is_even(first):
        return not is_even(others[0])
    if named and first.whole:
        return _counts_rows(first)
    return len(first.head) >= _RISING_ROWS and not any(
        other.one_way() and not other.empty for other in others
    )


def _is_count(column: Column) -> bool:
    return " ".join(family(column.name)) in _COUNTS and column.whole and _counts_rows(column)


def _counts_rows(column: Column) -> bool:
    """Whether whole numbers mostly go up by one step; keys of a database only go up."""
    if len(column.head) < _EVEN_ROWS or not column.one_way(strictly=True):
        return False
    steps = np.abs(np.diff(column.head.astype(float)))
    return "id" not in words(column.name) and np.median(steps) == steps.min()


def _calendar(columns: Sequence[Column]) -> tuple[Column, ...]:
    by_name = {c.name.lower(): c for c in columns if c.kind == "number" and not c.empty}
    count = next((i for i, part in enumerate(_CALENDAR) if part not in by_name), len(_CALENDAR))
    return tuple(by_name[part] for part in _CALENDAR[:count])


def _merit(axis: Axis) -> tuple[float, bool]:
    """The share of the first times that differ, and whether their unit is known."""
    heads = [column.head if column.kind == "number" else _parsed(column) for column in axis.columns]
    rows = list(zip(*(head.tolist() for head in heads), strict=False))
    first = axis.columns[0]
    return len(set(rows)) / len(rows), first.kind != "number" or bool(_unit(first))


def _parsed(column: Column) -> Values:
    """The first dates of a column; none if it holds other text."""
    if column.kind == "date":
        return column.head
    with suppress(ValueError, OverflowError):
        times = parse_times(column.head)
        return times[~np.isnat(times)]
    return np.zeros(0)


def _combined(columns: Sequence[Column], values: Sequence[Values], name: str) -> Values:
    if columns[0].kind != "number":
        first, *clock = (v if v.dtype.kind in "Mm" else parse_times(v, name) for v in values)
        if not clock:
            return first
        return first.astype("M8[us]") + (clock[0] % np.timedelta64(1, "D")).astype("m8[us]")
    if len(columns) == 1:
        return _from_digits(values[0], words(columns[0].name))
    if not np.isfinite(values).all():
        raise ValueError("a missing value")
    return _from_calendar(values)


def _from_calendar(values: Sequence[Values]) -> Values:
    year, month, *rest = values
    times = ((year - 1970.0) * 12 + month - 1).astype(int).astype("M8[M]").astype("M8[us]")
    for part, unit, origin in zip(rest, (DAY, 3_600, 60, 1), (1, 0, 0, 0), strict=False):
        times += np.rint((part.astype(float) - origin) * unit * 1e6).astype("m8[us]")
    return times


def _from_digits(values: Values, name: Words) -> Values:
    """Numbers such as 202401, 20240131130000 or, for 13:00, 130000; others stay as they are."""
    if np.iscomplexobj(values) or not 0 <= values.min() <= values.max() < 3e13:
        return values
    digits = len(str(int(values.min())))
    # A count that skips from 59 to 100 is a clock.
    clock = values.max() < 24e4 and "time" in name and 41 in np.diff(values[:HEAD_ROWS])
    dated = digits in (12, 14) or (digits in (6, 8) and "date" in name)
    if not (clock or dated) or not _is_whole(values):
        return values
    stamps = values.astype(int) + (19700101_000000 if clock else 0)
    count = 5 if clock else digits // 2 - 2
    parts = [stamps // 100**count, *(stamps // 100**n % 100 for n in reversed(range(count)))]
    valid = all(
        low <= p.min() <= p.max() <= high for p, (low, high) in zip(parts, _RANGES, strict=False)
    )
    return _from_calendar(parts) if valid else values


def _unit(column: Column) -> float | None:
    """Seconds in a unit of a numeric column: as stated, or as the size of its numbers shows."""
    name, bracketed = split_unit(column.name)
    pieces = family(name)
    last = ("".join(pieces[-2:]), *pieces[-1:], *pieces[:1])  # "mS" is two words
    stated = next(filter(None, map(seconds_in, (column.unit, bracketed, *last))), None)
    if stated or pieces == ("x", "value"):
        return stated or 1.0
    size = float(column.head[0]) if len(column.head) else 0.0
    ranges = [(_EPOCH, unit, unit) for unit in (1.0, 1e-3, 1e-6, 1e-9)]
    if {"date", "datetime"} & set(pieces):
        ranges += [(_SERIAL_DAYS, 1.0, DAY), (_YEARS, 1.0, YEAR)]
    return next((unit for (low, high), by, unit in ranges if low < size * by < high), None)


def _is_whole(values: Values) -> bool:
    return values.dtype.kind in "iu" or not (np.abs(values - np.rint(values)) > 0).any()
