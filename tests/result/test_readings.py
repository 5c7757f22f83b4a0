"""The table's numbers, mode shapes, residuals, forecasts and harmonics."""

import csv
import io
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import wavfile
from scipy.signal import lfilter

from mvalse_dist import InputError, MvalseWarning, Result, covariance, fit, read
from mvalse_dist.cli import main, summing

RATE = 1000
SECONDS = np.arange(2000) / RATE
# Hz, amplitude, phase and decay
TONES = np.array([[50, 3, 1, 0], [123, 2, 0.5, 2], [150, 0.3, -2, 0], [321, 0.2, 2.5, -1]])


def tones(seconds):
    hertz, amplitude, phase, decay = TONES.T[:, :, None]
    return (amplitude * np.exp(-decay * seconds) * np.cos(2 * np.pi * hertz * seconds + phase)).sum(
        0
    )


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


RECORD = tones(SECONDS) + 0.05 * noise(2000)
RESULT = fit(read(RECORD, sample_rate=RATE))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        return capsys.readouterr()[bool(status)]

    return run


def test_each_tone_has_one_row_with_its_numbers_and_their_deviations(tmp_path):
    frame = RESULT.to_frame()
    for name, truth in zip(("hertz", "amplitude", "phase", "decay"), TONES.T, strict=True):
        assert (np.abs(frame[name] - truth) < 4 * frame[f"{name}_std"]).all()
    bound = 0.05 * np.sqrt(2 / 2000)
    assert_allclose(frame.amplitude_std[[0, 2]], bound, rtol=0.15)
    assert_allclose(frame.phase_std[[0, 2]], 2 * bound / TONES[[0, 2], 1], rtol=0.15)
    assert_allclose(frame.damping, TONES[:, 3] / (2 * np.pi * TONES[:, 0]), rtol=0.03)
    assert "not decaying: line 4." in str(RESULT)
    RESULT.save(tmp_path / "a.json")
    assert Result.load(tmp_path / "a.json").to_arrow() == RESULT.to_arrow()


@pytest.mark.parametrize(("size", "refine"), [(24, True), (24, False), (300, True)])
def test_the_phase_is_that_at_the_first_position(size, refine):
    data = 2 * np.exp(1j * (0.7 - 1.3 * np.arange(size))) + 0.01 * noise(size, 2) @ [1, 1j]
    result = fit(data, positions=np.arange(size) + 40, refine=refine)
    assert_allclose(result.to_frame()[["amplitude", "phase"]], [[2, 0.7]], atol=0.02)
    assert_allclose(result.shapes(data), [[2 * np.exp(0.7j)]], atol=0.04)
    assert_allclose(result.predict([41]), data[1], atol=0.06)


def test_several_snapshots_have_no_phase_and_are_forecast_each():
    data = np.cos(0.9 * np.arange(120)[:, None] + [0, 1, 2])
    result = fit(data[:100] + 0.01 * noise(100, 3))
    assert "phase" not in result.to_frame() and "RMS" in str(result)
    assert_allclose(result.predict(np.arange(100, 120), data[:100]), data[100:], atol=0.01)
    with pytest.raises(InputError, match="no phases"):
        result.predict([100])
    with pytest.raises(InputError, match="99 sensors, but the fit had 100"):
        result.shapes(data[:99])


def test_a_forecast_goes_on_decaying_and_growing():
    later = np.arange(2000, 2300.0) + 0.5
    assert_allclose(RESULT.predict(later), tones(later / RATE), atol=0.06)
    with pytest.raises(InputError, match="finite"):
        RESULT.predict([np.nan])


def test_a_mode_that_noise_drives_has_a_shape_and_a_damping_but_no_phase():
    pole = np.exp(-0.002 + 1j)
    mode = lfilter([1], np.poly([pole, pole.conj()]), noise(12_000))
    data = np.outer([1, -0.5, 0], mode) + 10 * noise(3, 12_000, seed=1)
    source = read(data, segment=1000)
    result = fit(source)
    frame = result.to_frame()
    assert "phase" not in frame
    assert abs(frame.damping.item() - 0.002) < 3 * frame.damping_std.item() < 0.004
    shape = result.shapes(source)[:, 0]
    assert_allclose(shape / shape[0], [1, -0.5, 0], atol=0.15)
    assert_allclose(abs(shape[0]), np.sqrt(2) * mode.std(), rtol=0.1)


