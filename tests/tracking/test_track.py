"""`track`, from data to what it prints, saves and draws."""

import os
import signal
import warnings
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.io import wavfile

from mvalse_dist import (
    InputError,
    MvalseWarning,
    Tracks,
    covariance,
    fit,
    read,
    track,
    write_parquet,
)
from mvalse_dist.cli import main
from mvalse_dist.location.positions import ring
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.tracking.windows import Fitter

STORED = Path(__file__).parents[1] / "formats" / "v1"
ROWS = np.arange(12)[:, None]


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def drifting(length=1200):
    way = np.linspace(0.5, 0.7, length)
    return np.exp(1j * ROWS * way) * normal(1, length) + normal(2, 12, length)


def sweep(length=2400):
    """From 100 Hz at 2 Hz a second, with 1,000 samples a second."""
    times = np.arange(length) / 1000
    return 2 * np.cos(2 * np.pi * (100 * times + times**2)) + 0.2 * normal(3, length).real


@pytest.fixture(scope="module")
def tracks():
    return track(drifting(), window=100)


@pytest.fixture
def fitted(monkeypatch):
    """The start of each window that is fitted."""
    starts, heard = [], Fitter._heard
    monkeypatch.setattr(Fitter, "_heard", lambda *each: starts.append(each[2]) or heard(*each))
    return starts


@pytest.fixture(autouse=True)
def no_processes(monkeypatch):
    """They take longer to start than these runs take."""
    monkeypatch.setattr("mvalse_dist.many.usable_cores", lambda: 1)


def test_two_sources_keep_their_tracks_through_a_crossing():
    way = np.linspace(-0.9, 0.9, 2000)
    lines = np.exp(1j * ROWS * way) * normal(4, 2000) + np.exp(-1j * ROWS * way) * normal(5, 2000)
    rows = track(lines + normal(6, 12, 2000), window=100).to_frame()
    assert list(rows.track.unique()) == [1, 2]
    for number, sign in (1, 1), (2, -1):
        own = rows[rows.track == number]
        assert len(own) >= 16
        np.testing.assert_allclose(own.radians, sign * way[own.start + 50], atol=0.12)
    np.testing.assert_allclose(np.pi * np.sin(np.radians(rows.angle)), rows.radians)


def test_noise_has_no_track_but_one_loud_window_has():
    data = normal(7, 12, 3000)
    assert repr(track(data, window=50, false_alarm=0.05)).startswith("0 tracks in 60 windows")
    data[:, 500:550] += 2 * np.exp(1j * ROWS) * normal(8, 50)
    rows = track(data[:, :1000], window=50).to_frame()
    assert list(rows.start) == [500]
    assert rows.snr[0] == pytest.approx(6, abs=1.5)


def test_a_recording_is_tracked_in_hertz_across_its_files(tmp_path):
    for name, part in zip("ab", np.split(sweep(), [1030]), strict=True):
        wavfile.write(tmp_path / f"{name}.wav", 1000, part)
    found = track(tmp_path / "*.wav", window="0.4s", hop="200ms", start="0.2s", stop=2200)
    rows = found.to_frame()
    assert len(found) == 1
    assert list(rows.start) == list(range(200, 1801, 200))
    np.testing.assert_allclose(rows.time, rows.start / 1000 + 0.2)
    np.testing.assert_allclose(rows.hertz, 100 + 2 * rows.time, atol=0.1)
    np.testing.assert_allclose(rows.amplitude, 2, rtol=0.1)
    assert "angle" not in rows


def test_a_real_tone_at_half_the_rate_has_a_positive_frequency():
    data = (-1.0) ** np.arange(800) + 0.2 * normal(3, 800).real
    assert track(data, window=400, sample_rate=1000).columns["hertz"] == pytest.approx([500, 500])


def test_the_rows_are_those_of_each_windows_fit():
    data = np.r_[2 * np.cos(0.6 * np.arange(400) + 1), np.exp(-np.arange(400) / 200) * sweep(400)]
    data += 0.05 * normal(13, 800).real
    rows = track(data, window=400, sample_rate=1000, false_alarm=0.02).to_frame()
    for start in 0, 400:
        own = fit(read(data[start : start + 400], sample_rate=1000)).to_frame().drop(columns="line")
        assert {"phase", "amplitude_std", "damping"} < set(own)
        np.testing.assert_allclose(rows[rows.start == start][own.columns], own)


