"""How far each line may be from where it was found."""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.arrays.problem import Problem, covariance_of
from mvalse_dist.refinement.sample import adjoint, row_energies


def covariance(problem: Problem, lines: Lines) -> Real:
    """Of the coordinates, (C, C). Under errors of the array, it stops shrinking with L."""
    split, count = lines.split, len(lines.owners)
    # Noise lends each line one unit of strength for each eigenvector, which tells nothing of θ.
    lent = (lines.precisions > 1).sum() / np.maximum(lines.strengths, 1e-300)
    scales = np.sqrt(unspent(lines)) / np.maximum(1 - lent, 0.5)[lines.owners]
    plain = covariance_of(lines) * np.outer(scales, scales)
    variances = sampling = np.abs(plain.diagonal())
    if lines.erring.any() or split.uneven:
        variances = np.maximum(sampling, _disagreement(lines))
    kappa = np.pad(problem.priors_of(lines).kappa, (0, count - lines.order))
    # The same error comes back in every group of a sequence, so it must not average out.
    precisions = np.maximum(1 / variances, kappa) if lines.erring.any() else 1 / variances + kappa
    scales = 1 / np.sqrt(precisions * sampling)
    return plain * np.outer(scales, scales)


def unspent(lines: Lines) -> float:
    """What the level of the noise must be raised by: each coordinate has used half a sample."""
    sample = lines.split.sample
    spent = len(lines.owners) / (2 * sample.n_snapshots * sample.n_bins)
    return lines.free_dimensions / max(lines.free_dimensions - spent, 0.5)


def _disagreement(lines: Lines) -> Real:
    """The variances that hold whatever the errors of the sensors are, (C,).

    This is the sandwich estimate, with each sensor as one observation. Few sensors know it poorly,
    so it is widened until a normal 95% interval is Student's.
    """
    sample, noise = lines.split.sample, lines.split.evenness.noise
    slopes = lines.slopes if noise.whitener is None else adjoint(noise.whitener) @ lines.slopes
    gradients = 2 * sample.summed((slopes.conj() * noise.unwhiten(lines.pulls)).real)
    weights = sample.pooled(np.abs(slopes) ** 2)
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    # The fit has taken up part of each sensor's error.
    turned = weights @ (lines.owners[:, None] == lines.owners)
    left = np.maximum(1 - sample.pooled(row_energies(lines.basis))[:, None] - turned, 0.1)
    shifts = (gradients / np.sqrt(left)) @ covariance_of(lines)
    freedom = (weights * left).sum(axis=0) / np.maximum((weights**2).sum(axis=0), 1e-300)
    student = scipy.special.stdtrit(np.maximum(freedom, 1), 0.975) / scipy.special.ndtri(0.975)
    return (shifts**2).sum(axis=0) * student**2
