"""Which columns say when each row was, and in what unit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.units import DAY, YEAR, seconds_in
from mvalse_dist.sources.clock import Times
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.tables.column import HEAD_ROWS, Column, Values
from mvalse_dist.sources.tables.dates import parse_times
from mvalse_dist.sources.tables.names import Words, counts_days, family, split_unit, words

_CERTAIN = {"time", "times", "timestamp", "timestamps", "datetime", "date", "zeit", "tiempo"}
_LIKELY = _CERTAIN | {"t", "ts", "tout", "epoch", "elapsed", "utc"}
_LIKELY |= {"temps", "tempo", "tijd", "datum"}
_COUNTS = {"", "index", "idx", "i", "n", "k", "sample", "sample no", "sample number", "unnamed"}
_COUNTS |= {"sample index", "index level", "sequence", "seq"}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")
_RANGES = ((1_000, 2_999), (1, 12), (1, 31), (0, 24), (0, 59), (0, 60))
_EVEN_ROWS, _RISING_ROWS = 4, 16
# Seconds since 1970, from 1995 to 2096; modified Julian dates and a spreadsheet's days; years.
_EPOCH, _SERIAL_DAYS, _YEARS = (8e8, 4e9), (3e4, 7e4), (1e3, 3e3)
_JULIAN_DATES = 2.4e6, 2.5e6


@dataclass(frozen=True)
class Axis:
    """One column; or a date and a time of day; or a year, a month and so on."""

    columns: tuple[Column, ...]
    role: Literal["time", "count", "guess"] = "time"
    """A "count" can only show gaps. A "guess" is a first column that rises, and has no name."""
    unit: str | None = None
    """As the user named it."""
    stellar: bool = False
    """Whether the table is a light curve."""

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
        first, guessed = self.columns[0], self.role == "guess"
        unit = seconds_in(self.unit or "") or (None if self.role == "count" else _unit(first))
        if unit or self.role == "count" or (first.whole and _is_whole(times)):
            return Times(name, times, unit)
        if self._is_dated():
            note = f"{name} of {label} has no unit, but looks like dates and is read in days"
            doubt(f"{note}; for another unit, say {spell('time_unit', 'UNIT')}")
            return Times(name, times, DAY, guessed=guessed)
        called = f"column {first.name}" if guessed else first.name or "the index"
        return Times(name, times, 1.0, f"unit of {called}", guessed)

    def _is_dated(self) -> bool:
        """Whether numbers without a unit are days. A steady clock could count a day's seconds."""
        head = self.columns[0].head
        short, long = np.quantile(np.abs(np.diff(head, append=head[0])), [0.25, 0.75])
        unsteady = 0 < 1.5 * short < long or "timestamp" in "".join(family(self.names[0]))
        low, high = _SERIAL_DAYS if unsteady and head[0] < _SERIAL_DAYS[1] else _JULIAN_DATES
        return bool(low < head[0] < high or (self.stellar and head[0] > 100))


def find_axis(columns: Sequence[Column], named: bool, options: Options, label: str) -> Axis | None:
    """The time that the user named; or the best that the table has; or else a count."""
    stellar = any({"flux", "rv"} & set(words(column.name)) for column in columns)
    axis = partial(Axis, unit=options.time_unit, stellar=stellar)
    if isinstance(options.time, str):
        for column in columns:
            if options.time in (column.name, split_unit(column.name)[0]):
                return axis((column,))
        names = listed([column.name for column in columns])
        raise InputError(f"{label} has no column {options.time!r} for the time; it has {names}")
    times = [c for c in columns if (named or c.kind != "number") and is_time(c)]
    axes = [axis((column,)) for column in times]
    days, clocks = ([c for c in times if _parsed(c).dtype.kind == kind] for kind in "Mm")
    if days and clocks and (_parsed(days[0]) == _parsed(days[0]).astype("M8[D]")).all():
        axes.insert(0, axis((days[0], clocks[0])))
    if named and len(calendar := _calendar(columns)) > 1:
        axes.insert(0, axis(calendar))
    if axes:  # where one repeats, another may be finer
        return max(axes, key=_merit)
    if len(numeric := [column for column in columns if column.kind == "number"]) < 2:
        return None
    if leads(numeric, named):
        return axis((numeric[0],), "count" if named else "guess")
    counts = (c for c in numeric if named and " ".join(family(c.name)) in _COUNTS and _counts(c))
    return next((axis((column,), "count") for column in counts), None)


def is_time(column: Column) -> bool:
    """Whether a column holds times, by its type, or by its name and its values together."""
    if column.kind != "number":
        return not column.empty and (column.kind == "date" or bool(len(_parsed(column))))
    name, bracketed = split_unit(column.name)
    pieces, unit = family(name), column.unit or bracketed
    numbered = any(map(str.isdecimal, name))  # not the ¼ of a garbled name
    if has_time_name(name) and not numbered:
        return not column.empty and np.isrealobj(column.head)
    if (_CERTAIN if numbered else _LIKELY) & {*pieces[:1], *pieces[-1:]}:
        timely = not unit or seconds_in(unit) or counts_days(unit)
        return bool(timely) and column.one_way and len(np.unique(column.head)) > 1
    by_unit = seconds_in(unit) or (len(pieces) == 1 and seconds_in(pieces[0]))
    known = pieces == ("x", "value") or counts_days(column.name)  # the first is LabVIEW's
    return bool(known or (by_unit and (column.unit or not numbered))) and column.runs


def has_time_name(name: str) -> bool:
    """Whether a name can mean nothing but the time, perhaps with a unit."""
    pieces = [word for word in family(name) if word not in ("in", "stamp") and not seconds_in(word)]
    return bool(pieces) and set(pieces) <= _CERTAIN


def leads(columns: Sequence[Column], named: bool) -> bool:
    """Whether the first column is an axis by its values: it runs one way, and the others do not."""
    first, *others = columns
    if len(first.head) < _EVEN_ROWS or not first.runs:
        return False
    if named and any(family(other.name) == family(first.name) for other in others):
        return False
    if first.even:
        return not others[0].even
    if named and first.whole:
        return _counts(first)
    return len(first.head) >= _RISING_ROWS and not any(other.runs for other in others)


def _counts(column: Column) -> bool:
    """Whether whole numbers mostly go on by one step; keys of a database only go up."""
    if len(column.head) < _EVEN_ROWS or not column.whole or "id" in words(column.name):
        return False
    steps = np.diff(column.head.astype(float)) * (1 if column.head[1] > column.head[0] else -1)
    return bool(0 < steps.min() == np.median(steps))


def _calendar(columns: Sequence[Column]) -> tuple[Column, ...]:
    by_name = {c.name.lower(): c for c in columns if c.kind == "number" and not c.empty}
    count = next((i for i, part in enumerate(_CALENDAR) if part not in by_name), len(_CALENDAR))
    return tuple(by_name[part] for part in _CALENDAR[:count])


def _merit(axis: Axis) -> tuple[float, bool]:
    """The share of the first times that differ, and whether their unit is known."""
    rows = list(zip(*(_parsed(column).tolist() for column in axis.columns), strict=False))
    first = axis.columns[0]
    return len(set(rows)) / len(rows), first.kind != "number" or bool(_unit(first))


def _parsed(column: Column) -> Values:
    """The first values of a column, with its text as dates; none if that is other text."""
    if column.kind != "text":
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
    if counts_days(f"{column.name} {column.unit}") and not seconds_in(column.unit or bracketed):
        return DAY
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
