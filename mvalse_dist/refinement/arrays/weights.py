"""The weights of some lines in a whitened sample, and the noise beside them."""

from typing import NamedTuple

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.arrays.intervals import unspent
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint, row_energies


class Weights(NamedTuple):
    """Of K lines with the whitened steering matrix A."""

    covariance: Complex  # P, (…, K, K)
    gain: Complex  # G such that G·AᴴY = P AᴴR⁻¹Y, their posterior mean, (…, K, K)

    @property
    def powers(self) -> Real:
        """The diagonal of P, (…, K)."""
        return self.covariance.diagonal(axis1=-2, axis2=-1).real


def noise_level(lines: Lines) -> Real:
    """ν, in the whitened sample, (…). Each eigenvector that stands out took a snapshot's worth."""
    found, count = lines.split.evenness, lines.split.sample.n_snapshots
    return found.level * lines.level * (unspent(lines) * count / (count - found.rank))


def weights_of(lines: Lines, level: Real) -> Weights:
    """The likeliest, in a noise of this level."""
    split = lines.split
    inside = adjoint(lines.basis) @ split.evenness.noise.whiten(split.sample.factor)
    left, singular, _ = np.linalg.svd(inside, full_matrices=False)
    modes, values = lines.unmix @ left, np.maximum(singular**2, level[..., None])
    excess = (values - level[..., None])[..., None, :]
    return Weights(*((modes * x) @ adjoint(modes) for x in (excess, excess / values[..., None, :])))


def source_powers(lines: Lines, level: Real) -> Real:
    """Of each source in each bin, (…, K).

    The low bins of a band cannot tell sources apart, and there P has large entries that cancel.
    The likeliest powers of uncorrelated sources have none, and equal P's where all is clear.
    """
    powers, split = weights_of(lines, level).powers, lines.split
    if split.sample.n_bins == 1 or lines.order < 2:
        return powers
    gram = adjoint(lines.steering) @ lines.steering
    beams = adjoint(split.evenness.noise.whiten(split.sample.factor)) @ lines.steering
    floor = level[:, None, None] * np.eye(lines.order)
    powers = np.minimum(powers, row_energies(beams.mT) / row_energies(lines.steering.mT) ** 2)
    for _ in range(10):
        mixing = np.linalg.inv(floor + powers[..., None] * gram)  # R⁻¹A = A·mixing
        powers *= row_energies((beams @ mixing).mT) / np.vecdot(gram.mT, mixing.mT).real
    return powers
