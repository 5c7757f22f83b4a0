"""The one model of a line, for records and arrays alike.

Along an axis, with x from −½ to ½, a line at f cycles (bins) has the covariance

    K(x, x′) = p · e(x) · conj(e(x′)) · ρ(x − x′) · exp(j·2πf·(x − x′))

Its envelope e decays or grows (α) and sweeps (β). Its coherence ρ is lost by wandering (γ) or
by a spread of frequencies (σ). With all four at zero it is a pure line.
"""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Real

# The columns of a table of shapes, (…, 5). All but the decay, in nepers, are in bins.
FREQUENCY, DECAY, SWEEP, WANDER, SPREAD = range(5)
_NOTHING = -100  # a logarithm; far smaller numbers only slow the arithmetic down
_LIFE = 4  # nepers, after which little of a decay is left
_GAUSS = np.pi**2 / np.log(16)  # makes σ a full width at half power


def along(positions: Real) -> tuple[Real, int]:
    """x at each position, and the span: the length of the even record that holds them all."""
    times = positions - positions.min()
    span = int(np.ceil(times.max())) + 1
    return (times + 0.5) / span - 0.5, span


def centre(decay: Real) -> Real:
    """x̄, the middle of a line's energy, where its frequency is measured."""
    size = np.maximum(np.abs(decay), 1e-3)
    return decay / size * (1 / size - 1 / np.tanh(size)) / 2


def life(decay: Real) -> Real:
    """The share of the axis in which a line has nearly all its energy."""
    return np.tanh((np.abs(decay) + 1e-100) / _LIFE) / ((np.abs(decay) + 1e-100) / _LIFE)


def envelope(shapes: Real, x: Real, phases: Real | float = 0.0) -> Complex:
    """e(x) = exp(−α·x + jπβ·(x − x̄)²), at a mean power of 1. Shapes: (…, 5), (T,) → (…, T)."""
    return magnitude(shapes, x) * np.exp(1j * (bend(shapes, x) + phases))


def magnitude(shapes: Real, x: Real) -> Real:
    """|e(x)|."""
    decay = shapes[..., DECAY, None]
    rate = np.abs(decay) + 1e-100
    return np.exp((np.log(-2 * rate / np.expm1(-2 * rate)) - rate) / 2 - decay * x)


def bend(shapes: Real, x: Real) -> Real:
    """The phase of e(x)."""
    return np.pi * shapes[..., SWEEP, None] * (x - centre(shapes[..., DECAY, None])) ** 2


def coherence(shapes: Real, lags: Real) -> Real:
    """ρ(τ) = exp(−πγ·|τ| − (πσ·τ)² / ln 16). Shapes: (…, 5), (T,) → (…, T)."""
    wander, spread = shapes[..., WANDER, None], shapes[..., SPREAD, None]
    lags = np.abs(lags)
    return np.exp(np.maximum(-lags * (np.pi * wander + _GAUSS * spread**2 * lags), _NOTHING))


def modes(shapes: Real, x: Real) -> Real:
    """What ρ predicts along the axis from a line's values at its middle and its two ends.

    These are the three leading factors of ρ(x − x′). The rest is zero at both ends, so it leaks
    nothing, and its bins are nearly independent. Shapes: (…, 5), (T,) → (…, 3, T).
    """
    length = life(decay := shapes[..., DECAY, None])
    x = x - np.sign(decay) * (length - 1) / 2
    middle, first, last = (coherence(shapes, x - side * length) for side in (0, -0.5, 0.5))
    half, whole = coherence(shapes, length / 2), coherence(shapes, length)
    odd = (last - first) / np.sqrt(2 * (1 - whole) + 1e-14)
    even = (last + first - 2 * half * middle) / np.sqrt(2 * (1 + whole) - 4 * half**2 + 1e-14)
    return np.stack((middle, odd, even), axis=-2)


def is_random(shapes: Real) -> Real:
    """Whether a line loses its coherence, so that one waveform cannot describe it. → (…)."""
    return (shapes[..., WANDER] + shapes[..., SPREAD]) > 0


def profile(shapes: Real, offsets: Real) -> Real:
    """About the spectrum of one line of energy 1, so many bins from it, without far tails."""
    normal = np.sqrt((shapes[SPREAD] ** 2 + shapes[SWEEP] ** 2) / np.log(256) + 1 / (2 * np.pi))
    lorentz = abs(shapes[DECAY]) / np.pi + shapes[WANDER]
    fade = np.exp(-((offsets / (3 * full_width(shapes) + 2)) ** 2))
    return scipy.special.voigt_profile(offsets, normal, lorentz / 2) * fade


def full_width(shapes: Real) -> Real:
    """At half power, in bins, without the width that the axis itself gives. (…, 5) → (…)."""
    lorentz = np.abs(shapes[..., DECAY]) / np.pi + shapes[..., WANDER]
    swept = shapes[..., SWEEP] * life(shapes[..., DECAY])
    return lorentz / 2 + np.sqrt(lorentz**2 / 4 + shapes[..., SPREAD] ** 2 + swept**2)
