"""HDF5 datasets, streamed through h5py. MATLAB's version 7.3 is HDF5 too."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mvalse_dist.extras import import_extra
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.variables import RATE_NAME, Variable, open_variables
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Opened
from mvalse_dist.sources.sliceable import Matrix
from mvalse_dist.sources.tables.names import find_pairs

_KIND = "HDF5"


class Hdf5Source(Matrix):
    """A dataset of one or two dimensions, read in blocks."""

    def __init__(self, file: File, dataset: Any) -> None:
        self.file, self.name, self.label = file, dataset.name, file.name
        self.n_sensors, self.n_snapshots = (*dataset.shape, 1)[:2]
        self.dtype = samples(np.empty(0, dataset.dtype)).dtype

    def blocks(self) -> Iterator[Block]:
        sensors = slice(self.first_sensor, self.first_sensor + self.n_sensors)
        file = self.file
        with file.reading(_KIND), file.open() as stream, open_content(stream, file.name) as content:
            dataset = content[self.name]
            for start, stop in self.spans():
                run = slice(start, stop)
                index = (run, sensors) if self.rows_are_snapshots else (sensors, run)
                values = samples(dataset[index[: dataset.ndim]])
                values = values.reshape(len(values), -1)
                yield Block(values.T if self.rows_are_snapshots else values, self.label, start)


def open_hdf5(file: File, options: Options) -> Opened:
    """One numeric dataset, as NumPy would hold it. An attribute can give the sample rate."""
    options.refuse_others(("samples", "variable", "time"), "an HDF5 file")
    variables, unread = {}, []

    def visit(name: str, item: Any) -> None:
        for key in filter(RATE_NAME.fullmatch, item.attrs):
            if (value := np.asarray(item.attrs[key])).size == 1:
                variables[f"{name}/{key}".lstrip("/")] = Variable((), partial(np.asarray, value))
        if getattr(item, "shape", None) is None:
            return
        if item.dtype.kind in "iufc" or _parts(item.dtype):
            unit = item.attrs.get("units", "")
            variables[name] = Variable(
                item.shape,
                lambda: samples(np.asarray(item[()])),
                stream=partial(Hdf5Source, file, item),
                unit=unit.decode() if isinstance(unit, bytes) else str(unit),
            )
        elif item.dtype.names:
            unread.append(f"{name} (records: pass pandas.DataFrame of them)")

    with file.reading(_KIND), file.open() as stream, open_content(stream, file.name) as content:
        visit("", content)
        content.visititems(visit)
        return open_variables(variables, options, file.name, unread)


def open_content(stream: Any, label: str, extra: str = "hdf5") -> Any:
    """The root group of a file."""
    return import_extra("h5py", extra, f"{label}, which is HDF5,").File(stream, "r")


def samples(values: Complex) -> Complex:
    """Complex numbers from records of a real and an imaginary part; others as they are."""
    parts = _parts(values.dtype)
    return values[parts[0]] + np.complex64(1j) * values[parts[1]] if parts else values


def _parts(dtype: np.dtype[Any]) -> tuple[str, ...]:
    pairs = find_pairs(dtype.names) if dtype.names and len(dtype.names) == 2 else []
    return pairs[0] if pairs else ()
