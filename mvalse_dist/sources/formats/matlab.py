"""MATLAB's .mat files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import matfile_version

from mvalse_dist.extras import import_extra
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.variables import choose_variable
from mvalse_dist.sources.memory import from_array
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.sliceable import Matrix, Sliceable

_KIND = "a MATLAB file"
_HDF5_VERSION = 2
_NUMERIC = ("double", "single", "int", "uint")


class Hdf5Source(Matrix):
    """A matrix of a version 7.3 file, read in blocks. HDF5 holds MATLAB's columns as rows."""

    def __init__(self, file: File, name: str, dataset: Any) -> None:
        self.file, self.name, self.label = file, name, file.name
        self.n_snapshots, self.n_sensors = dataset.shape
        self.dtype = _samples(np.empty(0, dataset.dtype)).dtype
        self.first_sensor = 0
        self.rows_are_snapshots = True

    def blocks(self) -> Iterator[Block]:
        stop, step = self.first + self.n_snapshots, self.block_length()
        sensors = slice(self.first_sensor, self.first_sensor + self.n_sensors)
        with (
            self.file.reading(_KIND),
            self.file.open() as stream,
            _open_hdf5(stream, self.label) as content,
        ):
            dataset = content[self.name]
            for start in range(self.first, stop, step):
                run = slice(start, min(start + step, stop))
                by_rows = self.rows_are_snapshots
                values = dataset[run, sensors].T if by_rows else dataset[sensors, run]
                yield Block(_samples(values), self.label, start)

    def transposed(self) -> "Hdf5Source":
        return self.replace(
            rows_are_snapshots=not self.rows_are_snapshots,
            first=self.first_sensor,
            first_sensor=self.first,
            n_sensors=self.n_snapshots,
            n_snapshots=self.n_sensors,
        )


def open_mat(file: File, options: Options) -> Sliceable:
    """One numeric matrix of a .mat file."""
    options.refuse_others(("samples", "variable"), _KIND)
    source: Sliceable
    with file.reading(_KIND), file.open() as stream:
        if matfile_version(stream)[0] == _HDF5_VERSION:
            with _open_hdf5(stream, file.name) as content:
                shapes = {k: item.shape[::-1] for k, item in content.items() if _is_numeric(item)}
                name = choose_variable(shapes, options, file.name)
                source = Hdf5Source(file, name, content[name])
            if options.samples:
                source = from_array(source.load(), file.name, options)
        else:
            shapes = {k: shape for k, shape, kind in whosmat(stream) if kind.startswith(_NUMERIC)}
            name = choose_variable(shapes, options, file.name)
            source = from_array(loadmat(stream, variable_names=[name])[name], file.name, options)
    return source.noting(f"the samples are the variable {name!r}")


def _open_hdf5(stream: Any, label: str) -> Any:
    return import_extra("h5py", "mat", f"{label}, a MATLAB 7.3 file,").File(stream, "r")


def _is_numeric(item: Any) -> bool:
    kind = item.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    # Sparse matrices are groups, and an empty matrix holds its own dimensions as its values.
    return kind.startswith(_NUMERIC) and hasattr(item, "shape") and "MATLAB_empty" not in item.attrs


def _samples(values: Complex) -> Complex:
    return values["real"] + 1j * values["imag"] if values.dtype.names else values
