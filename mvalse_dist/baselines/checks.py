"""Checks on the input of the baselines."""

from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex

# Relative slack for a covariance that was accumulated in single precision.
_ROUNDING = 1e-5


def checked_snapshots(data: ArrayLike) -> Complex:
    """`data` as a finite complex M × L array. A vector is one snapshot."""
    snapshots = _finite_array(data, "data")
    if snapshots.ndim not in (1, 2) or len(snapshots) < 2 or snapshots.size == 0:
        raise InputError(
            "data must be M × L, with at least 2 sensors and 1 snapshot; "
            f"got shape {snapshots.shape}"
        )
    return snapshots.reshape(len(snapshots), -1)


def checked_covariance(covariance: ArrayLike) -> Complex:
    """`covariance` as a Hermitian, positive semi-definite M × M array."""
    matrix = _finite_array(covariance, "covariance")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        raise InputError(f"covariance must be M × M with M ≥ 2, got shape {matrix.shape}")
    slack = _ROUNDING * np.abs(matrix).max() * len(matrix)
    if np.abs(matrix - matrix.conj().T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise InputError("covariance must be Hermitian and positive semi-definite, as Y Yᴴ / L is")
    return matrix


def check_integer(name: str, value: object, lowest: int, highest: int | None = None) -> None:
    """Refuse anything but an integer from `lowest` to `highest`."""
    whole = int(value) if isinstance(value, Integral) and not isinstance(value, bool) else None
    if whole is None or whole < lowest or (highest is not None and whole > highest):
        span = f"of at least {lowest}" if highest is None else f"from {lowest} to {highest}"
        raise InputError(f"{name} must be an integer {span}, got {value!r}")


def check_between(name: str, value: object, low: float, high: float) -> None:
    """Refuse anything but a number strictly between `low` and `high`."""
    if not (isinstance(value, Real) and low < float(value) < high):
        raise InputError(f"{name} must be a number above {low} and below {high}, got {value!r}")


def check_order(order: int | None, n_sensors: int, data: Complex) -> None:
    """Refuse a known order that `n_sensors` cannot resolve, or that `data` cannot hold."""
    if order is None:
        return
    check_integer(f"order, with {n_sensors} sensors,", order, 0, n_sensors - 1)
    if order > 0 and not data.any():
        raise InputError(f"order is {order}, but the data are all zero")


def _finite_array(values: ArrayLike, name: str) -> Complex:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in "iufc":
        raise InputError(
            f"{name} must be an array of numbers in memory, "
            f"got {type(values).__name__} with dtype {array.dtype}"
        )
    if not np.isfinite(array).all():
        first = tuple(np.argwhere(~np.isfinite(array))[0].tolist())
        raise InputError(f"{name} must be finite, got {array[first]} at index {first}")
    return array.astype(complex, copy=False)
