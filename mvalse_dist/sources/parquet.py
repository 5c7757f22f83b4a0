"""Snapshots in Parquet files, one a row."""

import json
from collections.abc import Iterator

import numpy as np
import pyarrow.parquet as pq

from mvalse_dist.errors import InputError
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.files import File
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.store import FORMAT_VERSION, METADATA_KEY


class ParquetSource(Sliceable):
    """Consecutive rows of one file."""

    def __init__(self, file: File) -> None:
        self.file, self.label = file, file.name
        with file.reading("Parquet"), file.open() as stream:
            parquet = pq.ParquetFile(stream)
            about = json.loads(parquet.schema_arrow.metadata[METADATA_KEY])
            if about["version"] > FORMAT_VERSION:
                raise InputError(f"{file.name} needs a newer mvalse_dist")
            row = parquet.schema_arrow[0].type
            real = about["samples"] == "real"
            self.dtype = np.result_type(row.value_type.to_pandas_dtype(), 1.0 if real else 1j)
            self.n_sensors = row.list_size // (1 if real else 2)
            self.n_snapshots, self.sample_rate = parquet.metadata.num_rows, about["sample_rate"]

    def blocks(self) -> Iterator[Block]:
        with self.file.reading("Parquet"), self.file.open() as stream:
            row = 0
            for batch in pq.ParquetFile(stream).iter_batches(4096):
                rows = batch[0].flatten().to_numpy().view(self.dtype).reshape(len(batch), -1)
                kept = rows[max(self.first - row, 0) : max(self.first + self.n_snapshots - row, 0)]
                if len(kept):
                    yield Block(kept.T, self.label, max(row, self.first))
                row += len(rows)
