"""Random scenes for a line array, and the methods that are compared on them."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from benchmarks import faults, mixed
from benchmarks.mixed import Found, Trial
from benchmarks.scenes import Scene, scene
from benchmarks.tables import Row, generators
from mvalse_dist import InputError, fit_covariance
from mvalse_dist.baselines import root_music_covariance
from mvalse_dist.model.arrays import Complex
from mvalse_dist.model.steering import wrap

PLAIN, EMPTY, FEW = "none of these", "no source", "under 2M snapshots"
CLOSE, COHERENT = "a close pair", "a coherent pair"
# In the order in which they are applied: a colour replaces the noise, and a spread comes last.
FAULTS: dict[str, tuple[faults.Fault, ...]] = {
    "steering errors": (
        faults.gain_errors,
        faults.coupling,
        faults.position_errors,
        faults.near_sources,
    ),
    "coloured noise": (faults.autoregressive_noise, faults.two_humps, faults.diffuse_noise),
    "unequal noise": (faults.unequal_noise, faults.unequal_receivers),
    "a bad channel": (faults.dead_channel, faults.noisy_channel),
    "spread sources": (faults.spread,),
}
TRAITS = EMPTY, FEW, CLOSE, COHERENT, *FAULTS
_CHANCE = 0.2  # of each trait


def _sources(rng: Generator, size: int, count: int, traits: set[str]) -> Scene:
    """From a level that so many snapshots can show, or −15 dB, up to 25 dB."""
    if EMPTY in traits:
        return scene([], sensors=size)
    order = int(rng.integers(1 + bool(traits & {CLOSE, COHERENT}), min(size // 4, 6) + 1))
    faintest = max(10 * np.log10(8 * (np.sqrt(size / count) + 4 / count) / size), -15)
    frequencies, levels = faults.apart(rng, order, size), rng.uniform(faintest, 25, order)
    if CLOSE in traits:
        frequencies[1] = frequencies[0] + rng.uniform(0.5, 1) * 2 * np.pi / size
    if traits & {CLOSE, COHERENT}:
        levels[:2] = rng.uniform(faintest + 10, 25) + rng.uniform(-3, 3, 2)
    base = scene(wrap(frequencies), levels, size)
    if COHERENT not in traits:
        return base
    mixing = base.mixing.astype(complex)
    mixing[1, :2] = mixing[1, 1] * np.exp(2j * np.pi * rng.random()), 0
    return replace(base, mixing=mixing)


def draw(rng: Generator) -> Trial:
    """8 to 64 sensors, with the covariance of 4 to 10⁹ snapshots and their number as its data."""
    traits = {trait for trait in TRAITS if rng.random() < _CHANCE / (1 + (trait == EMPTY))}
    if EMPTY in traits:
        traits -= {CLOSE, COHERENT, "steering errors", "spread sources"}
    if traits & {COHERENT, "a bad channel"}:  # which `faults.spread` cannot draw
        traits -= {"spread sources"}
    size = round(2 ** rng.uniform(3, 6))
    least, most = (4, 2 * size) if FEW in traits else (2 * size, 10**9)
    count = int(np.exp(rng.uniform(np.log(least), np.log(most))))
    truth = _sources(rng, size, count, traits)
    for name, kinds in FAULTS.items():
        if name in traits:
            truth = kinds[rng.integers(len(kinds))](truth, rng)
    return Trial(
        (truth.covariance(rng, count), count),
        truth.frequencies,
        np.full(len(truth.frequencies), np.pi / size),
        frozenset(traits or {PLAIN}),
        None if traits else truth.bound(count),
    )


def ours(data: tuple[Complex, int], **options: Any) -> Found:
    result = fit_covariance(*data, **options)
    return Found(result.frequencies, result.std)


def music(data: tuple[Complex, int], smoothed: bool = False) -> Found:
    """Smoothing is forward and backward, over subarrays of two thirds of the sensors."""
    window = 2 * len(data[0]) // 3 if smoothed else None
    try:
        found = root_music_covariance(*data, window=window, forward_backward=smoothed)
    except InputError:  # a channel of zeros makes MDL ask for more roots than there are
        return Found(np.zeros(0))
    return Found(found.frequencies)


METHODS: dict[str, mixed.Method] = {
    "`fit`": ours,
    "Published MVALSE": partial(ours, refine=False),
    "Root-MUSIC": music,
    "Smoothed root-MUSIC": partial(music, smoothed=True),
}


@cache
def outcomes(trials: int) -> mixed.Outcomes:
    return mixed.compare(METHODS, map(draw, generators("arrays", trials)))


def summary(trials: int) -> Iterator[Row]:
    return mixed.summary(outcomes(trials))


def by_trait(trials: int) -> Iterator[Row]:
    return mixed.by_trait(outcomes(trials), (*TRAITS, PLAIN))
