"""MATLAB's .mat files: up to version 7 through SciPy, and 7.3, which is HDF5, through h5py."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat
from scipy.io.matlab import matfile_version, varmats_from_mat

from mvalse_dist.errors import InputError
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.hdf5 import Hdf5Source, open_content, samples
from mvalse_dist.sources.formats.variables import Variable, open_variables
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Opened

_KIND = "a MATLAB file"
_HDF5_VERSION = 2
_NUMERIC = ("double", "single", "int", "uint")
_CONTAINERS = ("cell", "struct", "sparse", "table", "timetable", "timeseries")

# A name, and its variable; or None if it could hold numbers that are not read.
Found = Iterator[tuple[str, Variable | None]]


def open_mat(file: File, options: Options) -> Opened:
    """One numeric matrix of a .mat file, or of a struct in it."""
    options.refuse_others(("samples", "variable", "time"), _KIND)
    with file.reading(_KIND), file.open() as stream:
        if stream.read(8).startswith((b"# ", b"Octave-1", b"\x89HDF", b"\x1f\x8b")):
            raise InputError(f"{file.name} is in one of Octave's own formats; use save -v7")
        stream.seek(0)
        if matfile_version(stream)[0] != _HDF5_VERSION:
            return _open(_variables(stream, options.variable), options, file.name)
        with open_content(stream, file.name, "mat") as content:
            return _open(_datasets(file, content, ""), options, file.name)


def _open(found: Found, options: Options, label: str) -> Opened:
    named = dict(found)
    variables = {name: variable for name, variable in named.items() if variable}
    return open_variables(variables, options, label, [n for n in named if n not in variables])


def _variables(stream: Any, wanted: str | None) -> Found:
    def load(name: str) -> Any:
        return loadmat(stream, variable_names=[name])[name]

    listing = _listing(stream)
    settled = any(n == (wanted or "Y") and kind.startswith(_NUMERIC) for n, _, kind in listing)
    for name, shape, kind in listing:
        if name.startswith("__"):  # the workspace in which objects keep their content
            continue
        if kind.startswith(_NUMERIC):
            yield name, Variable(shape, partial(load, name))
        elif kind == "struct" and not settled:  # its fields are known only by loading it
            yield from _fields(name, load(name))
        elif kind in _CONTAINERS:
            yield f"{name} (a {kind})", None


def _listing(stream: Any) -> list[tuple[str, tuple[int, ...], str]]:
    """SciPy cannot list a file that holds an object, such as a string; it can each variable."""
    with suppress(TypeError):
        return list(whosmat(stream))
    listing = []
    for key, piece in varmats_from_mat(stream):
        try:
            listing += whosmat(piece)
        except TypeError:
            name, _, kind, *_ = loadmat(piece)[key][0]
            listing.append((name.decode(), (), kind.decode()))
    return listing


def _fields(name: str, value: Any) -> Found:
    if type(value) is not np.ndarray:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _fields(f"{name}.{field}", value[field].item())
    elif value.dtype.kind in "iufc":
        yield name, Variable(value.shape, lambda: value, field=True)
    elif value.dtype.kind in "OV":
        yield f"{name} (a {'struct array' if value.dtype.names else 'cell'})", None


def _datasets(file: File, group: Any, prefix: str) -> Found:
    for key, item in group.items():
        kind = item.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        # Sparse matrices are groups, and an empty matrix holds its own dimensions as its values.
        full = hasattr(item, "shape") and "MATLAB_empty" not in item.attrs
        if full and kind.startswith(_NUMERIC):
            yield prefix + key, _matrix(file, item, bool(prefix))
        elif kind == "struct" and hasattr(item, "items"):
            yield from _datasets(file, item, f"{prefix}{key}.")
        elif kind in _CONTAINERS:
            yield f"{prefix}{key} (a {kind})", None


def _matrix(file: File, dataset: Any, field: bool) -> Variable:
    """HDF5 holds MATLAB's columns as rows."""
    load, stream = lambda: samples(dataset[()]).T, lambda: Hdf5Source(file, dataset).transposed()
    return Variable(dataset.shape[::-1], load, stream=stream, field=field)
