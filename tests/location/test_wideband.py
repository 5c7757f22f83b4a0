"""`locate` over a band: the pass, the noise of each bin, the speed, rooms and recordings."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import scipy
from plane_waves import AIR, RING, apart, recording

from benchmarks.directions import BAND, errors, scene
from mvalse_dist import Covariance, MvalseWarning, locate
from mvalse_dist.location import band
from mvalse_dist.location.echoes import delayed_coherence
from mvalse_dist.location.positions import line, ring
from mvalse_dist.model.waves import Disc
from mvalse_dist.sources import read_recording


def test_the_pass_is_a_short_time_transform_however_it_is_cut(monkeypatch):
    data = recording(RING[:3], [(10, 0)], 5000)
    frames = band.Frames(64, np.arange(3, 30, 2))
    window = scipy.signal.get_window("hann", 64)
    cut = np.lib.stride_tricks.sliding_window_view(data, 64, axis=1)[:, ::32]
    bins = np.fft.rfft(cut * window)[..., frames.bins].transpose(2, 0, 1)
    expected = bins @ bins.conj().mT * (4 / (64 * (window**2).sum() * cut.shape[1]))
    monkeypatch.setattr(band, "_SAMPLES_A_PIECE", 2000)
    monkeypatch.setattr(band, "_SAMPLES_AT_ONCE", 300)
    spectra, _ = band.read_band(read_recording(data, sample_rate=64), frames, 0, False)
    assert spectra.n_frames == cut.shape[1]
    assert spectra.covariances == pytest.approx(expected)


@pytest.mark.parametrize("amplitude", [0.2, 1, 30, 1e4])
def test_two_sources_from_faint_to_nearly_noiseless(amplitude):
    angles = np.array([(70.0, 25), (190, 45)])
    found = locate(recording(RING, angles, amplitude=amplitude), RING, **AIR)
    assert found.order == 2
    missed, claimed = errors(found, angles)
    assert (np.abs(missed) < 4 * claimed).all()
    assert claimed.max() < max(0.8 / amplitude, 0.2)
    assert found.powers == pytest.approx(amplitude**2 * 2700 / 4000, rel=0.15)


def test_noise_alone_gives_no_source_and_its_variance():
    found = [locate(recording(RING, [], 8000, seed=seed), RING, **AIR) for seed in range(20)]
    assert sum(each.order for each in found) <= 1
    assert found[0].noise_variance == pytest.approx(2700 / 4000, rel=0.05)


def test_a_tone_between_bins_and_a_source_in_another_part_of_the_band():
    times = np.arange(16_000) / 8000 + RING[:, :1] * 0.5 / 343
    data = recording(RING, [(250, 10)], amplitude=2)
    data = scipy.signal.sosfilt(scipy.signal.butter(4, 1000, fs=8000, output="sos"), data)
    data += recording(RING, [], seed=6) + 3 * np.cos(2 * np.pi * 2345.6 * times)
    found = locate(data, RING, **AIR)
    assert found.order == 2
    missed, _ = errors(found, np.array([(0.0, 60), (250, 10)]))
    assert (np.abs(missed) < [[1, 0.5], [1, 6]]).all()


def test_the_apparent_speed_is_estimated():
    positions = ring(6, 400) * [1, 0.6, 0] + np.outer(np.arange(6), [0, 20, 3])
    data = recording(positions, [(130, 0)], 12_000, rate=20, speed=3200)
    found = locate(data, positions, band=(1, 6), sample_rate=20)
    assert found.order == 1
    assert apart(found.azimuth, 130) < 4 * found.azimuth_std < 2
    assert abs(found.speed - 3200) < 4 * found.speed_std < 100
    assert np.isnan(found.elevation).all()
    slow = locate(data, positions, band=(1, 6), sample_rate=20, min_speed=3500, order=1)
    assert "lower min_speed" in slow.table()


@pytest.mark.parametrize("count", [2, 6])
def test_a_line_of_microphones(count):
    positions = line(count, 0.08)
    found = locate(recording(positions, [(300, 0)]), positions, **AIR)
    assert found.azimuth == pytest.approx([60], abs=1)


def test_a_complex_recording():
    data = scipy.signal.hilbert(recording(RING, [(70, 25)]))
    assert locate(data, RING, **AIR).azimuth == pytest.approx([70], abs=0.5)


@pytest.mark.parametrize(("gain", "fault"), [(-1, "is inverted"), (0, "is dead")])
def test_a_broken_channel_is_named(gain, fault):
    data = recording(RING, [(70, 25), (200, 10)], amplitude=[2, 1])
    data[3] = gain * data[3] + 0.01 * recording(RING, [], seed=9)[0]
    with pytest.warns(MvalseWarning, match=f"sensor 3 {fault}"):
        found = locate(data, RING, **AIR)
    assert found.bad_sensors == (3,)
    assert found.azimuth == pytest.approx([70, 200], abs=1)


def test_unequal_gains_are_evened_out():
    data = recording(RING, [(70, 25), (100, 10)], amplitude=[3, 2])
    decibels = np.array([[5, -4, 0, 3, -5, 1, 4, -2]]).T
    even, uneven = (locate(data * 10 ** (k * decibels / 20), RING, **AIR) for k in (0, 1))
    assert uneven.azimuth == pytest.approx(even.azimuth, abs=0.2)
    assert "The gain differs by 10 dB between channels" in uneven.table()
    assert "gain" not in even.table()


def test_a_loud_source_on_a_faulty_array_hides_no_faint_one():
    weights, orders = np.tile(np.diag([100, 3, 0.1]), (len(BAND), 1, 1)), []
    for rng in map(np.random.default_rng, range(4)):
        truth = replace(scene("ring of 8", True, 3, True, rng), weights=weights)
        orders.append(truth.located(10**6, rng).order)
    assert orders == [3] * 4


def test_a_very_noisy_channel_hides_no_source():
    rng, orders = np.random.default_rng(0), []
    for _ in range(3):
        truth = scene("10 in space", True, 3, False, rng)
        found = replace(truth, variances=np.where(np.arange(10) == 4, 100, 1)).located(10**4, rng)
        orders.append(found.order)
        assert "Channel 4 is 20 dB noisier" in found.table()
    assert sorted(orders) in ([3, 3, 3], [3, 3, 4])  # one false alarm may be chance


def test_an_echo_shows_by_its_delay_and_leakage_does_not():
    waves = Disc(RING[:, :2], np.linspace(5, 70, 100))
    for detour, expected in (1.2, 0.09), (0, 0):
        correlations = 0.3 * np.exp(-1j * waves.wavenumbers * detour)[:, None, None]
        assert delayed_coherence(correlations, waves) == pytest.approx(expected, abs=0.005)


def test_a_diffuse_field_is_noise():
    steps = np.arange(300) + 0.5
    angles = np.stack((steps * 137.508, np.degrees(np.arcsin(steps / 300))), axis=1)
    data = recording(RING, [(70, 25), *angles], 8000, [2] + [0.2] * 300)
    found = locate(data, RING, **AIR)
    assert found.azimuth == pytest.approx([70], abs=1.5)
    assert "diffuse" in found.table()


def test_echoes_in_a_room_are_not_counted():
    pytest.importorskip("pyroomacoustics")
    from benchmarks import rooms

    for talkers in 1, 2:
        room = rooms.scene(talkers, RING, talkers, 0.3)
        found = locate(room.data, RING, band=rooms.BAND, speed=343, sample_rate=rooms.RATE)
        assert np.sort(found.azimuth) == pytest.approx(np.sort(room.azimuth), abs=3)
        assert "as in a room" in found.table()


def test_a_file_is_streamed_and_its_channels_chosen(tmp_path):
    data = np.tile(recording(RING, [(70, 25)]) * 1000, 100).astype(np.int16)
    scipy.io.wavfile.write(tmp_path / "a.wav", 8000, np.vstack((data[:1] * 0, data[::-1])).T)
    tracemalloc.start()
    found = locate(
        tmp_path / "a.wav", RING, band=(300, 3000), speed=343, channels=range(8, 0, -1), order=1
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.azimuth == pytest.approx([70], abs=0.5)
    assert peak < data.size * 8 / 3


def test_two_workers_give_the_same_answer(users_ray, monkeypatch):
    monkeypatch.setattr(band, "_SAMPLES_A_PIECE", 30_000)
    data = recording(RING, [(70, 25), (200, 10)])
    here, there = (locate(data, RING, **AIR, workers=workers).to_dict() for workers in (0, 2))
    assert there["workers"] == 2
    assert there | {"workers": 0} == here


@pytest.mark.parametrize(("name", "order", "limit"), [("one", None, 3), ("two", 2, 5)])
def test_measured_talkers(cases, name, order, limit):
    case = np.load(cases / "arrays" / f"microphones_{name}.npz")
    given = {key: case[key] for key in ("band", "speed", "sample_rate")}
    found = locate(case["data"], case["positions"], order=order, **given)
    truth = case["true_azimuth"]
    assert apart(np.sort(found.azimuth[: len(truth)]), truth).max() < limit


def test_a_measured_eruption(cases):
    case = np.load(cases / "arrays" / "infrasound.npz")
    with pytest.warns(MvalseWarning, match="sensor 1 is inverted"):
        found = locate(case["data"], case["positions"], band=case["band"], sample_rate=20)
    assert apart(found.azimuth[0], case["true_azimuth"]) < 4
    assert found.speed[0] == pytest.approx(340, rel=0.1)


def test_a_measured_radio_sky(cases):
    case = np.load(cases / "arrays" / "lofar.npz")
    data = Covariance(case["covariance"], int(case["n_snapshots"]))
    with pytest.warns(MvalseWarning, match="sensor 46 is dead"):
        found = locate(data, case["positions"], wavelength=case["speed"] / case["carrier"])
    across = apart(found.azimuth[:3], case["true_azimuth"]) * np.cos(
        np.radians(found.elevation[:3])
    )
    assert np.hypot(across, found.elevation[:3] - case["true_elevation"]).max() < 1.5
