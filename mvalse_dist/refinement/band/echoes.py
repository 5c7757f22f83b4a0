"""Telling a source in a room from the room's own field, and from the echo of another source."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.waves import Waves
from mvalse_dist.refinement.likelihood import Lines

# The share of a source's power that is another one's, with one delay. In simulated rooms, talkers
# stay under it, and the echoes of floor and ceiling pass it.
_ECHO = 0.02
_DELAYS_A_BIN = 4


def stands_out(lines: Lines, unevenness: float) -> Mask:
    """The test in a field that no noise matches, and whose relative variance is `unevenness`.

    What a line shares with no other must pass that field's deviation, and it must not be the echo
    of a stronger line. Means over bins are geometric, so that a few loud ones do not decide.
    """
    sample, correlations = lines.sample, lines.correlations
    assert isinstance(sample.manifold, Waves)
    whole, own = (np.expm1(sample.pooled(np.log1p(part))) for part in lines.excesses)
    coherence = sample.pooled(np.abs(correlations) ** 2)
    # The best of B delays gains so much of any coherence by chance.
    chance = coherence * (1 + np.log(sample.n_bins)) / sample.n_bins
    delayed = delayed_coherence(correlations, sample.manifold) - chance
    copies = (delayed > _ECHO) | (coherence > 0.5 + 1 / sample.n_snapshots)
    return (own > unevenness**0.5) & ~(copies & (whole > whole[:, None])).any(axis=1)


def delayed_coherence(correlations: Complex, waves: Waves) -> Real:
    """The largest |mean_b ρ_b·exp(j·k_b·d)|² over detours d. Shapes: (B, K, K) → (K, K).

    Neighbouring beams leak into each other with no detour. So one must be longer than the array,
    by as much as the band resolves.
    """
    wavenumbers, count = waves.wavenumbers, len(correlations)
    if not (span := float(np.ptp(wavenumbers))):
        return np.zeros(correlations.shape[1:])
    detours = np.pi * (count - 1) / span * np.linspace(-1, 1, _DELAYS_A_BIN * count)
    shortest = np.ptp(waves.positions, axis=0).max() + 2 * np.pi / span
    detours = detours[np.abs(detours) > shortest]
    sums = np.tensordot(np.exp(1j * np.outer(detours, wavenumbers)), correlations, 1)
    return (np.abs(sums / count) ** 2).max(axis=0, initial=0)
