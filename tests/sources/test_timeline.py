"""`start` and `stop` choose a part of the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from mvalse_dist import InputError, read, write_parquet
from mvalse_dist.sources import read_recording

VALUES = np.random.default_rng(0).normal(size=(4, 600))


def test_snapshots_are_counted_across_files(tmp_path):
    write_parquet(VALUES, tmp_path / "store", files=3)
    for data in VALUES, tmp_path / "store", read(VALUES):
        np.testing.assert_array_equal(read(data, start=150, stop=450).load(), VALUES[:, 150:450])
    np.testing.assert_array_equal(read(VALUES, start=590, stop=1e6).load(), VALUES[:, 590:])


def test_a_recording_is_chosen_by_its_samples_before_it_is_cut(tmp_path):
    for name, part in zip("ab", np.split(VALUES, [250], axis=1), strict=True):
        wavfile.write(tmp_path / f"{name}.wav", 100, part.T.copy())
    cut = read(tmp_path / "*.wav", channels=1, segment=50, start="2s", stop=400)
    np.testing.assert_array_equal(cut.load(), VALUES[1, 200:400].reshape(4, 50).T)
    whole = read_recording(tmp_path / "*.wav", start="0.05min")
    np.testing.assert_array_equal(whole.load(), VALUES[:, 300:])
    series = read(VALUES[0], sample_rate=100, stop="1.5s")
    np.testing.assert_array_equal(series.load(), VALUES[:1, :150].T)
    assert cut.sample_rate == whole.sample_rate == series.sample_rate == 100


def test_time_runs_on_through_a_gap():
    table = pd.DataFrame({"time_s": np.arange(600) / 100, "x": VALUES[0]}).drop(range(100, 200))
    part = read(table, start="0.5s", stop="2.5s")
    np.testing.assert_array_equal(part.positions, np.r_[:50, 150:200])
    np.testing.assert_array_equal(part.load()[:, 0], VALUES[0, np.r_[50:100, 200:250]])
    with pytest.raises(InputError, match="choose no part"):
        read(table, start="1.2s", stop="1.8s")


def test_a_slice_travels_without_the_whole():
    assert len(pickle.dumps(read(VALUES).slice(0, 10))) < VALUES.nbytes / 10


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": -1}, "0 or more"),
        ({"start": 1.5}, "whole snapshots"),
        ({"stop": "2 parsecs"}, "with its unit"),
        ({"start": "2s"}, "no known times"),
        ({"start": 300, "stop": 200}, "choose no part"),
    ],
)
def test_bad_parts(options, words):
    with pytest.raises(InputError, match=words):
        read(VALUES, **options)
