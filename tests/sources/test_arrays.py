"""Arrays, lists and memory maps, and the shapes that cannot be meant."""

import os
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mvalse_dist import InputError, MvalseWarning, read


@pytest.mark.parametrize(
    "form",
    [
        lambda Y: Y.tolist(),
        lambda Y: tuple(Y),
        lambda Y: Y.astype(">c16"),
        lambda Y: Y.astype(object),
        np.asfortranarray,
        np.ma.array,
        lambda Y: np.repeat(Y, 2, axis=1)[:, ::2],
        lambda Y: Y[::-1].copy()[::-1],
    ],
)
def test_every_kind_of_array_gives_the_same_values(Y, load, form):
    assert_array_equal(load(form(Y)), Y)


def test_an_array_is_not_copied_and_integers_stay_real():
    values = np.arange(24, dtype=np.int16).reshape(4, 6)
    (block,) = read(values).blocks()
    assert np.shares_memory(block.values, values)
    assert block.values.dtype == np.int16


@pytest.mark.parametrize("shape", [(86,), (86, 1), (1, 86)])
def test_a_vector_is_one_snapshot(load, shape):
    assert_array_equal(load(np.arange(86.0).reshape(shape)), np.arange(86.0)[:, None])


@pytest.mark.parametrize(
    "shape", [(4096, 1), (730, 12), (1024, 64), (8192, 4), (65_536, 1), (16_384, 2048)]
)
def test_tall_arrays_that_users_mean_pass(shape):
    source = read(np.broadcast_to(1j, shape))
    assert (source.n_sensors, source.n_snapshots) == shape


def test_a_transposed_array_is_refused_with_the_fix():
    tall = np.broadcast_to(1j, (10**6, 16))
    with pytest.raises(InputError, match=r"looks transposed.*transpose=True\) or --transpose"):
        read(tall)
    assert read(tall, transpose=True).n_sensors == 16


def test_a_tall_array_can_be_confirmed():
    tall = np.broadcast_to(1j, (20_000, 4))
    with pytest.raises(InputError, match="--no-transpose"):
        read(tall)
    assert read(tall, transpose=False).n_sensors == 20_000


def test_a_covariance_warns_unless_confirmed(Y):
    covariance = Y @ Y.conj().T / 30
    with pytest.warns(MvalseWarning, match="Hermitian.*fit_covariance.*--covariance"):
        read(covariance)
    assert not read(covariance, transpose=False).notes
    assert not read(Y[:, :12]).notes


def test_interleaved_numbers_are_paired_along_a_row(Y, load):
    assert_array_equal(load(Y.view(float), samples="interleaved"), Y)
    assert_array_equal(load(Y[0].view(float), samples="interleaved"), Y[:1].T)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "is empty"),
        (np.zeros((8, 0)), r"empty \(its shape is 8 × 0\)"),
        (np.zeros((4, 5, 6)), r"3-D \(4 × 5 × 6\).*fit_many"),
        (np.zeros((4, 5, 2)), "last axis is I and Q"),
        (3.0, "single number"),
        ([3.0], "at least M = 2"),
        (None, "not a NoneType"),
        ((row for row in [[1, 2]]), "not a generator"),
        ([[1, 2, 3], [4, 5]], "ragged: row 0 has 3 values and row 1 has 2"),
        ([[1, 2], [None, 3]], r"None at \[1, 0\]"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), r"masked values \(1\), the first at \[1, 0\]"),
        ([np.ma.array([1, 2]), np.ma.masked_equal([3, 4], 4)], "row 1 of the array has masked"),
        (np.array([["1", "2"]]), "holds text"),
        (np.ones((2, 3), bool), "holds bool"),
        (np.zeros(4, "f4,f4"), "records of f0, f1"),
        (np.broadcast_to(1.0, (30_000, 30_000)), r"limit is M × min\(M, L\)"),
    ],
)
def test_bad_arrays_are_refused_with_the_cause(data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"segment": 1}, r"segment \(--segment\) must be a whole number from 2, not 1"),
        ({"segment": 2.5}, "must be a whole number"),
        ({"sample_rate": 0}, r"--sample-rate\) must be a positive"),
        ({"frequency": np.nan}, "must be a number of hertz"),
        ({"transpose": "yes"}, "True or False"),
        ({"samples": "iq"}, "'real' or 'interleaved'"),
        ({"samples": "interleaved"}, "complex already"),
        ({"samples": "real"}, "is complex"),
        ({"variable": "Y"}, r"variable \(--variable\) does not apply to an array"),
    ],
)
def test_bad_options_are_refused(Y, options, message):
    with pytest.raises(InputError, match=message):
        read(Y, **options)


def test_a_source_passes_through_but_takes_no_more_options(Y):
    source = read(Y)
    assert read(source) is source
    with pytest.raises(InputError, match="read already"):
        read(source, transpose=True)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("view", [np.asarray, lambda a: a[2:9, 100:900], lambda a: a[:, :40].T])
def test_a_memory_map_travels_as_its_path(load, order, view):
    values = np.random.default_rng(1).standard_normal((16, 2000)).astype(">f8", order=order)
    np.save("Y.npy", values)
    mapped = view(np.load("Y.npy", mmap_mode="r"))
    assert_array_equal(load(mapped), view(values))
    assert len(pickle.dumps(read(mapped))) < 1000


def test_a_map_that_differs_from_its_path_is_read_from_memory(Y, load):
    np.save("Y.npy", Y)
    private = np.load("Y.npy", mmap_mode="c")
    private[3, 4] = 7
    assert load(private)[3, 4] == 7
    shared = np.load("Y.npy", mmap_mode="r")
    assert_array_equal(load(shared[::2, ::2]), Y[::2, ::2])
    np.save("other.npy", -Y)
    os.replace("other.npy", "Y.npy")
    assert_array_equal(load(shared), Y)
