"""The second pass: the weights of every snapshot, written as a store by whoever reads it."""

import math
import os
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from mvalse_dist.disk.storage import Place, locate
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.model.separation import Separator
from mvalse_dist.progress import Advance
from mvalse_dist.sources.base import Source
from mvalse_dist.sources.formats.parquet.staging import Staging, staged_folder
from mvalse_dist.sources.formats.parquet.store import write_file
from mvalse_dist.workers.pieces import cut
from mvalse_dist.workers.pool import passes

_FILE_BYTES = 2**30


def write_weights(
    source: Source,
    weight_filter: Complex | Separator,
    path: str | os.PathLike[str],
    *,
    workers: int = 0,
    overwrite: bool = False,
    progress: bool | None = None,
) -> None:
    """Write `weight_filter` @ Y, K × L, as a folder of Parquet files at a local path or a URI."""
    n_lines, n_sensors = weight_filter.shape
    if not n_lines:
        raise InputError("the fit found no lines, so there are no weights to write")
    if n_sensors != source.n_sensors:
        raise InputError(
            f"{source.label} has {source.n_sensors:,} samples a snapshot, but the fit had "
            f"{n_sensors:,}"
        )
    shares = source.split(workers) if workers else []
    pieces = [piece for share in shares for piece in cut(share, workers, workers)] or [source]
    with staged_folder(locate(path), overwrite) as staging:
        writer = _Writer(weight_filter, staging)
        written = dict(passes(writer, pieces, workers, progress, writing=True))
        staging.files += [file for index in sorted(written) for file in written[index]]


@dataclass(frozen=True)
class _Writer:
    """The pass over one piece, which gives the files that it has staged."""

    weight_filter: Complex | Separator
    staging: Staging

    def __call__(self, piece: Source, advance: Advance) -> list[Place]:
        size = (piece.n_snapshots or 1) * len(self.weight_filter) * np.dtype(complex).itemsize
        files = []
        for part in piece.split(math.ceil(size / _FILE_BYTES)):
            files.append(self.staging.new_file())
            write_file(partial(self._weights, part), files[-1], advance)
        return files

    def _weights(self, part: Source) -> Iterator[Complex]:
        for block in part.blocks():
            with np.errstate(invalid="ignore", over="ignore"):
                weights = self.weight_filter @ block.values
            finite = np.isfinite(weights).all(axis=0)
            if not finite.all():
                raise InputError(
                    f"{block.origin} has NaN or infinity in snapshot "
                    f"{block.first + finite.argmin()}, counting from 0; every value must be finite"
                )
            yield weights
