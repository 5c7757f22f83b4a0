"""Faults of the snapshots: oversampling, offsets, glitches and impulsive noise."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import fft

from benchmarks.scenes import gaussian
from benchmarks.tables import Row, generators, percent
from mvalse_dist import covariance, fit
from mvalse_dist.baselines import root_music_covariance
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import distance, steering

DECIBELS = np.array([10, -5, -15, -20])


def low_pass(values: Complex, band: float) -> Complex:
    """Each row with only this share of the band left, at the same power."""
    kept = np.abs(np.fft.fftfreq(values.shape[1])) <= band / 2
    return fft.ifft(fft.fft(values) * kept) / band**0.5


def _lines(rng: Generator, n_sensors: int, order: int) -> Real:
    """Two bins or more apart; on 8 to 11 sensors, where four hardly have room, one and a half."""
    least = (2 if n_sensors >= 12 else 1.5) * 2 * np.pi / n_sensors
    gaps = least + (2 * np.pi - order * least) * rng.dirichlet(np.ones(order))
    return rng.permutation(rng.uniform(0, 2 * np.pi) + gaps.cumsum())


def faulty(rng: Generator, fault: str, count: int) -> tuple[Complex, Real]:
    """Snapshots with a fault of random size, and their lines."""
    size = int(rng.integers(8, 33))
    truth = _lines(rng, size, len(DECIBELS))
    band = rng.uniform(0.1, 0.5) if fault == "Oversampling" else 1
    count = fft.next_fast_len(int(count / band))  # so that they are worth as many independent ones
    signal = steering(np.arange(size), truth) * 10 ** (DECIBELS / 20) @ gaussian(rng, 4, count)
    noise = gaussian(rng, size, count)
    if fault == "Offsets":
        noise += 10 ** rng.uniform(-0.5, 1) * gaussian(rng, size, 1)
    elif fault == "Glitches":
        places = rng.choice(count, rng.integers(1, 11), replace=False)
        noise[:, places] += 10 ** rng.uniform(2, 3) * gaussian(rng, size, len(places))
    elif fault == "Impulsive noise":
        freedom = rng.uniform(2.5, 5)
        noise *= np.sqrt((freedom - 2) / rng.chisquare(freedom, count))
    data = (signal + noise).astype(np.complex64)
    return low_pass(data, band) if band < 1 else data, truth


def right(found: Real, truth: Real, n_sensors: int) -> bool:
    """All lines, each within half a bin, and no other."""
    gaps = distance(truth[:, None], found).min(axis=1, initial=np.pi)
    return len(found) == len(truth) and bool((gaps < np.pi / n_sensors).all())


def table(trials: int) -> Iterator[Row]:
    yield f"Right, of {trials} scenes", "`fit`", "`robust=True`", "Root-MUSIC"
    for fault in "Oversampling", "Offsets", "Glitches", "Impulsive noise":
        outcomes = []
        for rng in generators(fault, trials):
            data, truth = faulty(rng, fault, 20_000)
            kept = covariance(data)
            music = root_music_covariance(kept.matrix, kept.n_snapshots)
            found = fit(kept), fit(data, robust=True), music
            outcomes.append([right(each.frequencies, truth, len(data)) for each in found])
        yield fault, *(percent(each, 0) for each in zip(*outcomes, strict=True))
