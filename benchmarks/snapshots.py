"""Faults of the snapshots, and faint lines in a sequence. Prints the tables of the docs."""

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy import fft

from benchmarks.scenes import gaussian
from mvalse_dist import covariance, fit, fit_sequential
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
    size = int(rng.integers(8, 65))
    truth = _lines(rng, size, len(DECIBELS))
    band = rng.uniform(0.1, 0.5) if fault == "oversampled" else 1
    count = fft.next_fast_len(int(count / band))  # so that they are worth as many independent ones
    signal = steering(np.arange(size), truth) * 10 ** (DECIBELS / 20) @ gaussian(rng, 4, count)
    noise = gaussian(rng, size, count)
    if fault == "offsets":
        noise += 10 ** rng.uniform(-0.5, 1) * gaussian(rng, size, 1)
    elif fault == "glitches":
        places = rng.choice(count, rng.integers(1, 11), replace=False)
        noise[:, places] += 10 ** rng.uniform(2, 3) * gaussian(rng, size, len(places))
    elif fault == "Student":
        freedom = rng.uniform(2.5, 5)
        noise *= np.sqrt((freedom - 2) / rng.chisquare(freedom, count))
    data = (signal + noise).astype(np.complex64)
    return low_pass(data, band) if band < 1 else data, truth


def right(found: Real, truth: Real, n_sensors: int) -> bool:
    """All lines, each within half a bin, and no other."""
    gaps = distance(truth[:, None], found).min(axis=1, initial=np.pi)
    return len(found) == len(truth) and bool((gaps < np.pi / n_sensors).all())


def faults(trials: int) -> None:
    print("| Fault | Default | Glitches named | `robust=True` | `refine=False` | root-MUSIC, MDL |")
    print("| --- " * 6 + "|")
    for number, fault in enumerate(("none", "oversampled", "offsets", "glitches", "Student")):
        score: Counter[str] = Counter()
        for trial in range(trials):
            data, truth = faulty(np.random.default_rng([number, trial]), fault, 20_000)
            kept, is_right = covariance(data), partial(right, truth=truth, n_sensors=len(data))
            result = fit(kept)
            score["default"] += is_right(result.frequencies)
            score["named"] += any("robust=True" in finding for finding in result.findings)
            score["robust"] += is_right(fit(data, robust=True).frequencies)
            score["published"] += is_right(fit(kept, refine=False).frequencies)
            music = root_music_covariance(kept.matrix, kept.n_snapshots)
            score["music"] += is_right(music.frequencies)
        print(
            f"| {fault} |", " | ".join(f"{n / trials:.1%}" for n in score.values()), "|", flush=True
        )


def sequences(trials: int) -> None:
    print("| Lines | Groups | Last group alone | Sequence | `refine=False` | All at once |")
    print("| --- " * 6 + "|")
    methods: list[Callable[[Complex], Real]] = [
        lambda groups: fit(groups[-1]).frequencies,
        lambda groups: list(fit_sequential(groups))[-1].frequencies,
        lambda groups: list(fit_sequential(groups, refine=False))[-1].frequencies,
        lambda groups: fit(np.hstack(list(groups))).frequencies,
    ]
    for decibels, n_groups, count in ([-4.8] * 3, 8, 1), ([0, -15], 10, 30):
        score = np.zeros(len(methods))
        for trial in range(trials):
            rng = np.random.default_rng(trial)
            truth = _lines(rng, 20, len(decibels))
            lines = steering(np.arange(20), truth) * 10 ** (np.array(decibels) / 20)
            groups = lines @ gaussian(rng, n_groups, len(truth), count)
            groups += gaussian(rng, *groups.shape)
            score += [right(method(groups), truth, 20) for method in methods]
        shares = " | ".join(f"{n / trials:.1%}" for n in score)
        print(
            f"| {', '.join(map(str, decibels))} dB | {n_groups} of {count} | {shares} |", flush=True
        )


def main() -> None:
    parts = {part.__name__: part for part in (faults, sequences)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--trials", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in arguments.only:
        parts[name](arguments.trials)


if __name__ == "__main__":
    main()
