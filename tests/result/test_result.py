"""Printing, plotting, saving and loading a result."""

import json
import pickle
import sys
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from benchmarks.scenes import THREE_LINES, gaussian, scene
from mvalse_dist import InputError, MvalseWarning, Result, fit, fit_sequential, plot_tracks, read
from mvalse_dist.model.steering import steering

pyplot.switch_backend("Agg")
RNG = np.random.default_rng(0)
Y = scene(decibels=(10, 0, 20)).snapshots(RNG, 400)
RESULT = fit(Y)
TONES = 0.5 + 3 * np.cos(2 * np.pi * 50 / 400 * np.arange(400)) + 0.1 * RNG.standard_normal(400)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_a_result_is_frozen_and_can_be_pickled():
    with pytest.raises(FrozenInstanceError):
        RESULT.noise_variance = 0
    with pytest.raises(ValueError, match="read-only"):
        RESULT.frequencies[0] = 0
    assert pickle.loads(pickle.dumps(RESULT)) == RESULT != fit(Y[:, 1:])


@pytest.mark.parametrize("refine", [False, True])
def test_weights_powers_and_reconstruction(refine):
    weights = 10 * gaussian(np.random.default_rng(1), 3, 30)
    signal = steering(np.arange(20), THREE_LINES) @ weights
    data = signal + 0.1 * gaussian(np.random.default_rng(2), 20, 30)
    result = fit(data, refine=refine)
    assert_allclose(result.weights(data), weights, atol=0.1)
    assert_allclose(result.powers, np.mean(np.abs(weights) ** 2, axis=1), rtol=0.01)
    assert_allclose(result.noise_variance, 0.01, rtol=0.15)
    assert np.linalg.norm(result.reconstruct(data) - signal) < np.linalg.norm(data - signal) / 2
    assert result.reconstruct(data[:, 0]).shape == (20,)
    with pytest.raises(InputError, match="12 sensors, but the fit had 20"):
        result.weights(data[:12])


def test_hertz():
    assert_allclose(RESULT.hertz(1000), RESULT.frequencies * 1000 / (2 * np.pi))
    for rate in None, 0, np.inf:
        with pytest.raises(InputError, match="sample_rate"):
            RESULT.hertz(rate)


def test_the_table_shows_each_line_to_its_precision():
    title, headings, *rows, remark = str(RESULT).splitlines()
    assert title.startswith(
        "3 lines in 400 snapshots of 20 samples (angles assume a spacing of 0.5"
    )
    assert "angle (°)" in headings and "spacing of 0.5" in remark
    _, frequency, margin, angle, _, power, snr = np.loadtxt(rows).T
    assert_allclose(frequency, RESULT.frequencies, atol=RESULT.std.min() / 5)
    assert_allclose(margin, 1.96 * RESULT.std, rtol=0.05)
    assert_allclose(angle, RESULT.angles(), atol=0.001)
    assert_allclose(power, RESULT.powers, rtol=0.001)
    assert_allclose(snr, [10, 0, 20], atol=0.7)
    assert RESULT._repr_html_().count("<tr>") == 4


@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
@pytest.mark.parametrize("refine", [False, True])
def test_a_real_tone_is_shown_once_in_hertz_with_its_amplitude(refine):
    result = fit(read(TONES, segment=50, sample_rate=400), refine=refine)
    title, headings, *rows, _ = str(result).splitlines()
    assert (result.order, title[:12]) == (3, "2 real tones")
    assert "frequency (Hz)" in headings
    _, frequency, _, amplitude, _, snr = np.loadtxt(rows).T
    assert_allclose(frequency, [0, 50], atol=0.05)
    assert_allclose(amplitude, [0.5, 3], atol=0.03)
    assert_allclose(snr, 10 * np.log10([0.25 / 0.01, 4.5 / 0.01]), atol=0.7)
    assert_allclose(result.plot().containers[0].lines[0].get_xdata(), frequency, atol=0.01)


def test_no_lines_print_plot_and_save(tmp_path):
    result = fit(gaussian(np.random.default_rng(3), 8, 100))
    assert str(result).startswith("0 lines in 100 snapshots")
    assert len(result.plot().containers[0].lines[0].get_xdata()) == 0
    result.save(tmp_path / "none.json")
    assert Result.load(tmp_path / "none.json") == result


@pytest.mark.parametrize(
    ("options", "label", "expected"),
    [
        ({}, "angle from broadside (°)", RESULT.angles()),
        ({"sample_rate": 8000}, "frequency (Hz)", RESULT.hertz(8000)),
        ({"spacing": 0.4, "sign": -1}, "angle from broadside (°)", RESULT.angles(0.4, -1)),
    ],
)
def test_the_plot_has_the_lines_on_the_peaks_of_the_spectrum(options, label, expected):
    ax = RESULT.plot(**options)
    assert ax.get_xlabel() == label
    assert_allclose(ax.containers[0].lines[0].get_xdata().astype(float), expected)
    places, heights = ax.lines[0].get_data()
    assert_allclose(places[heights.argmax()], expected[2], rtol=0.01)
    assert_allclose(heights.max(), 10 * np.log10(RESULT.powers[2]), atol=0.1)


