"""Cutting the reading into pieces, and joining their shards."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from mvalse_dist import read
from mvalse_dist.simulate import Simulation
from mvalse_dist.workers.pieces import MOST_SAMPLES, cut, join
from mvalse_dist.workers.ray.work import _are_short
from mvalse_dist.workers.shard import read_shard


@pytest.mark.parametrize(
    ("width", "length", "count"),
    [(64, 1000, 1), (64, 10**6, 8), (4096, 10**5, 1), (64, 2**26, 128)],
)
def test_pieces_are_many_but_neither_tiny_nor_huge(width, length, count):
    pieces = cut(Simulation([1], width, length), 2, 2)
    assert len(pieces) == count
    assert sum(piece.n_snapshots for piece in pieces) == length
    assert count == 1 or max(piece.n_snapshots for piece in pieces) * width <= MOST_SAMPLES


def test_many_workers_do_not_swamp_the_driver_with_pieces():
    assert len(cut(Simulation([1], 64, 10**7), 1000, 1000)) == 4


def test_no_piece_starts_inside_a_row_group(tmp_path):
    rows = pa.FixedSizeListArray.from_arrays(np.zeros(2**21, "f4"), 8)
    pq.write_table(pa.table({"real": rows}), tmp_path / "a.parquet", row_group_size=100_000)
    assert [piece.first for piece in cut(read(tmp_path / "a.parquet"), 1, 1)] == [
        0,
        10**5,
        2 * 10**5,
    ]


def test_the_order_of_arrival_does_not_change_a_bit():
    Y = np.random.default_rng(0).standard_normal((4, 200)).view(complex)
    shards = list(enumerate(map(read_shard, read(Y).split(5))))
    joined = join(shards, [3, 2])
    for shard, other, part in zip(
        joined, join(shards[::-1], [3, 2]), np.hsplit(Y, [60]), strict=True
    ):
        np.testing.assert_array_equal(shard.factor, other.factor)
        np.testing.assert_allclose(shard.factor @ shard.factor.conj().T, part @ part.conj().T)


@pytest.mark.parametrize("options", [{"frequency": 100}, {"frequency": 100, "channels": [0, 1]}])
def test_pieces_of_frames_are_sized_by_what_is_read(options):
    source = read(np.broadcast_to(np.float32(1), (8, 2**30)), sample_rate=1000, **options)
    pieces = cut(source, 1, 4)
    assert {piece.n_snapshots * 8 * 256 for piece in pieces} == {MOST_SAMPLES}
    assert _are_short(pieces)
    assert not _are_short([source.slice(0, source.n_snapshots // 8)])
