"""The second pass: the weights of every snapshot, written as a store by whoever reads it."""

import math
import os
import re
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from mvalse_dist.atomic import atomic_path
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.progress import Advance, progress_bar
from mvalse_dist.sources.base import Source
from mvalse_dist.sources.formats.parquet.store import write_file

# A finished file is moved into place, which S3 does by a copy of at most 5 GB.
_FILE_BYTES = 2**30


def write_weights(
    source: Source,
    weight_filter: Complex,
    path: str | os.PathLike[str],
    *,
    workers: int = 0,
    overwrite: bool = False,
    progress: bool | None = None,
) -> None:
    """Write `weight_filter` @ Y, K × L, as a folder of Parquet files at a local path or a URI.

    A local folder appears at once. Object stores cannot do that: there the files are moved into
    place, one by one, after the last is complete. A failure leaves what was there before.
    """
    from pyarrow import fs

    n_lines, n_sensors = weight_filter.shape
    if not n_lines:
        raise InputError("the fit found no lines, so there are no weights to write")
    if n_sensors != source.n_sensors:
        raise InputError(
            f"{source.label} has {source.n_sensors:,} samples a snapshot, but the fit had "
            f"{n_sensors:,}"
        )
    path = os.fspath(path)
    filesystem, folder = _resolve(path) if "://" in path else (fs.LocalFileSystem(), path)
    with ExitStack() as stack:
        old = []
        if isinstance(filesystem, fs.LocalFileSystem):
            folder = str(stack.enter_context(atomic_path(folder, overwrite=overwrite)))
        else:
            old = _replaceable_files(filesystem, folder, _public(path), overwrite)
        # Readers skip a folder whose name starts with an underscore.
        writer = _Writer(weight_filter, filesystem, f"{folder}/_staging-{secrets.token_hex(4)}")
        filesystem.create_dir(writer.staging)
        stack.callback(filesystem.delete_dir, writer.staging)
        _publish(filesystem, _write(source, writer, workers, progress), folder)
        for file in old:
            filesystem.delete_file(file)


@dataclass(frozen=True)
class _Writer:
    """The pass over one piece. Each attempt takes new file names, so a retry disturbs nothing."""

    weight_filter: Complex
    filesystem: Any
    staging: str

    def __call__(self, piece: Source, advance: Advance) -> list[str]:
        size = (piece.n_snapshots or 1) * len(self.weight_filter) * np.dtype(complex).itemsize
        files = []
        for part in piece.split(math.ceil(size / _FILE_BYTES)):
            files.append(f"{self.staging}/{secrets.token_hex(8)}.parquet")
            write_file(self._weights(part, advance), files[-1], self.filesystem)
        return files

    def _weights(self, part: Source, advance: Advance) -> Iterator[Complex]:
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
            advance(weights.shape[1])


def _write(source: Source, writer: _Writer, workers: int, progress: bool | None) -> list[str]:
    """The staged files, in snapshot order."""
    if workers:
        from mvalse_dist.workers.ray.actors import open_actors  # Ray is slow to import

        with open_actors(source, writer, workers, progress, "writing") as pool:
            return list(chain.from_iterable(pool.map(list)))
    with progress_bar(source.n_snapshots, progress, "writing") as advance:
        return writer(source, advance)


def _publish(filesystem: Any, staged: list[str], folder: str) -> None:
    """Move all of `staged` into `folder`, or none, under names that no earlier store has."""
    run = secrets.token_hex(4)
    targets = [f"{folder}/part-{index:05}-{run}.parquet" for index in range(len(staged))]
    try:
        for file, target in zip(staged, targets, strict=True):
            filesystem.move(file, target)
    except BaseException:
        for target in targets:
            with suppress(OSError):
                filesystem.delete_file(target)
        raise


def _resolve(uri: str) -> tuple[Any, str]:
    from pyarrow import fs

    try:
        filesystem, folder = fs.FileSystem.from_uri(uri)
    except (OSError, ValueError, NotImplementedError) as error:
        name = _public(uri)
        raise InputError(f"cannot write to {name}: {str(error).replace(uri, name)}") from None
    return filesystem, folder.rstrip("/")


def _replaceable_files(filesystem: Any, folder: str, name: str, overwrite: bool) -> list[str]:
    """The files of the store now at `folder`. Refuses what may not be replaced."""
    from pyarrow import fs

    try:
        if filesystem.get_file_info(folder).is_file:
            raise InputError(f"cannot write a folder of weights to {name}: it is a file")
        listing = filesystem.get_file_info(fs.FileSelector(folder, True, recursive=True))
    except OSError as error:
        raise InputError(f"cannot write to {name}: {error}") from None
    files = [info.path for info in listing if info.is_file]
    if files and not overwrite:
        raise InputError(f"{name} exists; replace it with overwrite=True or --overwrite")
    if stranger := next((file for file in files if not file.endswith(".parquet")), None):
        raise InputError(f"will not replace {name}: it holds {stranger}, which is not Parquet")
    return files


def _public(uri: str) -> str:
    """`uri` without credentials or settings, for messages."""
    return re.sub(r"(?<=://).*@", "", uri.partition("?")[0])
