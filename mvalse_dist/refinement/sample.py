"""The data as the refinement sees it: a covariance, and the manifold that goes with it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.manifold import Manifold


@dataclass(frozen=True)
class Sample:
    """One covariance S, or one for each bin of a band along a leading axis, written …."""

    factor: Complex  # F with F Fᴴ = S, (…, M, r)
    n_snapshots: float  # the independent ones that S is worth
    manifold: Manifold
    rounding: float  # a variance under which S holds only rounding error
    real: bool
    left_out: tuple[int, ...] = ()  # sensors of the manifold that have no row in F

    @property
    def n_sensors(self) -> int:
        """M."""
        return self.factor.shape[-2]

    @property
    def n_bins(self) -> int:
        """The number of covariances."""
        return len(self.factor) if self.factor.ndim > 2 else 1

    @cached_property
    def rows(self) -> Integer:
        """The sensor of the manifold that each row belongs to."""
        return np.delete(np.arange(self.manifold.n_sensors), list(self.left_out))

    @property
    def shows_its_noise(self) -> bool:
        """Whether there are snapshots enough for the smallest eigenvalues to mean something."""
        return self.n_snapshots >= 2 * self.n_sensors

    @cached_property
    def covariance(self) -> Complex:
        """S, with the rounding as a white floor, (…, M, M)."""
        return self.factor @ adjoint(self.factor) + self.rounding * np.eye(self.n_sensors)

    def pooled(self, values: Real) -> Real:
        """The mean over the bins. Shapes: (…, n) → (n,)."""
        return values.mean(axis=0) if self.factor.ndim > 2 else values

    def summed(self, values: Real) -> Real:
        """The sum over the bins."""
        return values.sum(axis=0) if self.factor.ndim > 2 else values

    def without(self, sensors: list[int]) -> "Sample":
        """The sample less these sensors of the manifold."""
        factor = self.factor[..., ~np.isin(self.rows, sensors), :]
        return replace(self, factor=factor, left_out=(*self.left_out, *sensors))


def adjoint(matrix: Complex) -> Complex:
    """Xᴴ, of each matrix in a stack."""
    return matrix.conj().mT


def row_energies(matrix: Complex) -> Real:
    """The squared length of each row. Shapes: (…, m, n) → (…, m)."""
    return np.vecdot(matrix, matrix).real
