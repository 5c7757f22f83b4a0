"""How the level of a record changes along it: its noise, its onset, and a loud start."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.envelopes import hann
from mvalse_dist.refinement.catalogue import Entry
from mvalse_dist.refinement.detection import CLEAR
from mvalse_dist.refinement.records.spectra import Spectra
from mvalse_dist.refinement.sample import Sample, row_energies

LOUDER = 4  # times the power before it, after an onset
_EARLY = 0.02  # of the record; an onset before that is its start
_QUIET = 2  # times the energy of the rest of the record, at which a decay has ended
_LONG_BLOCKS = 5  # in which even the lines of a decay are narrow
_SHORT_ROWS, _MOST_BLOCKS = 32, 32
_BY_CHANCE = 3  # standard deviations


@dataclass(frozen=True)
class Levels:
    """The level of the noise, from the spectra of blocks of rows.

    They are compared by the median over frequency, which no few lines can move.
    """

    spectra: Spectra
    record: Complex  # (M, r)
    sample: Sample

    @cached_property
    def swell(self) -> float:
        """The noise of the whole record over that of its middle, which the floor shows; ≥ 1."""
        levels = _compared(self._powers(_LONG_BLOCKS).sum(axis=2))
        ratio = float(levels.mean() / np.average(levels, weights=self._weights(_LONG_BLOCKS)))
        values = self.sample.n_snapshots * len(self.record)
        return ratio if np.log(ratio) > _BY_CHANCE / values**0.5 else 1.0

    @cached_property
    def worth(self) -> float:
        """The snapshots that these are worth, where some are louder than others."""
        (size, columns), count = self.record.shape, self.sample.n_snapshots
        if not 1 < columns == count < size:  # the columns are then no snapshots
            return count
        levels = _compared(self._powers(_LONG_BLOCKS).sum(axis=0).T)
        return max(count / _unevenness(levels, size / 2), 1)

    def explains(self, line: Entry, false_alarm: float) -> bool:
        """Noise that is brief has broad peaks, in which a line gathers several bins as one."""
        if not line.width:
            return False
        bins = min(self._speckle(not line.envelope), np.pi * line.width / self.spectra.bin_width)
        count = self.sample.n_snapshots
        # The floor under such peaks is known only within a factor of 2.
        chance = scipy.special.gammaincc(count, count * (1 + line.height / max(bins, 1) / 2))
        return bool(bins > 1 and chance * self.spectra.geometry.aperture > false_alarm)

    def _speckle(self, tapered: bool) -> float:
        """The bins that rise and fall together, since the noise is brief; ≥ 1."""
        levels = self._short_levels
        weights = self._weights(len(levels)) if tapered else np.ones(len(levels))
        values = self.sample.n_snapshots * len(self.record) / len(levels) / 2
        return max(_unevenness(levels * weights, values) / _unevenness(weights, np.inf), 1)

    @cached_property
    def _short_levels(self) -> Real:
        blocks = int(np.clip(len(self.record) // _SHORT_ROWS, 2, _MOST_BLOCKS))
        return _compared(self._powers(blocks).sum(axis=2))

    def _rows(self, blocks: int) -> Integer:
        order = self.spectra.geometry.positions.argsort()
        return order[: len(order) - len(order) % blocks].reshape(blocks, -1)

    def _weights(self, blocks: int) -> Real:
        return (self.spectra.taper[self._rows(blocks)] ** 2).mean(axis=1)

    def _powers(self, blocks: int) -> Real:
        """(blocks, frequencies, r)."""
        rows = self._rows(blocks)
        tapered = self.record[rows] * hann(np.arange(rows.shape[1]))[:, None]
        beams = (scipy.fft.rfft if self.sample.real else scipy.fft.fft)(tapered, axis=1)
        return beams.real**2 + beams.imag**2 + self.sample.rounding


def _compared(powers: Real) -> Real:
    """The level of each spectrum among the others. Shapes: (n, frequencies) → (n,)."""
    logs = np.log(powers)
    return np.exp(np.median(logs - logs.mean(axis=0), axis=1))


def _unevenness(levels: Real, values: float) -> float:
    """The mean square over the squared mean, less what chance gives levels of so many values."""
    by_chance = np.exp(4 / values * (1 + _BY_CHANCE * np.sqrt(2 / len(levels))))
    return max(float(np.mean(levels**2) / levels.mean() ** 2 / by_chance), 1)


def onset(record: Complex, shortest: int) -> int:
    """The row at which the level jumps, as seismologists pick it; 0 if there is none."""
    energies, window = row_energies(record), shortest // 4
    loudest = int(np.convolve(energies, np.ones(window), "valid").argmax()) + window
    sums, counts = np.cumsum(energies[:loudest] + 1e-12 * energies.mean()), np.arange(1, loudest)
    before, after = sums[:-1] / counts, (sums[-1] - sums[:-1]) / counts[::-1]
    first = int((counts * np.log(before) + counts[::-1] * np.log(after)).argmin()) + 1
    if not _EARLY * len(record) < first <= len(record) - shortest:
        return 0
    level = np.median(energies[first : first + window])  # which passes over a click
    return first * _is_jump(float(level), record[:first], first)


def loud_start(record: Complex, shortest: int) -> int:
    """The number of rows at the start that hold all its loud part; 0 if it has none."""
    energies, quarter = row_energies(record), len(record) // 4
    # That ends where the energy that it has over the rest stops growing.
    end = int(np.cumsum(energies - _QUIET * energies[quarter:].mean()).argmax()) + 1
    length = max(min(2 * end, quarter), shortest)
    if max(end, length) > quarter:
        return 0
    return length * _is_jump(float(energies[:end].mean()), record[length:], end)


def _is_jump(level: float, quiet: Complex, rows: int) -> bool:
    """Whether a level is further over that of the quiet rows than so many of them would stray.

    Slow noise strays far, since its rows are worth few independent ones.
    """
    quiet = quiet - quiet.mean(axis=0)
    energy = float(np.linalg.norm(quiet)) ** 2 + 1e-30 * level + 1e-300
    likeness = abs(np.vdot(quiet[1:], quiet[:-1]) / energy) ** 2
    values = max(rows * (1 - likeness) / (1 + likeness), 2)
    return bool(level * len(quiet) / energy > max(LOUDER, np.exp(CLEAR / values)))
