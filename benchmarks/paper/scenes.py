"""The paper's random scenes.

A seed gives the same frequencies at every point of a sweep, so that the points of a curve differ
by the swept setting and not by luck.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist import VonMises
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import distance, steering, wrap

ORDER = 3
PRIOR_KAPPA = 1e4
GRID_COMPONENTS = 20
SEQUENTIAL_COMPONENTS = 10
DIRECTIONS = np.radians([5, 9, 70])


@dataclass(frozen=True, eq=False)
class Trial:
    """One draw of Y = A(θ) W + noise, and what an estimator may be told about it."""

    frequencies: Real  # (K,)
    weights: Complex  # (K, L)
    data: Complex  # (M, L)
    noise_variance: float
    max_order: int  # the paper's N
    prior: VonMises | None

    @property
    def signal(self) -> Complex:
        return steering(np.arange(len(self.data)), self.frequencies) @ self.weights

    def first(self, n_snapshots: int) -> "Trial":
        """The trial when only its first snapshots have arrived."""
        return replace(self, weights=self.weights[:, :n_snapshots], data=self.data[:, :n_snapshots])


def grid_trial(seed: int, n_sensors: int, n_snapshots: int, snr_db: float) -> Trial:
    """Frequencies from K of N narrow priors, whose means are (2i − 1 − N) π / (N + 1)."""
    rng = np.random.default_rng(seed)
    size = GRID_COMPONENTS
    means = (2 * np.arange(1, size + 1) - 1 - size) * np.pi / (size + 1)
    frequencies = _separated(
        lambda: rng.vonmises(rng.choice(means, ORDER, replace=False), PRIOR_KAPPA), size
    )
    prior = VonMises(means, np.full(size, PRIOR_KAPPA))
    return _observe(rng, frequencies, n_sensors, n_snapshots, snr_db, size, prior)


def uniform_trial(seed: int, n_sensors: int, n_snapshots: int, snr_db: float) -> Trial:
    """Frequencies from anywhere on the circle, and no prior."""
    rng = np.random.default_rng(seed)
    size = SEQUENTIAL_COMPONENTS
    frequencies = _separated(lambda: rng.uniform(-np.pi, np.pi, ORDER), size)
    return _observe(rng, frequencies, n_sensors, n_snapshots, snr_db, size, None)


def direction_trial(seed: int, n_sensors: int, n_snapshots: int, snr_db: float) -> Trial:
    """Frequencies from narrow priors about π sin φ, for sensors half a wavelength apart."""
    rng = np.random.default_rng(seed)
    means = np.pi * np.sin(DIRECTIONS)
    prior = VonMises(means, np.full(ORDER, PRIOR_KAPPA))
    frequencies = rng.vonmises(means, PRIOR_KAPPA)
    return _observe(rng, frequencies, n_sensors, n_snapshots, snr_db, n_sensors, prior)


def _separated(draw: Callable[[], Real], n_components: int) -> Real:
    """Draw until all frequencies are more than 2π / N apart."""
    while True:
        frequencies = np.sort(wrap(draw()))
        if distance(frequencies, np.roll(frequencies, 1)).min() > 2 * np.pi / n_components:
            return frequencies


def _observe(
    rng: np.random.Generator,
    frequencies: Real,
    n_sensors: int,
    n_snapshots: int,
    snr_db: float,
    max_order: int,
    prior: VonMises | None,
) -> Trial:
    """Draw CN(1, 0.1) weights, and noise whose expected energy is `snr_db` under the signal's."""
    weights = 1 + np.sqrt(0.1) * _standard_complex(rng, ORDER, n_snapshots)
    signal = steering(np.arange(n_sensors), frequencies) @ weights
    noise_variance = float(np.mean(np.abs(signal) ** 2) / 10 ** (snr_db / 10))
    data = signal + np.sqrt(noise_variance) * _standard_complex(rng, n_sensors, n_snapshots)
    return Trial(frequencies, weights, data, noise_variance, max_order, prior)


def _standard_complex(rng: np.random.Generator, rows: int, columns: int) -> Complex:
    return rng.normal(size=(rows, columns, 2)) @ np.array([1, 1j]) / np.sqrt(2)
