"""The one place that decides what a table's columns mean, and makes snapshots of its values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.array import ArraySource, from_array, is_covariance
from mvalse_dist.sources.clock import Clock, RepeatedTimes, find_clock, stated_clock
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.recording import Opened, Recording, Snapshot, timed
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.tables.axis import Axis, find_axis, has_time_name
from mvalse_dist.sources.tables.column import Column, Values
from mvalse_dist.sources.tables.names import SENSOR_WORDS, expand, family
from mvalse_dist.sources.tables.selection import Selection, check_wide, find_errors, select
from mvalse_dist.sources.views import transposed

_SNAPSHOT_WORDS = {"snapshot", "snap", "segment", "frame", "trial", "run"}
# Across so few real channels no more than one tone could be seen.
_SCOPE_CHANNELS = 4


@dataclass(frozen=True)
class Meaning(Selection):
    """Where a table has its samples and its times, and which way it runs."""

    axis: Axis | None
    by_rows: bool
    """Whether a row is a snapshot, unless the user says otherwise."""
    hints: frozenset[str]
    """What the samples' columns are called, without their numbers."""
    ignored: tuple[str, ...] = ()
    """The numeric columns that are not used."""
    rate: float | None = None
    """The sample rate, if the file states one beside the table."""
    keyed: bool = False
    """Whether another column could say which series a row belongs to."""
    rate_error: float = 0.0
    """The share by which `rate` may be off."""

    @property
    def clocked(self) -> bool:
        """Whether the rows are instants, and not only counted."""
        if self.rate or not self.axis:
            return bool(self.rate)
        guessed = self.axis.role == "guess" and not self.axis.columns[0].whole
        return guessed or self.axis.role == "time" or bool(self.axis.unit)

    def across(self, options: Options) -> bool:
        """Whether the lines are sought along each row, so that the rows' times do not matter."""
        wide = len(self.names) > (2 if self.paired or options.samples == "interleaved" else 1)
        return wide and not options.recorded and self.by_rows != bool(options.transpose)

    def clock(
        self, values: Sequence[Values], options: Options, label: str, files: int = 1
    ) -> Clock:
        """What the values of the axis's columns say, or else the stated rate."""
        if self.axis is None:
            clock = stated_clock(options.sample_rate, self.rate)
        else:
            times = self.axis.times(values, label)
            clock = find_clock(times, options.sample_rate, self.rate, label)
        several = self.keyed or (files > 1 and clock.order is not None)
        if several and clock.tied and len(times.values) > 1.5 * len(np.unique(times.values)):
            raise RepeatedTimes(
                f"{label} has its times more than once in {times.name}, as a table in long form "
                "does. Pivot it to a column a series; or, to take its rows as evenly spaced, say "
                f"{spell('time', False)}"
            )
        if not self.rate_error or options.sample_rate or clock.rate != self.rate:
            return clock
        note = (
            f"{label} states its step to few digits, so the rate may be {100 * self.rate_error:.2g}"
            f"% off, and the intervals are widened; give it with {spell('sample_rate', 'HZ')}"
        )
        return replace(clock, notes=(*clock.notes, doubt(note)), error=self.rate_error)


def interpret(
    columns: Sequence[Column], named: bool, options: Options, label: str, rate: float | None = None
) -> Meaning:
    """What `columns` mean. If they are not `named`, their names only count them."""
    numeric = [column for column in columns if column.kind == "number"]
    numeric = [column for column in numeric if column.name != options.errors]
    if options.by_name:
        options = replace(options, columns=[str(name) for name in options.channels or ()])
    if options.columns:
        options = replace(options, columns=_asked(numeric, options, label))
    asked = set(options.columns or ())
    axis = find_axis(columns, named, options, label)
    if axis and asked & set(axis.names):
        others = [column for column in columns if column.name not in asked]
        axis = find_axis(others, named, options, label) if named else None
    alone = axis and axis.names == [column.name for column in numeric]
    if alone and not options.time and not numeric[0].one_way:
        axis = None  # measured durations, and the only numbers there are
    rest = [column for column in numeric if not (axis and column.name in axis.names)]
    if not rest:
        raise InputError(
            f"{label} has no numbers but its times; its columns are "
            f"{listed([column.name for column in columns])}"
        )
    notes = _axis_notes(axis, columns, bool(rate), options, label)
    if not asked and (named or axis) and (errors := find_errors(rest, named)):
        rest = [column for column in rest if column.name not in errors]
        note = f"columns of {label} that are taken for errors, and not fitted: {listed(errors)}"
        notes.append(note if named else doubt(f"{note}; see {spell('columns', 'NAMES')}"))
    if named:
        selection = select(rest, options, label)
        check_wide(selection, [column.name for column in columns], options, label)
    else:
        selection = Selection(tuple(options.columns or [column.name for column in rest]), False, ())
    hints = frozenset(family(selection.names[0]) if named else ["snapshot"])
    by_rows = bool(selection.paired or hints & SENSOR_WORDS) and not hints & _SNAPSHOT_WORDS
    chosen = set(selection.names)
    ignored = tuple(
        c.name for c in rest if named and c.name and not c.empty and c.name not in chosen
    )
    keyed = bool(axis and any(_is_key(c, axis) for c in columns if c.name not in chosen))
    if options.time is False:
        axis = rate = None
    told = (*notes, *selection.notes)
    return Meaning(
        selection.names, selection.paired, told, axis, by_rows, hints, ignored, rate, keyed
    )


