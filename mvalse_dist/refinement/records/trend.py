"""The offset and the trend of a real record, which would leak far through any gap."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.sample import row_energies

_HIGHEST_DEGREE, _REFERENCE_DEGREES = 2, 6
STANDS_OUT = 1000  # times over its surroundings, which not even a floor that rises as 1/f² does
SLOW_BINS = 2.5  # this near 0, a line cannot be told from a floor that rises there
_RAISED = 20  # times the mean of the other dimensions, which white noise does not reach
_STEADY = 0.9  # of the power of an offset that is the same in all snapshots


@dataclass(frozen=True)
class Trend:
    """A polynomial that was taken off each snapshot."""

    terms: int = 0
    offset: float = 0.0  # the power of its constant
    is_line: bool = False  # whether that is a line at 0, even on a floor that rises there

    @property
    def slopes(self) -> bool:
        """Whether it is more than a constant."""
        return self.terms > 1


def without_trend(positions: Real, factor: Real, mean: Complex | None) -> tuple[Real, Trend]:
    """The record less any polynomial that stands out of those of higher degree."""
    along = 2 * (positions - positions.min()) / np.ptp(positions) - 1
    degrees = _HIGHEST_DEGREE + _REFERENCE_DEGREES
    basis, _ = np.linalg.qr(np.polynomial.legendre.legvander(along, degrees))
    coefficients = basis.T @ factor
    constant, *slopes = energies = row_energies(coefficients)
    sloping = max(slopes[:_HIGHEST_DEGREE]) > STANDS_OUT * energies[_HIGHEST_DEGREE + 1 :].mean()
    raised = constant > _RAISED * (row_energies(factor).sum() - constant) / len(positions)
    steady = mean is not None and abs(basis[:, 0] @ mean) ** 2 > _STEADY * constant
    terms = _HIGHEST_DEGREE + 1 if sloping else int(raised or steady)
    is_line = steady or constant > STANDS_OUT * np.mean(slopes[:_HIGHEST_DEGREE])
    trend = Trend(terms, float(constant) / len(positions) * bool(terms), bool(terms and is_line))
    return factor - basis[:, :terms] @ coefficients[:terms], trend
