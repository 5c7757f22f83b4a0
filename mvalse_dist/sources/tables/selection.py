"""Which named columns hold the samples, and in what order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.tables.axis import is_time
from mvalse_dist.sources.tables.column import Column
from mvalse_dist.sources.tables.names import (
    SENSOR_WORDS,
    expand,
    family,
    find_pairs,
    numbers,
    words,
)

Channel = tuple[str, ...]  # one column, or a real and an imaginary one

_KEYS = {"id", "idx", "index", "no", "nr"}
_LABELS = _KEYS | {"i", "n", "k", "row", "sample", "snapshot", "frame", "sensor", "unnamed"}
_TIMES = {"t", "ts", "time", "times", "timestamp", "timestamps", "date", "datetime"}
_ASIDES = _LABELS | _TIMES | {"s", "sec", "secs", "seconds", "ms"}
_SAMPLES = (("signal",), ("value",), ("data",))
_ERROR = re.compile(r"\w*err(ors?|s)?|err\w*|sigma|std|stdd?ev|sd|unc|uncertainty")
_PANDAS_INDEX = (("index", "level"), ("level",), ("unnamed",))
_REMARKS = re.compile(
    r"comments?|notes?|remarks?|markers?|events?|unnamed.*|x_value.*|.*=.*", re.IGNORECASE
)


@dataclass(frozen=True)
class Selection:
    """Columns in the order of their samples. If `paired`, real and imaginary parts take turns."""

    names: tuple[str, ...]
    paired: bool
    notes: tuple[str, ...]


def select(columns: Sequence[Column], options: Options, label: str) -> Selection:
    """The sample columns among some numeric ones."""
    by_name = {column.name: column for column in columns}
    names = expand(options.columns, list(by_name), label) if options.columns else list(by_name)
    pairs = [] if options.samples == "real" else find_pairs(names)
    channels, notes = pairs or [(name,) for name in names], []
    if not options.columns:
        channels = _sample_channels(channels, by_name, label)
    chosen = [name for channel in channels for name in channel]
    if pairs:
        _check_partners(names, chosen, bool(options.columns), label)
    if not options.columns:
        notes = _skips([channel[0] for channel in channels]) + _rivals(chosen, columns, label)
    return Selection(tuple(chosen), bool(pairs), tuple(notes))


def find_errors(columns: Sequence[Column], named: bool) -> list[str]:
    """The columns that hold the errors of others: by name, or as the third after time and value."""
    if not named:
        value, last = columns[0].head, columns[-1].head
        small = len(columns) == 2 and len(last) > 1 and np.median(np.abs(last)) < 2 * value.std()
        return [columns[1].name] if small and np.isrealobj(last) and last.min() > 0 else []
    names = {"".join(family(column.name)) for column in columns}
    marked = {mark + name for name in names if name for mark in "de"}  # dy beside y, e_RV
    errors = [
        c.name
        for c in columns
        if (any(map(_ERROR.fullmatch, words(c.name))) or "".join(family(c.name)) in marked)
        and (c.head.real >= 0).all()
    ]
    return errors if any(c.name not in errors and not _is_label(c) for c in columns) else []


def check_wide(selection: Selection, names: Sequence[str], options: Options, label: str) -> None:
    """Refuse a table of one value a row, in which another column says whose value it is."""
    if options.columns or len(selection.names) > (2 if selection.paired else 1):
        return
    for name in names:
        rest = set(words(name)) - _KEYS
        if name not in selection.names and len(rest) == 1 and rest <= SENSOR_WORDS:
            raise InputError(
                f"{label} has one sample a row and a column {name!r}. Pivot it to a row a snapshot "
                f"and a column a sensor; or, if it is one recording, name its samples with "
                f"{spell('columns', 'NAMES')}"
            )


def _sample_channels(
    channels: list[Channel], columns: dict[str, Column], label: str
) -> list[Channel]:
    """The one numbered series among `channels`, in order; or else the one that is no label."""
    families = defaultdict(list)
    for channel in channels:
        families[family(channel[0])].append(channel)
    series = [
        group
        for name, group in families.items()
        if len({tuple(numbers(channel[0])) for channel in group}) > 1
        and name not in _PANDAS_INDEX
        and not all(columns[c[0]].empty or is_time(columns[c[0]]) for c in group)
    ]
    if len(series) == 1:
        return sorted(series[0], key=lambda channel: numbers(channel[0]))
    if not series and len(channels[0]) == 2:
        return channels
    rest = [channel for channel in channels if not _is_label(columns[channel[0]])]
    rest = [channel for channel in rest if not columns[channel[0]].empty] or rest
    plain = [channel for channel in rest if not _is_aside(columns[channel[0]])]
    for found in rest or channels, plain, [c for c in plain if family(c[0]) in _SAMPLES]:
        if len(found) == 1:
            return found
    names = [name for channel in rest or channels for name in channel]
    raise InputError(
        f"{label} has the columns {listed(names)}, and their names do not say which hold the "
        f"samples. Name those, in order or by a pattern ('ch*'), with {spell('columns', 'NAMES')}"
    )


def _is_label(column: Column) -> bool:
    """A count, a key or a time. The values must agree: the N of force_N is no count."""
    pieces = family(column.name)
    if column.empty:
        return not column.name or bool(_REMARKS.fullmatch(column.name))
    if not words(column.name) or is_time(column):
        return True
    counts = len(column.head) > 3 and (np.diff(column.head) == 1).all()
    if counts or (pieces in _PANDAS_INDEX and numbers(column.name)):
        return True
    if pieces and column.whole and (set(pieces) <= _LABELS or pieces[-1] in _KEYS):
        return True
    return bool(_LABELS & {*pieces[:1], *pieces[-1:]}) and column.one_way


def _is_aside(column: Column) -> bool:
    """Named like a label, as sensor_temp is. A last n or s is a unit, if the values vary."""
    pieces = family(column.name)
    unit = pieces[-1:] in (("n",), ("s",)) and not column.one_way
    return bool(_ASIDES & {*pieces[:1], *pieces[-1:] * (not unit)})


def _rivals(chosen: Sequence[str], columns: Sequence[Column], label: str) -> list[str]:
    """Warn of columns that were passed over, though they could have been meant."""
    taken = set(chosen)
    rivals = [
        column.name + " (empty)" * column.empty
        for column in columns
        if column.name not in taken
        and not _is_label(column)
        and (column.empty or not column.one_way)
    ]
    note = f"the samples of {label} are taken from {listed(chosen)}, and not from {listed(rivals)}"
    return [doubt(f"{note}; choose with {spell('columns', 'NAMES')}")] if rivals else []


def _skips(names: Sequence[str]) -> list[str]:
    for one, other in pairwise(names):
        before, after = numbers(one), numbers(other)
        if before and after and after[-1] > before[-1] + 1:
            note = (
                f"the columns skip from {one!r} to {other!r}; unless the sensors are evenly "
                "spaced, give their places with positions= or --positions"
            )
            return [doubt(note)]
    return []


def _check_partners(names: Sequence[str], chosen: Sequence[str], asked: bool, label: str) -> None:
    """Half a pair is a missing column, not one to ignore."""
    families, taken = {family(name) for name in chosen}, set(chosen)
    for name in names:
        if name not in taken and (asked or family(name) in families):
            raise InputError(
                f"{label} has real and imaginary columns, but {name!r} has no partner; "
                f"choose whole pairs with {spell('columns', 'NAMES')}"
            )
