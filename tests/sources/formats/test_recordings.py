"""WAV, raw IQ and SigMF, and the ways from a recording to snapshots."""

import json
import pickle
import struct
import wave
from pathlib import Path

import numpy as np
import pytest
import sigmf
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from mvalse_dist import InputError, MvalseWarning, fit, read

RATE = 8000
TONE = 0.5 * np.exp(2j * np.pi * 1234.5 * np.arange(1000) / RATE)
SEGMENTS = TONE.reshape(10, 100).T


def write_sigmf(name="rec", samples=None, captures=({"core:sample_start": 0},), **fields):
    (TONE.astype("<c8") if samples is None else samples).tofile(f"{name}.sigmf-data")
    about = {"datatype": "cf32_le", "sample_rate": RATE, "version": "1.2.0", **fields}
    metadata = {
        "global": {f"core:{key}": value for key, value in about.items()},
        "captures": list(captures),
        "annotations": [],
    }
    Path(f"{name}.sigmf-meta").write_text(json.dumps(metadata))
    return f"{name}.sigmf-meta"


def test_segments_run_across_blocks_and_the_rest_is_reported(load):
    np.save("long.npy", np.arange(700_003, dtype=np.float32))
    assert_array_equal(load("long.npy", segment=1000), np.arange(700_000).reshape(-1, 1000).T)
    assert "leaves out the last 3" in read("long.npy", segment=1000).notes[-1]


@pytest.mark.parametrize("layout", [np.asarray, np.transpose])
def test_each_channel_gives_its_own_segments(load, layout):
    channels = np.arange(5 * 40).reshape(5, 40)
    expected = [row[start : start + 10] for start in range(0, 40, 10) for row in channels]
    assert_array_equal(load(layout(channels), segment=10), np.transpose(expected))


def test_a_piece_of_a_segmented_array_travels_without_the_rest():
    values = np.zeros(100_000)
    assert len(pickle.dumps(read(values, segment=100).split(10)[4])) < values.nbytes / 9


def test_segments_do_not_cross_files(load):
    np.save("a.npy", np.arange(25.0))
    np.save("b.npy", np.arange(100.0, 115))
    assert_array_equal(load("*.npy", segment=10)[0], [0, 10, 100])


def test_a_multichannel_recording_gives_the_direction_and_amplitude_at_a_frequency(load):
    time, sensor = np.arange(20_000)[:, None] / RATE, np.arange(8)
    sound = 0.3 * np.cos(2 * np.pi * 1000 * time + 0.7 * sensor)
    sound += 0.5 * np.cos(2 * np.pi * 2500 * time - 2 * sensor)
    sound += 0.01 * np.random.default_rng(0).standard_normal(sound.shape)
    wavfile.write("array.wav", RATE, sound.astype(np.float32))
    assert_allclose(abs(load("array.wav", frequency=1000)), 0.3, atol=0.01)
    result = fit(read("array.wav", frequency=1000))
    assert_allclose(result.frequencies, [0.7], atol=1e-3)
    assert result.sample_rate is None
    assert read(sound, frequency=2500, sample_rate=RATE, segment=100).n_snapshots == 200


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((50,), {"segment": 64}, "50 samples a channel, fewer than one segment of 64"),
        ((500,), {"frequency": 1, "sample_rate": 8}, "one channel"),
        ((4, 500), {"frequency": 1}, "no sample rate.*--sample-rate"),
        ((4, 500), {"frequency": 5, "sample_rate": 8}, "between 0 and 4 Hz"),
        ((10**6,), {"segment": 10**5}, "limit is M"),
    ],
)
def test_cuts_that_cannot_be_made_are_refused(shape, options, message):
    with pytest.raises(InputError, match=message):
        read(np.ones(shape), **options)


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"),
    [("u1", 2**7, 128), ("i2", 2**15, 0), ("i4", 2**31, 0), ("f4", 1, 0), ("f8", 1, 0)],
)
def test_wav_is_real_scaled_and_knows_its_rate(load, dtype, scale, zero):
    wavfile.write("a.wav", RATE, (TONE.real * scale + zero).astype(dtype))
    values = load("a.wav", segment=100)
    assert values.dtype.kind == "f"
    assert_allclose(values, SEGMENTS.real, atol=max(1 / scale if scale > 1 else 0, 1e-7))
    assert read("a.wav").sample_rate == RATE
    assert read("a.wav", sample_rate=10).sample_rate == 10


