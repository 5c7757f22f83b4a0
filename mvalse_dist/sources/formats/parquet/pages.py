"""The fast way through a column of plain, uncompressed floats in lists of a fixed length.

pyarrow spends most of its time on the levels that say where each list starts and which items are
null. Here the schema says the first, and a page's size proves that it has no nulls, so the values
are read straight into an array. Any column that is not exactly of this kind is left to pyarrow.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from mvalse_dist.model.arrays import Real

try:  # ten times as fast as zlib's, but not built for every machine
    from zlib_ng.zlib_ng import crc32
except ImportError:
    from zlib import crc32

# Field numbers and constants from parquet.thrift, and the types of Thrift's compact protocol.
_TYPE, _PLAIN_SIZE, _SIZE, _CRC, _DATA_HEADER = 1, 2, 3, 4, 5
_COUNT, _ENCODING, _DEFINITION_ENCODING, _REPETITION_ENCODING = 1, 2, 3, 4
_DATA_PAGE, _PLAIN, _RLE = 0, 0, 3
_TRUE, _FALSE, _I32, _I64, _BINARY, _STRUCT = 1, 2, 5, 6, 8, 12

_MAX_HEADER_BYTES = 256
_MAX_PAGE_BYTES = 2**26


@dataclass(frozen=True)
class Page:
    """Whole rows of values at the end of a page whose body starts at `offset`."""

    offset: int
    level_bytes: int
    rows: int
    crc: int | None


def find_pages(stream: BinaryIO, chunk: Any, rows: int, width: int) -> list[Page] | None:
    """The pages of a column chunk of `rows` × `width` floats, or None unless all are plain."""
    itemsize = {"FLOAT": 4, "DOUBLE": 8}.get(chunk.physical_type)
    if not itemsize or chunk.compression != "UNCOMPRESSED" or chunk.has_dictionary_page:
        return None
    pages = []
    offset, end = chunk.data_page_offset, chunk.data_page_offset + chunk.total_compressed_size
    while offset < end:
        page = _page_at(stream, offset, width, itemsize)
        if page is None:
            return None
        pages.append(page)
        offset = page.offset + page.level_bytes + page.rows * width * itemsize
    return pages if offset == end and sum(page.rows for page in pages) == rows else None


def read_page(stream: BinaryIO, page: Page, width: int, dtype: np.dtype[Any]) -> Real:
    """The values of a page, a row a list, checked against its checksum if it has one."""
    values = np.empty((page.rows, width), dtype.newbyteorder("<"))
    stream.seek(page.offset)
    levels = stream.read(page.level_bytes)
    if stream.readinto(values) != values.nbytes:  # type: ignore[attr-defined]
        raise EOFError("it ends early")
    if page.crc is not None and crc32(values.data, crc32(levels)) != page.crc % 2**32:
        raise ValueError(f"the page at byte {page.offset:,} fails its checksum")
    return values


def _page_at(stream: BinaryIO, offset: int, width: int, itemsize: int) -> Page | None:
    stream.seek(offset)
    start = stream.read(_MAX_HEADER_BYTES)
    rest = iter(start)
    try:
        header = _struct(rest)
        data = header[_DATA_HEADER]
        encodings = data[_ENCODING], data[_DEFINITION_ENCODING], data[_REPETITION_ENCODING]
        kind, size, count = header[_TYPE], int(header[_SIZE]), int(data[_COUNT])
    except (KeyError, StopIteration, TypeError, ValueError):
        return None
    body = offset + len(start) - len(bytes(rest))
    level_bytes = 0
    for _ in ("repetition", "definition"):
        stream.seek(body + level_bytes)
        level_bytes += 4 + int.from_bytes(stream.read(4), "little")
    plain = kind == _DATA_PAGE and encodings == (_PLAIN, _RLE, _RLE)
    # Nulls and empty lists count among a page's values but take no bytes.
    full = count > 0 and count % width == 0 and size == level_bytes + count * itemsize
    if not (plain and full and size == header.get(_PLAIN_SIZE) and size <= _MAX_PAGE_BYTES):
        return None
    return Page(body, level_bytes, count // width, header.get(_CRC))


def _struct(data: Iterator[int]) -> dict[int, Any]:
    """The integers and structs in a Thrift struct, by field number."""
    fields: dict[int, Any] = {}
    number = 0
    while byte := next(data):
        step, kind = divmod(byte, 16)
        number = number + step if step else _signed(data)
        if kind in (_I32, _I64):
            fields[number] = _signed(data)
        elif kind == _STRUCT:
            fields[number] = _struct(data)
        elif kind == _BINARY:
            for _ in range(_unsigned(data)):
                next(data)
        elif kind not in (_TRUE, _FALSE):
            raise ValueError(f"Thrift type {kind}")
    return fields


def _unsigned(data: Iterator[int]) -> int:
    value = shift = 0
    while (byte := next(data)) >= 128:
        value, shift = value | (byte - 128) << shift, shift + 7
    return value | byte << shift


def _signed(data: Iterator[int]) -> int:
    value = _unsigned(data)
    return (value >> 1) ^ -(value & 1)
