"""A coloured noise, fitted beside given lines, where the snapshots are too few to do without."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.noise.families import Family
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, adjoint

_MOST_STEPS = 20
_LONGEST_STEP = 0.5


def fit_beside(sample: Sample, points: Real, family: Family, start: Real) -> tuple[Noise, Real]:
    """The likeliest noise of the family, by Fisher scoring from φ = `start`; and its φ."""
    count = sample.n_snapshots / (2 if sample.real else 1)
    parameters, (cost, lines, shape, slopes) = start, _at(sample, points, family, start)
    for _ in range(_MOST_STEPS):
        gradient, information = _slopes(lines, slopes)
        step = np.linalg.solve(information + np.eye(len(start)) / count, gradient)
        if count * (gradient @ step) < 0.1:
            break
        step /= max(1, np.abs(step).max() / _LONGEST_STEP)
        tries = ((parameters + step / 3**k) for k in range(4))
        better = (
            (at, found) for at in tries if (found := _at(sample, points, family, at))[0] < cost
        )
        if not (moved := next(better, None)):
            break
        parameters, (cost, lines, shape, slopes) = moved
    free = len(start) / (2 if sample.real else 1)
    noise = Noise(
        shape / shape.diagonal().real.mean(),
        colour=family.name,
        flexible=True,
        doubt=free / (count * sample.n_sensors),
        cost=free * float(np.log1p(count * sample.n_sensors)) / 2,
    )
    return noise, parameters


def _at(
    sample: Sample, points: Real, family: Family, parameters: Real
) -> tuple[float, Lines, Complex, Complex]:
    """The cost of a snapshot, the lines in the whitened sample, Q and its derivatives."""
    shape, slopes = family(parameters)
    shape = (shape.real if sample.real else shape) + 1e-12 * shape[0, 0].real * np.eye(len(shape))
    root = np.linalg.cholesky(shape)
    lines = Lines(sample.whitened(np.linalg.inv(root)), points)
    return lines.cost + 2 * float(np.log(root.diagonal().real).sum()), lines, shape, slopes


def _slopes(lines: Lines, slopes: Complex) -> tuple[Real, Real]:
    """Minus the gradient of the cost by φ, and the Fisher matrix with the scale of Q left free."""
    sample, vectors = lines.sample, lines.eigenvectors
    assert sample.response is not None
    size = sample.n_sensors
    # This makes the whole model white, lines and all.
    flatten = np.eye(size) - (vectors * (1 - np.sqrt(lines.noise / lines.eigenvalues))) @ adjoint(
        vectors
    )
    whitener, seen = flatten @ sample.response, flatten @ sample.factor
    changes = whitener @ (slopes.real if sample.real else slopes) @ adjoint(whitener)
    changes = changes.reshape(len(changes), -1)
    scale = (flatten @ flatten).ravel()
    changes = changes - np.outer((changes @ scale.conj()).real / np.vdot(scale, scale).real, scale)
    surplus = (seen @ adjoint(seen) / lines.noise - np.eye(size)).ravel()
    return (changes @ surplus.conj()).real, (changes @ adjoint(changes)).real
