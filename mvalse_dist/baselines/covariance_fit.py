"""The sparse and parametric approach (SPA): fit a Toeplitz covariance, then find its lines."""

from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import toeplitz

from mvalse_dist.baselines.checks import check_integer, check_order, checked_snapshots
from mvalse_dist.baselines.estimate import Estimate, least_squares_estimate
from mvalse_dist.baselines.music import music_frequencies
from mvalse_dist.baselines.subspace import descending_eigenpairs, snapshot_factor
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real

_SOLVER_TOLERANCE = 1e-6
# Eigenvalues of the fit that are this far under the largest are the solver's error.
_SOLVER_FLOOR = 1e-5
# Eigenvalues of the sample covariance that are this far under the largest are rounding error.
_RANK_FLOOR = 1e-13
_SORTE_MIN_SENSORS = 4


def spa(data: ArrayLike, *, order: int | None = None, window: int | None = None) -> Estimate:
    """Estimate the lines in `data`, M × L, by SPA. It needs cvxpy: the `spa` extra.

    As in the MVALSE paper, root-MUSIC reads the lines from the fitted covariance, whose own
    Vandermonde decomposition would split them.

    Args:
        order: the number of lines. By default SORTE chooses it, from 1 to M/2.
        window: the size of the block of the fitted covariance that root-MUSIC sees. By default M.
    """
    snapshots = checked_snapshots(data)
    n_sensors = len(snapshots)
    window = n_sensors if window is None else window
    check_integer("window", window, 2, n_sensors)
    check_order(order, window, snapshots)
    if order is None and n_sensors < _SORTE_MIN_SENSORS:
        raise InputError(
            f"SPA needs {_SORTE_MIN_SENSORS} sensors to find the order, got {n_sensors}: "
            "give `order`"
        )
    factor = snapshot_factor(snapshots)
    frequencies = toeplitz_frequencies(fit_toeplitz_covariance(factor), order, window)
    return least_squares_estimate(frequencies, factor)


def toeplitz_frequencies(fitted: Complex, order: int | None, window: int) -> Real:
    """Root-MUSIC on a Toeplitz covariance, with SORTE's order unless one is given."""
    if order is None:
        order = sorte_order(descending_eigenpairs(fitted)[0], min(len(fitted) // 2, window - 1))
    # All windows of a Toeplitz matrix are equal, so the first is their average.
    _, eigenvectors = descending_eigenpairs(fitted[:window, :window])
    return music_frequencies(eigenvectors[:, :order])


def fit_toeplitz_covariance(factor: Complex) -> Complex:
    """The Toeplitz R ⪰ 0 nearest to S = F Fᴴ by SPA's criterion. Shapes: (M, r) → (M, M).

        S regular:   ‖R^(−1/2) (S − R) S^(−1/2)‖²  =  tr(S R⁻¹) + tr(S⁻¹ R) + const
        S singular:  ‖R^(−1/2) (S − R)‖²           =  tr(S R⁻¹ S) + tr(R) + const

    R includes the noise, which is taken to be equal on all sensors and so is Toeplitz too.
    """
    n_sensors = len(factor)
    directions, gains, _ = np.linalg.svd(factor)
    if gains[0] == 0:
        return np.zeros((n_sensors, n_sensors), dtype=complex)
    eigenvalues = (gains / gains[0]) ** 2
    eigenvalues = eigenvalues[eigenvalues > _RANK_FLOOR]
    rank = len(eigenvalues)
    # The programme is posed in Z = Gᴴ R G, which keeps the solver quick at any SNR.
    if rank == n_sensors:
        # G = S^(−1/2) turns the criterion into tr(Z⁻¹) + tr(Z).
        scaling = directions / np.sqrt(eigenvalues)
        target, costs = np.eye(n_sensors), np.ones(2 * n_sensors)
    else:
        # G = S^(−1/4) shares the spread of S evenly between the programme and its dual. The
        # null space of S is scaled like its weakest direction.
        roots = np.sqrt(np.pad(eigenvalues, (0, n_sensors - rank), mode="edge"))
        scaling = directions / np.sqrt(roots)
        target, costs = np.diag(roots)[:, :rank], np.concatenate([roots[:rank], roots])
    basis = _toeplitz_basis(n_sensors)
    lags = _solve_programme(scaling.conj().T @ basis @ scaling, target, costs)
    return gains[0] ** 2 * np.tensordot(lags, basis, axes=1)


def sorte_order(eigenvalues: Real, max_order: int) -> int:
    """The order by the second-order statistic of eigenvalues (SORTE), given in descending order.

    With gaps g_i = λ_i − λ_(i+1), it is the k that minimises var(g_(k+1), …) / var(g_k, …):
    the gap after the last line is the last large one.
    """
    if eigenvalues[0] <= 0:
        return 0
    gaps = -np.diff(np.maximum(eigenvalues / eigenvalues[0], _SOLVER_FLOOR))
    spreads = np.array([np.var(gaps[k:]) for k in range(min(max_order + 1, len(gaps) - 1))])
    ratios = np.full(len(spreads) - 1, np.inf)
    np.divide(spreads[1:], spreads[:-1], out=ratios, where=spreads[:-1] > 0)
    return int(np.argmin(ratios)) + 1


def _toeplitz_basis(size: int) -> Complex:
    """A basis, over the reals, of the Hermitian Toeplitz matrices: (2·size − 1, size, size)."""
    first_columns = np.concatenate([np.eye(size), 1j * np.eye(size)[1:]])
    return np.array([toeplitz(column) for column in first_columns])


def _solve_programme(basis: Complex, target: Real, costs: Real) -> Real:
    """The real x that solves the semidefinite programme, with Z = Σ x_i basis_i:

        minimise costs · diag(H)  subject to  H = [[X, Bᵀ], [B, Z]] ⪰ 0.

    By the Schur complement X = Bᵀ Z⁻¹ B at the optimum.

    Shapes: `basis` (n, M, M), `target` B (M, r), `costs` (r + M,) → (n,).
    """
    cvxpy = _import_cvxpy()
    size, rank = target.shape
    # A first-order solver converges far sooner on an orthonormal basis.
    columns = basis.reshape(len(basis), -1).T
    triangle = np.linalg.qr(np.concatenate([columns.real, columns.imag])).R
    to_basis = np.linalg.inv(triangle)
    coordinates = cvxpy.Variable(len(basis))
    fitted = cvxpy.reshape((columns @ to_basis) @ coordinates, (size, size), order="C")
    slack = cvxpy.Variable((rank, rank), hermitian=rank > 1)
    block = cvxpy.bmat([[slack, target.T], [target, fitted]])
    problem = cvxpy.Problem(cvxpy.Minimize(costs @ cvxpy.real(cvxpy.diag(block))), [block >> 0])
    problem.solve(solver=cvxpy.SCS, eps=_SOLVER_TOLERANCE)
    if coordinates.value is None:
        raise RuntimeError(f"SCS could not solve SPA's programme: its status is {problem.status}")
    return to_basis @ coordinates.value


def _import_cvxpy() -> ModuleType:
    try:
        import cvxpy
    except ImportError as error:
        raise ImportError(
            "SPA needs cvxpy, which the `spa` extra installs: pip install 'mvalse_dist[spa]'"
        ) from error
    return cvxpy