@pytest.mark.parametrize("channels", [1, 8])
def test_a_broad_mode_is_not_taken_for_the_floor(channels):
    pole = np.exp(-0.01 + 0.7j)
    data = lfilter([1], np.poly([pole, pole.conj()]), noise(channels, 20_000)) + noise(
        channels, 20_000, seed=1
    )
    frame = fit(read(data.T, transpose=False)).to_frame()
    assert_allclose(frame[["radians", "decay"]], [[0.7, 0.01]], atol=0.003)


def test_a_wandering_hum_is_taken_out_of_a_whole_recording(run):
    hum = 0.5 * np.cos(2 * np.pi * np.cumsum(60 + 0.1 * np.sin(np.arange(9500) / 1500)) / RATE)
    rest = 0.02 * noise(9500, 2)
    wavfile.write("a.wav", RATE, (rest + np.outer(hum, [1, 0.5])).astype(np.float32))
    assert "Amplitudes on each channel" in run("fit a.wav --segment 2000 --residual b.wav")
    rate, cleaned = wavfile.read("b.wav")
    assert rate == RATE and np.var(cleaned - rest) < hum.var() / 1000
    assert ".wav or a .npy" in run("fit a.wav --segment 2000 --residual b.mp3", 2)
    result = fit(hum + rest[:, 0])
    assert np.var(result.residual(hum + rest[:, 0]) - rest[:, 0]) < hum.var() / 1000
    assert np.isnan(result.to_frame().phase).all()
    with pytest.warns(MvalseWarning, match="leaves out lines that wander"):
        result.predict([0])


def test_harmonics_are_grouped_with_their_aliases():
    hertz, amplitudes = np.array([[71.3, 213.9, 356.5, 641.7, 97.1], [1, 0.1, 0.05, 0.02, 0.5]])
    data = amplitudes @ np.cos(2 * np.pi * np.outer(hertz, SECONDS)) + 0.003 * noise(2000)
    result = fit(read(data, sample_rate=RATE))
    (family,) = result.harmonics()
    assert (family.orders, family.rows) == ((1, 3, 5, 9), (0, 2, 3, 4))
    assert_allclose([family.fundamental, family.thd], [71.3, np.hypot(0.1118, 0.02)], rtol=0.01)
    assert_allclose(result.to_frame().harmonic, [1, np.nan, 3, 5, 9])
    assert "9×#1" in str(result)


def test_the_command_gives_the_same_rows_as_csv_and_as_short_json(run):
    table = np.c_[SECONDS, RECORD, 0.05 * noise(2000, seed=1)]
    np.savetxt("a.csv", table, delimiter=",", header="time (s),=1+1,@b", comments="")
    line = "fit a.csv --columns =1+1,@b "
    rows = list(csv.DictReader(io.StringIO(run(line + "--csv"))))
    brief = run(line + "--brief")
    assert len(brief) < 4000 and all(name[0].isalpha() for name in rows[0])
    for name, truth in ("hertz", TONES[:, 0]), ("amplitude[=1+1]", TONES[:, 1]):
        assert [float(row[name]) for row in rows] == [r[name] for r in json.loads(brief)["lines"]]
        assert_allclose([float(row[name]) for row in rows], truth, rtol=0.05)
    assert "does not go with" in run(line + "--csv --json", 2)


def test_each_covariance_of_a_folder_is_a_group(run, tmp_path):
    (tmp_path / "days").mkdir()
    for day in range(3):
        data = np.exp(1j * np.arange(8))[:, None] * noise(50, seed=day) + noise(
            8, 50, 2, seed=9 + day
        ) @ [0.1, 0.1j]
        covariance(data).save(f"days/{day}.cov")
    rows = list(csv.DictReader(io.StringIO(run("fit days --sequential --csv"))))
    assert [row["group"] for row in rows] == ["0", "1", "2"]


def test_a_covariance_keeps_the_error_of_its_rate(run, monkeypatch):
    wave = np.exp(1j * np.arange(6))
    source = read(np.outer(wave, wave.conj()) + 0.1 * np.eye(6), sample_rate=10, transpose=False)
    monkeypatch.setattr(summing, "read", lambda *_, **__: source.replace(rate_error=0.01))
    np.save("a.npy", source.load())
    assert json.loads(run("fit a.npy --covariance 100 --json"))["rate_error"] == 0.01
