"""A noise Q = D·T·D, up to its level: a correlation T from a family, and a size for each sensor."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.noise.families import Family


@dataclass(frozen=True)
class Noise:
    """With neither part it is white. Over a band, the bins share D, and each has its own T."""

    family: Family | None = None
    parameters: Real | None = None  # of T, (…, p)
    sizes: Real | None = None  # ln D, (M,)

    @cached_property
    def matrices(self) -> tuple[Complex, Complex]:
        """Q, and its derivatives by the family's parameters: (…, M, M) and (…, p, M, M)."""
        if self.family is None or self.parameters is None:
            assert self.sizes is not None
            size = len(self.sizes)
            return np.diag(np.exp(2 * self.sizes)), np.zeros((0, size, size))
        matrix, slopes = self.family(self.parameters)
        scales = 1 if self.sizes is None else np.exp(self.sizes[:, None] + self.sizes)
        return matrix * scales, slopes * scales

    @cached_property
    def whitener(self) -> Complex | None:
        """W with W·Q·Wᴴ a multiple of I, and with a determinant of 1, so that costs compare."""
        if self.white:
            return None
        matrix = self.matrices[0]
        floor = 1e-13 * matrix * np.eye(matrix.shape[-1])  # a steep spectrum is nearly singular
        root = np.linalg.cholesky(matrix + floor)
        scale = np.exp(np.log(root.diagonal(axis1=-2, axis2=-1).real).mean(axis=-1))
        return np.linalg.inv(root / scale[..., None, None])

    @property
    def white(self) -> bool:
        """Whether it is alike in every direction."""
        return self.family is None and self.sizes is None

    @property
    def kind(self) -> tuple[Family | None, bool]:
        """The family, and whether the sensors differ."""
        return self.family, self.sizes is not None

    @property
    def n_parameters(self) -> int:
        """The real numbers that were learned."""
        count = 0 if self.sizes is None else len(self.sizes) - 1
        if self.family is not None and self.parameters is not None:
            count += self.parameters.size + round(self.family.read_off)
        return count

    def whiten(self, columns: Complex) -> Complex:
        """W·X."""
        return columns if self.whitener is None else self.whitener @ columns

    def unwhiten(self, columns: Complex) -> Complex:
        """W⁻¹·X."""
        return columns if self.whitener is None else np.linalg.solve(self.whitener, columns)
