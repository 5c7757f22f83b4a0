"""Whether what the lines leave is white noise, and how much worse than that it is."""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.likelihood import Lines

# Each of the three tests wrongly doubts white noise this often.
_LEVEL = 1e-3
_SHORT_LAGS = 8


def is_white(lines: Lines, level: float = _LEVEL) -> bool:
    """Three tests: for unequal eigenvalues, for a sloping spectrum, and for echoes of the lines."""
    if lines.residual_energy < 100 * lines.free_dimensions * lines.sample.rounding:
        return True
    return all(test(lines) > level for test in (_echo_chance, _colour_chance, _sphericity_chance))


def trusted_snapshots(lines: Lines) -> float:
    """L, or fewer where sampling error would be smaller than the rounding of S."""
    above_rounding = lines.residual_energy / (10 * lines.free_dimensions * lines.sample.rounding)
    return min(lines.sample.n_snapshots, max(above_rounding**2, 1.0))


def effective_snapshots(lines: Lines) -> float:
    """The number of snapshots at which white noise would have eigenvalues as uneven as P⊥SP⊥."""
    size, unevenness = lines.unevenness
    if size < 2 or unevenness <= 0:
        return lines.sample.n_snapshots
    return min(max((size - 1 / size) / unevenness, 1.0), lines.sample.n_snapshots)


def echo_levels(lines: Lines) -> Real:
    """How many times more of the residual follows each eigenvector than noise would, (rank,).

    Sensor errors leak a fixed part of each source into the residual, so this grows with L.
    """
    energies = (np.abs(lines.coherent_residual) ** 2).sum(axis=0)
    return energies * (trusted_snapshots(lines) / lines.residual_energy)


def _sphericity_chance(lines: Lines) -> float:
    (size, unevenness), count = lines.unevenness, float(trusted_snapshots(lines))
    if size < 2 or count < 2:
        return 1.0
    cells = size * count
    if lines.sample.real:
        mean = (size - 1) * (size + 2) / (cells + 2)
        variance = 4 * size**2 * mean * (count - 1) * (count + 2) / (cells + 2)
        variance /= (cells + 4) * (cells + 6)
    else:
        mean = (size**2 - 1) / (cells + 1)
        variance = 2 * size**2 * mean * (count**2 - 1) / ((cells + 1) * (cells + 2) * (cells + 3))
    least = max(size / count - 1, 0)  # fewer snapshots than dimensions leave zero eigenvalues
    return _gamma_tail(unevenness - least, mean - least, variance)


def _colour_chance(lines: Lines) -> float:
    """The Box-Pierce test, which needs no second snapshot."""
    pairs = lines.sample.geometry.pairs_per_lag
    lags = pairs.nonzero()[0][1 : _SHORT_LAGS + 1]
    noise = lines.residual_energy / lines.free_dimensions
    surplus = lines.residual_lags[lags] / noise - lines.projector_lags[lags]
    total = trusted_snapshots(lines) * float((np.abs(surplus) ** 2 / pairs[lags]).sum())
    return _gamma_tail(total, len(lags), len(lags) * (2 if lines.sample.real else 1))


def _echo_chance(lines: Lines) -> float:
    """The residual's share along the strongest sources, which is Beta for noise."""
    count = trusted_snapshots(lines)
    levels = echo_levels(lines)[: int(count / 2)]
    if not levels.size:
        return 1.0
    cells = lines.free_dimensions / (2 if lines.sample.real else 1)
    # The first r eigenvectors, for every r: a strong source leaks most, and noise dilutes it.
    ranks = np.arange(1, len(levels) + 1)
    means = np.cumsum(levels) / ranks
    # Wilson and Hilferty's cube root makes a gamma variable normal at any size.
    spread = 1 / (9 * cells * ranks)
    scores = (np.cbrt(means) - 1 + spread) / np.sqrt(spread)
    return float(scipy.special.ndtr(-scores.max()) * np.sqrt(len(levels)))


def _gamma_tail(value: float, mean: float, variance: float) -> float:
    return float(scipy.special.gammaincc(mean**2 / variance, max(value, 0) * mean / variance))
