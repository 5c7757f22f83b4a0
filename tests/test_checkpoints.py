"""`checkpoint=`: a rerun reads only what is new or changed, and gives what a fresh fit would."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import wavfile

from benchmarks.scenes import scene
from mvalse_dist import InputError, MvalseWarning, checkpoints, covariance, fit, read, write_parquet

Y = scene(sensors=8).snapshots(np.random.default_rng(0), 1200)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_parquet(Y[:, :1000], "store", files=5)
    return sorted((tmp_path / "store").iterdir())


@pytest.fixture
def snapshots_read(monkeypatch):
    """Sums `data` with a checkpoint, compares with a fresh read, and says how much was read."""
    counts, read_shard = [], checkpoints.read_shard

    def counting(piece, *rest):
        counts.append(piece.n_snapshots)
        return read_shard(piece, *rest)

    def run(data, checkpoint="kept"):
        counts.clear()
        kept, fresh = covariance(data, checkpoint=checkpoint), covariance(data)
        assert kept.n_snapshots == fresh.n_snapshots
        assert_allclose(kept.matrix, fresh.matrix, atol=1e-12)
        assert_allclose(kept.shard.mean, fresh.shard.mean, atol=1e-12)
        return sum(counts)

    monkeypatch.setattr(checkpoints, "read_shard", counting)
    return run


def test_new_changed_and_removed_files(snapshots_read, files):
    assert snapshots_read("store") == 1000
    assert snapshots_read("store") == 0
    write_parquet(Y[:, 1000:1150], "store/a.parquet")
    assert snapshots_read("store") == 150
    before = files[1].stat()
    write_parquet(2 * Y[:, :200], files[1], overwrite=True)
    os.utime(files[1], ns=(before.st_atime_ns, before.st_mtime_ns + 1000))
    assert snapshots_read("store") == 200
    files[3].unlink()
    assert snapshots_read("store") == 0
    assert_allclose(fit("store", checkpoint="kept").frequencies, fit("store").frequencies, 1e-7)


def test_sums_made_with_other_reading_options_are_not_reused(snapshots_read):
    wavfile.write("a.wav", 1000, Y.real.T.astype(np.float32))
    np.savez("a.npz", a=Y, b=2 * Y)
    for source in (
        read("store"),
        read("store", samples="real"),
        read("a.wav", segment=16),
        read("a.wav", segment=16, frequency=100),
        read("a.wav", segment=16, frequency=200),
        read("a.wav", transpose=False),
        read("a.npz", variable="a"),
        read("a.npz", variable="b"),
        read(3 * Y),
    ):
        assert snapshots_read(source) == source.n_snapshots
        assert snapshots_read(source) == 0


def test_a_long_file_that_was_stopped_resumes(snapshots_read, monkeypatch):
    np.save("long.npy", Y)
    monkeypatch.setattr(checkpoints, "_PIECE_SAMPLES", 8 * 100)
    monkeypatch.setattr(checkpoints, "_PIECE_FACTORS", 1)
    read_shard = checkpoints.read_shard

    def stopping(piece, *rest):
        if piece.first == 900:
            raise KeyboardInterrupt
        return read_shard(piece, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoints, "read_shard", stopping)
        fit("long.npy", checkpoint="kept")
    assert snapshots_read("long.npy") == 300


def test_a_damaged_entry_is_read_again(snapshots_read, tmp_path):
    snapshots_read("store")
    entry = min((tmp_path / "kept").iterdir())
    entry.write_bytes(entry.read_bytes()[:-100])
    with pytest.warns(MvalseWarning, match="damaged"):
        assert snapshots_read("store") == 200
    assert snapshots_read("store") == 0


def test_it_may_be_a_uri_or_lie_in_the_store_but_must_be_a_folder(snapshots_read, tmp_path, files):
    for place in (tmp_path / "new" / "kept").as_uri(), "store/kept":
        assert [snapshots_read("store", place) for _ in range(2)] == [1000, 0]
    for bad in files[0], True, "":
        with pytest.raises(InputError, match="folder"):
            fit("store", checkpoint=bad)
