"""The floor along one axis: a spectrum that may slope or step, but has no peak.

Its N points ascend in frequency, half a bin apart.
"""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Mask, Real

# The finest detail of a floor, and so the border between it and a line: a share of the circle,
# and at least so many bins. Towards 0 it shrinks to a share of the frequency.
_FINEST_SHARE, _FINEST_BINS, _FINEST_NEAR_ZERO = 1 / 256, 6, 0.25
_HIGHEST_PEAK = 2.5  # times the running median; a hump five details wide stays under it
_LOWEST = 0.1  # times that median: what lies deeper under the lines' skirts cannot be seen
_PLATEAU = 0.6  # of a median, which chance seldom raises by more
_OUTLIER = 1e-3  # a bin that noise reaches this seldom counts as no higher than that
_SPIRE, _SPIRE_BASE = 8, 8  # its height over its base, and that base in finest details
_WIDEST_BASE = 800  # bins; no patch could hold the line on a wider one
_NEIGHBOURS = 7  # knots that share one stiffness


@dataclass(frozen=True)
class Floor:
    """At each point."""

    level: Real  # the variance of white noise like it
    doubt: Real  # the variance of its log
    flat: bool = False
    spires: Mask | bool = False  # where it has left a hill to the lines


def running_median(spectrum: Real, count: float, span: int, bins: int = 4 * _FINEST_BINS) -> Real:
    """A rough floor, which a few lines cannot lift, from so many `bins` on each side."""
    reach = min(2 * min(bins, span // 4), len(spectrum) - 1)
    median = scipy.ndimage.median_filter(spectrum, 2 * reach + 1, mode="mirror")
    return median * count / scipy.special.gammaincinv(count, 0.5)


@dataclass(frozen=True)
class Whittle:
    """The likelihood of a floor under a `spectrum` that also holds the lines' `skirts`."""

    spectrum: Real
    skirts: Real
    worth: Real  # the independent values that each point stands for
    count: float

    def misfit(self, level: Real) -> float:
        """−ln of the likelihood, in which lines that are still to be found count little."""
        ratio, cap = self.spectrum / (level + self.skirts), self._cap()
        loss = np.minimum(ratio, cap) + cap * np.log(np.maximum(ratio / cap, 1))
        return float(self.worth @ (np.log(level + self.skirts) + loss))

    def pulls(self, level: Real) -> tuple[Real, Real]:
        """At each point, the slope of the likelihood by the floor's log, and its information."""
        share = level / (level + self.skirts)
        excess = np.minimum(self.spectrum * share / level, self._cap()) - 1
        return self.worth * share * excess, self.worth * share**2

    def _cap(self) -> float:
        return float(scipy.special.gammainccinv(self.count, _OUTLIER) / self.count)


def flat_floor(data: Whittle, median: Real) -> Floor:
    """The best constant."""
    level = np.full(len(median), np.median(median))
    for _ in range(4):
        pull, information = (values.sum() for values in data.pulls(level))
        level *= np.exp(np.clip(pull / (information + 1e-3), -1, 1))
    return Floor(level, np.full(len(level), 1 / (information + 1e-3)), True)


def smooth_floor(data: Whittle, frequencies: Real, span: int, price: float) -> Floor:
    """A cubic spline that is as stiff at each place as the evidence wants, if it pays `price`."""
    finest = max(_FINEST_SHARE * span, _FINEST_BINS)
    details = np.clip(_FINEST_NEAR_ZERO * np.abs(frequencies), 4, finest)
    median, lowest, highest = _bounds(data, span, details)
    along = np.cumsum(0.5 / details)
    pieces = max(round(along[-1]), 1)
    along = (along - along[0]) * (pieces / np.ptp(along))
    # The likelihood is summed over cells of a third of a piece.
    starts = np.flatnonzero(np.diff(np.floor(3 * along), prepend=-1))
    middles, target = (
        np.add.reduceat(values, starts) / np.diff(starts, append=len(along))
        for values in (along, np.log(median))
    )
    knots, size = np.arange(-3.0, pieces + 4), pieces + 3
    cells = scipy.interpolate.BSpline.design_matrix(middles, knots, 3, extrapolate=True)
    values, first = cells.data.reshape(-1, 4), cells.indices[::4]
    bend = np.tile([1.0, -2, 1], (size - 2, 1))
    stiffness, weights = np.ones(size - 2), np.ones(len(starts))
    for turn in range(7):
        bands = _bands(values, first, weights, size) + _bands(
            bend, np.arange(size - 2), stiffness, size
        )
        inverse = scipy.linalg.solveh_banded(bands, np.eye(size), lower=True, check_finite=False)
        coefficients = inverse @ (cells.T @ (weights * (target - target.mean()))) + target.mean()
        level = np.exp(scipy.interpolate.BSpline(knots, coefficients, 3)(along))
        freedom = 1 - stiffness * _quadratic(bend, np.arange(size - 2), inverse)
        if turn:  # MacKay's update of a precision
            stiffness = np.clip(_shared(freedom) / _shared(np.diff(coefficients, 2) ** 2), 0.1, 1e7)
        pull, weights = (np.add.reduceat(each, starts) for each in data.pulls(level))
        weights += 1e-3
        target = cells @ coefficients + np.clip(pull / weights, -1.5, 1.5)
    flat = flat_floor(data, median)
    if data.misfit(flat.level) < data.misfit(level) + price + 2 * freedom.sum():
        return flat
    doubt = np.interp(along, middles, _quadratic(values, first, inverse))
    highest[np.abs(frequencies) < 2 * _FINEST_BINS] = np.inf
    doubt += scipy.ndimage.maximum_filter1d(np.log(lowest / level).clip(0) ** 2, 4 * _FINEST_BINS)
    base = _without_spires(level := np.clip(level, lowest, highest), frequencies, finest)
    return Floor(base, doubt, spires=level > base)


def _without_spires(level: Real, frequencies: Real, finest: float) -> Real:
    """A hill that is high on a narrow base is left to the lines, but for one at 0.

    A spline follows the skirts of a resonance, which then seems narrower or does not show at all.
    """
    size = 2 * round(min(_SPIRE_BASE * finest, _WIDEST_BASE)) + 1
    base = scipy.ndimage.grey_opening(level, size, mode="nearest")
    hills, count = scipy.ndimage.label(level > base)
    spires = np.r_[0, scipy.ndimage.maximum(level / base, hills, np.arange(1, count + 1))] > _SPIRE
    spires[hills[[0, np.abs(frequencies).argmin(), -1]]] = False
    return np.where(spires[hills], base, level)


def _bounds(data: Whittle, span: int, details: Real) -> tuple[Real, Real, Real]:
    """A running median; and the least and the most that a floor may be, from that on either side.

    A spline would round off the edge of a filter's band, and would climb into a broad line.
    """

    def medians(bins: int) -> tuple[Real, Real]:
        around = running_median(data.spectrum, data.count, span, bins)
        padded = np.pad(around, 2 * min(bins, span // 4), mode="reflect")
        return around, np.maximum(padded[: len(around)], padded[-len(around) :])

    median, side = medians(round(max(details.max(), 2 * _FINEST_BINS)))
    _, near = medians(_FINEST_BINS // 2)
    # Towards 0 the spline is far finer than these medians, and a red slope would pass for an edge.
    side[2 * details < details.max()] = 0
    lowest = np.maximum(_PLATEAU * np.minimum(side, near) - data.skirts, _LOWEST * median)
    return median, lowest, np.maximum(_HIGHEST_PEAK * median, lowest)


def _bands(rows: Real, first: Real, weights: Real, size: int) -> Real:
    """The lower bands of Xᵀ·diag(weights)·X, where each row of X has its entries from `first`."""
    bands = np.zeros((4, size))
    for i, j in zip(*np.tril_indices(rows.shape[1]), strict=True):
        bands[i - j] += np.bincount(first + j, weights * rows[:, i] * rows[:, j], size)
    return bands


def _quadratic(rows: Real, first: Real, matrix: Real) -> Real:
    """The diagonal of X·matrix·Xᵀ, for such an X."""
    at = first[:, None] + np.arange(rows.shape[1])
    return np.einsum("ni,nij,nj->n", rows, matrix[at[:, :, None], at[:, None]], rows)


def _shared(values: Real) -> Real:
    """Mostly the mean of each knot's neighbours, and a little that of all."""
    near = scipy.ndimage.uniform_filter1d(values, _NEIGHBOURS, mode="nearest")
    return np.maximum(near + 0.02 * values.mean(), 1e-12)
