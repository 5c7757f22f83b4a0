"""`read`: from whatever the user has to a source."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.arrange import arrange
from mvalse_dist.sources.base import Source
from mvalse_dist.sources.formats.registry import open_paths
from mvalse_dist.sources.memory import from_array
from mvalse_dist.sources.options import Options


def read(
    data: Any,
    *,
    transpose: bool | None = None,
    segment: int | None = None,
    frequency: float | None = None,
    sample_rate: float | None = None,
    samples: str | None = None,
    columns: str | Sequence[str] | None = None,
    variable: str | None = None,
    dtype: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
) -> Source:
    """Describe `data` as snapshots, without reading more of it than that takes.

    `data` is an M × L array or list, or a file, folder, glob, URI or list of them. Pass the result
    to `fit` or `write_parquet`; its `notes` say how the input was understood.

    transpose: swap sensors and snapshots. False confirms a shape that looks wrong.
    segment: cut a recording into snapshots of this many samples.
    frequency: reduce a multichannel recording to snapshots at this frequency in Hz, one for each
        `segment`.
    sample_rate: in Hz, in place of the file's own.
    samples: "real" or "interleaved", for plain numbers that could be either.
    columns: the Parquet or CSV columns that hold samples: names in order, or patterns.
    variable: the array in a .npz or .mat file.
    dtype: the sample type of a raw recording, such as "ci16" or "cf32".
    encoding, decimal: the character encoding and the decimal mark of a CSV file.
    format: parquet, npy, npz, mat, csv, wav, sigmf or raw, where the extension does not tell.
    """
    options = Options(
        format=format,
        transpose=transpose,
        segment=segment,
        frequency=frequency,
        sample_rate=sample_rate,
        samples=samples,
        columns=None if columns is None else [str(name) for name in np.ravel(columns)],
        variable=variable,
        dtype=dtype,
        encoding=encoding,
        decimal=decimal,
    )
    if isinstance(data, Source):
        if options != Options():
            raise InputError(f"{data.label} has been read already; give every option to one read()")
        return data
    paths = data if isinstance(data, list | tuple) else [data]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        return open_paths([os.fspath(path) for path in paths], options)
    options.refuse_others(("samples",), "an array")
    return arrange(from_array(data, "the array", options), options)
