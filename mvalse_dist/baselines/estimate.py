"""What every baseline returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.baselines.checks import checked_snapshots
from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering, wrap


@dataclass(frozen=True, eq=False)
class Estimate:
    """The lines that a baseline found. The names mean what they mean on `Result`.

    Attributes:
        frequencies: (K,), in radians, ascending in [−π, π).
        powers: (K,), the mean of |w|² over the snapshots, for the least-squares weights.
        noise_variance: the energy that those weights leave, over its L (M − K) degrees of freedom.
        n_sensors: M.
    """

    frequencies: Real
    powers: Real
    noise_variance: float
    n_sensors: int

    @property
    def order(self) -> int:
        """K, the number of lines."""
        return len(self.frequencies)

    def weights(self, data: ArrayLike) -> Complex:
        """The least-squares weights A⁺ Y. Shapes: (M, L) → (K, L), or (M,) → (K,)."""
        snapshots = checked_snapshots(data)
        if len(snapshots) != self.n_sensors:
            raise InputError(f"expected data with {self.n_sensors} rows, got {len(snapshots)}")
        weights = np.linalg.lstsq(self._steering(), snapshots)[0]
        return weights[:, 0] if np.ndim(data) == 1 else weights

    def reconstruct(self, data: ArrayLike) -> Complex:
        """The denoised signal A A⁺ Y, in the shape of `data`."""
        return self._steering() @ self.weights(data)

    def _steering(self) -> Complex:
        return steering(np.arange(self.n_sensors), self.frequencies)


def least_squares_estimate(frequencies: ArrayLike, factor: Complex) -> Estimate:
    """Complete `frequencies` with the powers and noise that fit F, where F Fᴴ = Y Yᴴ / L."""
    ascending = np.sort(wrap(frequencies))
    n_sensors = len(factor)
    vectors = steering(np.arange(n_sensors), ascending)
    weights = np.linalg.lstsq(vectors, factor)[0]
    residual_power = np.linalg.norm(factor - vectors @ weights) ** 2
    return Estimate(
        frequencies=ascending,
        powers=np.linalg.norm(weights, axis=1) ** 2,
        noise_variance=float(residual_power / (n_sensors - len(ascending))),
        n_sensors=n_sensors,
    )
