"""The weights' posterior for a support, and how it changes when one component is flipped."""

from collections.abc import Sequence

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real


def coupling(steering: Complex, ridge: float = 0.0) -> Complex:
    """J + ridge·I, where J is ÂᴴÂ with M on its diagonal. Shapes: (M, N) → (N, N)."""
    matrix = steering.conj().T @ steering
    matrix.flat[:: len(matrix) + 1] = len(steering) + ridge
    return matrix


def weight_gain(steering: Complex, ridge: float) -> Complex:
    """C₀/ν = (J + (ν/τ)·I)⁻¹, so that Ŵ = gain·ÂᴴY. Shapes: (M, K) → (K, K)."""
    return np.linalg.inv(coupling(steering, ridge))


def follow_flips(
    steering: Complex, columns: Complex, ridge: float, flips: Sequence[int]
) -> tuple[Mask, Real, Real]:
    """Start from the empty support and flip the given components in turn.

    Returns, before each flip and after the last, three arrays of shape (len(flips) + 1, N):
    the support s, v_k/ν and ‖u_k‖². For an active k these are C_kk/ν and ‖ŵ_k‖².

    The appendix's rank-one updates of C and W are one Gauss-Jordan sweep of [J + (ν/τ)·I | H],
    which keeps what every other flip would do up to date as well.
    """
    size = steering.shape[1]
    table = np.concatenate((coupling(steering, ridge), steering.conj().T @ columns), axis=1)
    diagonal, rows = table.diagonal().real, table[:, size:].view(float)
    active = np.zeros((len(flips) + 1, size), bool)
    pivots, energies = np.empty(active.shape), np.empty(active.shape)
    for step, flip in enumerate([*flips, None]):
        pivots[step], energies[step] = diagonal, np.vecdot(rows, rows)
        if flip is None:
            break
        was_active = active[step, flip]
        active[step + 1 :, flip] = not was_active
        # Rounding can take the pivot of a duplicate component under its bound ν/τ.
        pivot = diagonal[flip] if was_active else max(diagonal[flip], ridge)
        column, row = table[:, flip, None].copy(), table[flip] / pivot
        table -= column * row
        table[flip] = -row if was_active else row
        table[:, flip] = table[flip, :size].conj()
        table[flip, flip] = -1 / pivot
    idle_variance = 1 / np.maximum(pivots, ridge)
    variances = np.where(active, np.maximum(-pivots, 1 / (len(steering) + ridge)), idle_variance)
    return active, variances, np.where(active, energies, energies * idle_variance**2)
