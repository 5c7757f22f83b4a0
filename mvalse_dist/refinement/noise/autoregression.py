"""Autoregressions by their reflection coefficients, which Burg's recursion finds."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer


def burg(columns: Complex, positions: Integer, most: int, rounding: float) -> Complex:
    """The coefficients up to the order `most`. Shapes: (M, n), (M,) → (p,).

    An order needs runs of that many neighbours, so a sparse array gives fewer.
    """
    rows = positions.argsort()
    ascending, forward, backward = positions[rows], columns[rows], columns[rows]
    found = []
    for order in range(1, most + 1):
        whole = (ascending[order:] - ascending[:-order] == order)[:, None]
        if 2 * whole.sum() < len(rows):
            break
        forward, backward = forward[1:] * whole, backward[:-1] * whole
        energy = (np.vdot(forward, forward) + np.vdot(backward, backward)).real
        found.append(-2 * np.vdot(backward, forward) / (energy + 4 * len(rows) * rounding))
        forward, backward = forward + found[-1] * backward, backward + found[-1].conj() * forward
    return np.array(found, complex)


def whitening_filters(reflections: Complex) -> Complex:
    """Row k whitens the autoregression of order k, by Levinson's recursion. (p,) → (p+1, p+1)."""
    filters = np.zeros((len(reflections) + 1,) * 2, reflections.dtype)
    filters[:, 0] = 1
    for order, reflection in enumerate(reflections, 1):
        last = filters[order - 1, : order + 1]
        filters[order, : order + 1] = last + reflection * last[::-1].conj()
    return filters


def correlation(reflections: Complex, positions: Integer) -> Complex:
    """T, with ones on its diagonal. Shapes: (p,), (M,) → (M, M)."""
    filters, order = whitening_filters(reflections), len(reflections)
    lags = np.zeros(np.ptp(positions) + 1, filters.dtype)
    lags[0] = 1
    for lag in range(1, len(lags) if order else 0):
        known = min(lag, order)
        lags[lag] = -filters[known, known:0:-1] @ lags[lag - known : lag]
    gaps = np.subtract.outer(positions, positions)
    return np.where(gaps < 0, lags.conj()[np.abs(gaps)], lags[np.abs(gaps)])
