"""Talkers in rooms that pyroomacoustics simulates. The speech is made up, too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from mvalse_dist.location.positions import ring
from mvalse_dist.model.arrays import Real

RATE, SPEED, BAND = 16_000, 343.0, (300.0, 4000.0)
_SECONDS = 3
ARRAYS = {"4 on 6 cm": ring(4, 0.032), "6 on 9 cm": ring(6, 0.046), "8 on 20 cm": ring(8, 0.1)}


@dataclass(frozen=True)
class Scene:
    """A recording, and the truth of it in degrees."""

    data: Real
    positions: Real
    azimuth: Real
    elevation: Real


def babble(rng: np.random.Generator, length: int) -> Real:
    """Syllables with pauses: a gliding pitch or a hiss, through three formants."""
    signal, start, pitch = np.zeros(length + RATE), 0, rng.uniform(90, 230)
    while start < length:
        size = int(rng.uniform(0.08, 0.3) * RATE)
        glide = np.linspace(rng.uniform(0.85, 1.2), rng.uniform(0.85, 1.2), size)
        cycles = np.cumsum(pitch * glide / RATE)
        sound = 0.02 * rng.normal(size=size) + np.diff(np.floor(cycles), prepend=0)
        formants = rng.uniform([300, 900, 2300], [800, 2200, 3400])
        if hiss := rng.random() < 0.2:
            sound, formants = rng.normal(size=size), rng.uniform(2500, 6000, 1)
        parts = [
            scipy.signal.lfilter(*scipy.signal.iirpeak(centre, 5, RATE), sound) * 300 / centre
            for centre in formants
        ]
        sound = np.sum(parts, axis=0) * np.hanning(size) ** 0.5
        signal[start : start + size] = sound / sound.std() * rng.uniform(0.3, 1) / (1 + 3 * hiss)
        start += size + int(rng.exponential(0.06) * RATE)
    return signal[:length]


def scene(
    seed: int,
    positions: Real,
    talkers: int,
    reverberation: float,
    speech: Callable[[np.random.Generator, int], Real] = babble,
) -> Scene:
    """Talkers 1 to 2 m away and 30° or more apart, with white noise 20 dB under them."""
    import pyroomacoustics as pra

    rng = np.random.default_rng(seed)
    size = rng.uniform([5.5, 5.5, 2.6], [8, 7, 3.4])
    centre = np.append(size[:2] / 2 + rng.uniform(-0.4, 0.4, 2), rng.uniform(0.9, 1.3))
    absorption, order = pra.inverse_sabine(reverberation, size) if reverberation else (1.0, 0)
    room = pra.ShoeBox(size, RATE, materials=pra.Material(absorption), max_order=min(order, 30))
    room.add_microphone_array((centre + positions).T)
    gaps = 30 + rng.dirichlet(np.ones(talkers)) * (360 - 30 * talkers)
    azimuth, elevation = (rng.uniform(0, 360) + gaps.cumsum()) % 360, rng.uniform(0, 25, talkers)
    for around, up in zip(np.radians(azimuth), np.radians(elevation), strict=True):
        towards = np.array([np.cos(around) * np.cos(up), np.sin(around) * np.cos(up), np.sin(up)])
        signal = speech(rng, _SECONDS * RATE)
        room.add_source(centre + rng.uniform(1, 2) * towards, signal=signal / signal.std())
    room.simulate()
    data = room.mic_array.signals[:, : _SECONDS * RATE]
    data = data + rng.normal(size=data.shape) * data.std() / 10
    return Scene(data, positions, azimuth, elevation)
