"""Lines on a floor, broad lines, gaps and uneven times."""

import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import signal as filters

from benchmarks import floors
from benchmarks.floors import heights
from benchmarks.scenes import gaussian, scene
from mvalse_dist import MvalseWarning, Result, VonMises, fit, fit_covariance, read
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.steering import distance, steering, wrap

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::mvalse_dist.MvalseWarning")
N = np.arange(4000)
NOISE = np.random.default_rng(0).standard_normal(4000)
WALK = np.cumsum(NOISE)
X = N[:1000] / 1000


def tones(result):
    return result.frequencies[result.frequencies > 0]


@pytest.mark.parametrize(("size", "count"), [(1024, 1), (256, 10)])
def test_tones_are_judged_against_the_floor_around_them(size, count):
    rng, alone, right, scores = np.random.default_rng(1), 0, 0, []
    for real in 5 * [False, True]:
        floor = floors.random_floor(rng, size)
        noise = floor.snapshots(rng, count, real)
        signal, truth = floors.tones_on(floor, rng, count, real, heights(count)[2:] * 2)
        alone += fit(read(noise, sample_rate=1)).order > 0
        result = fit(read(noise + signal, sample_rate=1))
        if result.order == 2 * (1 + real):
            right += 1
            scores.extend((result.frequencies[-2:] - truth) / result.std[-2:])
            assert_allclose(np.log(result.noise_floor(truth) / floor.at(truth)), 0, atol=1)
    assert alone <= 1 and right >= 8
    assert np.std(scores) < 1.5


def test_a_floor_of_120_decibels_hides_no_tone_where_it_is_low(tmp_path):
    spectrum = 1 + 1e12 / (1 + (wrap(np.arange(8 * 2048) * np.pi / 8192) / 0.05) ** 8)
    data = floors.Floor(spectrum).snapshots(np.random.default_rng(2), 4, True)
    data += np.cos(2.5 * N[:2048, None] + np.arange(4))
    result = fit(data)
    assert_allclose(result.frequencies, [-2.5, 2.5], atol=1e-4)
    assert_allclose(result.weights(data)[1], np.exp(1j * np.arange(4)) / 2, atol=0.15)
    assert result.model_fits is False
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json") == result
    assert result.plot().get_xscale() == "symlog"
    pyplot.close("all")


def test_an_offset_or_a_trend_hides_nothing():
    tone = 0.2 * np.cos(0.3 * N) + NOISE
    assert_allclose(fit(tone + 1e4).frequencies, [-0.3, 0, 0.3], atol=3e-4)
    sloping = fit(tone + 0.5 * N + 1e-4 * N**2)
    assert_allclose(sloping.frequencies, [-0.3, 0.3], atol=3e-4)
    assert "trend" in str(sloping)


@pytest.mark.parametrize("noise", [0.1 * NOISE, 0.02 * WALK], ids=["white", "coloured"])
def test_two_lines_a_bin_apart_stay_two(noise):
    truth = 0.9 + np.array([0, 2 * np.pi / 4000])
    result = fit(np.cos(np.outer(N, truth) + np.array([0, 1])).sum(axis=1) + noise)
    assert_allclose(tones(result), truth, atol=5e-5)
    assert not result.widths.any()


@pytest.mark.parametrize("count", [1, 5, 200])
def test_two_sources_half_a_bin_apart_on_an_array_stay_two(count):
    truth, rng = scene([0.5, 0.5 + np.pi / 16], 25, 16), np.random.default_rng(3)
    results = [fit(truth.snapshots(rng, count)) for _ in range(24)]
    assert sum(result.order == 2 and not result.widths.any() for result in results) >= 21


def test_a_ring_down_is_one_line_with_its_width():
    rng = np.random.default_rng(4)
    for _ in range(8):
        data, frequency, width = floors.ring_down(rng)
        result = fit(data)
        assert_allclose(result.frequencies, frequency, atol=4 * result.std[0])
        assert_allclose([*result.widths / width, *result.powers / 1000], 1, rtol=0.1)
        assert np.mean(np.abs(data - result.reconstruct(data)) ** 2) < 1.5


