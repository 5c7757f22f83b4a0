"""Rows of 16-bit samples, as bytes: Parquet's own 16-bit integers take 32 bits each.

The column's name says what the bytes mean, since other tools drop metadata. `iq_q15` holds
little-endian int16, real and imaginary parts in turn, in units of 2⁻¹⁵.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.formats.parquet.layout import Layout, Leaf
from mvalse_dist.sources.options import Options

_NAME = re.compile(r"(iq|real)_q(\d\d?)")
_INT16 = np.dtype("<i2")
_BYTES = (pa.types.is_fixed_size_binary, pa.types.is_binary, pa.types.is_large_binary)


@dataclass(frozen=True)
class PackedLayout(Layout):
    """One binary value a row."""

    quantum: float = 1.0

    def numbers(self, batch: pa.RecordBatch, length: int, label: str, first: int) -> Real:
        column, size = batch.column(self.leaves[0].name), length * _INT16.itemsize
        if column.null_count or column.type != pa.binary(size):  # as after a rewrite
            sizes = np.array([len(row or b"") for row in column.to_pylist()])
            if (bad := sizes != size).any():
                raise InputError(
                    f"{label} has {sizes[bad][0]:,} bytes in row {first + bad.argmax()} (counting "
                    f"from 0) where {size:,} were expected; every snapshot must be as long"
                )
            column = pa.array(column.to_pylist(), pa.binary(size))
        rows = np.frombuffer(column.buffers()[1], _INT16, len(batch) * length, column.offset * size)
        return (rows * np.float32(self.quantum)).reshape(len(batch), length)

    def first_length(self, batch: pa.RecordBatch) -> int:
        return len(batch.column(self.leaves[0].name)[0].as_py() or b"") // _INT16.itemsize


def find_packed(schema: pa.Schema, options: Options) -> PackedLayout | None:
    """The layout of a 16-bit store, if this is one."""
    for index, field in enumerate(schema):
        name = _NAME.fullmatch(field.name)
        is_bytes = any(test(field.type) for test in (*_BYTES, pa.types.is_binary_view))
        if name and is_bytes and options.columns in (None, [name[0]], [name[1]]):
            fixed = pa.types.is_fixed_size_binary(field.type)
            length = field.type.byte_width // _INT16.itemsize if fixed else None
            leaf = Leaf((field.name,), (length,), np.dtype(np.float32), index)
            return PackedLayout((leaf,), False, (), quantum=2.0 ** -int(name[2]))
    return None


def packed_field(name: str, width: int, quantum: float) -> pa.Field:
    """The column for rows of `width` multiples of `quantum`. `name` is "iq" or "real"."""
    kind = pa.binary(width * _INT16.itemsize)
    return pa.field(f"{name}_q{-round(math.log2(quantum))}", kind, nullable=False)


def pack(rows: Real, quantum: float) -> pa.Array:
    """n × width numbers as n values of that column."""
    counts = rows * np.float32(1 / quantum)
    with np.errstate(invalid="ignore"):
        integers = counts.astype(_INT16)
    if not np.array_equal(integers, counts):
        raise InputError("the samples do not fit 16 bits; write them with compact=False")
    kind = pa.binary(integers[0].nbytes)
    return pa.FixedSizeBinaryArray.from_buffers(kind, len(rows), [None, pa.py_buffer(integers)])
