"""Enhanced principal-singular-vector utilization for modal analysis (EPUMA)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike
from scipy.linalg import convolution_matrix

from mvalse_dist.baselines.checks import check_integer, check_order, checked_snapshots
from mvalse_dist.baselines.estimate import Estimate, least_squares_estimate
from mvalse_dist.baselines.subspace import (
    descending_eigenpairs,
    mdl_order,
    smooth,
    snapshot_factor,
)
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering

_REWEIGHTINGS = 3


def epuma(
    data: ArrayLike,
    *,
    order: int | None = None,
    degree: int | None = None,
    forward_backward: bool = False,
) -> Estimate:
    """Estimate the lines in `data`, M × L, by EPUMA.

    Two linear predictors, of degrees K and P, are fitted to the signal subspace. Of their
    K + P roots, the K that explain the data best are kept.

    Args:
        order: the number of lines, K. By default MDL chooses it.
        degree: P, from K to M − 1. By default 2K, or as near to it as the array allows.
        forward_backward: average the covariance with that of the mirrored array.
    """
    snapshots = checked_snapshots(data)
    n_sensors, n_snapshots = snapshots.shape
    check_order(order, n_sensors, snapshots)
    factor = snapshot_factor(snapshots)
    covariance, n_vectors = smooth(factor @ factor.conj().T, n_snapshots, None, forward_backward)
    eigenvalues, eigenvectors = descending_eigenpairs(covariance)
    if order is None:
        order = mdl_order(eigenvalues, n_vectors, forward_backward)
    if degree is None:
        # K eigenvectors give K (M − P) equations for P coefficients.
        degree = max(order, min(2 * order, order * n_sensors // (order + 1)))
    check_integer("degree", degree, order, n_sensors - 1)
    if order == 0:
        return least_squares_estimate([], factor)
    subspace = weighted_signal_subspace(eigenvalues, eigenvectors, order)
    if not subspace.any():
        raise InputError(f"the data hold fewer than the {order} lines that were asked for")
    chosen, spare = (np.angle(np.roots(linear_predictor(subspace, p))) for p in (order, degree))
    return least_squares_estimate(best_exchange(chosen, spare, factor), factor)


def weighted_signal_subspace(eigenvalues: Real, eigenvectors: Complex, order: int) -> Complex:
    """The first K eigenvectors, each times (λ_k − ν) / √λ_k, the inverse of its error's size.

    ν is the mean of the other eigenvalues. Shapes: (M,) descending, (M, M) → (M, K).
    """
    signal = eigenvalues[:order].clip(min=np.finfo(float).tiny)
    excess = (eigenvalues[:order] - max(eigenvalues[order:].mean(), 0)).clip(min=0)
    return eigenvectors[:, :order] * (excess / np.sqrt(signal))


def linear_predictor(subspace: Complex, degree: int) -> Complex:
    """The filter c = (1, c_1 … c_P) that best annihilates each column u of `subspace`.

    It minimises Σ_u (B u)ᴴ (B Bᴴ)⁻¹ (B u), where B u is the convolution of c with u. The
    weight (B Bᴴ)⁻¹ starts as I and then comes from the previous c, which makes each round a
    linear least-squares problem. The roots of c include exp(jθ_k). Shapes: (M, K) → (P + 1,).
    """
    n_sensors = len(subspace)
    # lagged[k, m, p] = u_k[m + P − p], so that lagged @ c is the convolution.
    lagged = sliding_window_view(subspace.T, degree + 1, axis=1)[:, :, ::-1]
    predictor = _monic_least_squares(lagged)
    for _ in range(_REWEIGHTINGS):
        convolution = convolution_matrix(predictor, n_sensors, mode="valid")
        # B Bᴴ = Rᴴ R, without squaring a condition number that close lines make large.
        triangle = np.linalg.qr(convolution.conj().T).R
        predictor = _monic_least_squares(np.linalg.solve(triangle.conj().T, lagged))
    return predictor


def best_exchange(chosen: Real, spare: Real, factor: Complex) -> Real:
    """Swap chosen frequencies for other candidates while that lowers ‖P⊥ F‖².

    That is the deterministic maximum-likelihood cost. Each round makes the best single swap,
    since trying all subsets is exponential in K. Shapes: (K,), (P,), (M, r) → (K,).
    """
    candidates = np.concatenate([chosen, spare])
    vectors = steering(np.arange(len(factor)), candidates)

    def misfit(subset: list[int]) -> float:
        columns = vectors[:, subset]
        return float(np.linalg.norm(factor - columns @ np.linalg.lstsq(columns, factor)[0]))

    subset = list(range(len(chosen)))
    while True:
        swaps = [
            sorted({*subset, entering} - {leaving})
            for leaving in subset
            for entering in range(len(candidates))
            if entering not in subset
        ]
        best = min([subset, *swaps], key=misfit)
        if best == subset:
            return candidates[subset]
        subset = best


def _monic_least_squares(equations: Complex) -> Complex:
    """The c with c_0 = 1 that minimises ‖equations @ c‖. Shapes: (…, P + 1) → (P + 1,)."""
    rows = equations.reshape(-1, equations.shape[-1])
    return np.append(1, np.linalg.lstsq(rows[:, 1:], -rows[:, 0])[0])