@pytest.mark.parametrize(
    ("signal", "width"),
    [
        (30 * np.cos(0.5 * N) * np.exp(-N / 1500), 2 / 1500),
        (30 * np.cos(0.5 * N) * np.exp(-N / 80), 2 / 80),
        (3 * np.cos(0.5 * N + 3 * np.pi * (N / 4000 - 0.5) ** 2), 6 * np.pi / 4000),
        (3 * np.cos(0.5 * N + 12 * np.pi * (N / 4000 - 0.5) ** 2), 24 * np.pi / 4000),
    ],
    ids=["slow decay", "fast decay", "drift", "wide sweep"],
)
def test_a_broad_real_tone_is_one_tone_at_its_centre(signal, width):
    result = fit(signal + NOISE)
    assert_allclose(result.frequencies, [-0.5, 0.5], atol=width / 10)
    assert_allclose(result.widths, width, rtol=0.25)
    assert "width (Hz)" in result.table(sample_rate=100)
    assert "widths" in result.plot().get_legend_handles_labels()[1]
    pyplot.close("all")


@pytest.mark.parametrize(
    "shape",
    [
        3 * (X > 0.4),
        9 * (X < 0.15),
        60 * (X > 0.1) * np.exp(-40 * np.abs(X - 0.1)),
        5 * np.exp(-(((X - 0.5) / 0.1) ** 2)),
        2 * np.exp(1j * WALK[1000:2000] / 20),
    ],
    ids=["onset", "end", "late ring-down", "burst", "wander"],
)
def test_a_tone_that_is_not_steady_is_one_tone(shape):
    result = fit((shape * np.exp(0.8j * N[:1000])).real + NOISE[:1000])
    assert_allclose(result.frequencies, [-0.8, 0.8], atol=3 * result.std[0])
    assert result.widths.all() or np.iscomplexobj(shape)  # a wander may leave its top narrow


@pytest.mark.parametrize(("size", "count"), [(300, 1), (256, 15)])
def test_the_edge_of_a_filter_is_no_line(size, count):
    for edge in 0.6, 0.7, 0.8, 0.9:
        noise = filters.sosfilt(filters.ellip(10, 0.1, 90, edge, output="sos"), NOISE)
        noise = (noise + 1e-3 * NOISE[::-1])[-size * count :]
        assert not fit(noise.reshape(count, size).T).order


def test_a_bang_of_noise_has_no_lines():
    level = 1 + 30 * (N > 500) * np.exp(-N / 400)
    assert_allclose(tones(fit(level * NOISE + np.cos(1.1 * N))), [1.1], atol=1e-3)


def test_snapshots_of_unequal_loudness_are_worth_fewer():
    noise = filters.lfilter([1], [1, -0.8], NOISE).reshape(8, 500).T
    result = fit(noise * [5, 1, 1, 1, 1, 1, 1, 1])
    assert not result.order and result.effective_snapshots < 4


@pytest.mark.parametrize("bins", [7.3 * np.arange(1, 7), 60 + 2.7 * np.arange(5), [4.2]])
def test_the_floor_swallows_neither_close_tones_nor_a_slow_one_on_an_offset(bins):
    truth = 2 * np.pi / 400 * np.array(bins)
    waves = 5 * np.cos(np.outer(N[:400], truth) + np.arange(len(truth)) ** 2).sum(axis=1)
    assert_allclose(tones(fit(waves + 8 + NOISE[:400] + WALK[:400] / 10)), truth, atol=2e-3)


def test_a_strong_tone_is_not_hidden_by_its_own_ghosts():
    hours = N[N % 24 < 8][:300]
    data = 30 * np.cos(0.7 * hours) + 3 * np.cos(1.1 * hours) + NOISE[:300]
    assert_allclose(tones(fit(data, positions=hours)), [0.7, 1.1], atol=5e-4)


@pytest.mark.filterwarnings("ignore::mvalse_dist.MisfitWarning")
def test_spread_sources_are_one_line_each():
    rng, right, near = np.random.default_rng(5), 0, []
    for _ in range(6):
        covariance, frequencies, widths = floors.spread_sources(rng, 10**6, 16)
        result = fit_covariance(covariance, 10**6)
        if result.order == 4:
            right += 1
            assert distance(result.frequencies, frequencies).max() < 0.03
            near.extend(np.abs(result.widths / widths - 1) < 0.25)
    assert right >= 5 and np.mean(near) >= 0.75


