"""Scenes of imperfect arrays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks import faults, scenes
from benchmarks.scenes import Scene
from mvalse_dist.model.arrays import Real

Draw = Callable[[Generator], Scene]


def is_right(truth: Scene, frequencies: Real) -> bool:
    """Whether all lines are there, each within half a bin, and no other."""
    if len(frequencies) != len(truth.frequencies):
        return False
    return bool((np.abs(truth.errors(frequencies)) < np.pi / len(truth.positions)).all())


def noise_alone(fault: faults.Fault) -> Draw:
    return lambda rng: fault(scenes.scene([], sensors=int(rng.integers(8, 65))), rng)


def coherent_pair(rng: Generator) -> Scene:
    """Two lines at 10 dB, a bin apart and at any phase, through gain errors of 2% and 2°."""
    size, first = int(rng.integers(8, 65)), rng.uniform(-3, 2)
    pair = scenes.scene([first, first + 2 * np.pi / size], 10, size, coherent=True)
    mixing = pair.mixing * np.exp(2j * np.pi * rng.random((2, 1)))
    return scenes.with_sensor_errors(replace(pair, mixing=mixing), rng)


def one_source(rng: Generator, size: int | None = None) -> Scene:
    """At 0 to 20 dB, and up to 60° from broadside."""
    frequency = np.pi * np.sin(np.radians(rng.uniform(-60, 60)))
    return scenes.scene([frequency], rng.uniform(0, 20), size or int(rng.integers(8, 65)))


def through_unequal_gains(rng: Generator) -> Scene:
    """On four sensors whose gains differ by up to 6 dB and 15°."""
    gains = 10 ** (rng.uniform(-3, 3, 4) / 20) * np.exp(1j * np.radians(rng.uniform(-7.5, 7.5, 4)))
    return replace(one_source(rng, 4), gains=gains)


SCENES: dict[str, Draw] = {
    "no line, unequal noise": noise_alone(faults.unequal_noise),
    "no line, autoregressive noise": noise_alone(faults.autoregressive_noise),
    "no line, two humps": noise_alone(faults.two_humps),
    "coherent pair, gain errors": coherent_pair,
    "one source, 4 unequal gains": through_unequal_gains,
    "one near source, 4 sensors": lambda rng: faults.near_sources(one_source(rng, 4), rng),
    "one near source, 8 to 64": lambda rng: faults.near_sources(one_source(rng), rng),
}
