"""Root-MUSIC, with the order from MDL."""

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.baselines.checks import (
    check_integer,
    check_order,
    checked_covariance,
    checked_snapshots,
)
from mvalse_dist.baselines.estimate import Estimate, least_squares_estimate
from mvalse_dist.baselines.subspace import (
    covariance_factor,
    descending_eigenpairs,
    mdl_order,
    smooth,
)
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real


def root_music(
    data: ArrayLike,
    *,
    order: int | None = None,
    window: int | None = None,
    forward_backward: bool = False,
) -> Estimate:
    """Estimate the lines in `data`, M × L, by root-MUSIC.

    Args:
        order: the number of lines. By default MDL chooses it.
        window: smooth the covariance over subarrays of this many sensors. That separates
            coherent lines, and shortens the aperture.
        forward_backward: average the covariance with that of the mirrored array.
    """
    snapshots = checked_snapshots(data)
    n_snapshots = snapshots.shape[1]
    return root_music_covariance(
        snapshots @ snapshots.conj().T / n_snapshots,
        n_snapshots,
        order=order,
        window=window,
        forward_backward=forward_backward,
    )


def root_music_covariance(
    covariance: ArrayLike,
    n_snapshots: int,
    *,
    order: int | None = None,
    window: int | None = None,
    forward_backward: bool = False,
) -> Estimate:
    """`root_music` from `covariance` = Y Yᴴ / L, M × M, and L."""
    matrix = checked_covariance(covariance)
    check_integer("n_snapshots", n_snapshots, 1)
    smoothed, n_vectors = smooth(matrix, n_snapshots, window, forward_backward)
    check_order(order, len(smoothed), matrix)
    eigenvalues, eigenvectors = descending_eigenpairs(smoothed)
    if order is None:
        order = mdl_order(eigenvalues, n_vectors, forward_backward)
    frequencies = music_frequencies(eigenvectors[:, :order])
    return least_squares_estimate(frequencies, covariance_factor(matrix))


def music_frequencies(signal_subspace: Complex) -> Real:
    """The angles of the K roots of a(1/z)ᵀ (I − U Uᴴ) a(z) that lie nearest the unit circle.

    Shapes: U, (M, K) with orthonormal columns → (K,).
    """
    n_sensors, order = signal_subspace.shape
    if order == 0:
        return np.empty(0)
    noise_projector = np.eye(n_sensors) - signal_subspace @ signal_subspace.conj().T
    roots = np.roots(
        [np.trace(noise_projector, lag) for lag in range(1 - n_sensors, n_sensors)][::-1]
    )
    roots = roots[roots != 0]
    if len(roots) < 2 * order:
        raise InputError(f"the data hold fewer than the {order} lines that were asked for")
    # Roots come in pairs z, 1/z*. Without noise a pair is a double root on the circle, which
    # rounding splits in any direction: so fold all roots inwards and average each with its twin.
    folded = np.where(np.abs(roots) > 1, 1 / roots.conj(), roots)
    remaining = sorted(folded, key=abs)
    frequencies = []
    for _ in range(order):
        root = remaining.pop()
        twin = remaining.pop(int(np.argmin(np.abs(np.array(remaining) - root))))
        frequencies.append(np.angle(root + twin))
    return np.array(frequencies)