def test_a_source_at_endfire_is_printed_with_its_spacing_and_sign():
    data = np.exp(0.5j * np.pi * ROWS) * normal(1, 600) + normal(2, 12, 600)
    found = track(data, window=100, spacing=0.25, sign=-1)
    assert (found.columns["angle"] < -80).all()
    assert "nan" not in repr(found)


def test_what_read_has_cut_is_tracked_by_its_samples():
    data = np.tile(sweep(), 30)  # too long for one snapshot
    found = track(read(data, sample_rate=1000), window=400, stop="0.8s")
    assert found == track(data, sample_rate=1000, window="0.4s", stop=800)
    assert list(found.columns["start"]) == [0, 400]


def test_gaps_keep_the_time():
    table = pd.DataFrame({"time_s": np.arange(2400) / 1000, "x": sweep()}).drop(range(790, 1620))
    with pytest.warns(MvalseWarning, match="2 of 6 windows are skipped.*gap"):
        rows = track(table, window="0.4s").to_frame()
    assert list(rows.start) == [0, 400, 1600, 2000]
    assert set(rows.track) == {1}
    np.testing.assert_allclose(rows.hertz, 100 + 2 * rows.time, atol=0.1)


def test_a_source_is_followed_past_north_in_a_band():
    sensors, way = ring(6, 0.1), np.linspace(340, 380, 6)
    leads = sensors[:, :2] @ [np.cos(np.radians(way)), np.sin(np.radians(way))] * 0.8 / 343
    phases = np.exp(2j * np.pi * leads[..., None] * np.fft.rfftfreq(4000, 1 / 8000))
    sound = np.fft.irfft(phases * normal(9, 6, 2001) * 63).reshape(6, -1)
    sound += normal(10, *sound.shape).real
    waves = {"band": (500, 1500), "speed": 343, "sample_rate": 8000}
    rows = track(sound, window="0.5s", sensors=sensors, **waves).to_frame()
    assert set(rows.track) == {1}
    np.testing.assert_allclose(rows.azimuth, way % 360, atol=2)
    np.testing.assert_allclose(rows.elevation, np.degrees(np.arccos(0.8)), atol=3)


def test_a_source_is_followed_over_the_zenith():
    sensors, way = ring(8, 0.5), np.linspace(-0.3, 0.3, 8).repeat(50)
    data = np.exp(2j * np.pi * sensors[:, :1] * way) * normal(11, 400) + 0.3 * normal(12, 8, 400)
    found = track(data, window="0.5s", snapshot_rate=100, sensors=sensors, wavelength=1)
    assert len(found) == 1
    np.testing.assert_allclose(np.cos(np.radians(found.columns["azimuth"][[0, -1]])), [-1, 1], 0.01)
    assert "elevation (°)" in repr(found)


def test_silent_and_damaged_windows_are_marked():
    data = drifting()
    data[:, 200:400], data[3, 750] = 0, np.nan
    with pytest.warns(MvalseWarning, match="3 of 12 windows are skipped"):
        found = track(data, window=100, silence=0)
    assert list(found.skipped) == [200, 300, 700]
    assert "all zeros" in found.skipped[200]
    assert "NaN in snapshot 750" in found.skipped[700]
    assert (len(found), len(found.to_frame())) == (1, 9)


def test_a_damaged_file_costs_only_its_windows(tmp_path):
    write_parquet(drifting(), tmp_path / "store", files=6)
    file = sorted((tmp_path / "store").glob("*.parquet"))[1]
    content = bytearray(file.read_bytes())
    content[2000:2100] = bytes(100)
    file.write_bytes(content)
    with pytest.warns(MvalseWarning, match="skipped"):
        assert list(track(tmp_path / "store", window=100).skipped) == [200, 300]


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (drifting(), {"window": 1201}, "longer than the 1,200"),
        (drifting(), {"window": 1}, "too short to show a line"),
        (sweep(), {"window": 8}, "too short to show a line"),
        (sweep(), {"window": 100, "segment": 200}, "fewer than one segment"),
        (sweep(), {"window": "1s"}, "no known times"),
        (sweep(), {"window": 100, "snapshot_rate": 10}, "not for a recording"),
        (drifting(), {"window": 0.5}, "whole snapshots"),
        (drifting(), {"window": 100, "hop": 0}, "hop"),
        (drifting(), {"window": 100, "start": 1200}, "choose no part"),
        (drifting(), {"window": 100, "order": 12}, "^order=12"),
        (drifting(), {"window": 100, "false_alarm": 1}, "false_alarm"),
        (drifting(), {"window": 100, "speed": 343}, "no option of track without sensors"),
        (drifting(), {"window": 100, "sensors": ring(5, 1), "wavelength": 1}, "12 channels"),
        (0 * drifting(), {"window": 100}, "no window can be fitted.*zeros"),
        (covariance(drifting()), {"window": 100}, "lost its times"),
    ],
)
def test_bad_input(data, options, words):
    with pytest.raises(InputError, match=words):
        track(data, **options)


