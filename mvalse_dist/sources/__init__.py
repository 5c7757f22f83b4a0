"""One small module a format; each yields blocks and splits into shards."""

import os
from typing import Any

import numpy as np

from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.base import Block, Source

__all__ = ["Block", "Source", "read"]


def read(data: Any) -> Source:
    """Describe `data` as snapshots, without reading more of it than that takes."""
    if isinstance(data, Source):
        return data
    paths = data if isinstance(data, list) else [data]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        from mvalse_dist.sources.chain import join
        from mvalse_dist.sources.files import find
        from mvalse_dist.sources.parquet import ParquetSource

        files = find([os.fspath(path) for path in paths], lambda files, folder: files)
        return join([ParquetSource(file) for file in files])
    values = np.asarray(data)
    return ArraySource(values[:, None] if values.ndim == 1 else values)
