"""`checkpoint=`: a rerun reads only what is new or changed, and gives what a fresh fit would."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import wavfile

from benchmarks.scenes import gaussian, scene
from mvalse_dist import InputError, MvalseWarning, covariance, fit, read, write_parquet
from mvalse_dist.sums import checkpoints

Y = scene(sensors=8).snapshots(np.random.default_rng(0), 1200)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_parquet(Y[:, :1000], "store", files=5)
    return sorted((tmp_path / "store").iterdir())


@pytest.fixture
def snapshots_read(monkeypatch):
    """Sums `data` with a checkpoint, compares with a fresh read, and says how much was read."""
    counts, read_piece = [], checkpoints._read

    def counting(threads, piece, *rest):
        counts.append(piece.n_snapshots)
        return read_piece(threads, piece, *rest)

    def run(data, checkpoint="kept"):
        counts.clear()
        kept, fresh = covariance(data, checkpoint=checkpoint), covariance(data)
        assert kept.n_snapshots == fresh.n_snapshots
        assert_allclose(kept.matrix, fresh.matrix, atol=1e-12)
        assert_allclose(kept.shard.mean, fresh.shard.mean, atol=1e-12)
        return sum(counts)

    monkeypatch.setattr(checkpoints, "_read", counting)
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


def test_data_and_checkpoint_may_both_be_in_a_bucket(snapshots_read, s3, tmp_path):
    store, kept = s3(f"{tmp_path.name}/store"), s3(f"{tmp_path.name}/kept")
    write_parquet(Y[:, :1000], store, files=2)
    assert [snapshots_read(store, kept) for _ in range(2)] == [1000, 0]
    write_parquet(Y[:, :10], s3(f"{tmp_path.name}/store/more.parquet"))
    assert snapshots_read(store, kept) == 10
    write_parquet(3 * Y[:, :1000], store, files=2, overwrite=True)  # of the same sizes
    assert snapshots_read(store, kept) == 1000


@pytest.mark.parametrize("options", [{}, {"segment": 16}])
def test_a_writable_map_is_known_by_its_contents(snapshots_read, options):
    mapped = np.memmap("buffer", complex, "w+", shape=Y.shape)
    mapped[:] = Y
    length = read(mapped, **options).n_snapshots
    assert [snapshots_read(read(mapped, **options)) for _ in range(2)] == [length, 0]
    before = os.stat("buffer")
    mapped[:, 100:200] *= 5
    os.utime("buffer", ns=(before.st_atime_ns, before.st_mtime_ns))  # as it stays without a flush
    assert snapshots_read(read(mapped, **options)) == length


@pytest.mark.parametrize(
    ("kind", "length"), [("i2", 10), ("i2", 255), ("i2", 512), ("u1", 300), ("f4", 100)]
)
def test_an_entry_is_hardly_larger_than_its_file(snapshots_read, kind, length):
    noise = np.random.default_rng(0).uniform(0, 255 if kind == "u1" else 9_999, 256 * length)
    wavfile.write("a.wav", 8000, (noise / (9_999 if kind == "f4" else 1)).astype(kind))
    assert [snapshots_read(read("a.wav", segment=256)) for _ in range(2)] == [length, 0]
    (entry,) = Path("kept").iterdir()
    assert entry.stat().st_size < os.path.getsize("a.wav") + 500


@pytest.mark.parametrize(
    "lengths",
    [[10] * 40, [30] * 15, [50] * 9, [20, 400], [200, 3, 200], [70]],
    ids=lambda lengths: f"{len(lengths)} from {lengths[0]}",
)
def test_short_files_keep_their_glitches(snapshots_read, lengths, monkeypatch):
    monkeypatch.setattr(checkpoints, "_HELD_ENTRIES", 2 * 16**2)
    rng = np.random.default_rng(0)
    data = scene(sensors=16).snapshots(rng, sum(lengths))
    places = [5, 201] if sum(lengths) > 201 else [5]
    data[:, places] += 100 * gaussian(rng, 16, len(places))
    names = [f"{index}.npy" for index in range(len(lengths))]
    for name, part in zip(names, np.split(data / 100, np.cumsum(lengths), axis=1), strict=False):
        np.save(name, part)
    assert snapshots_read(names) == sum(lengths)
    assert covariance(names, checkpoint="kept").shard.glitches().tolist() == places


def test_a_bad_value_in_a_short_file_is_named():
    np.save("a.npy", np.where(np.arange(9) == 4, np.nan, Y[:, :9]))
    with pytest.raises(InputError, match=r"a\.npy has NaN in snapshot 4"):
        fit("a.npy", checkpoint="kept")


def test_frames_are_kept_in_pieces_of_what_is_read(snapshots_read, monkeypatch):
    wavfile.write("a.wav", 1000, np.random.default_rng(0).standard_normal((25_600, 2), "f4"))
    source = read("a.wav", frequency=100)
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "_PIECE_SAMPLES", 2 * 256 * 25)
        assert snapshots_read(source) == 100
        assert len(os.listdir("kept")) == 4
    assert snapshots_read(source, "whole") == 100
    monkeypatch.setattr(checkpoints, "_PIECE_SAMPLES", 2 * 256 * 25)
    assert snapshots_read(source, "whole") == 0  # one entry, as 50bca83 would have made
