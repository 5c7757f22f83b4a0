"""From the footers of Parquet files to a source: how many rows, and what a row means."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate
from threading import Lock
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from mvalse_dist.errors import InputError
from mvalse_dist.model.units import DAY, seconds_in
from mvalse_dist.sources.chain import join
from mvalse_dist.sources.encoding import Encoding, count_pairs
from mvalse_dist.sources.files import File, map_files
from mvalse_dist.sources.formats.parquet.flat import open_flat
from mvalse_dist.sources.formats.parquet.layout import Layout, find_layout
from mvalse_dist.sources.formats.parquet.packed import find_packed
from mvalse_dist.sources.formats.parquet.source import ParquetSource, Reading, open_parquet
from mvalse_dist.sources.formats.parquet.store import About, read_about
from mvalse_dist.sources.options import Options, doubt, listed, spell
from mvalse_dist.sources.recording import Opened
from mvalse_dist.sources.tables.column import HEAD_ROWS
from mvalse_dist.sources.tables.meaning import Meaning
from mvalse_dist.sources.tables.names import words
from mvalse_dist.sources.tables.selection import check_wide


def open_files(files: Sequence[File], options: Options) -> list[Opened]:
    """All rows of `files`, of which only the footers and the times are read now."""
    options.refuse_others(("columns", "samples", "time"), "Parquet")
    planner = _Planner(options)
    # The first file goes first, since it sets the width that the others must have.
    planned = [planner.plan(files[0]), *map_files(planner.plan, files[1:])]
    parts = [part for part in planned if part]
    if not parts:
        where = files[0].name + (f" and the other {len(files) - 1:,} files" * (len(files) > 1))
        raise InputError(f"there are no snapshots in {where}: the data is empty")
    notes = []
    if blank := [file.name for file in files if not file.size]:
        notes.append(doubt(f"left out, as files of 0 bytes: {listed(blank)}"))
    if rowless := len(files) - len(parts) - len(blank):
        notes.append(f"{rowless:,} of the files have no rows")
    rows, meaning = join(parts).noting(*notes), planner.meanings[0]
    if meaning is None or any(not m or m.names != meaning.names for m in planner.meanings):
        return [rows]
    check_wide(meaning, _partitions(files), options, rows.label)
    return open_flat(meaning, parts, rows, options)


def _partitions(files: Sequence[File]) -> list[str]:
    """The columns that the files' folders stand for, as sensor=3 does, and that tell them apart."""
    folders = {folder for file in files for folder in re.split(r"[/\\]", file.path)[:-1]}
    keys = Counter(folder.partition("=")[0] for folder in folders if "=" in folder)
    return [key for key, count in keys.items() if count > 1]


def _as_told(about: About, options: Options, label: str) -> About:
    """The caller's rate replaces a store's, and the caller's unit completes one that had none."""
    if options.sample_rate:
        return {**about, "sample_rate": options.sample_rate, "time_unit": None, "rate_error": 0}
    if not (options.time_unit and about["sample_rate"]):
        return about
    if about["time_unit"] in (None, "day"):
        raise InputError(f"time_unit (--time-unit) does not apply: {label} has its rate in Hz")
    unit = seconds_in(options.time_unit)
    shown = "day" if unit == DAY else None
    return {**about, "sample_rate": about["sample_rate"] / unit, "time_unit": shown}


class _Planner:
    """Reads footers, and works out what they mean once for all files that are alike."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._readings: dict[tuple[pa.Schema, str | None], Reading] = {}
        self._lock = Lock()
        self.meanings: list[Meaning | None] = []

    def plan(self, file: File) -> ParquetSource | None:
        if not file.size:
            return None
        with open_parquet(file) as (parquet, _):
            footer, schema = parquet.metadata, parquet.schema_arrow
            about = _as_told(read_about(schema.metadata, file.name), self._options, file.name)
            sizes = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
            if sum(sizes) != footer.num_rows:
                raise ValueError("its footer gives two different numbers of rows")
            if not any(sizes):
                return None
            key = schema.remove_metadata(), self._options.samples or about.get("samples")
            with self._lock:
                if key not in self._readings:
                    self._readings[key] = self._reading(parquet, key[1], file.name)
        source = ParquetSource(file, self._readings[key], [0, *accumulate(sizes)], about)
        if "samples" in about and not self._options.samples:  # our own store: nothing was guessed
            source.oriented, source.notes = True, source.reading.layout.notes
        return source

    def _reading(self, parquet: pq.ParquetFile, samples: str | None, label: str) -> Reading:
        def head(columns: list[str] | None = None, rows: int = HEAD_ROWS) -> pa.RecordBatch:
            return next(parquet.iter_batches(rows, columns=columns, use_threads=False))

        schema, options = parquet.schema_arrow, self._options
        packed = find_packed(schema, options)
        layout, meaning = (packed, None) if packed else find_layout(schema, options, label, head)
        self.meanings.append(meaning)
        return settle_reading(layout, partial(head, rows=1), samples, label)


def settle_reading(
    layout: Layout, read_first: Callable[[list[str]], Any], samples: str | None, label: str
) -> Reading:
    """Settle whether the numbers of a row are real samples or interleaved complex ones.

    `read_first` gives some columns of the first row, to whose length reading holds all others.
    """
    leaf, names = layout.leaves[0], listed([leaf.name for leaf in layout.leaves])
    length = (leaf.sizes[0] or layout.first_length(read_first(layout.columns))) if leaf.sizes else 1
    if not length:
        raise InputError(f"{label} has a null or empty list in row 0 of column {leaf.name!r}")
    width = length * len(layout.leaves) * (2 if len(leaf.sizes) == 2 else 1)
    hints = set(words(leaf.name)) if leaf.sizes else {"real"}
    guessed = False
    if layout.paired or samples:
        paired = layout.paired or samples == "interleaved"
    elif hints & {"iq", "complex", "interleaved"}:
        paired = True
    else:
        paired = guessed = width % 2 == 0 and not hints & {"real", "re"}
    n_sensors = count_pairs(width, layout.dtype, label) if paired else width
    kind = f"{'complex' if paired else 'real'} sample{'s' * (n_sensors > 1)}"
    note = f"each row of {names} is read as {n_sensors:,} {kind}"
    if paired and not layout.paired:
        note += ", real and imaginary parts in turn"
    if guessed:
        note = doubt(f"{note}; if they are {width:,} real samples, say {spell('samples', 'real')}")
    encoding = Encoding(layout.dtype, paired)
    return Reading(layout, length, encoding, n_sensors, (note, *layout.notes))
