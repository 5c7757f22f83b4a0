"""The N candidate components of MVALSE: the prior, the posterior and â of each."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.mode import Mode, expected_steering
from mvalse_dist.model.support import coupling, weight_gain
from mvalse_dist.model.von_mises import MAX_KAPPA


@dataclass(frozen=True)
class Components:
    """Arrays with one entry, or one column, a component; `update` fills them."""

    positions: Integer
    point_estimates: bool
    priors: list[tuple[float, float]]  # (μ₀, κ₀)
    means: Real
    kappas: Real
    steering: Complex  # Â, (M, N)
    matrix_j: Complex  # J, (N, N)

    @classmethod
    def blank(cls, positions: Integer, size: int, point_estimates: bool) -> "Components":
        """N components that know nothing yet."""
        steering = np.zeros((len(positions), size), complex, order="F")
        priors = [(0.0, 0.0)] * size
        means, kappas, matrix_j = np.zeros(size), np.zeros(size), np.zeros((size, size), complex)
        return cls(positions, point_estimates, priors, means, kappas, steering, matrix_j)

    def update(self, index: int, mode: Mode) -> Complex:
        """Set the posterior of one component, and return its new â."""
        kappa = mode.kappa
        self.means[index], self.kappas[index] = mode.mean, kappa
        damping = MAX_KAPPA if self.point_estimates else kappa
        self.steering[:, index] = steering = expected_steering(self.positions, mode.mean, damping)
        return steering

    def recouple(self, updated: Integer) -> None:
        """Bring J up to date with the components that have been updated."""
        rows = coupling(self.steering, updated)
        self.matrix_j[updated], self.matrix_j[:, updated] = rows, rows.conj().T

    def gain(self, active: Integer, ridge: float) -> Complex:
        """C₀/ν for a support, (K, K)."""
        return weight_gain(self.matrix_j[active[:, None], active], ridge)
