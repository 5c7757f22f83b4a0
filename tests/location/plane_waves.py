"""Snapshots and recordings of plane waves, made without the package's own steering vectors."""

import numpy as np

from benchmarks.directions import towards
from mvalse_dist.location.positions import ring

RING = ring(8, 0.1)
AIR = {"band": (300, 3000), "speed": 343, "sample_rate": 8000}


def snapshots(positions, angles, count=500, amplitude=2.0, seed=0):
    """At a wavelength of 1, in noise of variance 1."""
    rng = np.random.default_rng(seed)

    def draw(rows):
        return rng.normal(size=(rows, count, 2)) @ [1, 1j] / np.sqrt(2)

    steering = np.exp(2j * np.pi * positions @ towards(np.reshape(angles, (-1, 2))).T)
    return amplitude * steering @ draw(steering.shape[1]) + draw(len(positions))


def recording(positions, angles, length=16_000, amplitude=1.0, seed=0, rate=8000, speed=343):
    """White sources, each earlier at the sensors that are nearer to it, in noise of variance 1."""
    rng = np.random.default_rng(seed)
    leads = positions @ towards(np.reshape(angles, (-1, 2))).T / speed
    turns = np.exp(2j * np.pi * leads[..., None] * np.fft.rfftfreq(length, 1 / rate))
    sources = np.fft.rfft(
        rng.normal(size=(leads.shape[1], length)) * np.reshape(amplitude, (-1, 1))
    )
    return np.fft.irfft((turns * sources).sum(axis=1)) + rng.normal(size=(len(positions), length))


def apart(first, second):
    """The difference of azimuths, in degrees."""
    return np.abs((np.asarray(first) - second + 180) % 360 - 180)
