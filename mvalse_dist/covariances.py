"""Snapshots that are known by their covariance."""

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError
from mvalse_dist.limits import check_size
from mvalse_dist.workers.shard import Shard


def covariance_shard(covariance: ArrayLike, n_snapshots: int) -> Shard:
    """The shard of any snapshots that have this covariance."""
    if np.ma.is_masked(covariance):
        raise InputError("the covariance has masked values; every entry is needed")
    try:
        matrix = np.asarray(covariance)
    except ValueError:
        raise InputError("the covariance must be M × M; its rows differ in length") from None
    if matrix.dtype.kind not in "iufc":
        raise InputError(f"the covariance must hold numbers; got dtype {matrix.dtype}")
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"the covariance must be square, M × M, and not empty; got shape {matrix.shape}. "
            "For snapshots, use fit"
        )
    check_size(len(matrix), len(matrix), "the covariance")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        kind = "NaN" if np.isnan(matrix[row, column]) else "infinity"
        raise InputError(f"the covariance has {kind} in row {row}, column {column}")

    precision = float(np.finfo(matrix.dtype if matrix.dtype.kind in "fc" else float).eps)
    matrix = matrix.astype(complex) if matrix.imag.any() else matrix.real.astype(float)
    # Wide enough for a matrix that was summed in single precision, or printed to five digits.
    tolerance = 1e-4 * np.abs(matrix).max()
    if np.abs(matrix - matrix.conj().T).max() > tolerance:
        raise InputError(
            "the covariance must be Hermitian: Y @ Y.conj().T / L. For snapshots, use fit"
        )
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    if values[0] < -tolerance * np.sqrt(len(matrix)):
        raise InputError(
            f"the covariance must be positive semi-definite; it has the eigenvalue {values[0]:.3g}"
        )
    kept = values > 0
    factor = vectors[:, kept] * (np.sqrt(values[kept]) * np.sqrt(float(n_snapshots)))
    return Shard(factor.astype(complex), n_snapshots, precision)
