"""The one pass over the data."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

from benchmarks.scenes import gaussian
from mvalse_dist.sources.array import ArraySource
from mvalse_dist.workers.shard import merge, read_shard
from mvalse_dist.workers.threads import one_blas_thread

LAYOUTS = {
    "C": np.ascontiguousarray,
    "F": np.asfortranarray,
    "strided": lambda y: np.repeat(y, 2, axis=1)[:, ::2],
    "reversed": lambda y: np.asfortranarray(y[::-1])[::-1],
}


def assert_gram(shard, data, tolerance):
    expected = data.astype(complex) @ data.astype(complex).conj().T
    assert shard.n_snapshots == data.shape[1]
    assert shard.factor.shape[1] <= min(data.shape)
    error = np.abs(shard.factor @ shard.factor.conj().T - expected).max()
    assert error < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("dtype", ["c8", "c16", ">c8", "f4", "f8", "i2"])
@pytest.mark.parametrize(("count", "threads"), [(3, 1), (9000, 1), (150_001, 2)])
def test_any_dtype_and_layout_gives_the_gram_matrix(layout, dtype, count, threads):
    values = 1000 * gaussian(np.random.default_rng(0), 12, count)
    data = LAYOUTS[layout]((values if "c" in dtype else values.real).astype(dtype))
    shard = read_shard(ArraySource(data), threads)
    assert_gram(shard, data, 1e-13 if count < 10_000 or dtype in ("c16", "f8") else 1e-6)
    assert shard.real == ("c" not in dtype)


@pytest.mark.parametrize("burst", [1e4, 1e25])
def test_a_late_burst_is_summed_in_double_precision(burst):
    data = gaussian(np.random.default_rng(1), 8, 100_000).astype(np.complex64)
    data[:, 90_000:] += burst * data[0, 90_000:]
    assert_gram(read_shard(ArraySource(data)), data, 1e-12)


def test_tiny_values_do_not_underflow():
    data = (1e-25 * gaussian(np.random.default_rng(2), 8, 100_000)).astype(np.complex64)
    assert_gram(read_shard(ArraySource(data)), data, 1e-12)


def test_many_sensors():
    data = gaussian(np.random.default_rng(3), 1030, 1100)
    assert_gram(read_shard(ArraySource(data), 2), data, 1e-13)


@pytest.mark.parametrize("rank", [2, 10])
def test_shards_of_any_length_merge(rank):
    rng = np.random.default_rng(4)
    data = gaussian(rng, 10, rank) @ gaussian(rng, rank, 50)
    pieces = np.split(data, [1, 4, 12, 45], axis=1)
    assert_gram(merge([read_shard(ArraySource(piece)) for piece in pieces]), data, 1e-13)
    assert_allclose(merge([read_shard(ArraySource(p)) for p in pieces[:2]]).factor, data[:, :4])


@pytest.mark.parametrize("order", "CF")
def test_the_input_is_not_copied(order):
    data = np.asarray(gaussian(np.random.default_rng(5), 32, 200_000), np.complex64, order=order)
    tracemalloc.start()
    read_shard(ArraySource(data), 2)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < data.nbytes / 10


def test_blas_gets_its_threads_back_when_overlapping_fits_end():
    before = threadpool_info()
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert any(pool["num_threads"] == 1 for pool in threadpool_info())
    second.__exit__(None, None, None)
    assert threadpool_info() == before


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("cuts", [[], [1, 4, 12, 30], [20_000]])
def test_the_mean_snapshot_is_that_of_any_split(layout, cuts):
    data = gaussian(np.random.default_rng(6), 12, 50_001) + 1j * np.arange(12)[:, None] / 10
    data = LAYOUTS[layout](data.astype(np.complex64))
    shard = merge([read_shard(ArraySource(piece)) for piece in np.split(data, cuts, axis=1)])
    assert_allclose(shard.mean, data.mean(axis=1, dtype=complex), atol=1e-6)
