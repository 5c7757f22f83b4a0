"""Sets of lines that are found all at once, for scenes that mislead one line after another."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.line import Line
from mvalse_dist.refinement.arrays.problem import Problem
from mvalse_dist.refinement.arrays.split import Split
from mvalse_dist.refinement.sample import adjoint, row_energies

_LARGEST_TABLE = 2**16  # of steering vectors; a larger array has low sidelobes


def music(split: Split) -> Real:
    """A point for each eigenvector that stands out, where a steering vector is near their span."""
    manifold = split.sample.manifold
    closeness = split.sample.pooled(split.power(split.directions))
    chosen: list[int] = []
    left = closeness.copy()
    while len(chosen) < np.median(split.evenness.rank) and left.max() > 0.5:
        near = manifold.near(manifold.grid[[best := int(left.argmax())]], 0.3)
        chosen += [best] * bool(closeness[best] >= closeness[near].max())
        left[near] = 0
    return manifold.grid[chosen]


def rescues(problem: Problem, split: Split) -> Iterator[Real]:
    """Starts for lines that are coherent, which MUSIC does not see."""
    sample = split.sample
    if not isinstance(sample.manifold, Line) or sample.n_sensors < 4:
        return
    geometry, signal = sample.manifold.geometry, split.rest
    if split.standing.any():
        signal = split.directions * np.sqrt(split.heights - 1)
    if geometry.whole and geometry.distinct and geometry.aperture == geometry.n_sensors:
        yield _smoothed_esprit(
            np.linalg.pinv(split.seen(np.eye(geometry.n_sensors))) @ signal, geometry
        )
        return
    if problem.start:
        yield problem.start()
    if len(sample.manifold.grid) * sample.n_sensors <= _LARGEST_TABLE:
        peaks = _sparse_peaks(split, signal / np.linalg.norm(signal))
        yield peaks[: sample.n_sensors // 3]
        yield peaks[: sample.n_sensors // 2]


def _smoothed_esprit(signal: Complex, geometry: Geometry) -> Real:
    """ESPRIT with forward-backward smoothing, at the order where the eigenvalues fall most."""
    signal = signal[geometry.positions.argsort()]
    covariance, size = signal @ adjoint(signal), min(2 * len(signal) // 3 + 1, len(signal) - 1)
    shifts = range(len(signal) - size + 1)
    smoothed = np.sum([covariance[k : k + size, k : k + size] for k in shifts], axis=0)
    values, vectors = np.linalg.eigh(smoothed + smoothed[::-1, ::-1].conj())
    falls = values[:0:-1] / np.maximum(values[-2::-1], 1e-14 * values[-1])
    lines = vectors[:, -1 - falls[: 2 * size // 3].argmax() :]
    return np.angle(np.linalg.eigvals(np.linalg.lstsq(lines[:-1], lines[1:])[0]))


def _sparse_peaks(split: Split, signal: Complex) -> Real:
    """The peaks of sparse Bayesian learning on the grid, highest first; sidelobes fool it less."""
    grid = split.sample.manifold.grid
    atoms = split.seen(split.sample.manifold.steering(grid))
    powers: Real = np.full(len(grid), 1 / atoms.size)
    noise = 0.1 / len(atoms)
    for _ in range(100):
        precision = np.linalg.inv((atoms * powers) @ adjoint(atoms) + noise * np.eye(len(atoms)))
        whitened = precision @ signal
        powers *= (
            row_energies(adjoint(atoms) @ whitened) / np.vecdot(atoms.T, (precision @ atoms).T).real
        )
        noise = max(noise * np.vdot(whitened, whitened).real / precision.trace().real, 1e-8)
    mass = powers + np.roll(powers, 1) + np.roll(powers, -1)
    peaks = np.flatnonzero((powers > np.roll(powers, 1)) & (powers >= np.roll(powers, -1)))
    return grid[peaks[np.argsort(-mass[peaks])]]
