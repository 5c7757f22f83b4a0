"""The floor of a spectrum: as smooth as the data allows, and blind to the peaks on it.

The spectrum is averaged in cells. Their logs are fitted by local parabolas, without the cells that
stand out, and each cell takes the widest window that agrees with all narrower ones (Lepski's rule).
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Mask, Real
from mvalse_dist.refinement.records.spectra import Spectra

# These say what is floor and what is a line. A floor is smooth over ± so many cells. A cell is one
# bin or more, and at most 3% of its frequency, 0.02 rad or ten bins.
_SMOOTH_CELLS = 7
_CELL_SHARE, _CELL_RADIANS, _CELL_BINS = 0.03, 0.02, 10
_HANN_BINS = 1.94  # that make one independent value of a windowed spectrum
_OUTLIER = 2e-3
_AGREEMENT = 3.5  # standard deviations
_ROUNDS = 3
_CLIFF = np.log(20)  # a fall within one window, from which on it may have a corner
_BRIDGE = 0.03  # the weight of a cell that is left out


@dataclass(frozen=True)
class Floor:
    """The noise at each point of the grid, and how well it is known."""

    level: Real
    variance: Real  # of the log of the level, from sampling
    roughness: Real  # the variance of the log of the true floor about the level
    flat: bool
    n_parameters: float  # that the level is worth
    knots: Integer  # the points between which its log is straight


def learn_floor(
    spectra: Spectra,
    spectrum: Real,
    count: float,
    hidden: Mask,
    white: bool,
    whole: Real | None = None,
) -> Floor:
    """The floor of a windowed `spectrum` of `count` snapshots, apart from the `hidden` points.

    With `white`, it is taken to be flat. `whole` fills in where a whole window is hidden.
    """
    starts = _cell_starts(spectra)
    points = np.diff(starts, append=spectra.size)
    bins = points / spectra.points_a_bin
    # A cell is a gamma variable of this shape, and its neighbours share a part of its noise.
    shape = count * independent_values(bins)
    scatter = scipy.special.polygamma(1, shape)
    weights = bins / _HANN_BINS / independent_values(bins) / scatter
    bias = scipy.special.digamma(shape) - np.log(shape)
    logs = np.log(np.add.reduceat(spectrum, starts) / points) - bias
    tail = np.log(scipy.special.gammainccinv(shape, _OUTLIER) / shape) - bias
    taken = np.add.reduceat(hidden, starts) > points / 3
    if whole is not None:  # lines side by side over a whole window have taken out the floor itself
        covered = taken & ~_short_runs(taken)
        logs = np.where(covered, np.log(np.add.reduceat(whole, starts) / points) - bias, logs)
        taken &= ~covered
    centres = starts + (points - 1) / 2
    # As a chord of the circle, the distance from 0 has no kink at π.
    offsets = np.sin(np.pi * centres / spectra.size) * spectra.geometry.aperture / np.pi
    cusp = 0.0 if white else _cusp(logs, offsets, np.sqrt(scatter), ~taken)
    logs = logs - cusp

    # A median follows any slope, and no peak under half its window.
    free = np.flatnonzero(~taken if not taken.all() else taken)
    median = scipy.ndimage.median_filter(logs[free], 2 * _SMOOTH_CELLS + 1, mode="wrap")
    fit = np.interp(np.arange(len(logs)), free, median, period=len(logs))
    steep, beside = _cliffs(median, free, len(logs))
    spread = np.full(len(logs), 0.1)
    for _ in range(_ROUNDS):
        peaks = _short_runs(logs - fit > np.maximum(tail, 4 * spread))
        used = ~(taken | peaks | ((np.roll(peaks, 1) | np.roll(peaks, -1)) & (bins < 3)))
        used = used if used.sum() >= len(used) / 4 else logs <= np.median(logs)
        # Across a gap the floor runs straight, unless a wide window knows better.
        bridge = np.interp(np.arange(len(logs)), np.flatnonzero(used), fit[used], period=len(logs))
        fit, variance, slip, flat = _smoothed(
            np.where(used, logs, bridge), weights * np.where(used, 1, _BRIDGE), white
        )
        if not flat:
            # It is raised to a corner as far as the cells leave room: by their scatter, and by how
            # far some lie under it, which no line could cause.
            under = _highest(np.where(taken, 0, fit - logs) - 2 * np.sqrt(scatter), _SMOOTH_CELLS)
            room = 2 * np.sqrt(scatter) + 4 * scatter + 2 * np.maximum(under, 0)
            fit = fit + steep * np.clip(beside - fit, 0, room)
        spread = 1.48 * scipy.ndimage.median_filter(
            np.abs(logs - fit) * ~taken, min(33, len(logs)), mode="wrap"
        )
    roughness = slip**2 + (steep * scatter / 2) ** 2 + np.maximum(spread**2 - 2.5 * scatter, 0)

    flat &= not np.any(cusp)
    level, variance_on_grid, roughness = (
        np.interp(np.arange(spectra.size), centres, values, period=spectra.size)
        for values in (fit + cusp, variance, roughness)
    )
    knots = np.rint(centres).astype(int)
    return Floor(
        np.exp(level), variance_on_grid, roughness, flat, float(variance @ (weights * used)), knots
    )


def independent_values(bins: Real | float) -> Any:
    """In the mean of a windowed spectrum over so many bins, one or more."""
    return (bins + 1.15) / _HANN_BINS


def _cell_starts(spectra: Spectra) -> Integer:
    """The first point of each cell; the cells are alike on both sides of 0."""
    widest = max(min(_CELL_RADIANS * spectra.geometry.aperture / (2 * np.pi), _CELL_BINS), 1)
    offsets = np.abs(spectra.frequencies) * spectra.size / (2 * np.pi)
    widths = np.clip(_CELL_SHARE * offsets, spectra.points_a_bin, widest * spectra.points_a_bin)
    cells = np.cumsum(1 / widths)
    numbers = np.floor(
        (cells - cells[0] / 2) * (scipy.fft.prev_fast_len(round(cells[-1]), True) / cells[-1])
    )
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def _cusp(logs: Real, bins: Real, deviations: Real, usable: Mask) -> Real | float:
    """The power law, if any, by which the floor rises towards 0; no parabola could follow it."""
    near = usable & (bins > 1.5) & (bins < 2.5 * _SMOOTH_CELLS)
    if near.sum() < _SMOOTH_CELLS:
        return 0.0
    scale = np.log(np.hypot(bins, 0.8))  # the window rounds the top off
    rises, runs = (np.subtract.outer(values[near], values[near]) for values in (logs, scale))
    slope = float(np.median(rises[runs > 0.3] / runs[runs > 0.3]))  # Theil and Sen's
    error = 2 * deviations[near].mean() / (scale[near].std() * np.sqrt(near.sum()))
    return slope * scale if slope < -max(_AGREEMENT * error, 0.3) else 0.0


def _cliffs(median: Real, free: Integer, size: int) -> tuple[Real, Real]:
    """Where a filter's band ends, a parabola cuts the corner, and the median of `free` cells not.

    For each cell: from 0 to 1, whether it is at such a fall; and the highest median beside it.
    """
    after = np.searchsorted(free, np.arange(size))
    neighbours = np.array([after - 1, after % len(free)])
    median = _highest(-_highest(-median, _SMOOTH_CELLS), _SMOOTH_CELLS)  # a peak has no plateau
    fall = _highest(median, _SMOOTH_CELLS) + _highest(-median, _SMOOTH_CELLS)
    steep = np.clip(fall / _CLIFF - 1, 0, 1)
    return steep[neighbours].max(axis=0), _highest(median, _SMOOTH_CELLS)[neighbours].max(axis=0)


def _highest(values: Real, reach: int) -> Real:
    return scipy.ndimage.maximum_filter1d(values, 2 * reach + 1, mode="wrap")


def _short_runs(flags: Mask) -> Mask:
    """Less the runs that are as long as a window: they are the floor."""
    return flags & (
        scipy.ndimage.grey_opening(flags.view(np.uint8), 2 * _SMOOTH_CELLS, mode="wrap") == 0
    )


def _smoothed(logs: Real, weights: Real, white: bool) -> tuple[Real, Real, Real, bool]:
    """The fit, its variance, the error of the narrowest window, and whether it is flat."""
    size = len(logs)
    mean = np.full(size, np.average(logs, weights=weights))
    fits, variances, reach = [], [], _SMOOTH_CELLS
    while reach < size and not white:
        fit, variance = _parabolas(logs - mean, weights, min(reach, size / 2))
        fits.append(fit + mean)
        variances.append(variance)
        reach *= 2
    values = np.array([*fits, mean])
    deviations = np.sqrt([*variances, np.full(size, 1 / weights.sum())])
    # The more windows of one width there are, the further one of them strays by chance.
    windows = size / (_SMOOTH_CELLS * 2.0 ** np.arange(len(values)))[:, None]
    margins = deviations * np.sqrt(_AGREEMENT**2 + 2 * np.log(np.maximum(windows, 1)))
    if (np.abs(values - mean) <= margins).all():
        return mean, deviations[-1] ** 2, np.zeros(size), True

    margins = deviations * (_AGREEMENT - 1)
    agree = np.maximum.accumulate(values - margins) <= np.minimum.accumulate(values + margins)
    # The widest that agrees already leans, so the one before it is taken.
    shares = np.arange(len(values))[:, None] == np.maximum(agree.sum(axis=0) - 2, 0)
    shares = scipy.ndimage.uniform_filter1d(shares.astype(float), _SMOOTH_CELLS, mode="wrap")
    # A parabola's error grows up to 16-fold with twice the window; at least a quarter is left.
    slip = np.maximum(np.abs(values[1] - values[0]) - margins[0], 0) / 4
    slip = scipy.ndimage.maximum_filter1d(slip, _SMOOTH_CELLS, mode="wrap")
    return (shares * values).sum(axis=0), (shares * deviations).sum(axis=0) ** 2, slip, False


def _parabolas(values: Real, weights: Real, reach: float) -> tuple[Real, Real]:
    """At each cell, the weighted parabola through those within ±`reach`: its value and variance."""
    size = len(values)
    kernels = _kernels(size, reach)
    s0, s1, s2, s3, s4 = np.fft.irfft(kernels * np.fft.rfft(weights), size)
    t0, t1, t2 = np.fft.irfft(kernels[:3] * np.fft.rfft(weights * values), size)
    ridge = 1e-6 * weights.max()
    s0, s2_ridged, s4 = s0 + ridge, s2 + ridge, s4 + ridge
    # The first row of the inverse of the 3 × 3 normal matrix, by cofactors.
    c0, c1, c2 = s2_ridged * s4 - s3**2, s2 * s3 - s1 * s4, s1 * s3 - s2 * s2_ridged
    determinant = s0 * c0 + s1 * c1 + s2 * c2
    return (c0 * t0 + c1 * t1 + c2 * t2) / determinant, 0.85 * np.abs(c0 / determinant)


@lru_cache(32)
def _kernels(size: int, reach: float) -> Complex:
    """The transforms of Epanechnikov's window times the offset to the powers 0 … 4."""
    offsets = np.fft.fftfreq(size, 1 / size) / (reach + 1)
    return np.fft.rfft(np.maximum(1 - offsets**2, 0) * np.vander(offsets, 5, True).T).conj()