def test_a_checkpoint_spares_the_windows_that_it_has(tmp_path, tracks, fitted):
    data, options = drifting(), {"window": 100, "checkpoint": tmp_path}
    track(data[:, :900], **options)
    fitted.clear()
    assert track(data, **options) == tracks
    assert fitted == [800, 900, 1000, 1100]
    fitted.clear()
    data[0, 450] += 1
    track(data, **options)
    assert fitted == [400, 500, 600, 700]
    for entry in tmp_path.iterdir():
        entry.write_bytes(entry.read_bytes()[:-30])
    with pytest.warns(MvalseWarning, match="damaged"):
        assert track(drifting(), **options) == tracks


def test_the_answer_is_the_same_on_workers_of_which_one_is_killed(users_ray, tmp_path, tracks):
    mark = tmp_path / "killed"

    class Deadly(ArraySource):
        def load(self):
            if self.first == 400 and not mark.exists():
                mark.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return self.values

    assert track(Deadly(drifting()), window=100, workers=2) == tracks
    assert mark.exists()


def test_saved_tracks_are_plain_parquet(tmp_path, tracks):
    tracks.save(path := tmp_path / "tracks.parquet")
    assert Tracks.load(path) == tracks
    assert repr(Tracks.load(path)) == repr(tracks)
    pd.testing.assert_frame_equal(pd.read_parquet(path), tracks.to_frame())
    assert duckdb.sql(f"select count(*), max(start) from '{path}'").fetchall() == [(12, 1100)]
    with pytest.raises(InputError, match="exists"):
        tracks.save(path)
    tracks.to_frame().to_parquet(path)
    with pytest.raises(InputError, match="holds no tracks"):
        Tracks.load(path)


def test_the_first_stored_formats_still_open(tmp_path, fitted):
    kept = Tracks.load(STORED / "tracks.parquet")
    np.testing.assert_allclose(kept.columns["radians"], [0.525, 0.575, 0.625, 0.675], atol=0.02)
    # Whole numbers are the same on any machine, and so is the entry's name.
    data = np.rint(8 * drifting(400)) + 0
    for entry in STORED.glob("*.lines"):
        (tmp_path / entry.name).write_bytes(entry.read_bytes())
    found = track(data, window=100, checkpoint=tmp_path)
    # The last bit of an arcsine depends on the processor.
    pd.testing.assert_frame_equal(found.to_frame(), kept.to_frame(), rtol=1e-12, atol=0)
    np.testing.assert_array_equal(found.waterfall, kept.waterfall)
    assert not fitted


def test_the_plot_has_the_tracks_on_the_waterfalls_ridge(tracks):
    pyplot.switch_backend("Agg")
    mesh, dots = tracks.plot().collections
    np.testing.assert_allclose(dots.get_offsets(), tracks.to_frame()[["angle", "time"]])
    ridge = mesh.get_coordinates()[0, mesh.get_array().argmax(axis=1), 0]
    np.testing.assert_allclose(ridge, tracks.columns["angle"], atol=1)
    assert tracks.plot(column="snr").get_xlabel() == "snr"
    with warnings.catch_warnings(action="error"):
        assert not track(normal(0, 12, 100), window=50).plot().texts
    pyplot.close("all")


def test_the_command(tmp_path, capsys, tracks):
    np.save(tmp_path / "y.npy", drifting())
    outputs = "--save", tmp_path / "t.parquet", "--plot", tmp_path / "t.png"
    assert main(list(map(str, ["track", tmp_path / "y.npy", "--window", 100, *outputs]))) == 0
    assert capsys.readouterr().out == f"{tracks}\n"
    assert Tracks.load(tmp_path / "t.parquet") == tracks
    assert (tmp_path / "t.png").stat().st_size
    waves = "--line", "12,0.5", "--wavelength", "1", "--stop", "200"
    assert main(["track", str(tmp_path / "y.npy"), "--window", "100", *waves]) == 0
    assert "azimuth" in capsys.readouterr().out
