"""Arrays and lists that the caller holds, or that a format has had to load."""

from typing import Any

from mvalse_dist.errors import InputError
from mvalse_dist.sources.array import ArraySource, as_matrix
from mvalse_dist.sources.binary import mapped
from mvalse_dist.sources.encoding import Encoding, count_pairs
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.sliceable import Matrix


def from_array(data: Any, label: str, options: Options) -> Matrix:
    """The columns of `data` as snapshots."""
    values = as_matrix(data, label)
    if options.samples == "real" and values.dtype.kind == "c":
        raise InputError(f"{label} is complex; leave out samples (--samples)")
    if options.samples == "interleaved":
        rows = values.T if values.shape[1] == 1 else values
        count_pairs(rows.shape[1], rows.dtype, label)
        values = Encoding(rows.dtype, paired=True).decode(rows)
        return ArraySource(values, label).replace(quantum=Encoding(rows.dtype).quantum)
    return mapped(values) or ArraySource(values, label)
