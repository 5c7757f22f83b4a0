"""Parquet tables of plain columns, whose rows may be instants with their times."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial

import numpy as np
import pyarrow as pa

from mvalse_dist.errors import InputError
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.clock import Clock, RepeatedTimes, find_clock, join_clocks
from mvalse_dist.sources.formats.parquet.layout import flat_values
from mvalse_dist.sources.formats.parquet.source import ParquetSource, open_parquet
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Opened
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.tables.column import Values
from mvalse_dist.sources.tables.meaning import Meaning, assemble, check_filled

# A recording of more numbers than this is streamed, and its times are judged in pieces.
LOADED_NUMBERS = 2**22


def open_flat(
    meaning: Meaning, parts: Sequence[ParquetSource], rows: Sliceable, options: Options
) -> list[Opened]:
    """`rows` are those of all `parts`. Files whose times repeat each other's are kept apart."""
    try:
        return [_open(meaning, parts, rows, options)]
    except RepeatedTimes:
        if len(parts) == 1:
            raise
    note = "the files cover the same times, so each is a recording of its own"
    return [_open(meaning, [part], part.noting(note), options) for part in parts]


def _open(
    meaning: Meaning, parts: Sequence[ParquetSource], rows: Sliceable, options: Options
) -> Opened:
    small = rows.n_snapshots * len(meaning.names) <= LOADED_NUMBERS
    if meaning.axis and not meaning.across(options) and (small or any(map(_has_nulls, parts))):
        values = np.stack(_whole(parts, meaning.names), axis=1)
        check_filled(meaning, values, rows.label)
        rows = ArraySource(parts[0].reading.encoding.decode(values).T).describe_as(rows)
    return assemble(meaning, rows, cache(partial(_clock, meaning, parts, rows, options)), options)


def _clock(
    meaning: Meaning, parts: Sequence[ParquetSource], rows: Sliceable, options: Options
) -> Clock:
    axis, label, rate = meaning.axis, rows.label, options.sample_rate
    assert axis is not None
    if rows.n_snapshots > LOADED_NUMBERS:
        with suppress(InputError):  # rows in any order can only be judged all together
            pieces = (axis.times(each, label) for each in _overlapping(_batches(parts, axis.names)))
            clocks = ((find_clock(each, rate, None, label), len(each.values)) for each in pieces)
            if joined := join_clocks(clocks):
                return joined
    values = _whole(parts, axis.names)
    if len(parts) > 1 and _side_by_side(axis.times(values, label).values, parts[0].n_snapshots):
        raise RepeatedTimes
    return meaning.clock(values, options, label, len(parts))


def _side_by_side(times: Values, count: int) -> bool:
    """Whether the first file is nearly even, and the others' times fall unevenly among its own."""

    def is_even(values: Values) -> bool:
        steps = np.diff(values)
        return bool(len(steps) > 1 and np.ptp(steps) < steps.min())

    shared = (times[0] <= times) & (times <= times[count - 1])
    return shared.sum() > 1.5 * count and is_even(times[:count]) and not is_even(np.sort(times))


def _batches(parts: Sequence[ParquetSource], names: Sequence[str]) -> Iterator[list[Values]]:
    for part in parts:
        with open_parquet(part.file, len(names)) as (parquet, _):
            for batch in parquet.iter_batches(LOADED_NUMBERS // 4, columns=list(names)):
                table = pa.table(batch)
                yield [flat_values(table, name) for name in names]


def _whole(parts: Sequence[ParquetSource], names: Sequence[str]) -> list[Values]:
    return [np.concatenate(pieces) for pieces in zip(*_batches(parts, names), strict=True)]


def _overlapping(batches: Iterator[list[Values]]) -> Iterator[list[Values]]:
    """Each batch after the last row of the one before."""
    last = next(batches)
    yield last
    for batch in batches:
        last = [np.r_[before[-1:], after] for before, after in zip(last, batch, strict=True)]
        yield last


def _has_nulls(part: ParquetSource) -> bool:
    with open_parquet(part.file) as (parquet, _):
        groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
        leaves = part.reading.layout.leaves
        found = (group.column(leaf.index).statistics for group in groups for leaf in leaves)
        return any(statistics and statistics.null_count for statistics in found)
