"""Tracks as a Parquet file: plain rows for any reader, and the rest as JSON in its footer."""

import base64
import json
import zlib
from os import PathLike
from typing import Any

import numpy as np

from mvalse_dist.disk.storage import locate
from mvalse_dist.errors import InputError

FORMAT, VERSION = "mvalse_dist.tracks", 1
_PLAIN = "window", "counted", "rate", "time_unit", "unit", "scale", "waterfall_stride"


def to_arrow(tracks: Any) -> Any:
    """The rows alone."""
    import pyarrow as pa  # slow to import

    return pa.table(tracks.columns)


def encode(tracks: Any) -> bytes:
    """The file's content."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    about = {name: getattr(tracks, name) for name in (*_PLAIN, "findings", "notes")} | {
        "version": VERSION,
        "starts": [tracks.starts.start, tracks.starts.stop, tracks.starts.step],
        "skipped": list(tracks.skipped.items()),
        "waterfall": base64.b64encode(zlib.compress(tracks.waterfall.astype("<f2"))).decode(),
        "waterfall_edges": tracks.waterfall_edges.tolist(),
    }
    rows, stream = to_arrow(tracks), pa.BufferOutputStream()
    # A stored schema would hold the footer a second time.
    with pq.ParquetWriter(stream, rows.schema, store_schema=False, write_page_checksum=True) as out:
        out.write_table(rows)
        out.add_key_value_metadata({FORMAT: json.dumps(about)})
    return bytes(stream.getvalue())


def save(tracks: Any, path: str | PathLike[str], overwrite: bool) -> None:
    """Write the whole file, or nothing."""
    locate(path).write(encode(tracks), overwrite=overwrite)


def load(path: str | PathLike[str]) -> dict[str, Any]:
    """The fields of the saved tracks."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    place = locate(path)
    content = pa.BufferReader(place.read())
    try:
        file = pq.ParquetFile(content, page_checksum_verification=True)
        about = json.loads((file.metadata.metadata or {})[FORMAT.encode()])
        if about["version"] != VERSION:
            raise ValueError(f"its version is {about['version']!r}; upgrade mvalse_dist")
        rows, edges = file.read(), np.array(about["waterfall_edges"], float)
        levels = np.frombuffer(zlib.decompress(base64.b64decode(about["waterfall"])), "<f2")
        return {name: about[name] for name in _PLAIN} | {
            "columns": {name: rows[name].to_numpy() for name in rows.column_names},
            "starts": range(*about["starts"]),
            "skipped": dict(about["skipped"]),
            "findings": tuple(about["findings"]),
            "notes": tuple(about["notes"]),
            "waterfall": levels.reshape(-1, len(edges) - 1),
            "waterfall_edges": edges,
        }
    except (KeyError, TypeError, ValueError, OSError, zlib.error) as error:
        cause = f"its footer lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{place} holds no tracks of format version {VERSION}: {cause}") from None
