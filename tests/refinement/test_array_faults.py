"""Small arrays as they are measured, and the findings that name a cause."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian, scene
from mvalse_dist import calibrate, fit, fit_covariance, locate
from mvalse_dist.location.positions import ring


def waves(size, *frequencies):
    return np.exp(1j * np.outer(range(size), frequencies))


@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
@pytest.mark.parametrize("size", [3, 4, 6, 8])
def test_one_source_in_a_noise_of_no_family_is_one_line(size):
    rng, right = np.random.default_rng(size), 0
    for frequency in rng.uniform(-2, 2, 40):
        source = waves(size, frequency) * (1 + 0.2 * gaussian(rng, size, 1))
        noise = 0.1 / size**0.5 * gaussian(rng, size, 2 * size) @ gaussian(rng, 2 * size, 400)
        found = fit(source * np.exp(7j * rng.random(400)) + noise).frequencies
        right += len(found) == 1 and abs(found[0] - frequency) < np.pi / size
    assert right >= 38


@pytest.mark.parametrize(("size", "count"), [(8, 64), (12, 16), (40, 5000)])
def test_a_step_of_phase_is_an_error_of_the_array_and_no_comb(size, count):
    rng = np.random.default_rng(0)
    source = waves(size, 1.0) * np.exp(0.6j * (np.arange(size) >= size / 2))[:, None]
    result = fit(10 * source * np.exp(1.3j * np.arange(count)) + gaussian(rng, size, count))
    assert (result.order, result.model_fits) == (1, False)
    assert "errors of about" in str(result)


def test_crosstalk_is_named_and_draws_no_advice_to_calibrate():
    rng = np.random.default_rng(1)
    data = waves(16, -1, 0.6) @ gaussian(rng, 2, 20_000) + gaussian(rng, 16, 20_000)
    data[4:6] += gaussian(rng, 1, 20_000)
    result = fit(data)
    assert_allclose(result.frequencies, [-1, 0.6], atol=0.003)
    assert result.findings == ("Channels 4 and 5 share some noise, as crosstalk makes them.",)


@pytest.mark.parametrize(("limit", "said"), [(1e-9, "2 levels are in use"), (6, "at its limit")])
def test_a_receiver_that_clips_is_named(limit, said):
    rng = np.random.default_rng(2)
    data = waves(7, -1, 1.3) * [10, 2] @ gaussian(rng, 2, 5000) + gaussian(rng, 7, 5000)
    assert "clips" not in str(fit(data))
    assert said in str(fit(data.view(float).clip(-limit, limit).view(complex)))


def test_the_image_of_unbalanced_i_and_q_is_named():
    rng = np.random.default_rng(3)
    data = 10 * waves(12, 0.9) @ gaussian(rng, 1, 5000) + gaussian(rng, 12, 5000)
    result = fit(data.real + 1.1j * data.imag)
    assert_allclose(result.frequencies, [-0.9, 0.9], atol=0.01)
    assert result.powers[0] / result.powers[1] == pytest.approx((0.1 / 2.1) ** 2, rel=0.1)
    assert "Line 1 mirrors line 2" in str(result)


def test_a_near_talker_is_one_source_at_its_distance():
    rng, positions = np.random.default_rng(4), ring(8, 0.5)
    metres = np.linalg.norm(positions - [0, 2, 0], axis=1)[:, None]
    delays = np.exp(-2j * np.pi * metres * np.fft.rfftfreq(16_000, 1 / 8000) / 343)
    sound = np.fft.irfft(np.fft.rfft(rng.normal(size=16_000)) * delays) * 2 / metres
    sound += 0.1 * rng.normal(size=sound.shape)
    found = locate(sound, positions, band=(300, 3000), speed=343, sample_rate=8000)
    assert found.azimuth == pytest.approx([90], abs=0.5) and not found.bad_sensors
    assert "near: its front is curved as from about 2 away" in found.table()


def test_positions_may_repeat():
    rng, positions = np.random.default_rng(5), np.add.outer([0, 3, 6], range(4)).ravel()
    data = scene([-1, 0.4], 5, positions).snapshots(rng, 200)
    result = fit(data, positions=positions)
    assert_allclose(result.frequencies, [-1, 0.4], atol=0.01)
    assert result.model_fits
    found = locate(data, positions / 2, wavelength=1)
    assert_allclose(np.sort(np.pi * np.cos(np.radians(found.azimuth))), result.frequencies)


def test_the_angle_of_a_calibration_needs_no_name():
    data = scene([0.0], 20, 6).snapshots(np.random.default_rng(6), 500)
    assert_allclose(calibrate(data, 0), calibrate(data, angle=0))


@pytest.mark.parametrize("order", [None, 2])
def test_a_band_has_only_its_own_lines_and_nulls_the_others(order):
    rng = np.random.default_rng(7)
    weights = gaussian(rng, 2, 300) * [[100], [1]]
    data = waves(12, 0.3, 1.0) @ weights + 0.1 * gaussian(rng, 12, 300)
    result = fit(data, band=(0.7, 2), order=order)
    assert result.order == (order or 1) and (result.frequencies > 0.7).all()
    assert_allclose(result.weights(data)[result.powers.argmax()], weights[1], atol=0.3)


def test_crosstalk_alone_is_no_line_on_two_loud_channels():
    shared = np.isin(np.arange(40), [20, 21])
    noise = np.linalg.cholesky(np.eye(40) + 0.3 * np.outer(shared, shared))
    truth = replace(scene([], sensors=40), noise=noise)
    result = fit_covariance(truth.covariance(np.random.default_rng(8), 10**7), 10**7)
    assert result.order == 0 and "Channels 20 and 21" in str(result)


@pytest.mark.parametrize("size", [64, 128])
def test_crowded_lines_are_no_steep_floor_and_stay_at_the_bound(size):
    truth = scene(np.arange(size // 5) * 11 / size - 2, 15, size)
    result = fit_covariance(truth.covariance(np.random.default_rng(9), 10**9), 10**9)
    assert (
        result.model_fits
        and (truth.errors(result.frequencies) ** 2 < 16 * truth.bound(10**9)).all()
    )
