"""The weights' posterior for a support, and how it changes when one component is flipped."""

from collections.abc import Sequence

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Mask, Real


def coupling(steering: Complex, chosen: Integer) -> Complex:
    """The chosen rows of J, which is ÂᴴÂ with M on its diagonal. Shapes: (M, N), (K,) → (K, N)."""
    rows = steering[:, chosen].conj().T @ steering
    rows[np.arange(len(chosen)), chosen] = len(steering)
    return rows


def weight_gain(matrix_j: Complex, ridge: float) -> Complex:
    """C₀/ν = (J + (ν/τ)·I)⁻¹, so that Ŵ = gain·ÂᴴY. Shapes: (K, K) → (K, K)."""
    ridged = matrix_j.copy()
    ridged.flat[:: len(ridged) + 1] += ridge
    return np.linalg.inv(ridged)


def supports_along(flips: Sequence[int], size: int) -> Mask:
    """The support s, from the empty one, before each flip and after the last: (flips + 1, N)."""
    flipped = np.zeros((len(flips) + 1, size), bool)
    for step, flip in enumerate(flips):
        flipped[step + 1, flip] = True
    return np.logical_xor.accumulate(flipped)


def follow_flips(
    matrix_j: Complex, matrix_h: Complex, ridge: float, flips: Sequence[int]
) -> tuple[Mask, Real, Real]:
    """Start from the empty support and flip the given components in turn.

    Takes J (N, N), H (N, r) and ν/τ. Returns three arrays of shape (len(flips) + 1, N), for each
    support on the way: s, v_k/ν and ‖u_k‖². For an active k these are C_kk/ν and ‖ŵ_k‖².

    The appendix's rank-one updates of C and W are one Gauss-Jordan sweep of [J + (ν/τ)·I | H],
    which keeps what every other flip would do up to date as well.
    """
    size = len(matrix_j)
    table = np.ascontiguousarray(np.concatenate((matrix_j, matrix_h), axis=1))
    diagonal, rows = table.ravel()[:: table.shape[1] + 1].real, table[:, size:].view(float)
    diagonal += ridge
    least_variance = 1 / diagonal[0]
    active = supports_along(flips, size)
    pivots, energies = np.empty(active.shape), np.empty(active.shape)
    for step, flip in enumerate([*flips, None]):
        pivots[step], energies[step] = diagonal, np.vecdot(rows, rows)
        if flip is None:
            break
        # Rounding can take the pivot of a duplicate component under its bound ν/τ.
        pivot = diagonal[flip] if active[step, flip] else max(diagonal[flip], ridge)
        row = table[flip] / abs(pivot)
        table -= table[:, flip, None] * (row if pivot > 0 else -row)
        table[flip], table[:, flip] = row, row[:size].conj()
        table[flip, flip] = -1 / pivot
    idle_variance = 1 / np.maximum(pivots, ridge)
    variances = np.where(active, np.maximum(-pivots, least_variance), idle_variance)
    return active, variances, np.where(active, energies, energies * idle_variance**2)
