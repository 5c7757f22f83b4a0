"""An imperfect array, as a perfect one with fainter lines.

Sampling turns the eigenvector of an eigenvalue λ (in units of ν) by a variance of λ/(L·(λ − 1)²)
towards each dimension of the noise. Errors of gain, phase, position and coupling, of relative
size σ, add σ²/M, however many snapshots there are. So each λ is lowered to where sampling alone
would give that sum. The likelihood, the test and the search then apply as they are.
"""

from dataclasses import replace

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies

# Beyond this, an eigenvector is no steering vector with errors: the array needs calibrating.
LARGEST_ERROR = 0.35


def with_steering_error(sample: Sample, noise: Real | float, error: float) -> Sample:
    """The sample of a perfect array that tells as much as this one does at σ = `error`."""
    left, singular, _ = np.linalg.svd(sample.factor, full_matrices=False)
    floor = np.asarray(noise)[..., None]
    excess = np.maximum(singular**2 / floor - 1, 1e-100)
    variance = (1 + excess) / excess**2 + sample.n_snapshots * error**2 / sample.n_sensors
    lowered = (1 + np.sqrt(1 + 4 * variance)) / (2 * variance)
    scales = np.minimum(singular, np.sqrt(floor * (1 + lowered)))
    return replace(sample, factor=left * scales[..., None, :], lowered=True)


def steering_error(lines: Lines, original: Sample, noise: Real | float) -> float:
    """σ, from how far the eigenvectors of the `original` sample lie from the span of the lines."""
    left, singular, _ = np.linalg.svd(original.factor, full_matrices=False)
    size, count = original.n_sensors, original.n_snapshots
    excess = np.maximum(singular**2 / np.asarray(noise)[..., None] - 1, 1e-50)
    sampling = size * (1 + excess) / (count * excess**2)
    outside = 1 - row_energies(adjoint(left) @ lines.basis)
    surplus = outside * size / lines.free_dimensions - sampling
    # Only an eigenvector that sampling hardly turns can show a smaller error.
    telling = sampling < LARGEST_ERROR**2
    variance = LARGEST_ERROR**2
    for _ in range(3):
        weights = telling / (sampling + variance) ** 2
        variance = max(float((weights * surplus).sum() / max(weights.sum(), 1e-300)), 1e-18)
    return min(variance**0.5, LARGEST_ERROR)
