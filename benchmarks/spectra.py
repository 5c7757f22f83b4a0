"""The plain ways to find the tones of a record: peaks of a spectrum, and prewhitening."""

from collections.abc import Callable

import numpy as np
import scipy

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import wrap

_MEDIAN_BINS = 51
_FINER = 8  # points of a grid in each bin
_TICKS = 4  # of the grid that uneven times are spread on, in each step
_MOST_LINES = 100
_PATIENCE = 5  # peaks in a row that are not significant


def spectral_peaks(data: Complex, positions: Real, length: int) -> tuple[Real, Real]:
    """The peaks of SciPy's Welch spectrum, and their heights in dB over its running median.

    Segments of `length` have Hann's window, overlap by half and lose their linear trend. Missing
    samples are interpolated, and a parabola places each peak between the bins.
    """
    even = np.interp(np.arange(positions[0], positions[-1] + 0.5), positions, data)
    length = min(length, len(even))
    _, power = scipy.signal.welch(even, nperseg=length, detrend="linear", return_onesided=False)
    level = 10 * np.log10(power + 1e-300)
    before, after = np.roll(level, 1), np.roll(level, -1)
    bins = np.flatnonzero((level > before) & (level >= after))
    shifts = (before - after)[bins] / (2 * (before - 2 * level + after)[bins])
    floor = scipy.ndimage.median_filter(level, min(_MEDIAN_BINS, length // 2), mode="wrap")
    return wrap((bins + shifts) * 2 * np.pi / length), (level - floor)[bins]


def prewhiten(data: Complex, positions: Real, threshold: float = 4) -> Real:
    """After a parabola, fit and subtract the highest significant peak until none is left.

    A peak is significant if its amplitude is `threshold` times the mean of what is left around it.
    """
    times = positions - positions[0]
    real, size = np.isrealobj(data), _FINER * scipy.fft.next_fast_len(int(times[-1]) + 1)
    transform, step = _transform(times, size), 2 * np.pi / size
    trend = np.vander(times / times[-1], 3)
    residual, misses = data - trend @ np.linalg.lstsq(trend, data)[0], 0
    found: list[tuple[float, int, float]] = []  # frequency, place on the grid and amplitude
    amplitudes = np.abs(transform(residual))
    needed = threshold * _mean_around(amplitudes)
    while len(found) < _MOST_LINES and misses < _PATIENCE:
        peaks = (amplitudes > np.roll(amplitudes, 1)) & (amplitudes >= np.roll(amplitudes, -1))
        # A peak's own sidelobes may hide it, so the highest is tried even if none stands out.
        clear = peaks & (amplitudes > needed)
        top = int((amplitudes * (clear if clear.any() else peaks)).argmax())
        before, at, after = amplitudes.take([top - 1, top, top + 1], mode="wrap")
        frequency = float(wrap(step * (top + (before - after) / (2 * (before - 2 * at + after)))))
        # The wave's slope is fitted with it, as a step of least squares on the frequency would.
        waves = np.exp(1j * frequency * times)[:, None] * trend[:, 1:]
        waves = np.hstack((waves.real, waves.imag)) if real else waves
        residual = residual - waves @ np.linalg.lstsq(waves, residual)[0]
        amplitudes = np.abs(transform(residual))
        needed = threshold * _mean_around(amplitudes)
        misses = 0 if at > needed[top] else misses + 1
        found.append((abs(frequency) if real else frequency, top, at))
    return np.array([frequency for frequency, top, at in found if at > needed[top]])


def _mean_around(amplitudes: Real) -> Real:
    """That of Rayleigh's distribution, from a running median."""
    medians = scipy.ndimage.median_filter(amplitudes[::_FINER], _MEDIAN_BINS, mode="wrap")
    return 1.064 * medians.repeat(_FINER)


def _transform(times: Real, size: int) -> Callable[[Complex], Complex]:
    """The Fourier transform of samples at these times, on `size` frequencies round the circle.

    An uneven sample is shared between its two neighbours on a finer grid, which is good to 5%.
    """
    ticks = _TICKS if (times % 1).any() else 1
    whole, part = np.divmod(times * ticks, 1)
    wanted = scipy.fft.ifftshift(np.arange(size) - size // 2)

    def transform(values: Complex) -> Complex:
        grid = np.zeros(size * ticks, values.dtype)
        np.add.at(grid, whole.astype(int), values * (1 - part))
        np.add.at(grid, whole.astype(int) + 1, values * part)
        return scipy.fft.fft(grid)[wanted]

    return transform
