"""From the footers of Parquet files to a source: how many rows, and what a row means."""

from collections.abc import Sequence
from itertools import accumulate

import pyarrow as pa
import pyarrow.parquet as pq

from mvalse_dist.errors import InputError
from mvalse_dist.sources.chain import join
from mvalse_dist.sources.columns import listed, words
from mvalse_dist.sources.encoding import Encoding, count_pairs
from mvalse_dist.sources.files import File, map_files
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.parquet.layout import Layout, find_layout
from mvalse_dist.sources.parquet.source import ParquetSource, Reading, open_parquet
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.store import read_metadata


def open_files(files: Sequence[File], options: Options) -> Sliceable:
    """All rows of `files`, of which only the footers are read now."""
    options.refuse_others(("columns", "samples"), "Parquet")
    planner = _Planner(options)
    parts = [part for part in map_files(planner.plan, files) if part]
    if not parts:
        where = files[0].name + (f" and the other {len(files) - 1:,} files" * (len(files) > 1))
        raise InputError(f"there are no snapshots in {where}: the data is empty")
    notes = []
    if blank := [file.name for file in files if not file.size]:
        notes.append(doubt(f"left out, as files of 0 bytes: {listed(blank)}"))
    if rowless := len(files) - len(parts) - len(blank):
        notes.append(f"{rowless:,} of the files have no rows")
    return join(parts).noting(*notes)


class _Planner:
    """Reads footers, and works out what they mean once for all files that are alike."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._layouts: dict[pa.Schema, Layout] = {}
        self._readings: dict[tuple[int, int, str | None], Reading] = {}

    def plan(self, file: File) -> ParquetSource | None:
        if not file.size:
            return None
        with file.reading("Parquet"), file.open() as stream:
            parquet = open_parquet(stream, 1)
            footer, schema = parquet.metadata, parquet.schema_arrow
            samples, sample_rate = read_metadata(schema.metadata, file.name)
            sizes = [footer.row_group(group).num_rows for group in range(footer.num_row_groups)]
            if not any(sizes):
                return None
            schema = schema.remove_metadata()
            layout = self._layouts.get(schema) or self._layouts.setdefault(
                schema, find_layout(schema, self._options, file.name)
            )
            length = _list_length(parquet, layout, sizes, file.name)
            key = id(layout), length, samples
            reading = self._readings.get(key) or self._readings.setdefault(
                key, _reading(layout, length, self._options.samples or samples, file.name)
            )
        source = ParquetSource(file, reading, [0, *accumulate(sizes)])
        source.sample_rate = self._options.sample_rate or sample_rate
        if samples and not self._options.samples:  # our own store: nothing was guessed
            source.oriented, source.notes = True, layout.notes
        return source


def _list_length(parquet: pq.ParquetFile, layout: Layout, sizes: list[int], label: str) -> int:
    """Items in each row's list, from the footer where it tells."""
    leaf = layout.leaves[0]
    if fixed := (leaf.sizes[0] if leaf.sizes else 1):
        return fixed
    group = next(group for group, size in enumerate(sizes) if size)
    values = parquet.metadata.row_group(group).column(leaf.index).num_values
    length, rest = divmod(values, sizes[group] * len(leaf.sizes))
    if rest or length < 2:  # ragged, which reading will report against the first row
        length = layout.first_length(next(parquet.iter_batches(1, [group], layout.columns)))
    if not length:
        raise InputError(f"{label} has a null or empty list in row 0 of column {leaf.name!r}")
    return length


def _reading(layout: Layout, length: int, samples: str | None, label: str) -> Reading:
    """Settle whether the numbers of a row are real samples or interleaved complex ones."""
    leaf, names = layout.leaves[0], listed([leaf.name for leaf in layout.leaves])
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
    kind = "real samples"
    if paired:
        kind = "complex samples" + ", real and imaginary parts in turn" * (not layout.paired)
    note = f"each row of {names} is read as {n_sensors:,} {kind}"
    if guessed:
        note = doubt(f"{note}; if they are {width:,} real samples, say {spell('samples', 'real')}")
    encoding = Encoding(layout.dtype, paired)
    return Reading(layout, length, encoding, n_sensors, (note, *layout.notes))
