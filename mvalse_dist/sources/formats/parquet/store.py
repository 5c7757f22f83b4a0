"""Our own Parquet stores: one row a snapshot, as a list of floats."""

import json
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real

FORMAT_VERSION = 1

_METADATA_KEY = b"mvalse_dist"
_ROW_GROUP_BYTES = 2**25
_PAGE_BYTES = 2**20


@dataclass(frozen=True)
class About:
    """What a file's metadata says of its numbers. The defaults stand for a file without any."""

    samples: str | None = None
    """Either "real" or "interleaved"."""
    sample_rate: float | None = None
    scale: float = 1.0
    """What a stored number is multiplied by."""
    positions: Real | None = None
    temporal: bool = False
    carrier: float | None = None


def write_file(
    blocks: Iterable[Complex],
    path: str | os.PathLike[str],
    filesystem: Any = None,
    *,
    sample_rate: float | None = None,
) -> int:
    """Write M × n arrays, in order, as one file of a store. Return the number of snapshots.

    The first array settles the precision, and whether the file is real. This is not atomic.
    """
    import pyarrow as pa
    import pyarrow.parquet as pq

    blocks = iter(blocks)
    first = next(blocks, None)
    if first is None or not len(first):
        raise InputError(f"there are no samples to write to {path}")
    dtype = _stored_dtype(first.dtype)
    real = dtype.kind == "f"
    part = np.finfo(dtype).dtype
    width = len(first) * (1 if real else 2)
    row = pa.list_(pa.field("element", pa.from_numpy_dtype(part), nullable=False), width)
    about = {
        "version": FORMAT_VERSION,
        "samples": "real" if real else "interleaved",
        "sample_rate": sample_rate,
    }
    # Other tools drop the metadata when they rewrite a file, so the name says it too.
    schema = pa.schema(
        [pa.field("real" if real else "iq", row, nullable=False)],
        {_METADATA_KEY: json.dumps(about)},
    )
    count = 0
    with pq.ParquetWriter(
        os.fspath(path),
        schema,
        filesystem=filesystem,
        compression="none",  # noise does not compress
        use_dictionary=False,
        write_statistics=False,
        write_page_checksum=True,
        write_page_index=True,  # pages then end where rows end
        data_page_size=_PAGE_BYTES,
    ) as writer:
        for rows in _row_groups(chain([first], blocks), len(first), dtype):
            column = pa.FixedSizeListArray.from_arrays(rows.view(part).ravel(), type=row)
            writer.write_table(pa.table([column], schema=schema), row_group_size=len(rows))
            count += len(rows)
    return count


def read_metadata(
    metadata: dict[bytes, bytes] | None, label: str
) -> tuple[str | None, float | None]:
    """What `write_file` said of a file: "real" or "interleaved", and the sample rate."""
    if not metadata or _METADATA_KEY not in metadata:
        return None, None
    about = json.loads(metadata[_METADATA_KEY])
    if about["version"] > FORMAT_VERSION:
        raise InputError(
            f"{label} is a store of format version {about['version']}, and this mvalse_dist reads "
            f"up to version {FORMAT_VERSION}; upgrade it"
        )
    if about["samples"] not in ("real", "interleaved"):
        raise InputError(f"{label} has damaged metadata: {about}")
    return about["samples"], about["sample_rate"]


def read_about(metadata: dict[bytes, bytes] | None, label: str) -> About:
    """What `write_file` said of a file."""
    return About(*read_metadata(metadata, label))


def _stored_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision where it loses nothing, else double."""
    single, double = (np.complex64, np.complex128) if dtype.kind == "c" else (np.float32, float)
    return np.dtype(single if np.can_cast(dtype, single) else double)


def _row_groups(
    blocks: Iterable[Complex], n_sensors: int, dtype: np.dtype[Any]
) -> Iterator[Complex]:
    """Regroup blocks of any length into n × M arrays of one size, which share a buffer."""
    rows = np.empty((max(_ROW_GROUP_BYTES // (n_sensors * dtype.itemsize), 1), n_sensors), dtype)
    filled = 0
    for block in blocks:
        while block.shape[1]:
            count = min(block.shape[1], len(rows) - filled)
            np.copyto(rows[filled : filled + count], block[:, :count].T)
            block, filled = block[:, count:], filled + count
            if filled == len(rows):
                yield rows
                filled = 0
    if filled:
        yield rows[:filled]
