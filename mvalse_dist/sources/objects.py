"""Snapshots that are in Ray's object store already: a Dataset, or references to arrays or tables.

The driver learns each object's shape and sees a table's first row. The rest goes to the workers.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import ray

from mvalse_dist.errors import InputError, WorkerError
from mvalse_dist.sources.arrange import arrange
from mvalse_dist.sources.array import check_dtype, matrix_shape
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.chain import join
from mvalse_dist.sources.formats.parquet.layout import find_layout
from mvalse_dist.sources.formats.parquet.packed import find_packed
from mvalse_dist.sources.formats.parquet.plan import settle_reading
from mvalse_dist.sources.formats.parquet.source import Reading
from mvalse_dist.sources.object_rows import as_batch
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.sliceable import Sliceable


class _StoredArray(Sliceable):
    """The columns of an array, or its rows if it is `transposed`."""

    def __init__(
        self, reference: Any, label: str, shape: Any, dtype: Any, transposed: bool
    ) -> None:
        check_dtype(dtype, label)
        self.reference, self.label, self.dtype = reference, label, dtype
        self.transposed = transposed and len(shape) > 1
        shape = matrix_shape(shape, label)
        self.n_sensors, self.n_snapshots = shape[::-1] if self.transposed else shape

    def blocks(self) -> Iterator[Block]:
        values = np.asarray(ray.get(self.reference))
        values = values.T if self.transposed else values.reshape(len(values), -1)
        for start, stop in self.spans():
            yield Block(values[:, start:stop], self.label, start)


class _StoredTable(Sliceable):
    """The rows of a table, which are laid out as in a Parquet file."""

    def __init__(self, reference: Any, label: str, n_rows: int, reading: Reading) -> None:
        self.reference, self.label, self.reading = reference, label, reading
        self.n_sensors, self.n_snapshots = reading.n_sensors, n_rows
        self.dtype, self.notes = reading.encoding.dtype, reading.notes

    def blocks(self) -> Iterator[Block]:
        table, reading = ray.get(self.reference), self.reading
        for start, stop in self.spans():
            batch = as_batch(table[start:stop], self.label, reading.layout.columns)
            numbers = reading.layout.numbers(batch, reading.length, self.label, start)
            yield Block(reading.encoding.decode(numbers).T, self.label, start)


def open_objects(data: Any, options: Options) -> Sliceable:
    """The snapshots of all objects, in order. A Dataset is executed now."""
    for name in "segment", "frequency", "channels", "format":
        if getattr(options, name) is not None:
            raise InputError(f"{name} does not apply to data in Ray's object store")
    if dataset := not isinstance(data, list | tuple | ray.ObjectRef):
        references, name = _blocks(data), "block {} of the Dataset"
    else:
        references, name = list(data) if isinstance(data, list | tuple) else [data], "object {}"
    for index, reference in enumerate(references):
        if not isinstance(reference, ray.ObjectRef):
            raise InputError(
                f"item {index} of the list is a {type(reference).__name__} among object "
                "references; ray.put it too"
            )
    if len(set(references)) < len(references) and not dataset:
        raise InputError("an object reference is given twice; its snapshots would count double")
    readings: dict[pa.Schema, Reading] = {}
    parts: list[Sliceable] = []
    for index, (reference, found) in enumerate(zip(references, _describe(references), strict=True)):
        label, (shape, sample) = name.format(index), found
        if shape is None:
            raise InputError(f"{label} is a {sample}; expected a NumPy array or a table")
        if isinstance(sample, np.dtype):
            options.refuse_others((), "an array in Ray's object store")
            if 0 not in shape:
                parts.append(_StoredArray(reference, label, shape, sample, bool(options.transpose)))
        elif shape[0]:
            batch = as_batch(sample, label)
            if batch.schema not in readings:
                readings[batch.schema] = _reading(batch, options, label)
            parts.append(_StoredTable(reference, label, shape[0], readings[batch.schema]))
    if not parts:
        raise InputError("there are no snapshots in Ray's objects: the data is empty")
    whole = join(parts)
    if len(parts) > 1:
        whole = whole.replace(label="the Dataset" if dataset else "the list of objects")
    confirmed = replace(options, transpose=None if options.transpose is None else False)
    return arrange([whole], confirmed).replace(in_ray=True)


def _blocks(dataset: Any) -> list[Any]:
    """Execute `dataset` with its rows in order, as weights and the test of independence need."""
    execution = dataset.context.execution_options
    before, execution.preserve_order = execution.preserve_order, True
    try:
        bundles = dataset.iter_internal_ref_bundles()
        return [reference for bundle in bundles for reference in bundle.block_refs]
    finally:
        execution.preserve_order = before


def _describe(references: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Each object's shape, with an array's dtype or a table's first row, found where it lies."""

    def describe(value: Any) -> tuple[Any, Any]:  # it travels whole, and needs no package of ours
        if hasattr(value, "columns") and hasattr(value, "take"):
            return (len(value),), value.take([0]) if len(value) else None
        if isinstance(value, np.ndarray) and not np.ma.is_masked(value):
            return value.shape, value.dtype
        return None, type(value).__name__

    # It takes no CPU, since our caller may hold them all. So only a few go at a time, or each
    # would get a process of its own.
    task: Any = ray.remote(num_cpus=0)(describe)
    most = max(int(ray.cluster_resources().get("CPU", 0)), 1)
    found = []
    try:
        for start in range(0, len(references), most):
            found += ray.get([task.remote(item) for item in references[start : start + most]])
    except ray.exceptions.RayError as error:
        raise WorkerError(f"Ray cannot give one of the objects: {error}") from None
    return found


def _reading(first_row: pa.RecordBatch, options: Options, label: str) -> Reading:
    options.refuse_others(("columns", "samples"), "a table")
    if options.transpose:
        raise InputError(f"transpose does not apply to {label}: a row of a table is a snapshot")
    schema = first_row.schema
    layout = find_packed(schema, options) or find_layout(schema, options, label)[0]
    return settle_reading(layout, first_row.select, options.samples, label)
