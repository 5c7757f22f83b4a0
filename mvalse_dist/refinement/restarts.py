"""Other starting points, for scenes that mislead a search which adds one line at a time."""

from collections.abc import Iterator

import numpy as np

from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.line import Line
from mvalse_dist.refinement.sample import Sample

# Both methods cost M³, and a large array rarely needs them.
_MOST_SENSORS = 128
_MOST_GRID_POINTS = 4096
_SPARSE_ITERATIONS = 100


def restarts(sample: Sample) -> Iterator[Real]:
    """Sets of frequencies that were found all at once, the likeliest set first."""
    manifold, size = sample.manifold, sample.n_sensors
    if size > _MOST_SENSORS or size < 4 or not isinstance(manifold, Line):
        return
    if manifold.geometry.whole and manifold.geometry.aperture == size:
        yield from smoothed_esprit(sample, manifold.geometry.positions.argsort())
    elif len(manifold.grid) <= _MOST_GRID_POINTS and sample.response is None:
        peaks = sparse_peaks(sample)
        yield peaks[: size // 3]
        yield peaks[: size // 2]


def smoothed_esprit(sample: Sample, rows_in_order: Integer) -> Iterator[Real]:
    """ESPRIT with forward-backward smoothing, which takes clusters of coherent lines apart."""
    factor = sample.factor
    covariance = factor @ factor.conj().T
    if sample.response is not None:  # the lines go back to the sensors, and the noise stays white
        floor = np.linalg.eigvalsh(covariance)[len(factor) // 4] * np.eye(len(factor))
        back = np.linalg.inv(sample.response)
        covariance = back @ (covariance - floor) @ back.conj().T + floor
    covariance = covariance[np.ix_(rows_in_order, rows_in_order)]
    size = 2 * len(factor) // 3 + 1
    shifts = len(factor) - size + 1
    smoothed = np.sum([covariance[k : k + size, k : k + size] for k in range(shifts)], axis=0)
    values, vectors = np.linalg.eigh(smoothed + smoothed[::-1, ::-1].conj())
    noise = max(values[: max(size // 3, 1)].mean(), 2 * shifts * sample.rounding)
    ripple = np.sqrt(size / (shifts * sample.n_snapshots))
    evident = int((values > noise * (1 + ripple) ** 3).sum())
    for order in range(max(evident, 1), min(evident + 3, size)):  # a cluster's last are faint
        signal = vectors[:, -order:]
        yield np.angle(np.linalg.eigvals(np.linalg.lstsq(signal[:-1], signal[1:])[0]))


def sparse_peaks(sample: Sample) -> Real:
    """The peaks of sparse Bayesian learning on the grid, highest first; sidelobes fool it less."""
    grid = sample.manifold.grid
    atoms = sample.seen(sample.manifold.steering(grid))
    identity = np.eye(len(atoms))
    powers: Real = np.full(len(grid), 1 / len(grid))
    noise = 0.1
    for _ in range(_SPARSE_ITERATIONS):
        precision = np.linalg.inv((atoms * powers) @ atoms.conj().T + noise * identity)
        whitened = precision @ sample.factor
        seen = (np.abs(atoms.conj().T @ whitened) ** 2).sum(axis=1)
        powers *= seen / np.vecdot(atoms.T, (precision @ atoms).T).real
        noise = max(noise * np.vdot(whitened, whitened).real / precision.trace().real, 1e-6)
    mass = powers + np.roll(powers, 1) + np.roll(powers, -1)
    peaks = np.flatnonzero((powers > np.roll(powers, 1)) & (powers >= np.roll(powers, -1)))
    return grid[peaks[np.argsort(-mass[peaks])]]
