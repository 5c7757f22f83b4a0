"""One file for each antenna."""

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from mvalse_dist import InputError, MvalseWarning, fit, locate, read
from mvalse_dist.sources import read_recording

RNG = np.random.default_rng(0)
ANGLES = [-20, 35]
STEERING = np.exp(1j * np.pi * np.outer(range(12), np.sin(np.radians(ANGLES))))
WEIGHTS, NOISE = (RNG.standard_normal((rows, 300, 2)) @ [1, 1j] for rows in (2, 12))
Y = (STEERING @ WEIGHTS + NOISE).astype(np.complex64)


def save(name, rows=Y):
    for number, row in enumerate(rows):
        (np.save if name.endswith("npy") else lambda path, row: row.tofile(path))(
            name.format(number), row
        )


@pytest.mark.parametrize("name", ["ant{}.cfile", "{}.cf32", "rx_{}.npy"])
def test_a_set_is_one_array_on_request_and_is_never_joined_in_silence(load, name):
    save(name)
    for transpose in False, True:
        assert_array_equal(load(".", transpose=transpose), Y)
    assert_allclose(fit(read(".", transpose=False)).angles(), ANGLES, atol=0.5)
    with pytest.warns(MvalseWarning, match="one antenna of an array.*--no-transpose"):
        assert_array_equal(load("."), Y.T)


def test_long_files_are_not_cut_in_silence(load):
    rows = RNG.standard_normal((3, 140_000), np.float32).view(np.complex64)
    save("{}.cf32", rows)
    with pytest.warns(MvalseWarning, match="one antenna of an array"):
        read(".")
    assert_array_equal(load(".", transpose=False), rows)


def test_files_of_one_snapshot_each_stay_snapshots(load):
    save("snapshot{}.npy", Y.T[:5])
    assert_array_equal(load(".", transpose=False), Y[:, :5])


def test_the_shortest_file_sets_the_length(load):
    save("ant{}.cfile", [*Y[:-1], Y[-1, :290]])
    with pytest.warns(MvalseWarning, match="first 290 samples"):
        assert_array_equal(load(".", transpose=False), Y[:, :290])


def test_a_file_for_each_microphone_serves_a_frequency_or_a_band():
    for number, row in enumerate(Y.real):
        wavfile.write(f"mic{number}.wav", 8000, row)
    assert_array_equal(read_recording(".").load(), Y.real)
    assert read(".", frequency=1000, segment=50).n_sensors == 12
    wavfile.write("mic3.wav", 4000, Y[3].real)
    with pytest.raises(InputError, match="differ in sample rate"):
        read(".", transpose=False)


def test_locate_takes_the_instants_of_a_recording_as_snapshots():

    Y.T.tofile("a.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:num_channels": 12}
    sigmf.SigMFFile(data_file="a.sigmf-data", global_info=about).tofile("a.sigmf-meta")
    found = locate("a.sigmf-meta", np.arange(12)[:, None] / 2, wavelength=1)
    assert (found.order, found.n_snapshots) == (2, 300)
