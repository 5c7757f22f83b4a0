"""The evidence for a set of frequencies, with the weights integrated out.

The snapshots are CN(0, R) with R = A P Aᴴ + ν·I. For given θ, the best positive semi-definite P
and the best ν have a closed form: of the eigenvalues λ_i of S = Y Yᴴ / L within the span of A,
those above ν are kept, and ν is the mean of all else. That leaves

    cost(θ) = −ln p(Y | θ) / L = Σ_i ln λ_i + (M − rank)·ln ν + const.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.steering import steering

_SAMPLED_DIMENSIONS = 256


@dataclass(frozen=True)
class Sample:
    """The data as the refinement sees it."""

    factor: Complex  # F with F Fᴴ = S, (M, r)
    n_snapshots: int
    geometry: Geometry
    rounding: float  # a variance under which S holds only rounding error
    real: bool


class Lines:
    """K frequencies, and the best model of the sample that has them."""

    def __init__(self, sample: Sample, frequencies: Real) -> None:
        self.sample, self.frequencies, self.order = sample, frequencies, len(frequencies)
        self.steering = steering(sample.geometry.positions, frequencies)
        self.basis, triangle = np.linalg.qr(self.steering)
        inside = self.basis.conj().T @ sample.factor
        self.residual = sample.factor - self.basis @ inside  # P⊥F
        self.free_dimensions = len(self.steering) - self.order
        self.residual_energy = (
            float(np.vdot(self.residual, self.residual).real)
            + self.free_dimensions * sample.rounding
        )

        left, singular, right = np.linalg.svd(inside, full_matrices=False)
        # `rounding` is added in every direction, like white noise, so that no logarithm meets 0.
        eigenvalues = (singular**2 + sample.rounding).tolist()
        rank = len(eigenvalues)
        pooled = self.residual_energy + (self.order - rank) * sample.rounding
        while rank and eigenvalues[rank - 1] * (len(self.steering) - rank) <= pooled:
            rank -= 1
            pooled += eigenvalues[rank]
        self.noise = pooled / (len(self.steering) - rank)
        self.cost = sum(map(math.log, eigenvalues[:rank]))
        self.cost += (len(self.steering) - rank) * math.log(self.noise)
        self.eigenvalues = np.array(eigenvalues[:rank])
        self._triangle, self._inside = triangle, inside
        self._left, self._right = left[:, :rank], right[:rank]

    @cached_property
    def _unmix(self) -> Complex:
        """From coordinates in the basis to weights, (K, K)."""
        return np.linalg.inv(self._triangle)

    @cached_property
    def _modes(self) -> Complex:
        """The weights that make each kept eigenvector, (K, rank)."""
        return self._unmix @ self._left

    @cached_property
    def _slopes(self) -> Complex:
        """P⊥·∂a(θ_k)/∂θ_k, (M, K)."""
        slopes = (1j * self.sample.geometry.positions)[:, None] * self.steering
        return slopes - self.basis @ (self.basis.conj().T @ slopes)

    @cached_property
    def coherent_residual(self) -> Complex:
        """The part of P⊥F that rises and falls with each kept eigenvector, (M, rank)."""
        return self.residual @ self._right.conj().T

    @cached_property
    def weight_covariance(self) -> Complex:
        """P, (K, K)."""
        return self._over_modes(self.eigenvalues - self.noise)

    @cached_property
    def heights(self) -> Real:
        """The energy a snapshot that only line k explains, while the others stay put, (K,)."""
        energies = (np.abs(self._unmix @ self._inside) ** 2).sum(axis=1)
        return energies / self._leverage

    @cached_property
    def strengths(self) -> Real:
        """About what the cost would rise by without line k, while the others stay put, (K,)."""
        return (np.abs(self._modes) ** 2 @ self._mode_information) / self._leverage

    @cached_property
    def _leverage(self) -> Real:
        return (np.abs(self._unmix) ** 2).sum(axis=1)

    @cached_property
    def _mode_information(self) -> Real:
        return (self.eigenvalues - self.noise) ** 2 / (self.eigenvalues * self.noise)

    def weight_gain(self) -> Complex:
        """G such that G·AᴴY = P AᴴR⁻¹Y, the posterior mean of the weights, (K, K)."""
        return self._over_modes(1 - self.noise / self.eigenvalues)

    def gradient(self) -> Real:
        """∂cost/∂θ, (K,)."""
        scale = (1 / self.eigenvalues - 1 / self.noise) * np.sqrt(self.eigenvalues)
        pulls = self._slopes.conj().T @ self.coherent_residual
        return 2 * ((pulls.conj() * self._modes) @ scale).real

    def information(self, inflation: Real | float = 1.0) -> Real:
        """The Fisher information on θ in one snapshot, (2/ν)·Re(DᴴP⊥D ⊙ (P AᴴR⁻¹A P)ᵀ), (K, K).

        It is also the variance of the gradient. `inflation` multiplies each eigenvector's part.
        """
        signal = self._over_modes(self._mode_information * inflation)
        return 2 * ((self._slopes.conj().T @ self._slopes) * signal.T).real

    @cached_property
    def unevenness(self) -> tuple[int, float]:
        """d, and John's statistic d·tr(E²)/tr(E)² − 1 for E = P⊥SP⊥ in d of its dimensions.

        Those are all M − K, unless that would cost M³: any fixed part of white noise is white.
        """
        residual, size = self.residual, self.free_dimensions
        if min(size, residual.shape[1]) > 2 * _SAMPLED_DIMENSIONS:
            size = _SAMPLED_DIMENSIONS
            sensors = np.linspace(0, len(residual) - 1, size).astype(int)
            overlaps = np.eye(size) - self.basis[sensors] @ self.basis[sensors].conj().T
            values, vectors = np.linalg.eigh(overlaps)
            residual = residual[sensors].conj().T @ (vectors / np.sqrt(np.maximum(values, 1e-9)))
        product = residual.conj().T @ residual
        trace = max(product.trace().real, self.sample.rounding)
        return size, float(size * np.vdot(product, product).real / trace**2 - 1)

    @cached_property
    def residual_lags(self) -> Complex:
        """The lag sums of P⊥SP⊥."""
        return self.sample.geometry.lag_sums(self.residual)

    @cached_property
    def projector_lags(self) -> Complex:
        """The lag sums of P⊥."""
        lags = -self.sample.geometry.lag_sums(self.basis)
        lags[0] += len(self.steering)
        return lags

    @cached_property
    def room(self) -> Real:
        """aᴴP⊥a on the grid: how much of a(θ) the present lines do not already span."""
        room = self.sample.geometry.spectrum(self.projector_lags)
        return np.maximum(room, 1e-6 * len(self.steering))

    @cached_property
    def scan(self) -> Real:
        """aᴴP⊥SP⊥a / aᴴP⊥a on the grid: the height that one more line would have."""
        return self.sample.geometry.spectrum(self.residual_lags) / self.room

    def _over_modes(self, values: Real) -> Complex:
        return (self._modes * values) @ self._modes.conj().T
