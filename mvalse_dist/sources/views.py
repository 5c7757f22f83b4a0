"""Sources that pass on another's values, or part of them, as they stream by."""

from collections.abc import Iterator, Sequence

import numpy as np

from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.runs import Runs
from mvalse_dist.sources.sliceable import Matrix, Sliceable


class _View(Sliceable):
    source: Sliceable

    @property
    def read_width(self) -> int:
        return self.source.read_width


class Rows(_View):
    """Some rows of a source, in any order."""

    def __init__(self, source: Sliceable, rows: Sequence[int]) -> None:
        self.source, self.rows = source, list(rows)
        self.n_sensors, self.n_snapshots, self.dtype = len(rows), source.n_snapshots, source.dtype
        self.describe_as(source)

    def blocks(self) -> Iterator[Block]:
        for block in self.source.blocks():
            yield Block(block.values[self.rows], block.origin, block.first)

    def slice(self, start: int, stop: int) -> "Rows":
        return self.replace(source=self.source.slice(start, stop), n_snapshots=stop - start)


class Columns(_View):
    """The columns of a source at which `runs` has samples."""

    def __init__(self, source: Sliceable, runs: Runs) -> None:
        self.source, self.runs = source, runs
        self.n_sensors, self.dtype = source.n_sensors, source.dtype
        self.n_snapshots = int(runs.lengths.sum())
        self.describe_as(source)

    def blocks(self) -> Iterator[Block]:
        start = 0
        for block in self.source.blocks():
            stop = start + block.values.shape[1]
            if (kept := self.runs.holds(np.arange(start, stop))).any():
                yield Block(block.values[:, kept], block.origin, block.first + int(kept.argmax()))
            start = stop

    def slice(self, start: int, stop: int) -> "Columns":
        runs = self.runs.slice(start, stop)
        first = int(runs.places[0])
        return self.replace(
            source=self.source.slice(first, first + int(runs.span)),
            runs=Runs(runs.places - first, runs.lengths),
            n_snapshots=stop - start,
        )


def transposed(source: Sliceable) -> Sliceable:
    """Rows and columns swapped, without what was known of the rows."""
    if not isinstance(source, Matrix):  # its columns can only be read whole
        source = ArraySource(source.load(), source.label).describe_as(source)
    return source.transposed().replace(positions=None, temporal=False)
