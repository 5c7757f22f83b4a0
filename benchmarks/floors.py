"""Tones on coloured floors, and broad lines."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from benchmarks.faults import apart, loud_and_faint
from benchmarks.scenes import gaussian
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering, wrap

_LONGER = 8  # the noise is cut from a circle so many times its length
_SCORES = np.array([4.0, 6, 9, 30])


@dataclass(frozen=True)
class Floor:
    """Stationary noise of M samples, by its spectrum on a fine grid."""

    spectrum: Real

    @property
    def size(self) -> int:
        """M."""
        return len(self.spectrum) // _LONGER

    def at(self, frequencies: Real) -> Real:
        """The variance of the white noise that has this density."""
        points = np.rint(frequencies * len(self.spectrum) / (2 * np.pi)).astype(int)
        return self.spectrum.take(points, mode="wrap")

    def snapshots(self, rng: Generator, count: int, real: bool) -> Complex:
        """M × L."""
        if count > self.size:
            lags = np.subtract.outer(range(self.size), range(self.size))
            covariance = np.fft.ifft(self.spectrum)[lags]
            root = np.linalg.cholesky(covariance.real if real else covariance)
            return root @ (
                rng.standard_normal((self.size, count)) if real else gaussian(rng, self.size, count)
            )
        white = gaussian(rng, count, len(self.spectrum)) * np.sqrt(self.spectrum)
        noise = np.fft.ifft(white, norm="ortho")[:, : self.size].T
        return noise.real * 2**0.5 if real else noise


def random_floor(rng: Generator, size: int) -> Floor:
    """Spanning up to 80 dB: a power of 1/f, or an autoregression with one broad peak or two."""
    grid = np.abs(wrap(np.arange(size * _LONGER) * (2 * np.pi / (size * _LONGER))))
    span, kind = 10 ** rng.uniform(2, 8), rng.integers(3)
    if kind == 0:
        return Floor(
            (np.maximum(grid, np.pi / size) / np.pi) ** -min(np.log(span) / np.log(size), 3)
        )
    # Poles stay a few bins from the circle, since a sharper resonance is a line.
    order = int(rng.integers(2, 5))
    radius = min((span ** (0.5 / order) - 1) / (span ** (0.5 / order) + 1), 1 - 30 / size, 0.97)
    turn = np.exp(1j * rng.uniform(0.3, 2.8))
    poles = [radius] * order if kind == 1 else [radius * turn, radius / turn, 0.8 * radius]
    spectrum = np.abs(np.polyval(np.poly(poles), np.exp(1j * grid))) ** -2.0
    return Floor(spectrum / spectrum.min())


def heights(count: int) -> Real:
    """Energies over the floor that are about as hard to find at any L."""
    return _SCORES / count**0.5 + _SCORES**2 / (3 * count)


def tones_on(
    floor: Floor, rng: Generator, count: int, real: bool, heights: Real
) -> tuple[Complex, Real]:
    """Tones of random phase whose energies are `heights` times the floor under them."""
    size = floor.size
    frequencies = 0.2 + (apart(rng, len(heights), size, 16) + np.pi) * (np.pi - 0.4) / (2 * np.pi)
    weights = np.exp(2j * np.pi * rng.random((len(heights), count)))
    amplitudes = np.sqrt(heights * floor.at(frequencies) / size)
    signal = steering(np.arange(size), frequencies) * amplitudes @ weights
    return 2 * signal.real if real else signal, frequencies


def ring_down(rng: Generator) -> tuple[Complex, Real, Real]:
    """One decay of 0.5 to 5 nepers that starts 30 dB over the noise; its frequency and width."""
    size, count = int(2 ** rng.uniform(5, 10)), int(rng.choice([1, 1, 4, 50]))
    decay, frequency = rng.uniform(0.5, 5) / size, rng.uniform(-3, 3)
    signal = np.outer(
        np.exp((1j * frequency - decay) * np.arange(size)), np.exp(2j * np.pi * rng.random(count))
    )
    return (
        10**1.5 * signal + gaussian(rng, size, count),
        np.array([frequency]),
        np.array([2 * decay]),
    )


def spread_sources(
    rng: Generator, count: int, size: int | None = None
) -> tuple[Complex, Real, Real]:
    """The covariance of loud and faint sources, spread normally or evenly; frequencies, widths.

    The standard deviation of each spread is 0.05 to 0.3 bin.
    """
    base = loud_and_faint(rng, size)
    size, even = len(base.positions), rng.random() < 0.5
    lags = np.subtract.outer(base.positions, base.positions)[..., None]
    spreads = rng.uniform(0.05, 0.3, len(base.frequencies)) * 2 * np.pi / size
    fading = (
        np.sinc(3**0.5 * spreads * lags / np.pi) if even else np.exp(-((spreads * lags) ** 2) / 2)
    )
    covariance = (fading * np.exp(1j * lags * base.frequencies)) @ base.mixing.diagonal() ** 2
    truth = replace(
        base, mixing=0 * base.mixing, noise=np.linalg.cholesky(covariance + np.eye(size))
    )
    return (
        truth.covariance(rng, count),
        base.frequencies,
        spreads * np.sqrt(12 if even else 8 * np.log(2)),
    )
