"""`calibrate`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian, scene
from mvalse_dist import InputError, MvalseWarning, calibrate, covariance

pytestmark = pytest.mark.filterwarnings("error")


def some_gains(rng, size):
    gains = 10 ** (rng.uniform(-6, 6, size) / 20) * np.exp(2j * np.pi * rng.random(size))
    return gains * np.exp(-1j * np.angle(gains[0])) / np.sqrt(np.mean(abs(gains) ** 2))


@pytest.mark.parametrize("size", [3, 4, 16])
@pytest.mark.parametrize("noise_first", [False, True])
def test_the_gains_are_found_whichever_side_of_them_the_noise_enters(size, noise_first):
    rng = np.random.default_rng(size)
    gains = some_gains(rng, size)[:, None]
    line = np.exp(-2j * np.pi * 0.4 * np.sin(np.radians(25)) * np.arange(size))[:, None]
    noise = gaussian(rng, size, 20_000) * (gains if noise_first else 1)
    data = gains * line * 2 * gaussian(rng, 20_000) + noise
    assert_allclose(calibrate(data, angle=25, spacing=0.4, sign=-1), gains[:, 0], atol=0.025)


@pytest.mark.parametrize("count", [1, 50])
def test_without_noise_they_are_exact_at_any_positions(count):
    rng, positions = np.random.default_rng(1), np.array([0, 1, 2.5, 7])
    gains = some_gains(rng, 4)
    data = (gains * np.exp(0.5j * np.pi * positions))[:, None] * gaussian(rng, count)
    assert_allclose(calibrate(covariance(data), angle=30, positions=positions), gains, atol=1e-7)


def test_what_spoils_them_is_said():
    rng = np.random.default_rng(2)
    with pytest.warns(MvalseWarning, match="more than one source"):
        calibrate(scene([0, 2], [20, 14], 8).snapshots(rng, 500), angle=0)
    data = scene([0], 20, 8).snapshots(rng, 500)
    data[0], data[5] = 0, gaussian(rng, 500)
    with pytest.warns(MvalseWarning, match="sensor 0, 5 "):
        assert_allclose(calibrate(data, angle=0), 1, atol=0.02)
    for bad, options, message in (
        (gaussian(rng, 8, 500), {}, "no source"),
        (data.real, {}, "is real"),
        (0 * data, {}, "all zeros"),
        (data, {"angle": 120}, "angle must"),
        (data, {"spacing": 0}, "spacing must"),
        (data, {"sign": 0}, "sign must"),
        (data, {"positions": [0, 1]}, "positions must"),
    ):
        with pytest.raises(InputError, match=message):
            calibrate(bad, **{"angle": 0} | options)