def test_wav_of_24_bits(load):
    integers = np.round(TONE.real * 2**23).astype("<i4")
    with wave.open("a.wav", "wb") as file:
        file.setparams((1, 3, RATE, 0, "NONE", ""))
        file.writeframes(integers.view("u1").reshape(-1, 4)[:, :3].tobytes())
    assert_array_equal(load("a.wav")[:, 0], integers / 2**23)


def test_wav_with_the_headers_of_long_and_multichannel_recorders(load):
    samples = np.arange(100, dtype="<i2")
    guid = bytes.fromhex("0100000000001000800000aa00389b71")
    Path("a.wav").write_bytes(
        struct.pack("<4si4s", b"RF64", -1, b"WAVE")
        + struct.pack("<4sIQQQI", b"ds64", 28, 308, samples.nbytes, 100, 0)
        + struct.pack("<4sIHHIIHHHHI", b"fmt ", 40, 0xFFFE, 1, RATE, 2 * RATE, 2, 16, 22, 16, 4)
        + guid
        + struct.pack("<4si", b"data", -1)
        + samples.tobytes()
        + struct.pack("<4sI4s", b"LIST", 4, b"INFO")
    )
    assert_array_equal(load("a.wav")[:, 0], samples / 2**15)


def test_several_channels_need_a_word_from_the_user(load):
    wavfile.write("a.wav", RATE, TONE.view(float).reshape(-1, 2))
    with pytest.raises(
        InputError, match=r"2 channels.*--segment.*--frequency.*--no-transpose.*I and Q"
    ):
        read("a.wav")
    assert_array_equal(load("a.wav", samples="interleaved", segment=100), SEGMENTS)
    assert "I and Q" in read("a.wav", segment=100).notes[0]
    assert read("a.wav", transpose=False).sample_rate is None
    assert read("a.wav", transpose=True).n_snapshots == 2


def test_damaged_wav_files_are_named():
    wavfile.write("a.wav", RATE, TONE.real.astype("f4"))
    content = Path("a.wav").read_bytes()
    Path("a.wav").write_bytes(content[:-401])
    with pytest.warns(MvalseWarning, match="shorter than its header"):
        assert read("a.wav").n_sensors == 899
    for damaged, message in [
        (content[:20] + b"\x55\x00" + content[22:], "compressed"),
        (content[:40], "no samples"),
        (b"ID3 and so on", "does not start as"),
    ]:
        Path("a.wav").write_bytes(damaged)
        with pytest.raises(InputError, match=rf"a\.wav .*{message}"):
            read("a.wav")


@pytest.mark.parametrize(
    ("name", "dtype", "stored", "scale", "zero"),
    [
        ("a.cfile", None, "<f4", 1, 0),
        ("a.cs16", None, "<i2", 2**15, 0),
        ("a.cu8", None, "u1", 2**7, 128),
        ("a.iq", "ci16_be", ">i2", 2**15, 0),
        ("a.dat", np.int8, "i1", 2**7, 0),
        ("a.bin", "complex128", "<f8", 1, 0),
    ],
)
def test_raw_iq(load, name, dtype, stored, scale, zero):
    (TONE.view(float) * scale + zero).round(0 if scale > 1 else 9).astype(stored).tofile(name)
    assert_allclose(load(name, dtype=dtype, segment=100), SEGMENTS, atol=1e-7 + (scale > 1) / scale)


def test_raw_files_need_a_type_that_fits(load):
    np.arange(5, dtype="<f4").tofile("a.bin")
    assert_array_equal(load("a.bin", dtype="rf32")[:, 0], np.arange(5))
    assert_array_equal(load("a.bin", dtype="float32", samples="real")[:, 0], np.arange(5))
    for dtype, message in [
        (None, "no header.*--dtype"),
        ("iq", "no sample type"),
        ("cf32", "of 8"),
    ]:
        with pytest.raises(InputError, match=message):
            read("a.bin", dtype=dtype)


