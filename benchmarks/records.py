"""Random records of tones on a floor, and the methods that are compared on them."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial

import numpy as np
from numpy.random import Generator

from benchmarks import floors, mixed, spectra
from benchmarks.faults import apart
from benchmarks.mixed import Found, Trial
from benchmarks.scenes import gaussian
from benchmarks.tables import Row, generators
from mvalse_dist import fit
from mvalse_dist.model.arrays import Complex, Real

PLAIN, EMPTY, COLOURED, TREND = "none of these", "no tone", "a coloured floor", "a trend"
CLOSE, CROWDED, GAPS, UNEVEN = "a close pair", "15 to 30 tones", "gaps", "uneven times"
DECAY, SWEEP, WANDER = "a decaying tone", "a sweeping tone", "a wandering tone"
CHANCES = {EMPTY: 0.1, COLOURED: 0.4, TREND: 0.2, CLOSE: 0.2, CROWDED: 0.1}
CHANCES |= {DECAY: 0.15, SWEEP: 0.15, WANDER: 0.15, GAPS: 0.15, UNEVEN: 0.1}
_SLOW_BINS = 4  # lines under so many cycles a record stand for the trend, and are not judged
Record = tuple[Complex, Real]  # the samples and their positions


def _traits(rng: Generator) -> set[str]:
    traits = {trait for trait, chance in CHANCES.items() if rng.random() < chance}
    if EMPTY in traits:
        traits &= {EMPTY, COLOURED, TREND, GAPS, UNEVEN}
    if UNEVEN in traits:  # the floors are drawn on a grid
        traits -= {COLOURED, GAPS, CROWDED}
    return traits


def _positions(rng: Generator, size: int, traits: set[str]) -> Real:
    if UNEVEN in traits:
        return np.r_[0, np.sort(rng.uniform(0, size - 1, size - 2)), size - 1]
    kept = np.ones(size, bool)
    for _ in range(rng.integers(1, 4) * (GAPS in traits)):
        start = int(rng.uniform(0.05, 0.85) * size)
        kept[start : start + int(rng.uniform(0.02, 0.1) * size)] = False
    return np.flatnonzero(kept).astype(float)


def _envelope(rng: Generator, trait: str, along: Real) -> tuple[Complex, float]:
    """Of mean square 1, and how many bins its spectrum reaches to either side."""
    if trait == DECAY:
        envelope, bins = np.exp(-rng.uniform(1, 6) * along), 1.0
    elif trait == SWEEP:
        bins = rng.uniform(0.5, 2.5)
        envelope = np.exp(2j * np.pi * bins * (along - 0.5) ** 2)
    else:
        bins = rng.uniform(0.25, 1.5)
        steps = np.sqrt(4 * np.pi * bins * np.diff(along, prepend=0))
        envelope = np.exp(1j * np.cumsum(steps * rng.standard_normal(len(along))))
    return envelope / np.sqrt(np.mean(np.abs(envelope) ** 2)), bins


def draw(rng: Generator) -> Trial:
    """256 to 8,192 samples, two in three of them real, with tones 16 to 50 dB over the floor."""
    traits, real = _traits(rng), rng.random() < 2 / 3
    octaves = (8, 9) if UNEVEN in traits else (11, 13) if CROWDED in traits else (8, 13)
    size = round(2 ** rng.uniform(*octaves))
    positions, width = _positions(rng, size, traits), 2 * np.pi / size
    along, shaped = positions / size, [each for each in (DECAY, SWEEP, WANDER) if each in traits]

    least = max(len(shaped) + 2 * (CLOSE in traits), 1)
    order = int(rng.integers(15, 31) if CROWDED in traits else rng.integers(least, 7))
    order *= EMPTY not in traits
    # The tones fill 0.2 to 2.9 rad, ten bins or more apart.
    frequencies = 0.2 + (apart(rng, order, size, 24) + np.pi) * 2.7 / (2 * np.pi)
    levels, reach = rng.uniform(16, 50, order), np.full(order, width)
    if CLOSE in traits:
        frequencies[1] = frequencies[0] + rng.uniform(1.5, 3) * width
        levels[:2] = rng.uniform(26, 44) + rng.uniform(-5, 5, 2)
    waves = np.exp(1j * (np.outer(positions, frequencies) + rng.uniform(0, 2 * np.pi, order)))
    for line, trait in enumerate(shaped, order - len(shaped)):
        envelope, bins = _envelope(rng, trait, along)
        waves[:, line] *= envelope
        levels[line], reach[line] = rng.uniform(26, 50), (1 + bins) * width

    if COLOURED in traits:
        floor = floors.random_floor(rng, size)
        noise, under = (
            floor.snapshots(rng, 1, real)[positions.astype(int), 0],
            floor.at(frequencies),
        )
    else:
        noise = rng.standard_normal(len(along)) if real else gaussian(rng, len(along))
        under = np.ones(order)
    signal = waves @ np.sqrt(10 ** (levels / 10) * under / len(along))
    data = noise + (2 * signal.real if real else signal)
    if TREND in traits:
        data = data + np.polyval(10 ** rng.uniform(0, 2) * noise.std() * rng.normal(size=3), along)
    bound = None if traits else 6 / (10 ** (levels / 10) * (size**2 - 1))
    return Trial((data, positions), frequencies, reach, frozenset(traits or {PLAIN}), bound)


def _judged(record: Record, frequencies: Real) -> Real:
    """Which of these count: not those of the trend, nor the mirror images of real tones."""
    slowest = _SLOW_BINS * 2 * np.pi / np.ptp(record[1])
    return (frequencies if np.isrealobj(record[0]) else np.abs(frequencies)) > slowest


def ours(record: Record) -> Found:
    data, positions = record
    result = fit(data, positions=None if (np.diff(positions) == 1).all() else positions)
    kept = _judged(record, result.frequencies)
    return Found(result.frequencies[kept], result.std[kept])


def peaks(record: Record, segments: int, threshold: float) -> Found:
    """Of the spectrum of so many segments, which overlap by half."""
    length = 2 * (int(np.ptp(record[1])) + 1) // (segments + 1)
    frequencies, levels = spectra.spectral_peaks(*record, length)
    kept = (levels > threshold) & _judged(record, frequencies)
    kept &= np.abs(frequencies) > 2 * 2 * np.pi / length  # the window's own lobe around 0
    return Found(frequencies[kept], resolution=np.pi / length)


def prewhitening(record: Record, threshold: float) -> Found:
    frequencies = spectra.prewhiten(*record, threshold)
    return Found(frequencies[_judged(record, frequencies)])


def tuned(method: Callable[..., Found], thresholds: Iterable[float], trials: list[Trial]) -> float:
    """The threshold that is right most often on these very trials, which no user could better."""

    def right(threshold: float) -> int:
        return sum(mixed.judge(partial(method, threshold=threshold), t).right for t in trials)

    return max(thresholds, key=right)


RIVALS: dict[str, tuple[Callable[..., Found], Iterable[float]]] = {
    "Periodogram ({} dB)": (partial(peaks, segments=1), range(10, 21)),
    "Welch ({} dB)": (partial(peaks, segments=8), range(3, 14)),
    "Prewhitening (S/N {})": (prewhitening, (4, 5, 6)),
}


@cache
def outcomes(count: int) -> mixed.Outcomes:
    trials = list(map(draw, generators("records", count)))
    methods: dict[str, mixed.Method] = {"`fit`": ours}
    for name, (method, thresholds) in RIVALS.items():
        best = tuned(method, thresholds, trials)
        methods[name.format(best)] = partial(method, threshold=best)
    return mixed.compare(methods, trials)


def summary(trials: int) -> Iterator[Row]:
    return mixed.summary(outcomes(trials))


def by_trait(trials: int) -> Iterator[Row]:
    return mixed.by_trait(outcomes(trials), (*CHANCES, PLAIN))
