"""Short records and small arrays in too few snapshots to show their noise by its eigenvalues."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from short_scenes import CASES, judged

from benchmarks.scenes import scene
from mvalse_dist import fit

pytestmark = pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
TIMES = np.arange(64)
NOISE = np.random.default_rng(0).standard_normal(64)


@pytest.mark.parametrize(
    "name",
    [
        "red noise alone, L = 1",
        "two tones in red noise, L = 1",
        "two tones in low-passed noise, L = 1",
        "array: gains, unequal, autoregressive, L = 16",
    ],
)
def test_colour_neither_hides_lines_nor_passes_for_them(name):
    cases = [CASES[name](np.random.default_rng([1, trial])) for trial in range(5)]
    assert [judged(fit(y).frequencies, y, truth) for y, truth in cases].count((True, False)) >= 4


@pytest.mark.parametrize("trend", [TIMES, 1e3 * np.exp(-TIMES / 30)])
def test_a_trend_hides_no_tone_and_is_no_noise(trend):
    result = fit(trend + 3 * np.cos(0.7 * TIMES) + 2 * np.cos(2 * TIMES) + NOISE)
    assert_allclose(result.frequencies[result.frequencies > 0], [0.7, 2], atol=0.02)
    assert "trend" in str(result) and 0.5 < result.noise_variance < 2


def test_a_large_offset_does_not_turn_tones_into_colour():
    result = fit(1e4 + 2 * np.cos(0.8 * TIMES) + 2 * np.cos(2 * TIMES) + NOISE)
    assert_allclose(result.frequencies, [-2, -0.8, 0, 0.8, 2], atol=0.02)


def test_two_fast_decays_are_lines_and_no_floor():
    decays = np.exp(-np.outer(TIMES, [0.1, 0.15])) * np.cos(np.outer(TIMES, [0.8, 2.2]))
    result = fit(decays @ [300, 300] + NOISE)
    assert_allclose(result.frequencies[2:], [0.8, 2.2], atol=0.01)
    assert_allclose(result.widths[2:], [0.2, 0.3], rtol=0.1)


def test_a_channel_of_noise_alone_is_dead_but_one_where_lines_cancel_is_not():
    rng, truth = np.random.default_rng(2), scene([-1, 0.5], (20, 5), 21)
    data = truth.snapshots(rng, 12)
    data[8] = rng.standard_normal(12)
    assert (fit(data).bad_sensors, fit(data).order) == ((8,), 2)

    pair = np.sin(0.13 * (np.arange(21) - 8))[:, None] * 30 * np.exp(7j * rng.random(12))
    result = fit(pair * np.exp(1j * np.arange(21))[:, None] + rng.standard_normal((21, 12)))
    assert (result.bad_sensors, result.order) == ((), 2)


@pytest.mark.parametrize("count", [2, 3])
def test_a_row_of_zeros_is_dead_and_no_very_quiet_sensor(count):
    data = scene([-1, 0.5], 10, 16).snapshots(np.random.default_rng(3), count)
    data[8] = 0
    assert fit(data).bad_sensors == (8,)
    assert_allclose(fit(data).frequencies, [-1, 0.5], atol=0.05)
