"""Steering vectors, and distances between frequencies on the circle."""

import numpy as np
from numpy.typing import ArrayLike

from mvalse_dist.model.arrays import Complex, Integer, Real


def steering(positions: Real, frequencies: ArrayLike) -> Complex:
    """A = [a(θ_1) … a(θ_K)] with a(θ)_m = exp(j·m·θ). Shapes: (M,), (K,) → (M, K)."""
    return np.exp(1j * np.multiply.outer(positions, frequencies))


def wrap(angles: ArrayLike) -> Real:
    """The same angles in [−π, π); those already there keep every bit."""
    angles = np.asarray(angles, dtype=float)
    wrapped = angles - 2 * np.pi * np.rint(angles / (2 * np.pi))
    return np.where(np.abs(wrapped) >= np.pi, -np.pi, wrapped)


def distance(first: ArrayLike, second: ArrayLike) -> Real:
    """The wrap-around distance between frequencies, in [0, π]. The arguments broadcast."""
    return np.abs((np.subtract(first, second) + np.pi) % (2 * np.pi) - np.pi)


def mirrors(frequencies: Real) -> Integer:
    """For each θ, the index of the frequency nearest to −θ: its partner, if the data is real."""
    if not len(frequencies):
        return np.zeros(0, int)
    return distance(-frequencies[:, None], frequencies).argmin(axis=1)
