"""Periodograms of a record, with and without a window, on one grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.envelopes import hann
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.steering import wrap

_SAMPLES_AT_ONCE = 2**21
_MOST_DRAWN = 4096


@dataclass(frozen=True)
class Spectra:
    """Every spectrum is scaled so that white noise shows its variance."""

    geometry: Geometry

    @cached_property
    def size(self) -> int:
        """G: at least two points to a bin."""
        if self.geometry.whole:
            return 2 * scipy.fft.next_fast_len(max(self.geometry.aperture, 64), real=True)
        return len(self.geometry.grid) // 4

    @cached_property
    def frequencies(self) -> Real:
        """In the order of an FFT, (G,)."""
        return wrap(np.arange(self.size) * (2 * np.pi / self.size))

    @property
    def points_a_bin(self) -> float:
        """A bin is 2π over the length of the record."""
        return self.size / self.geometry.aperture

    @property
    def bin_width(self) -> float:
        """In radians."""
        return 2 * np.pi / self.geometry.aperture

    def point_of(self, frequency: float) -> int:
        """The nearest point of the grid."""
        return round(frequency * self.size / (2 * np.pi)) % self.size

    def around(self, frequency: float, bins: float) -> Integer:
        """The points within so many bins of a frequency."""
        reach = round(bins * self.points_a_bin)
        return (self.point_of(frequency) + np.arange(-reach, reach + 1)) % self.size

    @cached_property
    def taper(self) -> Real:
        """Hann's window, (M,). Its leakage falls by 18 dB an octave, faster than any floor."""
        return hann(self.geometry.positions)

    def of(self, columns: Complex, taper: Real | None = None) -> Real:
        """‖aᴴ(taper ⊙ X)‖² / ‖taper‖². Shapes: (M, n) → (G,)."""
        taper = np.ones(len(columns)) if taper is None else taper
        columns = columns * (taper / np.linalg.norm(taper))[:, None]
        if not self.geometry.whole:
            return self.geometry.power(columns)[::4]
        real, step = np.isrealobj(columns), max(_SAMPLES_AT_ONCE // self.size, 1)
        total = np.zeros(self.size // 2 + 1 if real else self.size)
        for start in range(0, columns.shape[1], step):
            beams = self.transform(columns[:, start : start + step])
            total += (beams.real**2 + beams.imag**2).sum(axis=0)
        return np.concatenate((total, total[-2:0:-1])) if real else total

    def top_of(self, columns: Complex, spectrum: Real) -> float:
        """The frequency at which the `spectrum` of these columns is highest, off the grid too."""
        near, step = self.frequencies[spectrum.argmax()], 2 * np.pi / self.size
        turns = -1j * self.geometry.positions
        top = scipy.optimize.minimize_scalar(
            lambda x: -np.linalg.norm(np.exp((near + x * step) * turns) @ columns), bounds=(-1, 1)
        )
        return float(wrap(near + top.x * step))

    def transform(self, columns: Complex) -> Complex:
        """aᴴx, with each row at its nearest whole position; of real x, for θ ≥ 0 only: (n, ≤ G)."""
        padded = np.zeros((columns.shape[1], self.size), columns.dtype)
        slots = np.rint(self.geometry.positions).astype(int) % self.size
        if self.geometry.whole:
            padded[:, slots] = columns.T
        else:
            np.add.at(padded.T, slots, columns)
        return scipy.fft.rfft(padded) if np.isrealobj(padded) else scipy.fft.fft(padded)

    @cached_property
    def leakages(self) -> tuple[Real, Real]:
        """The most of its height that a line shows at each offset, with the window and without."""
        return self._leakage(self.taper), self._leakage(None)

    def _leakage(self, taper: Real | None) -> Real:
        window = self.of(np.ones((self.geometry.n_sensors, 1)), taper)
        return scipy.ndimage.maximum_filter1d(
            window / window[0], 2 * round(self.points_a_bin) + 1, mode="wrap"
        )

    def drawn(self, spectrum: Real) -> Real:
        """Ascending frequencies and the spectrum, 2 × n; if long, the tops of short runs."""
        order = self.frequencies.argsort()
        places, values = self.frequencies[order], spectrum[order]
        # Near 0 every point is kept, for a logarithmic axis.
        runs = np.clip(np.abs(places) * (self.size / 1000), 1, max(self.size / _MOST_DRAWN, 1))
        starts = np.flatnonzero(np.diff(np.floor(np.cumsum(1 / runs)), prepend=-1))
        means = np.add.reduceat(places, starts) / np.diff(starts, append=self.size)
        return np.array([means, np.maximum.reduceat(values, starts)])
