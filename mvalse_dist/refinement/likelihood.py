"""The evidence for a set of lines, with the weights integrated out.

The whitened snapshots are CN(0, R) with R = A P Aᴴ + ν·I. For given θ, the best positive
semi-definite P and the best ν have a closed form: of the eigenvalues λ_i of S = Y Yᴴ / L within
the span of A, those above ν are kept, and ν is the mean of all else. That leaves

    cost(θ) = −ln p(Y | θ) / L = Σ_i ln λ_i + (M − rank)·ln ν + const.

Over a band, each bin has its own P and ν, and the costs add. Shapes with … have an axis for them.
"""

from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

_SAMPLED_DIMENSIONS = 256


class Lines:
    """K points of the manifold, and the best model of the sample that has lines there.

    `noise` fixes ν, where it is known better than the residual could tell.
    """

    def __init__(self, sample: Sample, points: Real, noise: Real | float | None = None) -> None:
        self.sample, self.points, self.order = sample, points, len(points)
        self.dimensions = points.shape[1] if points.ndim > 1 else 1  # d
        size = sample.n_sensors + sample.spare
        self._plain_steering = sample.manifold.steering(points)
        self.steering = sample.seen(self._plain_steering)
        self.basis, self._triangle = np.linalg.qr(self.steering)
        self._inside = adjoint(self.basis) @ sample.factor
        self.residual = sample.factor - self.basis @ self._inside  # P⊥F
        self.free_dimensions = size - self.order
        # `rounding` is added in every direction, like white noise, so that no logarithm meets 0.
        flat = self.residual.reshape(*self.residual.shape[:-2], -1)
        self.level = (row_energies(flat) + sample.spare) / self.free_dimensions + sample.rounding

        left, singular, right = np.linalg.svd(self._inside, full_matrices=False)
        eigenvalues = singular**2 + sample.rounding
        if noise is None:
            unseen = self.order - eigenvalues.shape[-1]  # in fewer snapshots than lines
            outside = self.level * self.free_dimensions + unseen * sample.rounding
            noise = _mean_of_the_rest(eigenvalues, outside, self.free_dimensions + unseen)
        self.noise = np.asarray(noise)
        self._floor = self.noise[..., None]
        self.kept = eigenvalues > self._floor
        rank = int(self.kept.sum(axis=-1).max())
        self.kept, self._left, self._right = (
            self.kept[..., :rank],
            left[..., :rank],
            right[..., :rank, :],
        )
        # In a bin that keeps fewer than the others, λ = ν takes the rest out of every formula.
        self.eigenvalues = np.maximum(eigenvalues[..., :rank], self._floor)
        self.cost = float(np.log(self.eigenvalues).sum() + (size - rank) * np.log(noise).sum())

    @cached_property
    def _unmix(self) -> Complex:
        """From coordinates in the basis to weights, (…, K, K)."""
        return np.linalg.inv(self._triangle)

    @cached_property
    def _modes(self) -> Complex:
        """The weights that make each kept eigenvector, (…, K, rank)."""
        return self._unmix @ self._left

    @cached_property
    def _coordinate_modes(self) -> Complex:
        """The same, with a row for each coordinate of each line, (…, K·d, rank)."""
        return self._modes.repeat(self.dimensions, axis=-2)

    @cached_property
    def slopes(self) -> Complex:
        """P⊥·∂a(θ_k)/∂θ_k, (…, M, K·d)."""
        slopes = self.sample.seen(self.sample.manifold.slopes(self.points, self._plain_steering))
        return slopes - self.basis @ (adjoint(self.basis) @ slopes)

    @cached_property
    def eigenvectors(self) -> Complex:
        """Those that are kept, (…, M, rank)."""
        return self.basis @ self._left

    @cached_property
    def coherent_residual(self) -> Complex:
        """The part of P⊥F that rises and falls with each kept eigenvector, (…, M, rank)."""
        return (self.residual @ adjoint(self._right)) * self.kept[..., None, :]

    @cached_property
    def incoherent_residual(self) -> Complex:
        """The rest of P⊥F, which no error of the array adds to, (…, M, r)."""
        return self.residual - self.coherent_residual @ self._right

    @cached_property
    def noise_factor(self) -> Complex:
        """All of F that does not rise and fall with a kept eigenvector, (…, M, r)."""
        factor, right = self.sample.factor, self._right * self.kept[..., None]
        return factor - (factor @ adjoint(right)) @ right

    @cached_property
    def weight_covariance(self) -> Complex:
        """P, (…, K, K)."""
        return _over(self._modes, self.eigenvalues - self._floor)

    @cached_property
    def heights(self) -> Real:
        """The energy that only line k explains, while the others stay put, over the level, (K,)."""
        return self.relative(row_energies(self._unmix @ self._inside) / self._leverage)

    @property
    def signal(self) -> float:
        """The energy of all lines, over the level."""
        return float(self.relative(self.eigenvalues - self._floor).sum())

    @property
    def leaked(self) -> float:
        """The energy of the residual that rises and falls with them, over the level."""
        return float(self.relative(row_energies(self.coherent_residual.mT)).sum())

    @property
    def evident_rank(self) -> float:
        """How many eigenvalues are higher than chance makes them, in the mean over bins."""
        edge = (1 + np.sqrt(self.sample.n_sensors / self.sample.n_snapshots)) ** 2
        return float((self.eigenvalues > edge * self._floor).sum(axis=-1).mean())

    @cached_property
    def excesses(self) -> tuple[Real, Real]:
        """Each line's power over the noise in its beam; and the part that it shares with no other.

        Shapes: (…, K) each.
        """
        powers = self.weight_covariance.diagonal(axis1=-2, axis2=-1).real + 1e-100
        correlation = self.weight_covariance / np.sqrt(powers[..., None] * powers[..., None, :])
        inverse = np.linalg.inv(correlation + 1e-3 * np.eye(self.order))
        whole = powers / (self._leverage * self.level[..., None])
        return whole, whole / inverse.diagonal(axis1=-2, axis2=-1).real

    @property
    def correlations(self) -> Complex:
        """Between the lines' weights, each with the noise in its beam, (…, K, K)."""
        seen = (
            self.weight_covariance.diagonal(axis1=-2, axis2=-1).real + self._floor * self._leverage
        )
        return self.weight_covariance / np.sqrt(seen[..., None] * seen[..., None, :])

    @cached_property
    def strengths(self) -> Real:
        """About what the cost would rise by without line k, while the others stay put, (K,)."""
        shares = np.vecdot(np.abs(self._modes) ** 2, self._mode_information[..., None, :])
        return self.sample.pooled(shares / self._leverage) * self.sample.n_bins

    @cached_property
    def _leverage(self) -> Real:
        return row_energies(self._unmix)

    @cached_property
    def _mode_information(self) -> Real:
        return (self.eigenvalues - self._floor) ** 2 / (self.eigenvalues * self._floor)

    def relative(self, energies: Real | float) -> Real:
        """Energies over the level of the residual, in the mean over bins. Shapes: (…, n) → (n,)."""
        return self.sample.pooled(energies / self.level[..., None])

    def weight_gain(self) -> Complex:
        """G such that G·AᴴY = P AᴴR⁻¹Y, the posterior mean of the weights, (…, K, K)."""
        return _over(self._modes, 1 - self._floor / self.eigenvalues)

    @cached_property
    def pulls(self) -> Complex:
        """Z, (…, M, K·d), such that the gradient is the sum of 2·Re(conj(slopes) ⊙ Z) over rows."""
        scale = (1 / self.eigenvalues - 1 / self._floor) * np.sqrt(self.eigenvalues)
        return (self.coherent_residual * scale[..., None, :]) @ adjoint(self._coordinate_modes)

    def gradient(self) -> Real:
        """∂cost/∂θ, (K·d,)."""
        in_bins = np.vecdot(self.slopes.mT, self.pulls.mT).real
        return self.sample.pooled(in_bins) * (2 * self.sample.n_bins)

    @cached_property
    def information(self) -> Real:
        """The Fisher information on θ in one snapshot, (2/ν)·Re(DᴴP⊥D ⊙ (P AᴴR⁻¹A P)ᵀ).

        It is also the variance of the gradient. Shape: (K·d, K·d).
        """
        signal = _over(self._coordinate_modes, self._mode_information)
        in_bins = ((adjoint(self.slopes) @ self.slopes) * signal.mT).real
        return self.sample.pooled(in_bins) * (2 * self.sample.n_bins)

    @cached_property
    def leaks(self) -> Complex:
        """(…, M, K·d). A gain error e_m turns row m of `pulls` by e_m times this, but for P⊥W."""
        signal = self._modes * self._mode_information[..., None, :]
        return self._plain_steering @ signal @ adjoint(self._coordinate_modes)

    def trusted_signal(self) -> tuple[Complex, Complex]:
        """The kept eigenvectors at the sensors, and the residual that follows each, (…, M, rank).

        Both are weighted by how well that residual shows the errors of the sensors.
        """
        share = 1 - self._floor / self.eigenvalues  # only this much of an eigenvector has errors
        trust = share / np.sqrt(self._floor)
        signal = self.eigenvectors * (np.sqrt(self.eigenvalues) * share * trust)[..., None, :]
        error = self.coherent_residual * trust[..., None, :]
        if (response := self.sample.response) is None:
            return signal, error
        return np.linalg.solve(response, signal), np.linalg.solve(response, error)

    @cached_property
    def unevenness(self) -> tuple[int, float]:
        """d, and John's statistic d·tr(E²)/tr(E)² − 1 for E = P⊥SP⊥ in d of its dimensions.

        Those are all M − K, unless that would cost M³: any fixed part of white noise is white.
        """
        residual, size = self.residual, self.free_dimensions - self.sample.spare
        if min(size, residual.shape[-1]) > 2 * _SAMPLED_DIMENSIONS:
            size = _SAMPLED_DIMENSIONS
            sensors = np.linspace(0, self.sample.n_sensors - 1, size).astype(int)
            basis = self.basis[..., sensors, :]
            values, vectors = np.linalg.eigh(np.eye(size) - basis @ adjoint(basis))
            vectors /= np.sqrt(np.maximum(values, 1e-9))[..., None, :]
            residual = adjoint(residual[..., sensors, :]) @ vectors
        product = adjoint(residual) @ residual
        trace = np.maximum(np.linalg.trace(product).real, self.sample.rounding)
        return size, float(size * np.mean(row_energies(product).sum(axis=-1) / trace**2) - 1)

    @cached_property
    def room(self) -> Real:
        """aᴴP⊥a / aᴴa on the grid: how much of a(θ) the lines do not already span, (…, G)."""
        return np.maximum(1 - self.sample.power(self.basis) / self.sample.energies, 1e-6)

    @cached_property
    def scan(self) -> Real:
        """The height that one more line would have, on the grid and in each bin, (…, G)."""
        return self.scan_of(self.residual)

    def scan_of(self, part: Complex) -> Real:
        """‖aᴴX‖² / aᴴP⊥a over the level, for a part X of the residual. (…, M, n) → (…, G)."""
        return self.sample.power(part) / (self.room * self.sample.energies * self.level[..., None])


def _mean_of_the_rest(eigenvalues: Real, outside: Real, dimensions: int) -> Real:
    """ν: the mean of the energy outside the lines, and of those eigenvalues that are under ν."""
    sums = outside[..., None] + eigenvalues[..., ::-1].cumsum(axis=-1)
    # Taking in the eigenvalues from the smallest lowers the mean until the next is above it.
    means = sums / np.arange(dimensions + 1, dimensions + 1 + eigenvalues.shape[-1])
    return np.minimum(outside / dimensions, means.min(axis=-1, initial=np.inf))


def _over(modes: Complex, values: Real) -> Complex:
    return (modes * values[..., None, :]) @ adjoint(modes)