def test_markers_and_the_floor_lie_on_the_spectrum_and_labels_keep_apart():
    steps, rng = np.arange(30_000), np.random.default_rng(0)
    amplitudes = np.geomspace(0.2, 2, 30)
    data = amplitudes @ np.cos(np.outer(np.linspace(1, 1.5, 30), steps)) + rng.normal(size=30_000)
    result = fit(data)
    ax = result.plot()
    (places, spectrum), (_, floor) = (line.get_data() for line in ax.lines[:2])
    assert abs(np.median(spectrum - floor)) < 1
    centres, heights = np.double(ax.containers[0].lines[0].get_data())
    assert_allclose(heights, np.interp(centres, places, spectrum))
    assert_allclose(heights, 20 * np.log10(amplitudes / 2), atol=1.5)
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert ax.texts[0].get_text() == "1.5" and all(b.count_overlaps(boxes) == 1 for b in boxes)
    assert str(result).splitlines()[2].split()[0] == "30"


def test_tracks():
    results = list(fit_sequential(np.split(Y, 4, axis=1)))
    dots = plot_tracks(iter(results), spacing=0.5).collections[-1].get_offsets()
    assert_allclose(dots, [(g, a) for g, result in enumerate(results) for a in result.angles()])


def test_plotting_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match='"plot" extra'):
        RESULT.plot()


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"positions": np.arange(20) + 5}])
def test_saving_is_exact(tmp_path, options):
    result = fit(read(Y[:, :30], sample_rate=48000), **options)
    result.save(tmp_path / "result.json")
    loaded = Result.load(tmp_path / "result.json")
    assert loaded == result
    assert np.array_equal(loaded.reconstruct(Y), result.reconstruct(Y))


def test_saving_replaces_nothing_unasked(tmp_path):
    path = tmp_path / "result.json"
    path.write_text("mine")
    with pytest.raises(InputError, match="overwrite"):
        RESULT.save(path)
    assert path.read_text() == "mine"
    RESULT.save(path, overwrite=True)
    assert (Result.load(path), list(tmp_path.iterdir())) == (RESULT, [path])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_result_that_other_tools_rewrote_loads(tmp_path, encoding):
    saved = json.loads(json.dumps(RESULT.to_dict()), parse_int=float)
    (tmp_path / "out.json").write_text(json.dumps(saved) + "\r\n", encoding)
    assert Result.load(tmp_path / "out.json") == RESULT


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda saved: "{", "not JSON"),
        (lambda saved: json.dumps([saved]), "not a saved result"),
        (lambda saved: json.dumps(saved | {"version": 2}), "version 2.*upgrade"),
        (lambda saved: json.dumps(saved | {"kappa": [1]}), "kappa must be 3 finite"),
        (lambda saved: json.dumps(saved | {"powers": [1, None, 2]}), "powers"),
        (lambda saved: json.dumps(saved | {"noise_variance": "1,5"}), "noise_variance"),
        (
            lambda saved: json.dumps({k: saved[k] for k in saved if k != "gain"}),
            "'gain' is missing",
        ),
    ],
)
def test_damaged_files_are_named(tmp_path, change, cause):
    (tmp_path / "bad.json").write_text(change(RESULT.to_dict()))
    with pytest.raises(InputError, match=f"bad.json.*{cause}"):
        Result.load(tmp_path / "bad.json")


def test_files_of_format_version_1_still_open():
    folder = Path(__file__).parents[1] / "formats" / "v1"
    saved, store = Result.load(folder / "result.json"), read(folder / "store.parquet")
    assert (saved.n_sensors, saved.n_snapshots, saved.sample_rate) == (6, 12, 1000)
    assert (store.n_sensors, store.n_snapshots, store.sample_rate) == (6, 12, 1000)
    assert_allclose(saved.frequencies, [-1, 2], atol=0.01)
    assert_allclose(saved.weights(store), np.outer([1, 2j], np.arange(1, 13)), atol=0.2)


def test_the_unit_of_the_times_is_shown_and_kept(tmp_path):
    timed = replace(fit(read(TONES, sample_rate=400)), time_unit="unit of t")
    assert "frequency (cycles per unit of t)" in timed.table()
    assert "(Hz)" in timed.table(sample_rate=400)
    with pytest.warns(MvalseWarning, match="Hz only if that is a second"):
        assert_allclose(timed.hertz()[-1], 50, atol=0.01)
    daily = replace(timed, time_unit="day", sample_rate=400 / 86_400, rate_error=0.01)
    assert_allclose(daily.hertz()[-1], 50 / 86_400, rtol=1e-3)
    assert "cycles/day" in daily.table()
    assert_allclose(np.double(daily.table().splitlines()[3].split()[1:3]), [50, 0.5], atol=0.01)
    daily.save(tmp_path / "a.json")
    assert Result.load(tmp_path / "a.json") == daily
