"""One small module a format; each yields blocks and splits into shards."""

from typing import Any

import numpy as np

from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.base import Block, Source

__all__ = ["Block", "Source", "read"]


def read(data: Any) -> Source:
    """Describe `data` as snapshots, without reading more of it than that takes."""
    if isinstance(data, Source):
        return data
    values = np.asarray(data)
    return ArraySource(values[:, None] if values.ndim == 1 else values)
