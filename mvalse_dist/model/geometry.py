"""Where the sensors are, and the FFTs that evaluate a spectrum for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Real

_OVERSAMPLING = 8
_SMALLEST_GRID = 256
_SAMPLES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Geometry:
    """Distinct integer positions m of the M sensors. Phase is referred to position 0."""

    positions: Integer

    @property
    def n_sensors(self) -> int:
        """M."""
        return len(self.positions)

    @cached_property
    def aperture(self) -> int:
        """The length of the uniform array that has all these positions."""
        return int(np.ptp(self.positions)) + 1

    @cached_property
    def spread(self) -> float:
        """The variance of the positions: how fast a(θ) turns with θ."""
        return float(self.positions.var())

    @cached_property
    def bin_width(self) -> float:
        """The resolution of a beamformer; 2π/M for a uniform array."""
        return float(2 * np.pi / np.sqrt(12 * self.spread + 1))

    @cached_property
    def grid(self) -> Real:
        """Equally spaced frequencies in [0, 2π), at least eight to a bin."""
        size = max(_power_of_two(_OVERSAMPLING * self.aperture), _SMALLEST_GRID)
        return np.arange(size) * (2 * np.pi / size)

    @cached_property
    def pairs_per_lag(self) -> Real:
        """How many pairs of sensors are t = 0 … aperture − 1 apart."""
        return np.rint(self.lag_sums(np.ones((self.n_sensors, 1))).real)

    def centred(self) -> "Geometry":
        """The same sensors, with the phase referred to their middle."""
        return Geometry(self.positions - round(self.positions.mean()))

    def transform(self, columns: Complex) -> Complex:
        """a(θ)ᴴ x for each column x, on a grid just fine enough for lags. (M, n) → (n, size)."""
        padded = np.zeros((columns.shape[1], _power_of_two(2 * self.aperture - 1)), complex)
        padded[:, self.positions % padded.shape[1]] = columns.T
        return np.fft.fft(padded)

    def periodogram(self, columns: Complex) -> Real:
        """‖a(θ)ᴴ X‖² on the grid of `transform`. Shapes: (M, n) → (size,)."""
        step = max(_SAMPLES_AT_ONCE // self.aperture, 1)
        total = np.zeros(_power_of_two(2 * self.aperture - 1))
        for start in range(0, columns.shape[1], step):
            total += (np.abs(self.transform(columns[:, start : start + step])) ** 2).sum(axis=0)
        return total

    def lags_of(self, periodogram: Real) -> Complex:
        """The lag sums that give this periodogram. Shapes: (size,) → (aperture,)."""
        return np.fft.ihfft(periodogram)[: self.aperture]

    def lag_sums(self, columns: Complex) -> Complex:
        """The sums of (X Xᴴ)[k, l] over m_k − m_l = t; the paper's M·γ_t. (M, n) → (aperture,)."""
        return self.lags_of(self.periodogram(columns))

    def spectrum(self, lag_sums: Complex) -> Real:
        """‖a(θ)ᴴ X‖² on `grid`, from the lag sums of X."""
        return np.fft.hfft(lag_sums, len(self.grid))

    def highest_sidelobe(self) -> float:
        """The largest |a(0)ᴴ a(θ)| / M outside the main lobe: 1 is full ambiguity."""
        beam = self.spectrum(self.pairs_per_lag)[: len(self.grid) // 2 + 1]
        rising = np.flatnonzero(np.diff(beam) > 0)
        return float(np.sqrt(beam[rising[0] :].max()) / self.n_sensors) if rising.size else 0.0


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()
