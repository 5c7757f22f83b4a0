"""`write_parquet`: streaming any input into a store."""

import os
from collections.abc import Callable, Iterator
from numbers import Integral
from pathlib import Path
from typing import Any

from mvalse_dist.atomic import atomic_path
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.progress import progress_bar
from mvalse_dist.sources.base import Source
from mvalse_dist.sources.formats.registry import BY_SUFFIX
from mvalse_dist.sources.reading import read


def write_parquet(
    Y: Any,
    path: str | os.PathLike[str],
    *,
    files: int = 1,
    overwrite: bool = False,
    progress: bool | None = None,
) -> None:
    """Write snapshots as a store, in bounded memory. `Y` is anything that `read` takes.

    A `path` that ends in .parquet becomes one file, if `files` is 1. Otherwise it becomes a folder
    of up to `files` files. It appears only when it is complete.
    """
    if not isinstance(files, Integral) or files < 1:
        raise InputError(f"files must be a whole number of at least 1, not {files!r}")
    named = BY_SUFFIX.get(Path(path).suffix.lower())
    if named not in (None, "parquet"):
        raise InputError(
            f"a store is Parquet, not {named}: name a folder or a .parquet, not {path}"
        )
    from mvalse_dist.sources.formats.parquet.store import write_file  # pyarrow is slow to import

    source = read(Y)
    with (
        atomic_path(path, overwrite=overwrite) as target,
        progress_bar(source.n_snapshots, progress, "writing") as advance,
    ):
        if files == 1 and named:
            write_file(_values(source, advance), target, sample_rate=source.sample_rate)
            return
        target.mkdir()
        for index, part in enumerate(source.split(files)):
            name = target / f"part-{index:05}.parquet"
            write_file(_values(part, advance), name, sample_rate=source.sample_rate)


def _values(source: Source, advance: Callable[[int], object]) -> Iterator[Complex]:
    for block in source.blocks():
        yield block.values
        advance(block.values.shape[1])
