"""`write_parquet`: streaming any input into a store."""

import math
import os
from numbers import Integral
from pathlib import PurePosixPath
from typing import Any

import numpy as np

from mvalse_dist.disk.storage import Place, locate
from mvalse_dist.errors import InputError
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
    compact: bool = True,
) -> None:
    """Write snapshots as a store, in bounded memory. `Y` is anything that `read` takes.

    `path` is local or a URI. One that ends in .parquet becomes one file, if `files` is 1. Otherwise
    it becomes a folder of up to `files` files, or at a URI of as many as keep each under 4 GiB. It
    appears only when it is complete. Samples of 16 bits stay so, unless `compact` is False.
    """
    if not isinstance(files, Integral) or files < 1:
        raise InputError(f"files must be a whole number of at least 1, not {files!r}")
    target = locate(path)
    named = BY_SUFFIX.get(PurePosixPath(target.path).suffix.lower())
    if named not in (None, "parquet"):
        raise InputError(
            f"a store is Parquet, not {named}: name a folder or a .parquet, not {target}"
        )
    from mvalse_dist.sources.formats.parquet import staging, store  # pyarrow is slow to import

    source = read(Y)
    dtype = getattr(source, "dtype", np.dtype(complex))
    quantum = (1.0 if np.can_cast(dtype, np.int16) else source.quantum) if compact else None
    sample_bytes = store.stored_dtype(dtype).itemsize // (2 if quantum else 1)
    size = source.n_sensors * (source.n_snapshots or 1) * sample_bytes
    fewest = math.ceil(size / staging.REMOTE_FILE_BYTES) if target.filesystem else 1
    with progress_bar(source.n_snapshots, progress, "writing") as advance:

        def write(part: Source, place: Place) -> None:
            store.write_file(
                lambda: (block.values for block in part.blocks()), place, advance, source, quantum
            )

        if files == 1 and named:
            if fewest > 1:
                raise InputError(f"{target} would be a file of over 4 GiB; name a folder instead")
            with target.staged(overwrite) as hidden:
                write(source, hidden)
            return
        with staging.staged_folder(target, overwrite) as stage:
            for part in source.split(max(files, fewest)):
                stage.files.append(stage.new_file())
                write(part, stage.files[-1])
