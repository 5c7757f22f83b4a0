"""The sample covariance: its factor, its smoothing, and the order that its eigenvalues imply."""

import numpy as np

from mvalse_dist.baselines.checks import check_integer
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real

# Eigenvalues this far under the largest are rounding error.
_NUMERICAL_FLOOR = 1e-13


def snapshot_factor(snapshots: Complex) -> Complex:
    """F with F Fᴴ = Y Yᴴ / L. Shapes: (M, L) → (M, min(M, L))."""
    n_sensors, n_snapshots = snapshots.shape
    if n_snapshots > n_sensors:
        snapshots = np.transpose(np.linalg.qr(snapshots.T, mode="r"))
    return snapshots / np.sqrt(n_snapshots)


def covariance_factor(covariance: Complex) -> Complex:
    """F with F Fᴴ = `covariance`. Shapes: (M, M) → (M, M)."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return eigenvectors * np.sqrt(eigenvalues.clip(min=0))


def descending_eigenpairs(covariance: Complex) -> tuple[Real, Complex]:
    """Eigenvalues (M,), largest first, and the eigenvectors in the columns of (M, M)."""
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    return eigenvalues[::-1], eigenvectors[:, ::-1]


def smooth(
    covariance: Complex, n_snapshots: int, window: int | None, forward_backward: bool
) -> tuple[Complex, int]:
    """Average R over all subarrays of `window` sensors and, on request, with its mirror J R* J.

    Both restore the rank that coherent lines, or too few snapshots, take from R. Returns the
    (window, window) average and the number of vectors that went into it.
    """
    n_sensors = len(covariance)
    window = n_sensors if window is None else window
    check_integer("window", window, 2, n_sensors)
    starts = range(n_sensors - window + 1)
    average = np.mean([covariance[s : s + window, s : s + window] for s in starts], axis=0)
    n_vectors = n_snapshots * len(starts)
    if forward_backward:
        return (average + average[::-1, ::-1].conj()) / 2, 2 * n_vectors
    return average, n_vectors


def mdl_order(eigenvalues: Real, n_snapshots: int, forward_backward: bool = False) -> int:
    """The order k of minimum description length, from p eigenvalues in descending order.

        MDL(k) = n (p − k) · ln(arithmetic / geometric mean of the last p − k) + ½ d(k) ln n

    d(k) = k (2p − k) counts the free parameters of a complex covariance of rank k. With
    n < p snapshots only n eigenvalues are not zero. They are those of Yᴴ Y, which is the same
    problem with sensors and snapshots exchanged, so n and p swap.

    A forward-backward average is a real covariance in another basis, and `n_snapshots` then
    counts its real vectors: the first term halves, and d(k) = k (2p − k + 1) / 2.
    """
    size, n_samples = sorted([len(eigenvalues), n_snapshots])
    if size < 2:
        raise InputError(
            "MDL cannot find the order from one snapshot: give `order`, or smooth with `window`"
        )
    if eigenvalues[0] <= 0:
        return 0
    relative = np.maximum(eigenvalues[:size] / eigenvalues[0], _NUMERICAL_FLOOR)
    orders = np.arange(size)
    tail_sizes = size - orders
    tail_means = np.cumsum(relative[::-1])[::-1] / tail_sizes
    tail_log_sums = np.cumsum(np.log(relative[::-1]))[::-1]
    misfit = n_samples * (tail_sizes * np.log(tail_means) - tail_log_sums)
    n_parameters = orders * (2.0 * size - orders)
    if forward_backward:
        misfit, n_parameters = misfit / 2, (n_parameters + orders) / 2
    return int(np.argmin(misfit + n_parameters * np.log(n_samples) / 2))
