"""From a recording to snapshots: its channels, its length and its gaps."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.io import wavfile

from mvalse_dist import InputError, read
from mvalse_dist.sources import read_recording

SOUND = np.random.default_rng(0).standard_normal((600, 4)).astype("f4")


@pytest.mark.parametrize(
    ("length", "shape"),
    [
        (65_536, (65_536, 1)),
        (65_537, (32_768, 2)),
        (480_000, (60_000, 8)),
        (10**9, (256, 3_906_250)),
    ],
)
def test_a_series_of_any_length_is_cut_to_fit(length, shape):
    source = read(np.broadcast_to(1.0, length))
    assert (source.n_sensors, source.n_snapshots) == shape
    assert any(f"segments of {shape[0]:,} were" in note for note in source.notes) == (shape[1] > 1)


def test_long_files_of_different_lengths_share_a_segment():
    wavfile.write("a.wav", 8000, np.ones(100_000, "i2"))
    wavfile.write("b.wav", 8000, np.ones(150_000, "i2"))
    source = read(".")
    assert (source.n_sensors, source.n_snapshots) == (50_000, 5)
    assert all(part.temporal and part.sample_rate == 8000 for part in source.split(3))


@pytest.mark.parametrize(("length", "segment"), [(66_000, 33_000), (3 * 10**6, 1024)])
def test_a_further_file_leaves_the_segment_as_it_was(length, segment):
    lengths = [length] * 59 + [length + 4_321, length + 7]
    for index, count in enumerate(lengths):
        with open(f"{index}.raw", "wb") as stream:
            stream.truncate(count)
        if index >= 58:
            assert read(".", dtype="ri8").n_sensors == segment


def test_channels_are_chosen_by_number(load):
    wavfile.write("a.wav", 8000, SOUND)
    assert_array_equal(load("a.wav", channels=2), SOUND[:, [2]])
    assert read("a.wav", channels=2).temporal
    assert_array_equal(load("a.wav", channels=[3, 0], segment=600), SOUND[:, [3, 0]])
    assert_array_equal(load(SOUND, channels=range(1, 3), segment=600), SOUND[:, 1:3])
    for channels, message in (4, "no channel 4"), ([1, 1], "twice"), (-1, "count from 0"):
        with pytest.raises(InputError, match=message):
            read("a.wav", channels=channels)


def test_the_carrier_survives_joining_and_splitting():
    for name in "a.wav", "b.wav":
        wavfile.write(name, 8000, SOUND)
    for part in read(".", frequency=1000).split(3):
        assert (part.carrier, part.sample_rate, part.temporal) == (1000, None, False)


def test_a_recording_can_be_had_uncut():
    wavfile.write("a.wav", 8000, SOUND)
    with pytest.raises(InputError, match="mvalse-dist locate"):
        read("a.wav")
    assert read_recording("a.wav").sample_rate == 8000
    for data in "a.wav", SOUND, SOUND.T:
        assert_array_equal(read_recording(data, channels=[0, 1, 3]).load(), SOUND.T[[0, 1, 3]])


def test_a_small_tall_array_may_be_transposed():
    assert "may be transposed" in read(SOUND).notes[0]