def assemble(
    meaning: Meaning, rows: Sliceable, read_clock: Callable[[], Clock], options: Options
) -> Opened:
    """Snapshots or a recording from `rows`, which has a column for each row of the table."""
    if rows.n_snapshots == 1 and not meaning.axis:  # a stated rate can only be along the row
        rows, meaning = rows.replace(sample_rate=meaning.rate), replace(meaning, rate=None)
    names = meaning.names if len(meaning.names) == rows.n_sensors else ()
    snapshot: Snapshot = "instant" if meaning.by_rows else "channel"
    recording = Recording(rows, None, snapshot, names, chosen=options.by_name)
    if (meaning.axis or meaning.rate) and _runs_down(meaning, rows, options):
        clock = read_clock()
        found = replace(timed(recording, clock, options), temporal=meaning.clocked)
        if meaning.clocked or clock.runs or clock.order is not None or clock.tied or found.holes:
            return found
    elif meaning.across(options) and (doubted := _across(meaning, recording, read_clock, options)):
        return doubted
    if options.by_name:
        return recording
    return rows if meaning.by_rows else transposed(rows)


def _runs_down(meaning: Meaning, rows: Sliceable, options: Options) -> bool:
    """Whether the series that the options ask for run down the columns."""
    if not options.recorded or rows.n_sensors == 1:
        return not meaning.across(options)
    if options.transpose is not None:
        return meaning.by_rows != options.transpose
    return rows.n_snapshots >= rows.n_sensors or bool(meaning.hints & SENSOR_WORDS)


def _across(
    meaning: Meaning, recording: Recording, read_clock: Callable[[], Clock], options: Options
) -> Opened | None:
    """A row a snapshot may be a mistake for an oscilloscope's channels, and must give no false Hz.

    None where there is no such doubt.
    """
    rows, sensors = recording.samples, bool(meaning.hints & SENSOR_WORDS)
    real = rows.dtype.kind != "c"
    if not options.sample_rate:
        first = meaning.axis.columns[0] if meaning.axis and not meaning.rate else None
        counts = first and first.name == "t" and first.kind == "number" and first.whole
        if not real or not meaning.clocked or counts:
            return None
        if not (sensors and rows.n_sensors <= _SCOPE_CHANNELS < rows.n_snapshots):
            return recording
    elif not (sensors or (meaning.clocked and _is_rate_of(read_clock))):
        return None
    elif not meaning.clocked or (not real and rows.n_sensors > 2):
        note = f"{rows.label} is fitted across its channels, so its lines are not in time"
        note += f"; for those that are, use {spell('segment', 'M')}"
        return rows.noting(doubt(note)) if options.transpose is None else None
    if options.transpose is not None:
        return recording
    found = timed(recording, read_clock(), options)
    note = (
        f"the rows of {rows.label} are instants, so its channels are fitted in time; for lines "
        f"across them, say {spell('transpose', False)}"
    )
    return replace(found, samples=found.samples.noting(doubt(note)), snapshot="channel")


