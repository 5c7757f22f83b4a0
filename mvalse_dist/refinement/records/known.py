"""Lines at given frequencies. They are steady, pay no price, and make no moves.

To the patches of other lines they are neighbours. After each round they are measured again, all
together and by least squares, so that a faint one is not shrunk towards nothing.
"""

from collections.abc import Sequence

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.records.lines import Fitted, Line, Shape
from mvalse_dist.refinement.records.record import Record
from mvalse_dist.refinement.records.spectrum import Noise, Spectrum

_ROOM = 100  # times its floor: the least energy that a patch allows such a line
_RIDGE = 1e-10  # for frequencies that the record cannot tell apart


class Known:
    """The frequencies are in bins; of real data, not negative."""

    def __init__(self, record: Record, frequencies: Real) -> None:
        (self._axis,), self._record, self._frequencies = record.axes, record, frequencies
        waves = self._axis.waveforms(frequencies[:, None] * np.eye(1, 5), 1)[0][:, 0]
        self._waves = 2 * np.vstack((waves.real, -waves.imag)) if record.real else waves
        self._filters: dict[bool, Complex] = {}

    def measured(
        self, lines: Sequence[Fitted], residual: Complex, spectrum: Spectrum, noise: Noise
    ) -> tuple[list[Fitted], Complex]:
        """The lines once the known ones have taken their share of `residual`, and what is left."""
        record, count = self._record, len(self._frequencies)
        points = record.point(self._frequencies[:, None])
        steep = bool((spectrum.leak > noise.level)[points].any())
        change = self._filter(steep) @ residual.T
        weights = change[:count] + 1j * change[count:] if record.real else change.copy()
        for row, each in zip(weights, (e for e in lines if e.line.known), strict=False):
            row += each.line.energy**0.5 * each.weights[0]
        energies = np.vecdot(weights, weights).real + _ROOM * noise.level[points]
        ends = record.real & (record.wrapped(2 * self._frequencies) == 0)
        known = [
            Fitted(
                Line(energy, (Shape(frequency),), end, known=True),
                row[None] / energy**0.5,
                np.zeros((1, 5)),
                (np.zeros(0, int), np.zeros(0)),
                1.0,
            )
            for energy, frequency, end, row in zip(
                energies.tolist(), self._frequencies.tolist(), ends.tolist(), weights, strict=True
            )
        ]
        return [e for e in lines if not e.line.known] + known, residual - change.T @ self._waves

    def _filter(self, tapered: bool) -> Complex:
        if tapered not in self._filters:
            beams = self._waves.conj() * self._axis.weights * (self._axis.taper if tapered else 1)
            gram = beams @ self._waves.T + _RIDGE * np.eye(len(beams))
            self._filters[tapered] = np.linalg.solve(gram, beams)
        return self._filters[tapered]
