"""Where the sensors are, and the FFTs that evaluate a spectrum for them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering, wrap

_OVERSAMPLING = 8
_SMALLEST_GRID = 256
_SAMPLES_AT_ONCE = 2**20
_LARGEST_TABLE = 2**20
_TAYLOR_TERMS = 14  # leave under 1e-8 of exp(j·π/2)


@dataclass(frozen=True)
class Geometry:
    """The positions m of the M sensors. Phase is referred to position 0.

    Only whole positions have lags, and `transform`.
    """

    positions: Real

    @cached_property
    def whole(self) -> bool:
        """Whether the sensors lie on a grid."""
        return self.positions.dtype.kind == "i"

    @cached_property
    def distinct(self) -> bool:
        """Whether no two sensors are in one place."""
        return len(np.unique(self.positions)) == len(self.positions)

    @property
    def n_sensors(self) -> int:
        """M."""
        return len(self.positions)

    @cached_property
    def aperture(self) -> int:
        """The length of the uniform array that has all these positions."""
        return int(np.ceil(np.ptp(self.positions))) + 1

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

    def centred(self) -> "Geometry":
        """The same sensors, with the phase referred to their middle."""
        return Geometry(self.positions - round(self.positions.mean()))

    def transform(self, columns: Complex) -> Complex:
        """a(θ)ᴴ x for each column x, on a grid just fine enough for lags. (M, n) → (n, size)."""
        padded = np.zeros((columns.shape[1], _power_of_two(2 * self.aperture - 1)), complex)
        if self.distinct:
            padded[:, self.positions % padded.shape[1]] = columns.T
        else:
            np.add.at(padded.T, self.positions % padded.shape[1], columns)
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

    def power(self, columns: Complex) -> Real:
        """‖a(θ)ᴴ X‖² on `grid`, taken as [0, π) and then [−π, 0). Shapes: (M, n) → (size,)."""
        if self.whole:
            return self.spectrum(self.lag_sums(columns))
        step = max(_SAMPLES_AT_ONCE // len(self.grid), 1)
        total = np.zeros(len(self.grid))
        for start in range(0, columns.shape[1], step):
            beams = self._beams(columns[:, start : start + step])
            total += np.vecdot(beams, beams).real
        return total

    def _beams(self, columns: Complex) -> Complex:
        """a(θ)ᴴ X on `grid`. Many rows go by FFT, with a series in their offsets from a grid."""
        if self.n_sensors * len(self.grid) <= _LARGEST_TABLE:
            return self._table @ columns
        nearest = np.rint(self.positions)
        slots, offsets = nearest.astype(int) % len(self.grid), (self.positions - nearest)[:, None]
        beams, turn = np.zeros((len(self.grid), columns.shape[1]), complex), -1j * wrap(self.grid)
        for term in reversed(range(_TAYLOR_TERMS)):
            padded = np.zeros_like(beams)
            np.add.at(padded, slots, columns * offsets**term)
            beams = np.fft.fft(padded, axis=0) + beams * (turn / (term + 1))[:, None]
        return beams

    @cached_property
    def _table(self) -> Complex:
        return steering(-wrap(self.grid), self.positions)

    def highest_sidelobe(self) -> float:
        """The largest |a(0)ᴴ a(θ)| / M outside the main lobe: 1 is full ambiguity."""
        beam = self.power(np.ones((self.n_sensors, 1)))[: len(self.grid) // 2 + 1]
        rising = np.flatnonzero(np.diff(beam) > 0)
        return float(np.sqrt(beam[rising[0] :].max()) / self.n_sensors) if rising.size else 0.0


def _power_of_two(at_least: int) -> int:
    return 1 << (at_least - 1).bit_length()