@pytest.mark.parametrize("path", ["rec.sigmf-meta", "rec.sigmf-data", "rec.sigmf-*", "."])
def test_sigmf_by_either_file_counts_once(load, path):
    write_sigmf(captures=[{"core:sample_start": 0, "core:frequency": 433.92e6}])
    assert_allclose(load(path, segment=100), SEGMENTS, atol=1e-7)
    assert read(path).sample_rate == RATE
    assert "433,920,000 Hz" in read(path).notes[0]


def test_sigmf_archive_that_the_package_wrote(load):
    sigmf.fromfile(write_sigmf()).archive("packed.sigmf")
    assert_allclose(load("packed.sigmf", segment=100), SEGMENTS, atol=1e-7)


def test_sigmf_channels_of_integers_match_the_package(load):
    integers = np.random.default_rng(0).integers(-9999, 9999, (50, 4, 2)).astype("<i2")
    path = write_sigmf(samples=integers, datatype="ci16_le", num_channels=4)
    assert_array_equal(load(path, transpose=False), sigmf.fromfile(path)[:].T)


def test_sigmf_header_and_trailing_bytes_are_no_samples(load):
    padded = np.r_[9, TONE, 9, 9].astype("<c8")
    captures = [{"core:sample_start": 0, "core:header_bytes": 8}]
    path = write_sigmf(samples=padded, captures=captures, trailing_bytes=16, dataset="rec.dat")
    Path("rec.sigmf-data").rename("rec.dat")
    assert_allclose(load(path)[:, 0], TONE, atol=1e-7)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sigmf_metadata_as_windows_saves_it(encoding):
    path = Path(write_sigmf(num_channels=1.0))
    path.write_text(path.read_text(), encoding)
    assert read(path).n_sensors == 1000


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "complex"}, "core:datatype .* not 'complex'"),
        ({"sample_rate": "fast"}, "core:sample_rate .* not 'fast'"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"sha512": "0" * 128}, "hash does not match"),
    ],
)
def test_bad_sigmf_metadata_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        read(write_sigmf(**fields))


def test_sigmf_warns_of_retuning_and_names_a_missing_half():
    captures = [{"core:sample_start": n, "core:frequency": 1e6 + n} for n in (0, 500)]
    with pytest.warns(MvalseWarning, match="retuned"):
        read(write_sigmf(captures=captures))
    Path("rec.sigmf-data").unlink()
    with pytest.raises(FileNotFoundError, match=r"rec\.sigmf-data"):
        read("rec.sigmf-meta")


def test_sigmf_gaps_are_gaps(load):
    kept = np.r_[0:450, 457:1000]
    captures = [{"core:sample_start": n, "core:global_index": 9 + int(kept[n])} for n in (0, 450)]
    path = write_sigmf(samples=TONE[kept].astype("<c8"), captures=captures)
    assert_array_equal(read(path).positions, kept)
    assert_allclose(load(path, segment=200)[0], TONE[[0, 200, 457, 657]], atol=1e-7)
    dated = [{"core:sample_start": n, "core:datetime": f"2024-01-01T00:00:0{n}Z"} for n in (0, 8)]
    with pytest.warns(MvalseWarning, match="a pause of 8 s"):
        read(write_sigmf(captures=dated))


def test_sigmf_header_in_the_usual_data_file(load):
    captures = [{"core:sample_start": 0, "core:header_bytes": 16}]
    path = write_sigmf(samples=np.r_[9, 9, TONE].astype("<c8"), captures=captures)
    assert_allclose(load(path)[:, 0], TONE, atol=1e-7)


def test_recordings_at_different_centres_are_not_pooled_in_silence():
    for name, centre in ("a", 1e8), ("b", 2e8):
        write_sigmf(name, captures=[{"core:sample_start": 0, "core:frequency": centre}])
    with pytest.warns(MvalseWarning, match="retuned between the files"):
        read(".", segment=100)
