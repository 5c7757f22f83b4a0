"""How strong each source is."""

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint, row_energies

_STEPS = 10


def source_powers(lines: Lines) -> Real:
    """Of each source in each bin, (…, K).

    The low bins of a band cannot tell sources apart, and there P has large entries that cancel.
    The likeliest powers of uncorrelated sources have none, and equal P's where all is clear.
    """
    powers = lines.weight_covariance.diagonal(axis1=-2, axis2=-1).real
    if lines.sample.n_bins == 1 or lines.order < 2:
        return powers
    gram = adjoint(lines.steering) @ lines.steering
    beams = adjoint(lines.sample.factor) @ lines.steering
    floor = lines.noise[:, None, None] * np.eye(lines.order)
    powers = np.minimum(powers, row_energies(beams.mT) / row_energies(lines.steering.mT) ** 2)
    for _ in range(_STEPS):
        mixing = np.linalg.inv(floor + powers[..., None] * gram)  # R⁻¹A = A·mixing
        powers *= row_energies((beams @ mixing).mT) / np.vecdot(gram.mT, mixing.mT).real
    return powers
