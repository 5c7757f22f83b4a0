"""Records on which a search by rules went wrong, and what must hold for any record."""

import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from benchmarks.scenes import gaussian
from mvalse_dist import MisfitWarning, Result, fit, read
from mvalse_dist.refinement.records import search
from mvalse_dist.refinement.records.axis import Axis

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def positive_hertz(result):
    return result.hertz()[result.frequencies > 0]


def test_every_one_of_twelve_decays_has_its_amplitude():
    seconds = np.arange(16384) / 5000
    poles = 2j * np.pi * np.linspace(-2000, 2000, 12) - np.pi
    noise = 1e-3 * gaussian(np.random.default_rng(0), 16384)
    assert_allclose(fit(np.exp(np.outer(seconds, poles)).sum(1) + noise).powers, [1] * 12, 0.01)


def test_decays_that_are_resolved_stay_apart():
    poles = 2j * np.pi * np.array([100, 107, 1200]) - 3 * np.pi
    data = np.exp(np.outer(np.arange(4096) / 5000, poles)).sum(1)
    result = fit(read(data + 0.014 * gaussian(np.random.default_rng(1), 4096), sample_rate=5000))
    assert_allclose(result.hertz(), [100, 107, 1200], atol=0.02)
    assert_allclose(result.widths * 5000 / (2 * np.pi), 3, rtol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_fifteen_decays_without_noise_in_a_short_record(seed):
    rng = np.random.default_rng(seed)
    frequencies = np.linspace(-2.9, 2.9, 15) + rng.uniform(-0.1, 0.1, 15)
    poles = 1j * frequencies - rng.uniform(0.01, 0.05, 15)
    assert_allclose(
        fit(np.exp(np.outer(range(128), poles)).sum(1)).frequencies, frequencies, 0, 1e-3
    )


def test_a_mode_that_grows():
    seconds, rng = np.arange(2000) / 1000, np.random.default_rng(3)
    result = fit(np.exp(1.5 * seconds) * np.cos(200 * np.pi * seconds) + rng.normal(0, 0.01, 2000))
    assert_allclose(result.envelopes.real, [-1.5 * seconds[-1]] * 2, rtol=0.01)
    assert_allclose(result.powers, 0.25, rtol=0.01)


def test_two_cycles_of_a_waveform():
    hertz, amplitudes = [50, 100, 150, 250], [1, 0.03, 0.05, 0.02]
    phases = 2 * np.pi * np.outer(np.arange(2400) / 50_000, hertz) + [1, 0, 2, 0]
    data = np.cos(phases) @ amplitudes + np.random.default_rng(4).normal(0, 1e-3, 2400)
    result = fit(read(data, sample_rate=50_000))
    assert_allclose(positive_hertz(result), hertz, atol=0.1)
    assert_allclose(2 * np.sqrt(result.powers[4:]), amplitudes, rtol=0.01)
    assert result.noise_variance == pytest.approx(1e-6, rel=0.1)


@pytest.mark.parametrize("segment", [8192, 4096, 2048])
def test_modes_that_noise_drives_are_one_line_each_whatever_the_segment(segment):
    rng, hertz = np.random.default_rng(5), np.array([1.23, 1.44, 9.67, 12.17, 12.6])
    poles = np.exp(2 * np.pi * hertz / 256 * (1j - 0.002))
    modes = np.array(
        [lfilter([1], [1, -p], rng.normal(size=161_440))[100_000:].real for p in poles]
    )
    data = rng.normal(size=(2, 5)) @ (modes / modes.std(axis=1, keepdims=True))
    data += rng.normal(0, 0.01, data.shape)
    result = fit(read(data, sample_rate=256, segment=segment))
    assert_allclose(positive_hertz(result), hertz, atol=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_a_tone_that_wavers_is_at_its_mean_frequency(seed):
    rng, x = np.random.default_rng(seed), np.arange(512) / 512
    waves = np.cos(2 * np.pi * np.outer(x, rng.uniform(0.3, 1.2, 3)) + rng.uniform(0, 7, 3))
    bins = 100.3 + 0.015 * waves.sum(axis=1)
    result = fit(np.cos(2 * np.pi * np.cumsum(bins) / 512) + 1e-3 * rng.normal(size=512))
    carrier = abs(result.frequencies[result.powers.argmax()])  # sidebands may be lines too
    assert carrier * 512 / (2 * np.pi) == pytest.approx(bins.mean(), abs=0.01)


def test_a_hum_that_wanders_is_taken_off(tmp_path):
    seconds = np.arange(60_000) / 1000
    hertz = 60 + 0.02 * np.sin(2 * np.pi * seconds / 47) + 0.01 * np.sin(2 * np.pi * seconds / 13)
    hum = 10 * np.cos(2 * np.pi * np.cumsum(hertz) / 1000)
    data = hum + np.random.default_rng(6).normal(size=len(hum))
    fit(data).save(tmp_path / "result.json")
    assert np.var(hum - Result.load(tmp_path / "result.json").reconstruct(data)) < 1e-3 * np.var(
        hum
    )


def test_a_record_may_have_hundreds_of_lines():
    rng, steps = np.random.default_rng(7), np.arange(8192)
    truth = np.linspace(-3, 3, 200) + rng.uniform(-0.005, 0.005, 200)
    result = fit(
        np.exp(1j * np.outer(steps, truth)) @ np.exp(7j * rng.random(200)) + gaussian(rng, 8192)
    )
    assert_allclose(result.frequencies, truth, atol=5e-5)


def test_a_ring_down_after_a_trigger_has_its_amplitude_there():
    steps = np.arange(1000) - 150
    ring = 20 * (steps >= 0) * np.exp(-np.abs(steps) / 60) * np.cos(0.8 * steps)
    data = ring + np.random.default_rng(8).normal(0, 0.1, 1000)
    result = fit(data)
    assert result.onset == 150 and "150 samples are quiet" in str(result)
    assert_allclose([*result.frequencies, *result.powers], [-0.8, 0.8, 100, 100], rtol=0.02)
    assert np.std(result.reconstruct(data) - ring) < 0.03


def test_power_that_nothing_accounts_for_is_named_with_its_place(monkeypatch):
    monkeypatch.setattr(search, "MAX_ORDER", 1)  # the search has no room for the second tone
    seconds = np.arange(2000) / 1000
    tones = np.cos(2 * np.pi * np.outer(seconds, [100, 310])) @ [2, 1]
    with pytest.warns(MisfitWarning, match=r"(19|20)% of the power, .* \(30\d.* and 31\d.* Hz\)"):
        fit(read(tones + np.random.default_rng(9).normal(0, 0.1, 2000), sample_rate=1000))


@st.composite
def records(draw):
    """Up to four lines of any shape, in white or red noise; whole, or in segments."""
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    size, count = draw(st.sampled_from([(200, 1), (1000, 1), (256, 12)]))
    x = np.arange(size * count) / size
    shapes = {
        "pure": lambda: 1,
        "decay": lambda: np.exp(-rng.uniform(-2, 10) * (x % 1)),
        "sweep": lambda: np.exp(1j * rng.uniform(-20, 20) * (x / count) ** 2),
        "wander": lambda: np.exp(1j * np.cumsum(rng.normal(0, (5 / size) ** 0.5, len(x)))),
        "burst": lambda: np.exp(-(((x / count - 0.5) / 0.15) ** 2)),
    }
    data = lfilter([1], [1, -draw(st.sampled_from([0, 0.7]))], gaussian(rng, len(x)))
    names = draw(st.lists(st.sampled_from(sorted(shapes)), min_size=1, max_size=4))
    for name, place in zip(names, rng.permutation([0.06, 0.17, 0.3, 0.41]), strict=False):
        data += 10 ** rng.uniform(0, 2) * shapes[name]() * np.exp(2j * np.pi * place * size * x)
    return (data.real if draw(st.booleans()) else data).reshape(count, size).T


@settings(max_examples=20, phases=[Phase.generate])
@given(records())
def test_the_power_is_accounted_for_and_powers_weights_and_signal_agree(data):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = fit(read(data, sample_rate=1))
    decays = 2 * result.envelopes.real + 1e-9
    lines = result.powers * -np.expm1(-decays) / decays  # over the record, and not at its start
    total = lines.sum() + result.trend[:, 0].sum() + result.noise_variance
    warned = any("do not account for" in str(each.message) for each in caught)
    loud = slice(int(result.onset), None)
    assert warned or total == pytest.approx(np.mean(np.abs(data[loud]) ** 2), rel=0.25)

    clear = lines * len(data) > 100 * result.noise_floor(result.frequencies)
    weights = np.mean(np.abs(result.weights(data)) ** 2, axis=1)
    assert_allclose(np.log(weights / result.powers)[clear], 0, atol=0.4)
    assert warned or np.mean(np.abs(result.reconstruct(data)[loud]) ** 2) == pytest.approx(
        lines.sum(), rel=0.25, abs=0.1 * result.noise_variance
    )


def test_uneven_times_hold_fewer_independent_bins_than_samples():
    times = np.sort(np.random.default_rng(0).uniform(0, 1000, 1000))
    assert Axis(np.arange(1000)).density == pytest.approx(1)
    assert Axis(np.r_[:250, 750:1000]).density == pytest.approx(0.5)
    assert Axis(times).density == pytest.approx(0.5, abs=0.05)


def test_a_resonance_that_a_spline_could_follow_is_a_line():
    drive, noise = np.random.default_rng(0).standard_normal((2, 8000))
    result = fit(lfilter([1], [1, -2 * 0.99 * np.cos(1), 0.99**2], drive) + noise)
    assert_allclose(result.frequencies, [-1, 1], atol=0.01)
