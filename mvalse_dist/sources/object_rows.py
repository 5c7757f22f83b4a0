"""Rows of Ray Data's blocks as plain Arrow, in which a complex number is a pair of real ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from mvalse_dist.errors import InputError


def as_batch(rows: Any, label: str, names: Sequence[str] | None = None) -> pa.RecordBatch:
    """The named columns, or all, of some rows of a pyarrow or pandas table."""
    if isinstance(rows, pa.Table | pa.RecordBatch):
        columns = {name: rows.column(name) for name in names or rows.column_names}
        return pa.record_batch({name: _from_arrow(columns[name], label) for name in columns})
    wanted = [name for name in rows.columns if not names or str(name) in names]
    return pa.record_batch({str(name): _from_values(rows[name], label) for name in wanted})


def _from_arrow(column: Any, label: str) -> pa.Array:
    """Ray pickles what Arrow has no type for, such as complex arrays, value by value."""
    if "pickled" in getattr(column.type, "extension_name", ""):
        return _from_values(column.to_pylist(), label)
    chunks = [getattr(chunk, "storage", chunk) for chunk in getattr(column, "chunks", [column])]
    return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)


def _from_values(column: Any, label: str) -> pa.Array:
    """Numbers, or a vector of them a row. Any other column cannot hold samples."""
    rows = np.asarray(column) if hasattr(column, "dtype") else column
    if isinstance(rows, list) or rows.dtype.hasobject:
        if np.asarray(rows[0]).dtype.kind not in "iufc":
            return pa.nulls(len(rows))
        try:
            rows = np.stack([np.asarray(row) for row in rows])
        except ValueError:
            raise InputError(f"{label} is ragged: every snapshot must be as long") from None
    if rows.dtype.kind not in "iufc":
        return pa.nulls(len(rows))
    if rows.ndim == 1 and rows.dtype.kind == "c":
        return pa.StructArray.from_arrays([rows.real, rows.imag], ["re", "im"])
    if rows.dtype.kind == "c":
        rows = np.stack([rows.real, rows.imag], axis=-1)
    array = pa.array(rows.ravel())
    for size in reversed(rows.shape[1:]):
        array = pa.FixedSizeListArray.from_arrays(array, size)
    return array
