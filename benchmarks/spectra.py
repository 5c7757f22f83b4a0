"""The plain ways to find the tones of a record: peaks of a spectrum, and prewhitening."""

from collections.abc import Callable

import numpy as np
import scipy

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import wrap

_MEDIAN_BINS = 51
_FINER = 8  # points of a grid in each bin
_SIGNIFICANT = 4  # the usual rule of prewhitening, for an amplitude over the mean of those around
_MOST_LINES = 100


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


def prewhiten(data: Complex, positions: Real) -> Real:
    """Fit and subtract the highest significant peak until none is left, after a parabola."""
    times = positions - positions[0]
    real, size = np.isrealobj(data), _FINER * scipy.fft.next_fast_len(int(times[-1]) + 1)
    transform, step = _transform(times, size), 2 * np.pi / size
    trend = np.vander(times / times[-1], 3)
    residual, found = data - trend @ np.linalg.lstsq(trend, data)[0], list[float]()
    while len(found) < _MOST_LINES:
        amplitudes = np.abs(transform(residual))
        around = scipy.ndimage.median_filter(amplitudes[::_FINER], _MEDIAN_BINS, mode="wrap")
        mean = 1.064 * around.repeat(_FINER)  # of Rayleigh's distribution, from its median
        peaks = (amplitudes > np.roll(amplitudes, 1)) & (amplitudes >= np.roll(amplitudes, -1))
        if not (peaks := peaks & (amplitudes > _SIGNIFICANT * mean)).any():
            break
        top = int((amplitudes * peaks).argmax())
        before, at, after = amplitudes.take([top - 1, top, top + 1], mode="wrap")
        frequency = float(wrap(step * (top + (before - after) / (2 * (before - 2 * at + after)))))
        # The wave's slope is fitted with it, as a step of least squares on the frequency would.
        waves = np.exp(1j * frequency * times)[:, None] * trend[:, 1:]
        waves = np.hstack((waves.real, waves.imag)) if real else waves
        residual = residual - waves @ np.linalg.lstsq(waves, residual)[0]
        found.append(abs(frequency) if real else frequency)
    return np.array(found)


def _transform(times: Real, size: int) -> Callable[[Complex], Complex]:
    """The Fourier transform of samples at these times, on `size` frequencies round the circle."""
    if (times % 1).any():
        matrix = np.exp(-1j * np.outer(wrap(np.arange(size) * 2 * np.pi / size), times))
        return lambda values: matrix @ values

    def on_the_grid(values: Complex) -> Complex:
        filled = np.zeros(size, values.dtype)
        filled[times.astype(int)] = values
        return scipy.fft.fft(filled)

    return on_the_grid
