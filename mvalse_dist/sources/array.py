"""Snapshots in a NumPy array, and the checks that any array-like input must pass."""

from collections.abc import Iterator, Sequence, Sized
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.binary import mapped
from mvalse_dist.sources.encoding import Encoding, count_pairs
from mvalse_dist.sources.options import Options
from mvalse_dist.sources.sliceable import Matrix

_BLOCK_SAMPLES = 2**22


class ArraySource(Matrix):
    """The columns of an M × L array, which is never copied."""

    def __init__(self, values: Complex, label: str = "the array", first: int = 0) -> None:
        self.values, self.label, self.first = values, label, first
        self.n_sensors, self.n_snapshots = values.shape
        self.dtype = values.dtype

    def blocks(self) -> Iterator[Block]:
        step = max(_BLOCK_SAMPLES // self.n_sensors, 1)
        for start in range(0, self.n_snapshots, step):
            yield Block(self.values[:, start : start + step], self.label, self.first + start)

    def slice(self, start: int, stop: int) -> "ArraySource":
        values = self.values[:, start:stop]
        return self.replace(values=values, first=self.first + start, n_snapshots=stop - start)

    def transposed(self) -> "ArraySource":
        return super().transposed().replace(values=self.values.T, first=0)

    def load(self) -> Complex:
        return self.values


def from_array(data: Any, label: str, options: Options) -> Matrix:
    """The columns of `data` as snapshots."""
    values = _as_matrix(data, label)
    if options.samples == "real" and values.dtype.kind == "c":
        raise InputError(f"{label} is complex; leave out samples (--samples)")
    if options.samples == "interleaved":
        rows = values.T if values.shape[1] == 1 else values
        count_pairs(rows.shape[1], rows.dtype, label)
        values = Encoding(rows.dtype, paired=True).decode(rows)
        return ArraySource(values, label).replace(quantum=Encoding(rows.dtype).quantum)
    return mapped(values) or ArraySource(values, label)


def _as_matrix(data: Any, label: str) -> Complex:
    """`data` as a numeric 2-D array, without a copy if it is one. A vector becomes a column."""
    if isinstance(data, list | tuple):
        _check_rows(data, label)
    if isinstance(data, np.ma.MaskedArray):
        _check_unmasked(data, label)
    try:
        values = np.asarray(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} cannot be read as an array: {error}") from None
    if values.dtype == object:
        values = _from_objects(values, label)
    check_dtype(values.dtype, label)
    return values.reshape(matrix_shape(values.shape, label))


def matrix_shape(shape: Sequence[int], label: str) -> tuple[int, int]:
    """The rows and columns of an array, if it has any."""
    described = " × ".join(f"{length:,}" for length in shape)
    if not shape:
        raise InputError(f"{label} is a single number; expected M × L samples")
    if 0 in shape:
        raise InputError(f"{label} is empty (its shape is {described}); expected M × L samples")
    if len(shape) > 2:
        fix = "Take one slice, or fit each M × L slice of a B × M × L array with fit_many"
        if shape[-1] == 2:
            fix += "; if the last axis is I and Q, pass Y[..., 0] + 1j * Y[..., 1]"
        raise InputError(f"{label} is {len(shape)}-D ({described}); expected M × L. {fix}")
    return shape[0], shape[1] if len(shape) == 2 else 1


def check_dtype(dtype: np.dtype[Any], label: str) -> None:
    """Refuse anything but integers, floats and complex numbers."""
    if dtype.hasobject:
        raise InputError(
            f"{label} holds pickled Python objects, which are never loaded; save a numeric array"
        )
    if dtype.names:
        raise InputError(
            f"{label} holds records of {', '.join(dtype.names)}; expected numbers, "
            "such as Y['re'] + 1j * Y['im']"
        )
    if dtype.kind not in "iufc":
        kind = "text" if dtype.kind in "SUT" else f"{dtype} values"
        raise InputError(f"{label} holds {kind}; expected real or complex numbers")


def is_covariance(values: Complex) -> bool:
    """Whether a matrix is Hermitian with a positive diagonal, as snapshots next to never are."""
    if len(values) < 2 or values.shape != values.shape[::-1] or not np.isfinite(values).all():
        return False
    values = values.astype(complex)
    skew = np.abs(values - values.conj().T).max()
    return bool(values.diagonal().real.min() > 0 and skew <= 1e-5 * np.abs(values).max())


def _check_rows(rows: Sequence[Any], label: str) -> None:
    lengths = [len(row) if isinstance(row, Sized) and np.iterable(row) else 1 for row in rows]
    for index, row in enumerate(rows):
        if isinstance(row, np.ma.MaskedArray):
            _check_unmasked(row, f"row {index} of {label}")
        if lengths[index] != lengths[0]:
            raise InputError(
                f"{label} is ragged: row 0 has {lengths[0]:,} values and row {index} has "
                f"{lengths[index]:,}; every row must be as long"
            )


def _check_unmasked(values: Any, label: str) -> None:
    if np.ma.is_masked(values):
        mask = np.atleast_1d(values.mask)
        raise InputError(
            f"{label} has masked values ({mask.sum():,}), the first at "
            f"{np.argwhere(mask)[0].tolist()}. Drop those snapshots, or drop those sensors and "
            "give the places of the others with positions="
        )


def _from_objects(values: Complex, label: str) -> Complex:
    if not values.ndim:
        kind = type(values.item()).__name__
        raise InputError(f"expected an array, a path or a list of paths, not a {kind}")
    if values.ndim == 1:
        _check_rows(values.tolist(), label)
    for index, value in np.ndenumerate(values):
        if not hasattr(value, "imag") or np.ndim(value):
            raise InputError(f"{label} has {value!r:.40} at {list(index)}; expected a number")
    numbers = values.astype(complex)
    return numbers if numbers.imag.any() else numbers.real
