"""Noise that is not white and arrays that are not perfect: quick versions of their benchmark."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from imperfect_scenes import SCENES, is_right
from numpy.testing import assert_allclose

from benchmarks import faults
from benchmarks.scenes import gaussian, scene, with_coloured_noise
from mvalse_dist import MisfitWarning, MvalseWarning, Result, fit, fit_covariance
from mvalse_dist.model.envelopes import flat, lorentzian
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.refinement.noise.families import Autoregressive, Cepstral, Hump

TRUTH = scene([-1, 0.3, 1.2, 2.4], (10, -5, -15, -20), 16)
Y = TRUTH.snapshots(np.random.default_rng(0), 20_000)
LINE = Geometry(np.array([0, 1, 2, 3, 5, 6, 9]))


def quietly(data, count=None, **options):
    """A fit that must give no warning."""
    with warnings.catch_warnings(action="error"):
        return fit(data, **options) if count is None else fit_covariance(data, count, **options)


@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
@pytest.mark.parametrize("name", faults.FAULTS)
def test_faint_lines_are_found_beside_a_loud_one_whatever_the_fault(name):
    rng, right, covered = np.random.default_rng(1), [], []
    for count in 3 * [10**4, 10**9]:
        truth = faults.FAULTS[name](faults.loud_and_faint(rng, 16), rng)
        result = fit_covariance(truth.covariance(rng, count), count)
        right.append(is_right(truth, result.frequencies))
        assert result.model_fits is False
        if right[-1]:
            covered.extend(np.abs(truth.errors(result.frequencies)) < 1.96 * result.std)
    assert sum(right) >= 5
    assert np.mean(covered) >= 0.75


@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
@pytest.mark.parametrize("name", SCENES)
def test_no_line_is_invented_or_split(name):
    rng = np.random.default_rng(2)
    truths = [SCENES[name](rng) for _ in range(5)]
    results = [fit_covariance(truth.covariance(rng, 10**6), 10**6) for truth in truths]
    assert sum(is_right(t, r.frequencies) for t, r in zip(truths, results, strict=True)) >= 4


@pytest.mark.parametrize("fault", [faults.unequal_noise, faults.autoregressive_noise])
def test_the_error_is_at_the_bound_with_the_noise_unknown(fault):
    rng, ratios = np.random.default_rng(3), []
    for count in 10 * [10**4, 10**9]:
        truth = fault(scene(decibels=(10, -5, 0), sensors=12), rng)
        result = fit_covariance(truth.covariance(rng, count), count, order=3)
        bound = faults.bound_in_unknown_noise(truth, count)
        ratios.extend(truth.errors(result.frequencies) ** 2 / bound)
        assert_allclose(result.std**2, bound, rtol=0.3)
    assert 0.55 < np.mean(ratios) < 1.5


@pytest.mark.parametrize(
    "family",
    [
        Autoregressive(LINE, 2),
        Cepstral(LINE, 2),
        Hump(LINE, flat),
        Hump(LINE, lorentzian, centred=False),
    ],
)
def test_a_family_has_the_derivatives_that_it_claims(family):
    parameters = np.array([0.3, 0.4, -0.2, 0.1])[: len(family.start(np.eye(7) + 0.1))]
    matrix, slopes = family(parameters)
    assert np.linalg.eigvalsh(matrix)[0] > 0
    for step, slope in zip(1e-6 * np.eye(len(parameters)), slopes, strict=True):
        difference = family(parameters + step)[0] - family(parameters - step)[0]
        assert_allclose(difference / 2e-6, slope, atol=1e-7)


def test_white_data_has_nothing_to_say():
    result = quietly(Y)
    assert (result.order, result.model_fits, result.findings) == (4, True, ())
    assert (result.bad_sensors, result.widths.any()) == ((), False)
    assert_allclose([*result.sensor_noise, result.noise_floor(0.5)], result.noise_variance)


@pytest.mark.parametrize("count", [24, 10**6])
def test_a_noisy_channel_is_named_with_its_noise(count):
    variances = np.where(np.arange(16) == 3, 100.0, 1)
    truth = replace(scene(decibels=5, sensors=16), noise=np.diag(variances**0.5))
    result = quietly(truth.covariance(np.random.default_rng(4), count), count)
    assert is_right(truth, result.frequencies)
    assert result.findings[0].startswith("Channel 3 is ") and "noisier" in result.findings[0]
    assert_allclose(result.sensor_noise, variances, rtol=0.01 + 4 / count**0.5)


def test_the_floor_of_coloured_noise_is_learned(tmp_path):
    lags = np.subtract.outer(np.arange(40), np.arange(40))
    truth = replace(scene([1.0], 0, 40), noise=np.linalg.cholesky(0.6 ** np.abs(lags)))
    data = truth.snapshots(np.random.default_rng(5), 5000)
    result = quietly(data)
    assert result.findings == ("The noise is coloured: its floor spans 12 dB.",)
    assert_allclose(result.noise_floor([0, np.pi, -np.pi]), [4, 0.25, 0.25], rtol=0.1)
    assert_allclose(np.mean(np.abs(result.weights(data)) ** 2), 1, rtol=0.1)
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json") == result


@pytest.mark.parametrize(
    ("channel", "bad", "said"),
    [
        (0, (5,), "Channel 5 is dead"),
        (3, (5,), "Channel 5 is dead"),
        (gaussian(np.random.default_rng(6), 20_000), (5,), "Channel 5 is dead"),
        (-Y[5], (5,), "Channel 5 is inverted"),
        (2 * Y[9], (5, 9), "Channel 9 is a copy of channel 5"),
    ],
    ids=["zeros", "stuck", "noise alone", "inverted", "copied"],
)
def test_a_broken_channel_is_named_and_left_out(channel, bad, said):
    data = Y.copy()
    data[5] = channel
    with pytest.warns(MvalseWarning, match="sensor 5") as caught:
        result = fit(data)
    assert not any(warning.category is MisfitWarning for warning in caught)
    assert is_right(TRUTH, result.frequencies)
    assert result.bad_sensors == bad
    assert said in str(result)
    assert_allclose(result.weights(data), result.weights(Y))


@pytest.mark.parametrize(
    ("decibels", "said"),
    [
        (20 * (np.arange(16) == 5), "Channel 5 has 20 dB more gain"),
        (-10 * (np.arange(16) == 5), "Channel 5 has 10 dB less gain"),
        (np.random.default_rng(9).permutation(np.linspace(-7, 7, 16)), "gain differs by 14 dB"),
    ],
)
def test_gains_that_are_far_apart_are_evened_out(decibels, said):
    gains = 10 ** (decibels[:, None] / 20)
    result = quietly(gains * Y)
    assert is_right(TRUTH, result.frequencies)
    assert said in result.findings[0] and result.model_fits is False
    assert_allclose(result.sensor_noise, gains[:, 0] ** 2, rtol=0.05)
    assert_allclose(result.weights(gains * Y)[0], quietly(Y).weights(Y)[0], rtol=0.02, atol=0.02)


def test_evening_out_makes_no_ghost_of_correlated_lines():
    rng = np.random.default_rng(10)
    mixing = np.array([[6, 0, 0], [2.4, 1.8, 0], [0, 0, 1]])
    for _ in range(5):
        truth = replace(scene(faults.apart(rng, 3, 16), 0, 16), mixing=mixing)
        truth = replace(truth, gains=10 ** rng.uniform(-0.25, 0.25, 16))
        assert is_right(truth, quietly(truth.covariance(rng, 10**5), 10**5).frequencies)


def test_an_inverted_channel_of_a_small_array_is_named():
    truth = replace(scene([-1, 1.2], (10, 5), 6), gains=np.array([1, 1, -1, 1, 1, 1]))
    with pytest.warns(MvalseWarning, match="sensor 2 is inverted"):
        result = fit_covariance(truth.covariance(np.random.default_rng(11), 10**4), 10**4)
    assert is_right(truth, result.frequencies)


# An error of this size is learned as just over or just under the one that warns.
@pytest.mark.filterwarnings("ignore::mvalse_dist.MisfitWarning")
def test_an_array_that_is_far_off_still_has_a_line_for_each_eigenvalue():
    rng = np.random.default_rng(12)
    for _ in range(3):
        phases = np.radians(28) * rng.permutation(np.linspace(-1.6, 1.6, 16))
        truth = replace(scene([-2, 0.3, 1.9], (20, 5, -10), 16), gains=np.exp(1j * phases))
        result = fit_covariance(truth.covariance(rng, 10**5), 10**5)
        assert is_right(truth, result.frequencies)


@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
def test_an_order_is_met_where_one_channel_outweighs_all_the_others():
    rng = np.random.default_rng(0)
    data = gaussian(rng, 24, 2) @ gaussian(rng, 2, 3) + 0.1 * gaussian(rng, 24, 3)
    data[5] *= 1e-6
    result = fit(data, order=7)
    assert result.order == len(np.unique(result.frequencies)) == 7


def test_an_offset_hides_no_line_and_a_steady_line_is_no_offset():
    rng = np.random.default_rng(7)
    steady = np.exp(-2.2j * np.arange(16))[:, None]
    result = quietly(Y + steady + 0.1 * gaussian(rng, 16, 1))
    assert_allclose(result.frequencies, [-2.2, *TRUTH.frequencies], atol=0.04)
    assert "fixed offset" in str(result)
    assert quietly(Y + steady).findings == ()


@pytest.mark.parametrize("noise_first", [False, True])
def test_gains_undo_arbitrary_phases(noise_first):
    rng = np.random.default_rng(8)
    gains = rng.uniform(0.6, 1.5, 16) * np.exp(2j * np.pi * rng.random(16))
    data = gains[:, None] * Y if noise_first else replace(TRUTH, gains=gains).snapshots(rng, 20_000)
    with pytest.warns(MisfitWarning):
        assert "calibrate" in str(fit(data))
    result = quietly(data, gains=gains)
    assert is_right(TRUTH, result.frequencies)
    assert_allclose(result.sensor_noise, np.abs(gains) ** 2 if noise_first else 1, rtol=0.05)
    assert np.linalg.norm(data - result.reconstruct(data)) < 0.4 * np.linalg.norm(data)
    assert fit(data[:, :50], gains=gains, refine=False).frequencies[0] == pytest.approx(-1, 0.01)


@pytest.mark.parametrize(
    ("noise", "said"), [("unequal", "between sensors"), ("coloured", "coloured")]
)
def test_a_noise_that_is_asked_for_is_learned(noise, said):
    result = quietly(Y, noise=noise)
    assert is_right(TRUTH, result.frequencies)
    assert said in result.findings[0]


def test_white_noise_that_is_asked_for_and_wrong_is_a_misfit():
    with pytest.warns(MisfitWarning):
        result = fit(Y * np.linspace(0.6, 1.4, 16)[:, None], noise="white")
    assert np.ptp(result.sensor_noise) == 0


def test_with_a_spacing_every_line_has_an_angle():
    rng, endfire = np.random.default_rng(9), scene([-0.4, np.pi / 2], 0, 8)
    results = [fit(endfire.snapshots(rng, 30), spacing=0.25) for _ in range(10)]
    angles = np.array([result.angles()[-1] for result in results])
    assert (angles > 70).all() and (angles > 89.99).any()
    assert "spacing of 0.25" in str(results[0]) and "assume" not in str(results[0])


def test_what_cannot_be_known_is_said():
    rng = np.random.default_rng(10)

    def said(truth, count=10**4):
        return str(fit_covariance(truth.covariance(rng, count), count))

    assert "swapped cables" in said(scene(coherent=True))
    assert "may be full" in said(scene([-2, 0, 2], 10, 4))
    assert "reaches the other end" in said(scene([np.pi], 0, 8))
    plain = said(scene())
    assert "in front or behind" in plain and "assume" in plain.splitlines()[0]
    assert "cables" not in plain and "full" not in plain and "other end" not in plain


@pytest.mark.parametrize("size", [120, 400])
def test_a_large_array_in_few_snapshots_has_its_dead_channel_left_out(size):
    truth = scene([-1, 2], (30, -10), size)
    data = truth.snapshots(np.random.default_rng(11), 8) * (truth.positions != 50)[:, None]
    with pytest.warns(MvalseWarning, match="sensor 50 is dead"):
        result = fit(data)
    assert is_right(truth, result.frequencies) and result.bad_sensors == (50,)
    assert np.var(np.delete(data - result.reconstruct(data), 50, axis=0)) < 1.1


def test_coloured_noise_in_fewer_snapshots_than_sensors_is_no_comb_of_lines():
    rng = np.random.default_rng(12)
    truths = [with_coloured_noise(scene(decibels=10), rng) for _ in range(6)]
    results = [fit(truth.snapshots(rng, 15)) for truth in truths]
    assert sum(r.order == 3 and "coloured" in str(r) for r in results) >= 5


@pytest.mark.parametrize("fault", [faults.gain_errors, faults.autoregressive_noise])
def test_a_spread_source_is_one_line_with_a_width(fault):
    rng = np.random.default_rng(13)
    for _ in range(3):
        truth = faults.spread(fault(scene([-1.3, 1.1], (20, 5), 24), rng), rng)
        result = quietly(truth.covariance(rng, 10**6), 10**6)
        assert is_right(truth, result.frequencies) and result.widths.all()


def test_lines_and_their_widths_keep_to_real_angles():
    """Sources beyond them crowd the lines against the end of the search, and draw out widths."""
    rng = np.random.default_rng(15)
    for trial in range(6):
        truth = faults.spread(scene([1.4, 1.7], 20, 12), rng)
        data, order = truth.snapshots(rng, (2, 200)[trial % 2]), (4, None)[trial % 2]
        with warnings.catch_warnings(action="ignore", category=MvalseWarning):
            result = fit(data, spacing=0.24, order=order)
        assert np.abs(result.frequencies).max(initial=0) <= 2 * np.pi * 0.24 + 1e-9
