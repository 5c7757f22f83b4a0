"""A noise that has been learned, and how it is made white."""

from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.model.arrays import Complex
from mvalse_dist.refinement.sample import Sample

# A floor that is wrong by a quarter in some direction is no model of the noise.
_CREDIBLE_MISMATCH = 0.25


@dataclass(frozen=True, eq=False)
class Noise:
    """A covariance Q = ν·shape, and the number of eigenvalues of the sample that stand over it."""

    shape: Complex | None = None  # (…, M, M); None is the identity
    unequal: bool = False
    colour: str | None = None  # the family of its correlation between sensors
    trend: bool = False  # whether it is white but for a polynomial along the rows
    flexible: bool = False  # whether that family only comes near the truth
    level: float | None = None  # ν, where it was learned without the lines
    rank: int | None = None
    mismatch: float = 0.0  # the largest relative error of Q, where that is beyond chance
    cost: float = 0.0  # of two noises for one sample, the one with less is the better

    @property
    def white(self) -> bool:
        """Whether one variance says it all."""
        return self.shape is None

    @property
    def credible(self) -> bool:
        """Whether Q is near enough to the truth to go by."""
        return self.mismatch < _CREDIBLE_MISMATCH

    def whiten(self, sample: Sample) -> Sample:
        """The sample in which this noise is white, of variance ν.

        A Q that is slightly wrong acts as fewer snapshots: so many, that its largest error would
        be one standard deviation of the noise.
        """
        if self.mismatch:
            count = min(sample.n_snapshots, max(self.mismatch**-2, 1))
            sample = replace(sample, n_snapshots=count)
        if self.shape is None:
            return sample
        return sample.whitened(np.linalg.inv(np.linalg.cholesky(self.shape)))
