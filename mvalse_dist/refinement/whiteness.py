"""Whether what the lines leave is white noise, and how much worse than that it is."""

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import Sample, row_energies

# Each of the three tests wrongly doubts white noise this often.
LEVEL = 1e-3
_SHORT_LAGS = 8


def is_white(lines: Lines, level: float = LEVEL) -> bool:
    """Three tests: for unequal eigenvalues, for a sloping spectrum, and for echoes of the lines."""
    return not (has_echoes(lines, level) or has_colour(lines, level) or is_uneven(lines, level))


def has_echoes(lines: Lines, level: float = LEVEL) -> bool:
    """Whether part of the residual rises and falls with the lines."""
    return not _is_rounding(lines) and _echo_chance(lines) <= level


def has_colour(lines: Lines, level: float = LEVEL) -> bool:
    """Whether neighbouring rows of the residual are correlated."""
    return not _is_rounding(lines) and _colour_chance(lines) <= level


def is_uneven(lines: Lines, level: float = LEVEL) -> bool:
    """Whether the residual has unequal eigenvalues."""
    if _is_rounding(lines):
        return False
    return sphericity_chance(lines.sample, *lines.unevenness, trusted_snapshots(lines)) <= level


def trusted_snapshots(lines: Lines) -> float:
    """L, or fewer where sampling error would be smaller than the rounding of S."""
    above_rounding = float(lines.level.max()) / (10 * lines.sample.rounding)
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
    energies = lines.relative(row_energies(lines.coherent_residual.mT))
    return energies * (trusted_snapshots(lines) / lines.free_dimensions)


def _is_rounding(lines: Lines) -> bool:
    return bool(lines.level.max() < 100 * lines.sample.rounding)


def sphericity_chance(sample: Sample, size: int, unevenness: float, count: float) -> float:
    """The chance that `count` snapshots of white noise in `size` dimensions are as uneven."""
    if size < 2 or count < 2:
        return 1.0
    cells = size * count
    if sample.real:
        mean = (size - 1) * (size + 2) / (cells + 2)
        variance = 4 * size**2 * mean * (count - 1) * (count + 2) / (cells + 2)
        variance /= (cells + 4) * (cells + 6)
    else:
        mean = (size**2 - 1) / (cells + 1)
        variance = 2 * size**2 * mean * (count**2 - 1) / ((cells + 1) * (cells + 2) * (cells + 3))
    least = max(size / count - 1, 0)  # fewer snapshots than dimensions leave zero eigenvalues
    return gamma_tail(unevenness - least, mean - least, variance / sample.n_bins)


def _colour_chance(lines: Lines) -> float:
    """The Box-Pierce test, which needs no second snapshot."""
    geometry = lines.sample.manifold.order_of_rows
    if geometry is None:
        return 1.0
    pairs = geometry.pairs_per_lag
    lags = pairs.nonzero()[0][1 : _SHORT_LAGS + 1]
    # White noise is left with the lag sums of P⊥, which are minus those of the basis.
    surplus = (geometry.lag_sums(lines.residual) / lines.level + geometry.lag_sums(lines.basis))[
        lags
    ]
    total = trusted_snapshots(lines) * float((np.abs(surplus) ** 2 / pairs[lags]).sum())
    return gamma_tail(total, len(lags), len(lags) * (2 if lines.sample.real else 1))


def _echo_chance(lines: Lines) -> float:
    """The residual's share along the strongest sources, which is Beta for noise."""
    count = trusted_snapshots(lines)
    levels = echo_levels(lines)[: int(count / 2)]
    if not levels.size:
        return 1.0
    cells = lines.free_dimensions * lines.sample.n_bins / (2 if lines.sample.real else 1)
    # The first r eigenvectors, for every r: a strong source leaks most, and noise dilutes it.
    ranks = np.arange(1, len(levels) + 1)
    means = np.cumsum(levels) / ranks
    # Wilson and Hilferty's cube root makes a gamma variable normal at any size.
    spread = 1 / (9 * cells * ranks)
    scores = (np.cbrt(means) - 1 + spread) / np.sqrt(spread)
    return float(scipy.special.ndtr(-scores.max()) * np.sqrt(len(levels)))


def gamma_tail(value: float, mean: float, variance: float) -> float:
    """The chance that a gamma variable of this mean and variance passes `value`."""
    return float(scipy.special.gammaincc(mean**2 / variance, max(value, 0) * mean / variance))
