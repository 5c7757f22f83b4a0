"""Snapshots in Parquet files, one a row."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow.parquet as pq

from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.encoding import Encoding
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.parquet.layout import Layout
from mvalse_dist.sources.formats.parquet.pages import find_pages, read_page
from mvalse_dist.sources.formats.parquet.store import UNKNOWN, About
from mvalse_dist.sources.sliceable import Sliceable, gathered

# Without a buffer, pyarrow holds a whole column chunk, however large. Each column has its own.
_LOCAL_BUFFER_BYTES = 2**18
_REMOTE_BUFFER_BYTES = 2**23
_MIN_BUFFER_BYTES = 2**14


@dataclass(frozen=True)
class Reading:
    """How to read the rows of all files with one schema and width."""

    layout: Layout
    length: int
    """Items in a row's list; 1 for flat columns."""
    encoding: Encoding
    n_sensors: int
    notes: tuple[str, ...]


class ParquetSource(Sliceable):
    """Consecutive rows of one file, whose row groups start at `edges`."""

    def __init__(self, file: File, reading: Reading, edges: Sequence[int], about: About) -> None:
        vars(self).update({name: about[name] for name in UNKNOWN})
        self.quantum = getattr(reading.layout, "quantum", reading.encoding.quantum)
        self.file, self.reading, self.edges = file, reading, edges
        self.label, self.notes, self.dtype = file.name, reading.notes, reading.encoding.dtype
        self.n_sensors, self.n_snapshots = reading.n_sensors, edges[-1]

    def cheap_cut(self, snapshot: int) -> int:
        row = self.first + snapshot
        nearest = min(self.edges, key=lambda edge: abs(edge - row))
        return min(max(nearest - self.first, 0), self.n_snapshots)

    def blocks(self) -> Iterator[Block]:
        start, stop = self.first, self.first + self.n_snapshots
        groups = range(bisect_right(self.edges, start) - 1, bisect_left(self.edges, stop))
        with open_parquet(self.file, len(self.reading.layout.leaves)) as (parquet, stream):
            pieces = (rows.T for group in groups for rows in self._rows(parquet, stream, group))
            for numbers in gathered(pieces, self.block_length() // 2):  # pages may be small
                yield Block(self.reading.encoding.decode(numbers.T).T, self.label, start)
                start += numbers.shape[1]
            if start != stop:
                raise EOFError(f"its footer promises row {start}, which is not there")

    def _rows(self, parquet: pq.ParquetFile, stream: Any, group: int) -> Iterator[Real]:
        """The numbers in our rows of one row group."""
        row, start, stop = self.edges[group], self.first, self.first + self.n_snapshots
        for count, read in self._runs(parquet, stream, group):
            if row + count > start:
                yield read()[max(start - row, 0) : stop - row]
            row += count
            if row >= stop:
                return

    def _runs(
        self, parquet: pq.ParquetFile, stream: Any, group: int
    ) -> Iterator[tuple[int, Callable[[], Real]]]:
        """Each run of rows in a row group: its length, and a function that reads it."""
        layout, length = self.reading.layout, self.reading.length
        leaf, row = layout.leaves[0], self.edges[group]
        # Hopping from page to page is cheap only on a local disk.
        if len(layout.leaves) == 1 and leaf.sizes == (length,) and self.file.filesystem is None:
            # Asked for a damaged chunk's description, pyarrow aborts; asked for a row, it raises.
            next(parquet.iter_batches(1, [group], layout.columns, use_threads=False), None)
            chunk = parquet.metadata.row_group(group).column(leaf.index)
            if pages := find_pages(stream, chunk, self.edges[group + 1] - row, length):
                for page in pages:
                    yield page.rows, partial(read_page, stream, page, length, leaf.dtype)
                return
        size = self.block_length()
        for batch in parquet.iter_batches(size, [group], layout.columns, use_threads=False):
            yield len(batch), partial(layout.numbers, batch, length, self.label, row)
            row += len(batch)


@contextmanager
def open_parquet(file: File, n_columns: int = 1) -> Iterator[tuple[pq.ParquetFile, Any]]:
    """A reader that verifies checksums and holds little of the file at a time; and its stream."""
    buffers = _LOCAL_BUFFER_BYTES if file.filesystem is None else _REMOTE_BUFFER_BYTES
    options = {"buffer_size": max(buffers // n_columns, _MIN_BUFFER_BYTES), "pre_buffer": False}
    with file.reading("Parquet"), file.open() as stream:
        yield pq.ParquetFile(stream, page_checksum_verification=True, **options), stream
