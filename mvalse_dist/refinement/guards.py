"""States that explain data with nonsense: lines at one frequency, and powers that cancel."""

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint

CLOSEST_BINS = 0.05
_MOST_CANCELLATION = 10


def separations(lines: Lines) -> Real:
    """The distances between lines in bins, infinite on the diagonal, (K, K)."""
    gaps = lines.sample.manifold.gaps(lines.points, lines.points)
    np.fill_diagonal(gaps, np.inf)
    return gaps


def degenerate(lines: Lines) -> Mask:
    """Lines that touch another, or whose power is far more than the energy they explain, (K,)."""
    gaps = separations(lines)
    energies = ((adjoint(lines.steering) @ lines.steering) * lines.weight_covariance.mT).real
    energies = lines.sample.pooled(energies / lines.level[..., None, None])
    claimed = energies.diagonal()
    # Each neighbourhood is checked apart, or a strong line elsewhere would hide a weak pair.
    near = (gaps < 1) | np.eye(lines.order, dtype=bool)
    cancelling = near @ claimed > _MOST_CANCELLATION * ((near @ energies) * near).sum(axis=1)
    if not cancelling.any() and claimed.sum() > _MOST_CANCELLATION * energies.sum():
        cancelling[(claimed - lines.heights).argmax()] = True
    return cancelling | (gaps.min(axis=1, initial=np.inf) < CLOSEST_BINS)