def test_the_cap_keeps_the_lines_that_stand_out_most(monkeypatch):
    data = 3 * np.cos(0.1 * N) + np.cos(1.5 * N) + 0.5 * np.cos(2.5 * N) + WALK
    assert_allclose(tones(fit(data)), [0.1, 1.5, 2.5], atol=1e-3)
    for module in "checks", "refinement.refine":
        monkeypatch.setattr(f"mvalse_dist.{module}.MAX_ORDER", 4)
    with pytest.warns(MvalseWarning, match="stand out most"):
        assert_allclose(tones(fit(data)), [1.5, 2.5], atol=1e-3)


@pytest.mark.parametrize("order", [2, 3, 4, 7])
@pytest.mark.parametrize(
    "data", [np.cos(1.3 * N) + WALK + 1e4, np.cos(1.3 * N[:40]) + NOISE[:40] / 5]
)
def test_real_data_stays_in_pairs_with_a_known_order(data, order):
    with warnings.catch_warnings(action="ignore"):  # too few lines leave a misfit
        frequencies = fit(data, order=order).frequencies
    assert len(frequencies) == order
    assert_allclose(np.sort(wrap(-frequencies)), frequencies, atol=1e-12)
    assert np.abs(frequencies - 1.3).min() < 0.02


def test_a_prior_sharpens_a_line_on_a_floor():
    data = np.cos(1.3 * N) + WALK
    assert fit(data, prior=VonMises(1.3, 1e14)).std.max() < 2e-7 < fit(data).std.min()


@pytest.mark.parametrize("size", [60, 1500])
def test_uneven_times(size, tmp_path):
    times = np.sort(np.random.default_rng(7).uniform(0, size, size))
    data = np.cos(0.9 * times) + 0.3 * np.cos(2.7 * times) + 0.1 * NOISE[:size]
    result = fit(data, positions=times)
    assert_allclose(result.frequencies, [-2.7, -0.9, 0.9, 2.7], atol=4 * result.std.max())
    assert np.std(data - result.reconstruct(data)) < 0.12
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json") == result
    places, levels = result.plot().lines[0].get_data()
    assert places[levels.argmax()] == pytest.approx(0.9, abs=2 * np.pi / size)
    pyplot.close("all")


def test_the_spectrum_of_many_uneven_times_is_the_direct_one():
    geometry = Geometry(np.sort(np.random.default_rng(8).uniform(-200, 200, 400)))
    data = gaussian(np.random.default_rng(9), 400, 2)
    direct = np.linalg.norm(
        steering(geometry.positions, wrap(geometry.grid)).conj().T @ data, axis=1
    )
    assert_allclose(geometry.power(data), direct**2, rtol=1e-5)


def test_regular_gaps_make_no_ghosts():
    days = N[N % 7 < 5]
    data = np.cos(0.21 * days) + 0.05 * np.cos(1.7 * days) + 0.01 * days + 0.1 * NOISE[days]
    assert_allclose(tones(fit(data, positions=days)), [0.21, 1.7], atol=2e-4)


@pytest.mark.parametrize(
    ("positions", "said"),
    [(2 * np.arange(30) + 0.01 * NOISE[:30], "alias"), (np.arange(30) / 100, "usual spacing")],
)
def test_positions_that_mislead_are_warned_of(positions, said):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(np.exp(0.4j * positions) + 0.1 * NOISE[:30], positions=positions)
    assert any(said in str(warning.message) for warning in caught)


def test_a_slow_record_is_shown_with_its_periods():
    hourly = read(np.cos(2 * np.pi * N / 12) + NOISE, sample_rate=1 / 3600)
    _, headings, row, _ = str(fit(hourly)).splitlines()
    assert "frequency (cycles/day)" in headings and "period (days)" in headings
    assert_allclose(np.array(row.split(), float)[[1, 3]], [2, 0.5], rtol=1e-3)


def test_no_spacing_is_assumed_for_a_recording_at_one_frequency():
    sound = np.cos(N[:, None] * np.pi / 4 + 0.5 * np.arange(6))
    sound = sound + np.random.default_rng(10).standard_normal(sound.shape)
    result = fit(read(sound, frequency=1000, sample_rate=8000))
    assert "angle (°)" not in str(result) and "give the spacing" in str(result)
    assert "angle (°)" in result.table(spacing=0.3)
