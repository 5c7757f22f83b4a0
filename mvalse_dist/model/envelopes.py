"""How power that is spread in frequency loses its correlation over a lag t.

Each function takes a width w and lags, and returns the correlation and its derivative by w.
"""

from collections.abc import Callable

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.shape import centre

Correlation = Callable[[float, Real], tuple[Real, Real]]


def flat(width: float, lags: Real) -> tuple[Real, Real]:
    """sin(wt)/(wt): power that is even over ±w, as that of a field from all directions in space."""
    phase = width * lags
    value = np.sinc(phase / np.pi)
    return value, (np.cos(phase) - value) / (width or np.inf)


def lorentzian(width: float, lags: Real) -> tuple[Real, Real]:
    """exp(−|wt|): a resonance that noise keeps ringing, or a phase that wanders."""
    value = np.exp(-np.abs(width * lags))
    return value, -np.sign(width) * np.abs(lags) * value


def modulation(positions: Real, envelopes: Complex) -> Complex:
    """exp(−α·x + jβ·(x − ½ − x̄)²) for each α + jβ, as x goes from 0 to 1. (M,), (K,) → (M, K)."""
    along = ((positions - positions.min()) / np.ptp(positions))[:, None]
    return np.exp(
        1j * envelopes.imag * (along - 0.5 - centre(envelopes.real)) ** 2 - envelopes.real * along
    )


def hann(positions: Real) -> Real:
    """Hann's window over the span of the positions, with no weight of 0, (M,)."""
    return np.sin(np.pi * (positions - positions.min() + 1) / (np.ptp(positions) + 2)) ** 2
