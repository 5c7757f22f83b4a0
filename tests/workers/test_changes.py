"""`fit` and `locate` notice sources that move, or come and go."""

import numpy as np
import pytest
from scipy.signal import lfilter

from mvalse_dist import covariance, fit, locate
from mvalse_dist.location.positions import ring
from mvalse_dist.workers.changes import CHANGING, changes

ROWS, TIMES = np.arange(12)[:, None], np.linspace(0, 1, 4000)
LINES = np.exp(1j * ROWS * [-1, 0.5])


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


NOISE, WEIGHTS = normal(0, 12, 4000), 3 * normal(1, 2, 4000)


@pytest.mark.parametrize(
    ("data", "changing"),
    [
        (LINES @ WEIGHTS + NOISE, False),
        (LINES @ WEIGHTS, False),
        (LINES @ (WEIGHTS * (0.3 + TIMES)) + NOISE * (2 - TIMES), False),
        (lfilter([1], [1, -0.97], LINES @ WEIGHTS + NOISE), False),
        (LINES @ (3 * np.exp(1j * np.outer([0, 7], TIMES))) + NOISE, False),
        ((LINES @ WEIGHTS + NOISE) * (ROWS != 3), False),
        (LINES @ (WEIGHTS * [TIMES < 2, TIMES < 0.6]) + NOISE, True),
        (LINES @ (WEIGHTS * [TIMES < 2, abs(TIMES - 0.3) < 0.005]) + NOISE, True),
        (np.exp(6j * ROWS * TIMES) * WEIGHTS[0] + NOISE, True),
    ],
)
def test_batches(data, changing):
    assert changes(covariance(data).shard, LINES) == changing


def test_fit_and_locate_name_track():
    sensors = ring(12, 1)
    for way, changing in (0 * TIMES, False), (TIMES / 2, True):
        found = fit(np.exp(1j * ROWS * way) * WEIGHTS[0] / 3 + NOISE)
        assert (CHANGING in found.findings) == changing
        lines = np.exp(2j * np.pi * sensors[:, :2] @ [np.cos(way), np.sin(way)])
        found = locate(lines * WEIGHTS[0] / 3 + NOISE, sensors, wavelength=1, elevation=0)
        assert (CHANGING in found.findings) == changing


@pytest.mark.parametrize("turn", [0, 1.5])
def test_a_talker_who_walks(turn):
    sensors, way = ring(6, 0.1), np.linspace(0, turn, 8)
    leads = sensors[:, :2] @ [np.cos(way), np.sin(way)] / 343
    phases = np.exp(2j * np.pi * leads[..., None] * np.fft.rfftfreq(4000, 1 / 8000))
    sound = np.fft.irfft(phases * normal(2, 8, 2001) * 200).reshape(6, -1)
    sound += normal(3, *sound.shape).real
    found = locate(sound, sensors, band=(500, 1500), speed=343, sample_rate=8000, elevation=0)
    assert (CHANGING in found.findings) == bool(turn)
