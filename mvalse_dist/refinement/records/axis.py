"""One axis of a record: its Fourier bins, and how a line shows in a run of them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model import shape
from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.shape import DECAY, FREQUENCY, SWEEP

_TAYLOR_TERMS = 10  # leave under 1e-7 of exp(j·π/4)
RAMP = 1 / 6  # of the samples, at each end of the taper
_UNSEEN = 0.02  # of the mean density of samples: under this, gaps hide a combination of bins


class Axis:
    """Frequencies are counted in bins, which are cycles over the `span` of the positions."""

    def __init__(self, positions: Real, entire: bool = False, errors: Real | None = None) -> None:
        self.entire = entire  # whether every patch holds all its bins, around 0
        self.times = positions - positions.min()
        self.x, self.span = shape.along(positions)
        self.whole = positions.dtype.kind == "i"
        self.period = self.span if self.whole else 2 * self.span  # of the grid, in bins
        self.gapless = self.whole and np.array_equal(np.sort(self.times), np.arange(self.span))
        # A sample with a small error counts as several in one place, and one with a large as a gap.
        self.weights = np.ones(len(positions)) if errors is None else (errors.min() / errors) ** 2
        self.weights /= self.weights.mean()
        self.gapless &= errors is None
        self.grid = np.fft.fftfreq(2 * self.period, 1 / self.period)  # every half bin
        self._windows: dict[int, Window] = {}

    def transform(self, values: Complex) -> Complex:
        """aᴴy / √M on the grid. Shapes: (…, M) → (…, G)."""
        steps = self.period // self.span
        slots = np.rint(self.times * steps).astype(int)
        # Uneven times are a series in their offsets from the nearest slot.
        offsets, turn = self.times - slots / steps, -2j * np.pi * self.grid / self.span
        values, total = values / len(slots) ** 0.5, np.zeros(())
        for term in reversed(range(1 if self.whole else _TAYLOR_TERMS)):
            padded = np.zeros((*values.shape[:-1], len(self.grid)), values.dtype)
            if self.gapless:
                padded[..., slots] = values
            else:
                np.add.at(padded.T, slots, (values * (self.weights * offsets**term)).T)
            part = scipy.fft.fft(padded, overwrite_x=True)
            total = part if self.whole else part + total * (turn / (term + 1))
        return total

    @cached_property
    def taper(self) -> Real:
        """A window of power 1. It keeps a loud part of the floor out of a quiet one."""
        along = (self.times.argsort().argsort() + 0.5) / len(self.times)
        window = np.sin(np.pi / 2 * np.minimum(np.minimum(along, 1 - along) / RAMP, 1)) ** 2
        return window / np.sqrt(np.mean(self.weights * window**2))

    @cached_property
    def response(self) -> Complex:
        """Of a pure line, at each offset on the grid; 1 at its own frequency, (G,)."""
        return self.transform(np.ones(len(self.x))) / len(self.x) ** 0.5

    @cached_property
    def density(self) -> float:
        """The independent values to a bin: under 1 where gaps or uneven times mix the bins."""
        bins = self.point(np.arange(self.span) - self.span // 2)
        return float(1 / _squared(self.response[bins]).sum())

    def point(self, frequencies: Real) -> Integer:
        """The nearest points of the grid."""
        return np.rint(2 * frequencies).astype(int) % len(self.grid)

    def waveforms(self, shapes: Real, rank: int) -> tuple[Complex, Real]:
        """As `Window.responses`, but at each sample, and with nothing for the rest."""
        turns = 2 * np.pi * shapes[:, FREQUENCY, None] / self.span
        if self.whole and self.span < 4 * len(self.x):
            # A complex exponential is dear, and whole times need only two short tables of them.
            steps = np.arange(size := math.isqrt(self.span) + 1)
            coarse, fine = (np.exp(1j * turns * each) for each in (size * steps, steps))
            waves = (coarse[..., None] * fine[:, None]).reshape(-1, size**2)[:, self.times]
        else:
            waves = np.exp(1j * turns * self.times)
        swept = shapes[:, SWEEP] != 0
        waves[swept] *= np.exp(1j * shape.bend(shapes[swept], self.x))
        waves = (waves * (shape.magnitude(shapes, self.x) / len(self.x) ** 0.5))[:, None]
        return waves * shape.modes(shapes, self.x) if rank > 1 else waves, np.zeros((1, 1))

    def window(self, half: int) -> "Window":
        """The bins within `half` of a centre, or all if there are fewer."""
        return self._windows.setdefault(half, Window(self, min(2 * half + 1, self.period)))


@dataclass(frozen=True)
class Window:
    """n neighbouring bins. A line's share of them is computed from about 2n times alone."""

    axis: Axis
    size: int

    @cached_property
    def bins(self) -> Integer:
        """Their offsets from the centre, (n,)."""
        return np.arange(self.size) - self.size // 2

    @cached_property
    def whitener(self) -> Complex:
        """Gaps make the noise of neighbouring bins correlated, and this undoes it, (n, n)."""
        mixing = self._waves.T @ self._waves.conj() if self.axis.entire else self._mixing(self.bins)
        values, vectors = np.linalg.eigh(mixing)
        return (vectors / np.sqrt(np.maximum(values, _UNSEEN))) @ vectors.conj().T

    @cached_property
    def from_samples(self) -> Complex:
        """The matrix that takes samples to these bins around 0, whitened, (M, n)."""
        return self.seen(self._waves)

    def seen(self, bins: Complex) -> Complex:
        """Bins of the data, whitened. Shapes: (…, n) → (…, n)."""
        return bins if self.axis.gapless else bins @ self.whitener.T

    def responses(self, shapes: Real, rank: int) -> tuple[Complex, Real]:
        """V and d, with V Vᴴ + diag(d) the covariance of each line here at an energy of 1.

        Frequencies are from the centre. Shapes: (K, 5) → (K, rank, n), (K, n).
        """
        x, bins, span, random = self._x, self._sources, self.axis.span, shape.is_random(shapes)
        size, frequencies = len(x), shapes[:, FREQUENCY, None]
        times = 2 * np.pi * (x + 0.5 - 0.5 / span)
        waves = shape.envelope(shapes, x, frequencies * times) / size
        columns = np.zeros((len(shapes), rank, len(bins)), complex)
        rest = np.zeros((len(shapes), len(bins)))
        columns[~random, 0] = scipy.fft.fft(waves[~random])[:, bins]
        if random.any():
            waves, some = waves[random], shapes[random]
            columns[random] = found = scipy.fft.fft(waves[:, None] * shape.modes(some, x))[
                ..., bins
            ]
            lags = scipy.fft.ihfft(_squared(scipy.fft.fft(waves, 2 * size)))[:, :size]
            lags *= shape.coherence(some, np.arange(size) / size)
            whole = 2 * scipy.fft.fft(lags)[:, bins].real - lags[:, :1].real
            rest[random] = np.maximum(whole - _squared(found).sum(axis=1), 0)
        # So few times alias a line's tails otherwise than the record's own do.
        square = (1j * np.pi * (frequencies - bins) - shapes[:, DECAY, None] / 2) ** 2
        ratio = _sinhc(square / size**2) / _sinhc(square * (self.axis.whole / span**2))
        columns *= (ratio * np.exp(-1j * bins * times[0]))[:, None]
        rest *= _squared(ratio)
        if self.axis.gapless:
            return columns, rest
        mixed = columns.reshape(-1, len(bins)) @ self._through_gaps
        return mixed.reshape(-1, rank, self.size), rest[:, self.bins - bins[0]]

    @cached_property
    def _waves(self) -> Complex:
        turns = np.outer(self.axis.times, self.bins) / self.axis.span
        return np.exp(-2j * np.pi * turns) / len(turns) ** 0.5

    @cached_property
    def _x(self) -> Real:
        size = min(2 * self.size - 2, self.axis.span) if self.axis.whole else 2 * self.size - 2
        return (np.arange(size) + 0.5) / size - 0.5

    @cached_property
    def _sources(self) -> Integer:
        """The bins of a gapless record from which these are made."""
        return self.bins if self.axis.gapless else np.arange(len(self._x)) - len(self._x) // 2

    @cached_property
    def _through_gaps(self) -> Complex:
        return self.seen(self._mixing(self._sources).T)

    def _mixing(self, sources: Integer) -> Complex:
        return self.axis.response[self.axis.point(self.bins[:, None] - sources)]


def _squared(values: Complex) -> Real:
    return values.real**2 + values.imag**2


def _sinhc(square: Complex) -> Complex:
    """sinh(z) / z from z², for |z| up to about 2."""
    return 1 + square * (1 / 6 + square * (1 / 120 + square / 5040))
