"""How well a line's amplitude, phase and decay are known, from Fisher's information."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real

AMPLITUDE, PHASE, FREQUENCY, DECAY, SWEEP = range(5)


def variances(times: Real, weights: Real, waves: Complex, free: Mask) -> Real:
    """Those of the first of J lines in complex noise of variance 1, the others being unknown too.

    Each line is A·exp(j·φ + (j·θ − α)·t + j·β·t²), and `free` says which of its A, φ, θ, α and β
    were fitted. `waves` has it at A = 1, and `weights` counts the samples at each time. All but
    the first variance are to be divided by A². That of a number that was not fitted is what it
    would have been. Shapes: (T,), (T,), (T, J), (J, 5) → (5,).
    """
    powers = times[:, None] ** np.array([0, 0, 1, 1, 2]) * [1, 1j, 1j, -1, 1j]
    slopes = (waves[:, :, None] * powers[:, None]).reshape(len(times), -1)
    information = 2 * ((slopes.conj().T * weights) @ slopes).real
    scale = np.sqrt(information.diagonal()) + 1e-100
    information = information / np.outer(scale, scale) + 1e-13 * np.eye(len(scale))
    found = np.zeros(5)
    for number in range(5):
        used = np.r_[number, np.setdiff1d(np.flatnonzero(free), number)]
        found[number] = np.linalg.inv(information[np.ix_(used, used)])[0, 0]
    return np.abs(found) / scale[:5] ** 2


def thinned(times: Real, weights: Real, most: int) -> tuple[Real, Real]:
    """At most so many times from 0, each with the weight of those around it."""
    if len(times) <= most:
        return times, weights
    cells = (times * ((most - 1) / times.max())).astype(int)
    sums = np.bincount(cells, weights)
    return np.bincount(cells, weights * times)[sums > 0] / sums[sums > 0], sums[sums > 0]
