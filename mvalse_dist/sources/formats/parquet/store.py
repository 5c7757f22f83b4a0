"""Our own Parquet stores: one row a snapshot, as a list of floats or as packed 16-bit integers."""

import json
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mvalse_dist.disk.storage import Place
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.progress import Advance
from mvalse_dist.sources.base import Source
from mvalse_dist.sources.formats.parquet.packed import pack, packed_field
from mvalse_dist.sources.sliceable import TIMING

FORMAT_VERSION = 2

About = dict[str, Any]
"""What a file's metadata says of its numbers: attributes of `Source`, and "samples"."""

UNKNOWN = {name: getattr(Source, name) for name in (*TIMING, "positions", "temporal")}
_METADATA_KEY = b"mvalse_dist"
_ROW_GROUP_BYTES = 2**25
_PAGE_BYTES = 2**20


def write_file(
    blocks: Callable[[], Iterable[Complex]],
    place: Place,
    advance: Advance,
    origin: Source | None = None,
    quantum: float | None = None,
) -> None:
    """Write the M × n arrays of `blocks()`, in order, as one file of a store. This is not atomic.

    The first array settles the precision, and whether the file is real. What is known of `origin`
    is kept. With a `quantum`, of which all values are multiples, they take 16 bits. After a fault
    of remote storage it starts again.
    """
    told = 0

    def counted() -> Iterator[Complex]:
        nonlocal told
        done = 0
        for block in blocks():
            yield block
            done += block.shape[1]
            advance(max(done - told, 0))
            told = max(told, done)

    place.fill(lambda stream: _write(counted(), stream, place.name, origin, quantum))


def read_about(metadata: dict[bytes, bytes] | None, label: str) -> About:
    """What `write_file` said of a file."""
    if not metadata or _METADATA_KEY not in metadata:
        return UNKNOWN
    saved = json.loads(metadata[_METADATA_KEY])
    if saved["version"] > FORMAT_VERSION:
        raise InputError(
            f"{label} is a store of format version {saved['version']}, and this mvalse_dist reads "
            f"up to version {FORMAT_VERSION}; upgrade it"
        )
    positions = np.array(saved["positions"]) if "positions" in saved else None
    sound = positions is None or (positions.ndim == 1 and positions.dtype.kind in "if")
    if not sound or saved["samples"] not in ("real", "interleaved"):
        raise InputError(f"{label} has damaged metadata: {saved}")
    return UNKNOWN | saved | {"positions": positions}


def stored_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Single precision where it loses nothing, else double."""
    single, double = (np.complex64, np.complex128) if dtype.kind == "c" else (np.float32, float)
    return np.dtype(single if np.can_cast(dtype, single) else double)


def _write(
    blocks: Iterator[Complex], sink: Any, name: str, origin: Source | None, quantum: float | None
) -> None:
    first = next(blocks, None)
    if first is None or not len(first):
        raise InputError(f"there are no samples to write to {name}")
    dtype = stored_dtype(first.dtype)
    real = dtype.kind == "f"
    part = np.finfo(dtype).dtype
    width = len(first) * (1 if real else 2)
    # Other tools drop the metadata when they rewrite a file, so the name says it too.
    column = "real" if real else "iq"
    if quantum:
        field = packed_field(column, width, quantum)
    else:
        row = pa.list_(pa.field("element", pa.from_numpy_dtype(part), nullable=False), width)
        field = pa.field(column, row, nullable=False)
    schema = pa.schema([field], {_METADATA_KEY: _metadata(origin, real, bool(quantum))})
    with pq.ParquetWriter(
        sink,
        schema,
        compression="none",  # noise does not compress
        use_dictionary=False,
        data_page_version="1.0",  # the kind that `pages` reads; pyarrow 27 has another default
        write_statistics=False,
        write_page_checksum=True,
        write_page_index=True,  # pages then end where rows end
        data_page_size=_PAGE_BYTES,
        # A page's size is checked after this many values, and a packed row is one value.
        write_batch_size=max(_PAGE_BYTES // (2 * width), 1) if quantum else None,
    ) as writer:
        for rows in _row_groups(chain([first], blocks), len(first), dtype):
            if quantum:
                values = pack(rows.view(part), quantum)
            else:
                values = pa.FixedSizeListArray.from_arrays(rows.view(part).ravel(), type=field.type)
            writer.write_table(pa.table([values], schema=schema), row_group_size=len(rows))


def _metadata(origin: Source | None, real: bool, packed: bool) -> str:
    """Version 2 only where a reader of version 1 would fail, or take the rows for evenly spaced."""
    known = {name: np.asarray(getattr(origin or Source, name)).tolist() for name in UNKNOWN}
    saved = {
        "version": 2 if packed or known["positions"] else 1,
        "samples": "real" if real else "interleaved",
        "sample_rate": None,
    }
    return json.dumps(saved | {n: v for n, v in known.items() if v != UNKNOWN[n]})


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
