"""A matrix stored plainly in a file: what .npy, WAV, raw IQ and SigMF have in common."""

import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.encoding import Encoding
from mvalse_dist.sources.files import File, local_file
from mvalse_dist.sources.sliceable import Matrix

_REMOTE_BLOCK_BYTES = 2**25


class BinarySource(Matrix):
    """Rows of samples that start `pitch` bytes apart.

    Blocks are read, not mapped: a map would keep the whole file resident, and crash the process
    if the file shrank.
    """

    live = False
    """Whether it stands for a writable map, whose changes the file's time need not show."""

    def __init__(
        self,
        file: File,
        offset: int,
        shape: tuple[int, int],
        encoding: Encoding,
        pitch: int | None = None,
    ) -> None:
        self.file, self.offset, self.encoding = file, offset, encoding
        self.label, self.dtype, self.quantum = file.name, encoding.dtype, encoding.quantum
        self.n_sensors, self.n_snapshots = shape
        self.pitch = pitch or shape[1] * encoding.size

    def blocks(self) -> Iterator[Block]:
        sensor, width = self.first_sensor, self.n_sensors
        with self.file.reading("samples"), self.file.open() as stream:
            for start, stop in self.spans():
                if self.rows_are_snapshots:
                    values = self._read(stream, start, sensor, stop - start, width).T
                else:
                    values = self._read(stream, sensor, start, width, stop - start)
                yield Block(values, self.label, start)

    def block_length(self) -> int:
        """Far longer in remote storage, where a block may take a request for each sensor."""
        remote = _REMOTE_BLOCK_BYTES // (self.n_sensors * self.dtype.itemsize)
        return max(super().block_length(), remote if self.file.filesystem else 1)

    def _read(self, stream: Any, row: int, column: int, n_rows: int, n_columns: int) -> Complex:
        offset = self.offset + row * self.pitch + column * self.encoding.size
        rows = np.empty((n_rows, n_columns * self.encoding.size), np.uint8)
        runs = rows.reshape(1, -1) if rows.shape[1] == self.pitch else rows
        if self.file.filesystem:
            stream.read_runs(runs, offset, self.pitch)
        else:
            for index, run in enumerate(runs):
                stream.seek(offset + index * self.pitch)
                if stream.readinto(run) != len(run):
                    raise EOFError("it ends early")
        return self.encoding.decode(rows.view(self.encoding.stored))


def mapped(values: Complex) -> BinarySource | None:
    """A source for the file behind a memory-mapped 2-D array, so that only its path travels."""
    root: Any = values
    while isinstance(root.base, np.ndarray):
        root = root.base
    is_file = isinstance(root, np.memmap) and isinstance(root.base, mmap.mmap) and root.filename
    if not is_file or root.mode == "c":  # changes to a private map are not in the file
        return None
    by_columns = values.strides[1] != values.itemsize or values.shape[1] == 1
    rows = values.T if by_columns else values
    if rows.strides[1] != rows.itemsize or rows.strides[0] <= 0:
        return None
    offset = root.offset + rows.ctypes.data - root.ctypes.data
    try:
        file = local_file(root.filename)
        source = BinarySource(file, offset, rows.shape, Encoding(rows.dtype), rows.strides[0])
        source = source.transposed() if by_columns else source
        # A map outlives its file, whose path may be another's by now.
        ends = (0, values.shape[1] - 1)
        same = all(np.array_equal(source.slice(i, i + 1).load()[:, 0], values[:, i]) for i in ends)
    except (OSError, ValueError):
        return None
    return source.replace(live=root.flags.writeable) if same else None
