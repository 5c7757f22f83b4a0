"""How far each line may be from where it was found."""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import adjoint, row_energies
from mvalse_dist.refinement.scoring import solve_information


def unbiased_noise(lines: Lines) -> Real:
    """ν, given that each weight has used up one complex sample, and each coordinate half of one."""
    spent = lines.points.size / (2 * lines.sample.n_snapshots * lines.sample.n_bins)
    return lines.level * lines.free_dimensions / max(lines.free_dimensions - spent, 0.5)


def model_covariance(lines: Lines, prior_kappa: Real | float = 0.0) -> Real:
    """The covariance of the coordinates where the model holds, (K·d, K·d)."""
    count, size = lines.sample.n_snapshots, lines.points.size
    information = lines.information * (count * np.mean(lines.noise / unbiased_noise(lines)))
    # Noise lends each line one unit of strength for each eigenvector, which tells nothing of θ.
    lent = lines.kept.sum() / np.maximum(count * lines.strengths, 1e-300)
    own = np.maximum(1 - lent, 0.5).repeat(lines.dimensions)
    return solve_information(information * np.outer(own, own), prior_kappa, np.eye(size))


def sensor_covariance(lines: Lines) -> Real:
    """The same from how much the sensors disagree, which holds whatever their errors are.

    This is the sandwich estimate, with each sensor as one observation. Few sensors know it poorly,
    so it is widened until a normal 95% interval is Student's.
    """
    sample, slopes, pulls = lines.sample, lines.slopes, lines.pulls
    if sample.manifold.order_of_rows is None:
        return _pooled_covariance(lines)
    if sample.response is not None:
        slopes = adjoint(sample.response) @ slopes
        pulls = np.linalg.solve(sample.response, pulls)
    inverse = solve_information(lines.information, 0.0, np.eye(lines.points.size))
    gradients = sample.pooled((slopes.conj() * pulls).real) * (2 * sample.n_bins)
    weights = sample.pooled(np.abs(slopes) ** 2)
    weights /= np.maximum(weights.sum(axis=0), 1e-300)
    # The fit has taken up part of each sensor's error.
    per_line = lines.dimensions
    turned = weights.reshape(len(weights), lines.order, per_line).sum(axis=2).repeat(per_line, 1)
    left = np.maximum(1 - sample.pooled(row_energies(lines.basis))[:, None] - turned, 0.1)
    shifts = (gradients / np.sqrt(left)) @ inverse
    freedom = (weights * left).sum(axis=0) / np.maximum((weights**2).sum(axis=0), 1e-300)
    shifts *= _student(freedom)
    return shifts.T @ shifts


def _pooled_covariance(lines: Lines) -> Real:
    """For a layout that has too few sensors for each coordinate to be judged apart.

    One variance of the sensors' gains, which are the same in every bin, is learned from all lines.
    What differs from bin to bin is added by the sandwich estimate, with each bin as an observation.
    """
    sample, size = lines.sample, lines.sample.n_sensors
    back = adjoint(sample.seen(np.eye(size)))
    spanned = back @ lines.basis
    outside = back @ adjoint(back) - spanned @ adjoint(spanned)
    signal, error = lines.trusted_signal()
    normal = (outside * (signal @ adjoint(signal)).mT).reshape(-1, size, size)
    shown = np.vecdot(signal, back @ sample.seen(error)).reshape(-1, size)
    amplitude, phase, expected = map(_common_energy, (shown.real, shown.imag, normal))
    # Each coordinate has taken up one of the phases that would show the errors.
    freedom = max(size - 1 - lines.points.size / max(lines.evident_rank, 1), 0.5)
    phase *= (size - 1) / freedom
    # Phases move a source most, and are often the worse; but few sensors may hide theirs.
    seen = max(2 * phase, amplitude + phase, 0)
    variance = seen / max(expected, 1e-300) * _student(freedom + (size - 1) / 2) ** 2
    gradients = np.zeros((0, lines.points.size))
    if sample.n_bins > 1:
        gradients = 2 * np.vecdot(lines.slopes.mT, lines.pulls.mT).real
        gradients *= _student(sample.n_bins - 1) / np.sqrt(1 - 1 / sample.n_bins)
    effects = sample.pooled((back @ lines.slopes).conj() * lines.leaks) * sample.n_bins
    scatter = 2 * variance * (adjoint(effects) @ effects).real + gradients.T @ gradients
    inverse = solve_information(lines.information, 0.0, np.eye(lines.points.size))
    return inverse @ scatter @ inverse


def _common_energy(bins: Complex) -> float:
    """‖Σ_b x_b‖². Of several bins, only the products of different ones show what they share."""
    own = np.linalg.norm(bins) ** 2 if len(bins) > 1 else 0
    return float(np.linalg.norm(bins.sum(axis=0)) ** 2 - own)


def _student(freedom: Real | float) -> Real:
    """How much wider Student's 95% interval is than the normal one."""
    return scipy.special.stdtrit(np.maximum(freedom, 1), 0.975) / scipy.special.ndtri(0.975)
