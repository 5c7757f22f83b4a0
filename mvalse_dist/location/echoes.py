"""Telling the echo of a source in a room from a source of its own."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.waves import Waves
from mvalse_dist.refinement.arrays.likelihood import Lines
from mvalse_dist.refinement.arrays.weights import weights_of
from mvalse_dist.refinement.sample import row_energies

# The share of a source's power that is another one's, with one delay. In simulated rooms, talkers
# stay under it, and the echoes of floor and ceiling pass it.
_ECHO = 0.02


def echoes(lines: Lines, level: Real, waves: Waves) -> Mask:
    """Those lines of a band that repeat a stronger one, (K,). `level` is that of the noise."""
    sample, powers = lines.split.sample, weights_of(lines, level).covariance
    floors = level[:, None] * row_energies(lines.unmix)
    seen = powers.diagonal(0, -2, -1).real + floors
    correlations = powers / np.sqrt(seen[..., None] * seen[..., None, :])
    coherence = sample.pooled(np.abs(correlations) ** 2)
    # The best of B delays gains so much of any coherence by chance.
    chance = coherence * (1 + np.log(sample.n_bins)) / sample.n_bins
    copies = delayed_coherence(correlations, waves) - chance > _ECHO
    copies |= (coherence > 0.5 + 1 / sample.n_snapshots) & lines.split.uneven
    heights = sample.pooled(np.log(seen / floors))  # so that a few loud bins do not decide
    return (copies & (heights > heights[:, None])).any(axis=1)


def delayed_coherence(correlations: Complex, waves: Waves) -> Real:
    """The largest |mean_b ρ_b·exp(j·k_b·d)|² over detours d. Shapes: (B, K, K) → (K, K).

    Neighbouring beams leak into each other with no detour. So one must be longer than the array,
    by as much as the band resolves.
    """
    wavenumbers, count = waves.wavenumbers, len(correlations)
    if not (span := float(np.ptp(wavenumbers))):
        return np.zeros(correlations.shape[1:])
    detours = np.pi * (count - 1) / span * np.linspace(-1, 1, 4 * count)
    shortest = np.ptp(waves.positions, axis=0).max() + 2 * np.pi / span
    detours = detours[np.abs(detours) > shortest]
    sums = np.tensordot(np.exp(1j * np.outer(detours, wavenumbers)), correlations, 1)
    return (np.abs(sums / count) ** 2).max(axis=0, initial=0)
