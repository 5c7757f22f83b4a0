"""The trend of a short real record, as a noise that lies in a few polynomials."""

import numpy as np

from mvalse_dist.model.geometry import Geometry
from mvalse_dist.refinement.detection import CLEAR
from mvalse_dist.refinement.noise.beside_lines import NOT_WHITE
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, row_energies

_HIGHEST_DEGREE = 6  # a polynomial of this degree can follow two cycles of a line
_ROWS_A_DEGREE = 6


def trend(geometry: Geometry, sample: Sample) -> Noise | None:
    """White noise under the polynomial that stands out of the record's spectrum, if one does.

    The constant is left to be a line at 0.
    """
    positions, factor = geometry.positions, sample.factor
    along = 2 * (positions - positions.min()) / np.ptp(positions) - 1
    degree = min(_HIGHEST_DEGREE, len(along) // _ROWS_A_DEGREE)
    basis = np.linalg.qr(np.polynomial.legendre.legvander(along, degree)).Q
    level = np.median(geometry.power(factor - basis @ (basis.T @ factor))) / len(along)
    basis = basis[:, 1:]
    heights = row_energies(basis.T @ factor) / (level + sample.rounding)
    if not (terms := 1 + int(np.flatnonzero(heights > CLEAR).max(initial=-1))):
        return None
    shape = np.eye(len(along)) + (basis * heights)[:, :terms] @ basis[:, :terms].T
    return Noise(shape, trend=True, cost=NOT_WHITE + terms)