def from_values(
    meaning: Meaning, values: Complex, times: Sequence[Values], options: Options, label: str
) -> Opened:
    """`assemble` for a table in memory: its samples as rows × columns, and its axis's columns."""
    if meaning.paired and values.dtype.kind == "c":
        raise InputError(f"{label} has complex numbers in its real and imaginary columns")
    check_filled(meaning, values, label)
    samples = "interleaved" if meaning.paired else options.samples
    if samples == "interleaved" and values.shape[1] == 1:  # the pairs run down the column
        meaning = replace(meaning, axis=None, rate=None)
    values = from_array(values, label, Options(samples=samples)).load()
    notes = list(meaning.notes)
    if meaning.ignored:
        notes.insert(0, f"columns ignored: {listed(meaning.ignored)}")
    if values.dtype.kind != "c" and not samples and values.shape[1] % 2 == 0:
        notes.append(
            "the numbers are read as real samples; if the columns are real and imaginary parts in "
            f"turn, say {spell('samples', 'interleaved')}"
        )
    meaning = replace(meaning, by_rows=meaning.by_rows and not is_covariance(values))
    if min(values.shape) > 1 and options.transpose is None and not options.recorded:
        note = (
            f"each {'row' if meaning.by_rows else 'column'} is read as a snapshot; for the other "
            f"way, use {spell('transpose', True)}"
        )
        sure = meaning.by_rows or meaning.hints & _SNAPSHOT_WORDS
        if not meaning.clocked:
            notes.append(note if sure else doubt(note))
    read_clock = cache(partial(meaning.clock, times, options, label))
    return assemble(meaning, ArraySource(values.T, label).noting(*notes), read_clock, options)


def check_filled(meaning: Meaning, values: Complex, label: str) -> None:
    """Refuse samples, as rows × columns, of which a whole column is missing, or one overloaded."""
    extreme = max(np.fmax.reduce(values.real, None), -np.fmin.reduce(values.real, None).item())
    if 9.89e37 < extreme < 9.92e37:
        row, column = np.argwhere(np.abs(values) > 9.89e37)[0]
        raise InputError(
            f"{label} has 9.9e37, an instrument's mark of an overload, in row {row + 1} of "
            f"column {meaning.names[column]!r}; empty that cell, or measure again"
        )
    for index in np.flatnonzero(np.isnan(values[0])):
        if np.isnan(values[:, index]).all():
            raise InputError(f"in {label}, column {meaning.names[index]!r} is empty")


def _asked(numeric: Sequence[Column], options: Options, label: str) -> list[str]:
    """The columns that the user chose, without the time, or errors that only a pattern matched."""
    asked = expand(options.columns or (), [column.name for column in numeric], label)
    loose = set(asked) if "*" in "".join(options.columns or ()) else set()
    others = {options.time, *find_errors([c for c in numeric if c.name in loose], named=True)}
    return [name for name in asked if name not in others and not has_time_name(name)] or asked


def _is_key(column: Column, axis: Axis) -> bool:
    """Whether few values take turns and tell apart the rows of one time, as in long form."""
    head = column.head
    rows = list(zip(head.tolist(), *(each.head.tolist() for each in axis.columns), strict=False))
    turns = len(np.unique(head)) < (head[1:] != head[:-1]).sum() / 2
    return turns and len({row[1:] for row in rows}) < 0.9 * len(rows) < len(set(rows))


def _is_rate_of(read_clock: Callable[[], Clock]) -> bool:
    """Whether the given rate is that of the rows' times, and not that of the samples in a row."""
    try:
        return read_clock().confirmed
    except InputError:
        return False


def _axis_notes(
    axis: Axis | None, columns: Sequence[Column], rated: bool, options: Options, label: str
) -> list[str]:
    """Say where an axis was guessed, or could not be had."""
    if options.time is not None:
        return []
    notes = []
    for column in columns if not axis or axis.role != "time" else ():
        if column.kind == "text" and has_time_name(column.name) and any(map(str, column.head)):
            note = f"column {column.name!r} of {label} holds {str(column.head[0])!r:.40}, which "
            note += f"cannot be read as a time; write ISO dates, or say {spell('time', False)}"
            notes.append(doubt(note))
    if axis and axis.role != "time" and axis.names[0]:
        first = axis.columns[0]
        note = f"column {first.name!r} {'rises evenly' if first.even else 'runs one way'}, so it "
        note += "is taken for a time or an index"
        counts = axis.role == "count" and (first.even or first.whole or options.columns)
        if not (counts or (rated and first.even)):
            note = doubt(f"{note}; see {spell('columns', 'NAMES')}, and {spell('time', 'NAME')}")
        notes.append(note)
    return notes
