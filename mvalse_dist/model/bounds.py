"""Cramér-Rao bounds on the frequencies of Y = A(θ) W + noise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering

# Relative slack for a covariance that was computed, and so is Hermitian only up to rounding.
_ROUNDING = 1e-8


def deterministic_crb(
    frequencies: ArrayLike,
    weight_covariance: ArrayLike,
    noise_variance: float,
    n_snapshots: int,
    positions: int | ArrayLike,
) -> Real:
    """The bound on cov(θ̂) when the weights W are unknown constants.

        CRB = ν / (2L) · [Re((Dᴴ P⊥ D) ⊙ Pᵀ)]⁻¹

    D = [∂a/∂θ_k], P⊥ projects off the columns of A, and P = W Wᴴ / L, which may be singular.

    Shapes: `frequencies` (K,), `weight_covariance` (K, K) or the K powers of uncorrelated
    lines, `positions` M or (M,) → (K, K), in radians².
    """
    scene = _scene(frequencies, weight_covariance, noise_variance, n_snapshots, positions)
    return _bound(scene, scene.weight_covariance, noise_variance, n_snapshots)


def stochastic_crb(
    frequencies: ArrayLike,
    weight_covariance: ArrayLike,
    noise_variance: float,
    n_snapshots: int,
    positions: int | ArrayLike,
) -> Real:
    """The bound on cov(θ̂) when each snapshot's weights are CN(0, P), with P and ν unknown.

        CRB = ν / (2L) · [Re((Dᴴ P⊥ D) ⊙ (P Aᴴ R⁻¹ A P)ᵀ)]⁻¹,    R = A P Aᴴ + ν I

    It is never below `deterministic_crb`, whose symbols and shapes it shares.
    """
    scene = _scene(frequencies, weight_covariance, noise_variance, n_snapshots, positions)
    # With P = B Bᴴ and A B = U Σ Vᴴ the middle term is B V Σ²/(Σ² + ν) Vᴴ Bᴴ. Unlike R⁻¹,
    # this form is accurate at any SNR and for singular P.
    variances, directions = np.linalg.eigh(scene.weight_covariance)
    root = directions * np.sqrt(variances.clip(min=0))
    _, gains, rotation = np.linalg.svd(scene.vectors @ root, full_matrices=False)
    shrunk_root = root @ rotation.conj().T * (gains / np.sqrt(gains**2 + noise_variance))
    return _bound(scene, shrunk_root @ shrunk_root.conj().T, noise_variance, n_snapshots)


class _Scene(NamedTuple):
    vectors: Complex  # A, (M, K)
    derivatives: Complex  # D, (M, K)
    weight_covariance: Complex  # P, (K, K)


def _bound(scene: _Scene, power: Complex, noise_variance: float, n_snapshots: int) -> Real:
    """ν / (2L) · [Re((Dᴴ P⊥ D) ⊙ powerᵀ)]⁻¹."""
    basis, _ = np.linalg.qr(scene.vectors)
    unexplained = scene.derivatives - basis @ (basis.conj().T @ scene.derivatives)
    information = np.real((unexplained.conj().T @ unexplained) * power.T)
    # A unit diagonal keeps lines of very different powers from looking like a rank defect.
    scale = np.outer(*2 * [np.sqrt(np.diag(information))])
    if not scale.all() or np.linalg.matrix_rank(information / scale) < len(information):
        raise InputError(
            "the Fisher matrix is singular, so there is no finite bound: these sensors cannot "
            "tell so many coherent lines apart"
        )
    return noise_variance / (2 * n_snapshots) * np.linalg.inv(information / scale) / scale


def _scene(
    frequencies: ArrayLike,
    weight_covariance: ArrayLike,
    noise_variance: float,
    n_snapshots: int,
    positions: int | ArrayLike,
) -> _Scene:
    """Check the arguments of a bound, and build its matrices."""
    if not 0 < noise_variance < np.inf:
        raise InputError(f"noise_variance must be positive and finite, got {noise_variance!r}")
    if not n_snapshots >= 1:
        raise InputError(f"n_snapshots must be at least 1, got {n_snapshots!r}")
    sensors = _sensor_positions(positions)
    lines = np.atleast_1d(np.asarray(frequencies, dtype=float))
    if lines.ndim != 1 or not np.isfinite(lines).all():
        raise InputError(f"frequencies must be a list of finite numbers, got {frequencies!r}")
    if len(lines) >= len(sensors):
        raise InputError(
            f"the bound needs fewer lines than sensors, got {len(lines)} and {len(sensors)}"
        )
    vectors = steering(sensors, lines)
    if np.linalg.matrix_rank(vectors) < len(lines):
        raise InputError(f"frequencies {lines} coincide or alias on these sensors")
    derivatives = 1j * sensors[:, None] * vectors
    return _Scene(vectors, derivatives, _weight_covariance(weight_covariance, len(lines)))


def _sensor_positions(positions: int | ArrayLike) -> Real:
    given = np.asarray(positions)
    if given.ndim == 0 and given.dtype.kind in "iu":
        return np.arange(int(given), dtype=float)
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise InputError(
            f"positions must be a number of sensors or a list of their places, got {positions!r}"
        )
    return given.astype(float)


def _weight_covariance(given: ArrayLike, order: int) -> Complex:
    covariance = np.atleast_1d(np.asarray(given, dtype=complex))
    if covariance.shape not in [(order,), (order, order)]:
        raise InputError(
            f"weight_covariance must be {order} × {order}, or {order} powers, for {order} "
            f"frequencies; got shape {covariance.shape}"
        )
    if covariance.ndim == 1:
        covariance = np.diag(covariance)
    slack = _ROUNDING * np.abs(covariance).max(initial=0)
    if not (
        np.isfinite(covariance).all()
        and np.allclose(covariance, covariance.conj().T, rtol=0, atol=slack)
        and (np.linalg.eigvalsh(covariance) >= -slack).all()
        and (np.diag(covariance).real > 0).all()
    ):
        raise InputError(
            "weight_covariance must be finite, Hermitian and positive semi-definite, "
            "with a positive power for every line"
        )
    return covariance
