"""The data as the likelihood sees it: in white noise, beside the manifold that goes with it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.manifold import Manifold


@dataclass(frozen=True)
class Sample:
    """One covariance S, or one for each bin of a band along a leading axis, written …."""

    factor: Complex  # F with F Fᴴ = S, (…, M, r)
    n_snapshots: float  # the independent ones that S is worth
    manifold: Manifold
    rounding: float  # a variance under which S holds only rounding error
    real: bool
    response: Complex | None = None  # W, (…, M, M), if S is that of W·y
    spare: int = 0  # further dimensions that are known to hold noise of variance 1, and no line
    lowered: bool = False  # whether errors of the array pass for sampling error here

    @property
    def n_sensors(self) -> int:
        """M."""
        return self.factor.shape[-2]

    @property
    def n_bins(self) -> int:
        """The number of covariances."""
        return len(self.factor) if self.factor.ndim > 2 else 1

    @cached_property
    def energies(self) -> Real | float:
        """‖W·a‖² on the grid, (…, G)."""
        if self.response is None:
            return self.n_sensors
        return self.manifold.power(adjoint(self.response))

    def pooled(self, values: Real | float) -> Real:
        """The mean over the bins. Shapes: (…, n) → (n,)."""
        return np.mean(values, axis=0) if self.factor.ndim > 2 else values  # type: ignore[return-value]

    def seen(self, columns: Complex) -> Complex:
        """W·X: columns of the manifold, as they appear in this sample."""
        return columns if self.response is None else self.response @ columns

    def power(self, columns: Complex) -> Real:
        """‖(W·a)ᴴX‖² on the grid. Shapes: (…, M, n) → (…, G)."""
        return self.manifold.power(
            columns if self.response is None else adjoint(self.response) @ columns
        )

    def whitened(self, whitener: Complex) -> "Sample":
        """The sample of W·y, for W of shape (…, M, M)."""
        gain = float(row_energies(whitener).max(axis=-1).min())  # one bin must not blind the rest
        return replace(
            self,
            factor=whitener @ self.factor,
            rounding=self.rounding * gain,
            response=whitener if self.response is None else whitener @ self.response,
        )

    def unwhitened(self) -> "Sample":
        """The sample as the sensors have it."""
        if self.response is None:
            return self
        factor = np.linalg.solve(self.response, self.factor)
        gain = float(row_energies(self.response).max())
        return replace(self, factor=factor, rounding=self.rounding / gain, response=None)

    def divided(self, gains: Real) -> "Sample":
        """The sample, which must not have been whitened, of each sensor over its gain, (M,)."""
        factor = self.factor / gains[:, None]
        rise = float(np.linalg.norm(factor) / np.linalg.norm(self.factor)) ** 2
        return replace(self, factor=factor, rounding=self.rounding * max(rise, 1))

    def of_sensors(self, kept: Mask) -> "Sample":
        """The sample of some of the sensors, which must not have been whitened."""
        factor, manifold = self.factor[..., kept, :], self.manifold.of_sensors(kept)
        return replace(self, factor=factor, manifold=manifold)


def adjoint(matrix: Complex) -> Complex:
    """Xᴴ, of each matrix in a stack."""
    return matrix.conj().mT


def row_energies(matrix: Complex) -> Real:
    """The squared length of each row. Shapes: (…, m, n) → (…, m)."""
    return np.vecdot(matrix, matrix).real
