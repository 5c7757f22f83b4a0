"""NumPy's .npy and .npz files. Pickled content is refused from its header."""

import math
from functools import partial
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy_format

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.array import check_dtype, from_array, matrix_shape
from mvalse_dist.sources.binary import BinarySource
from mvalse_dist.sources.encoding import Encoding, count_pairs
from mvalse_dist.sources.files import File
from mvalse_dist.sources.formats.variables import Variable, open_variables
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.recording import Opened
from mvalse_dist.sources.sliceable import Sliceable


def open_npy(file: File, options: Options) -> Sliceable:
    """The array in a .npy file, of which only the header is read now."""
    options.refuse_others(("samples",), "a .npy file")
    with file.reading("a .npy file"), file.open() as stream:
        shape, fortran, dtype = _header(stream)
        offset = stream.tell()
    check_dtype(dtype, file.name)
    rows, columns = matrix_shape(shape, file.name)
    expected = offset + math.prod(shape) * dtype.itemsize
    if file.size != expected:
        cause = "it is cut short" if file.size < expected else "were several arrays saved to it?"
        raise InputError(
            f"{file.name} has {file.size:,} bytes, but its header describes {expected:,}: {cause}"
        )
    by_columns = fortran or columns == 1
    stored = (columns, rows) if by_columns else (rows, columns)
    if options.samples == "interleaved" and (columns == 1 or not fortran):
        pairs = stored[0], count_pairs(stored[1], dtype, file.name)
        return BinarySource(file, offset, pairs, Encoding(dtype, paired=True))
    source = BinarySource(file, offset, stored, Encoding(dtype))
    source = source.transposed() if by_columns else source
    if options.samples == "interleaved" or (options.samples and dtype.kind == "c"):
        return from_array(source.load(), file.name, options)
    return source


def open_npz(file: File, options: Options) -> Opened:
    """One array of a .npz file, loaded into memory."""
    options.refuse_others(("samples", "variable", "time"), "a .npz file")
    with file.reading("a .npz file"), file.open() as stream, ZipFile(stream) as archive:
        variables = {}
        for member in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(member) as content:
                shape, _, dtype = _header(content)
            if dtype.kind in "iufcMm":
                load = partial(_load, archive, member)
                variables[member.removesuffix(".npy")] = Variable(shape, load, dtype.kind in "Mm")
        return open_variables(variables, options, file.name)


def _load(archive: ZipFile, member: str) -> Complex:
    with archive.open(member) as content:
        return npy_format.read_array(content, allow_pickle=False)


def _header(stream: Any) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if npy_format.read_magic(stream) == (1, 0):
        return npy_format.read_array_header_1_0(stream)
    return npy_format.read_array_header_2_0(stream)
