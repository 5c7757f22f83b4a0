"""What shows in a record before any search: a quiet start, and a steep trend."""

import numpy as np

from mvalse_dist.model.arrays import Complex, Real

_FEWEST = 16  # samples that show a level
_LOUDER = 30  # times; no tone or noise of a steady level rises so
_STEEP = 1000  # times over the next degrees, which not even a random walk is


def slope(x: Real, factor: Complex, weights: Real) -> Complex:
    """The parabola in each row, if it towers over higher degrees; else 0. (M,), (r, M) → (r, M).

    Through gaps it would leak further than any patch of bins can follow. If the cubic towers too,
    the trend is rather a decay, which one line describes only while it keeps its parabola.
    """
    basis, _ = np.linalg.qr(np.polynomial.legendre.legvander(2 * x, 8) * weights[:, None] ** 0.5)
    parts, basis = factor * weights**0.5 @ basis, basis / weights[:, None] ** 0.5
    energies = np.linalg.norm(parts, axis=0) ** 2
    steep = energies[1:3].max() > _STEEP * energies[3:].mean()
    whole = energies[3] < _LOUDER * energies[4:].mean()
    return parts[:, :3] @ basis[:, :3].T * (steep and whole)


def onset(positions: Real, factor: Complex, shortest: int) -> float | None:
    """The first position of all that is loud, if `shortest` follow. Shapes: (M,), (M, r)."""
    order = positions.argsort()
    rows = factor[order]
    steps = np.linalg.norm(rows - rows[:_FEWEST].mean(axis=0), axis=1) ** 2
    sums, starts = np.cumsum(steps), np.arange(_FEWEST, len(rows) - shortest)
    before = _LOUDER * sums[starts - 1] / starts
    after = np.minimum(
        sums[starts + _FEWEST // 2] - sums[starts],
        np.roll(sums, -_FEWEST)[starts] - sums[starts + _FEWEST // 2],
    )
    sudden = (steps[starts] > before) & (after > before * _FEWEST / 2)
    sudden &= _LOUDER * sums[starts - 1] < sums[-1]
    return float(positions[order[starts[sudden.argmax()]]]) if sudden.any() else None
