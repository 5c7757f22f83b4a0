"""Each source's own signal."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from plane_waves import AIR, RING, recording
from scipy.io import wavfile
from scipy.signal import lfilter

from benchmarks.directions import towards
from mvalse_dist import Directions, InputError, locate
from mvalse_dist.cli import main


def test_two_talkers_are_written_to_a_channel_each(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    voices = lfilter([1, -1], [1, -1.8, 0.83], rng.normal(size=(2, 16_000))) * [[1], [0.7]]
    leads = RING @ towards(np.array([[40, 0], [100, 0]])).T / 343 * 8000
    turns = np.exp(2j * np.pi * leads[..., None] * np.fft.rfftfreq(16_000))
    heard = np.fft.irfft((turns * np.fft.rfft(voices)).sum(1)) + 0.03 * rng.normal(size=(8, 16_000))
    wavfile.write("a.wav", 8000, heard.T.astype(np.float32))
    line = "locate a.wav --ring 8,0.1 --band 300,3000 --speed 343 --signals b.wav --save a.json"
    assert main(line.split()) == 0
    rate, written = wavfile.read("b.wav")
    assert rate == 8000 and (np.var(written.T - voices, axis=1) < voices.var(axis=1) / 100).all()
    assert_allclose(Directions.load("a.json").signals("a.wav"), written.T, atol=1e-5)


def test_snapshots_are_parted_with_the_gains_and_without_a_dead_sensor():
    rng = np.random.default_rng(0)
    sources = rng.normal(size=(2, 300, 2)) @ [1, 1j] * [[2], [1]]
    gains = np.exp(1j * rng.normal(size=8))
    steering = np.exp(2j * np.pi * RING @ towards(np.array([[40, 30], [200, 10]])).T / 0.3)
    data = gains[:, None] * (steering @ sources + 0.01 * rng.normal(size=(8, 300, 2)) @ [1, 1j])
    data[3] = 0
    with pytest.warns(UserWarning, match="broken"):
        found = locate(data, RING, wavelength=0.3, gains=gains)
    assert_allclose(found.signals(data), sources, atol=0.05)
    with pytest.raises(InputError, match="7 channels, but the array has 8"):
        found.signals(data[:7])


def test_no_sources_have_no_signals():
    data = recording(RING, [(0, 0)], amplitude=0)
    assert locate(data, RING, **AIR).signals(data).shape == (0, 16_000)
