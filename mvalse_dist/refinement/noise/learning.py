"""Choosing the simplest noise that the data allows."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.families import Family, Known
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.noise.subspace import fit_family, white_noise
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies
from mvalse_dist.refinement.whiteness import LEVEL, gamma_tail

# Each step of a fit costs M³. Larger arrays and records learn from what their lines leave.
MOST_SENSORS = 256
MOST_COLOURED_SENSORS = 96


def shows_its_noise(sample: Sample) -> bool:
    """Whether the eigenvalues alone can tell noise from lines, which takes L ≥ 2M."""
    size = sample.n_sensors
    enough = sample.n_snapshots >= 2 * size and sample.factor.shape[-1] >= size
    return enough and size <= MOST_SENSORS and sample.factor.ndim == 2


def learn(
    sample: Sample, covariance: Complex, groups: Iterable[Sequence[tuple[Family, bool]]]
) -> Iterator[Noise]:
    """After each group of families, the best noise so far.

    Each family comes with whether its sensors are unequal.
    """
    found: list[Noise] = []
    for group in groups:
        found += filter(None, (fit_family(sample, covariance, *choice) for choice in group))
        if found:
            # Any family can be made to fit, by calling most of the noise lines.
            modest = [n for n in found if n.credible and 2 * (n.rank or 0) <= sample.n_sensors]
            yield min(modest or found, key=lambda noise: noise.cost)


def is_uncorrelated(sample: Sample) -> bool:
    """Whether a noise without correlation between the sensors will do."""
    covariance = covariance_of(sample)
    if is_proven(white_noise(sample, covariance), sample):
        return True
    noise = fit_family(sample, covariance, Known(np.eye(sample.n_sensors)), True)
    return noise is not None and is_proven(noise, sample)


def covariance_of(sample: Sample) -> Complex:
    """S, kept positive definite by its rounding."""
    return sample.factor @ adjoint(sample.factor) + sample.rounding * np.eye(sample.n_sensors)


def is_proven(noise: Noise, sample: Sample) -> bool:
    """Whether a noise is exact in at least half of the dimensions."""
    return not noise.mismatch and 2 * (noise.rank or 0) <= sample.n_sensors


def unequal_residual(lines: Lines) -> Noise | None:
    """A variance for each sensor, from what the lines leave; None if they are equal by chance.

    This serves where there are too few snapshots for `learn`, and over a band.
    """
    sample = lines.sample
    count = (sample.n_snapshots - lines.eigenvalues.shape[-1]) * sample.n_bins
    count /= 2 if sample.real else 1
    if count < 2 or sample.n_sensors > 4 * MOST_SENSORS:
        return None
    # Steering errors leave a part that follows the lines, and is no noise.
    energies = row_energies(lines.residual) - row_energies(lines.coherent_residual)
    energies = np.maximum(energies, 0) + sample.rounding
    shares = sample.pooled(energies / energies.mean(axis=-1, keepdims=True))
    variances = shares / np.maximum(1 - sample.pooled(row_energies(lines.basis)), 1e-3)
    variances /= variances.mean()
    freedom = (sample.n_sensors - 1) * (1 + 1 / (6 * count)) / 2
    if gamma_tail(-count * float(np.log(variances).sum()), freedom, freedom) > LEVEL:
        return None
    shape = np.diag(np.exp(drawn_together(variances, count)))
    if sample.response is not None:
        root = np.linalg.inv(sample.response)
        shape = root @ shape @ adjoint(root)
    return Noise(shape / np.linalg.trace(shape).real.mean() * sample.n_sensors, unequal=True)


def drawn_together(variances: Real, count: float) -> Real:
    """The log of each variance over the median, less the share of that which chance explains."""
    logs = np.log(variances / np.median(variances))
    return logs**3 / (logs**2 + 1 / count)
