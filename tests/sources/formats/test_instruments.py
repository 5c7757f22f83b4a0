"""What instruments save. The text layouts are imitations; the binary files are their libraries'."""

import bz2
import gzip
import lzma
import struct
import sys
from pathlib import Path

import h5py
import nptdms
import numpy as np
import pymseed
import pytest
import soundfile
from numpy.testing import assert_allclose, assert_array_equal

from mvalse_dist import InputError, MvalseWarning, fit, read

VALUES = np.random.default_rng(0).standard_normal(60).round(3)
COUNTS = np.random.default_rng(0).integers(-(2**15), 2**15, (500, 3)).astype("i2")
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDate\t2023/05/06\n"
    "Time\t08:15:00.5\n***End_of_Header***\t\n\t\nChannels\t1\t\nSamples\t60\t\n"
    "X0\t0.0E+0\t\nDelta_X\t0.002000\t\n***End_of_Header***\t\t\nX_Value\tStrain\tComment\n"
)
SETTINGS = ["Record Length,60,Points", "Sample Interval,2e-3,s", ",,", "Source,CH1,"]


def body(form):
    return "".join(form.format(n=n, t=n / 500, v=v) + "\n" for n, v in enumerate(VALUES))


def beside(settings, text):
    lines = text.splitlines(keepends=True)
    return "".join((settings[n] if n < len(settings) else ",,") + x for n, x in enumerate(lines))


EXPORTS = {
    "unit row": "x-axis,1\nsecond,Volt\n" + body("{t:+.6E},{v:+.6E}"),
    "increment": "X,CH1,Start,Increment,\nSequence,Volt,-6e-2,2e-3,\n" + body("{n},{v},"),
    "settings beside": beside(SETTINGS, body(",{t:.6f},{v},")),
    "long preamble": "Model,MSO\nPoints,60\nGain,2.5\n\nTIME,CH1\n" + body("{t},{v}"),
    "labview": LABVIEW + body("{t:.6f}\t{v}"),
    "labview without times": LABVIEW + body("\t{v}"),
    "labview with commas": (LABVIEW + body("\t{v}")).replace(".", ","),
    "rate above": "Sample Rate,0.5 kHz\nPoints,60\n" + body("{t},{v}"),
    "rate in a comment": "# fs = 500 Hz\n" + body("{v}"),
    "header in a comment": "# time value\n" + body("{t} {v}"),
    "units in spaced names": "Time (ms)  Level (V)\n"
    + "".join(f"{2 * n}  {v}\n" for n, v in enumerate(VALUES)),
    "sound editor": "Sample Rate: 500 Hz. Sample values on linear scale.\n\n" + body("{v}"),
    "step in the header": "CH1V,t0 = -6e-2s, tInc = 2e-3,\n" + body("{v},,"),
    "step above one column": "Points:,60\nXInc:,2E-3\nData:\n" + body("{v}"),
    "wider row above": "Segment,TrigTime,Since\n#1,04-Mar-2024,0\nTime,Ampl\n" + body("{t},{v}"),
    "time named below": ",ch1\nt(s),level(cm)\n" + body("{t},{v}"),
    "german mean below": ("Zeit;Wert\n" + body("{t};{v}") + "Mittelwert;0.1\n").replace(".", ","),
    "logger": '"TOA5","site","7"\n"TIMESTAMP","RECORD","Level"\n"TS","RN","m"\n"","","Smp"\n'
    + body('"2024-01-01 00:00:{t:06.3f}",{n},{v}'),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_exports_give_their_samples_and_their_rate(load, name):
    Path("a.lvm").write_text(EXPORTS[name])
    assert_array_equal(load("a.lvm")[:, 0], VALUES)
    assert read("a.lvm").sample_rate == 500


def test_times_outweigh_a_stated_step_that_was_rounded():
    rows = "".join(f"{n / 2560:.6f},{value}\n" for n, value in enumerate(VALUES))
    Path("a.lvm").write_text("Delta_X,0.000391\nX_Value,Strain\n" + rows)
    assert read("a.lvm").sample_rate == 2560


def labview(starts, rate=500, clock="X0", timed=False):
    """A header for each of three segments, which start at these samples."""
    text = LABVIEW.partition("\t\nChannels")[0]
    for start, values in zip(starts, np.split(VALUES, 3), strict=True):
        first, second = (start / rate * (clock == name) for name in ("X0", "Time"))
        text += f"\t\nChannels\t1\t\nSamples\t20\t\nTime\t08:15:{second:018.15f}\t\n"
        text += f"X0\t{first:.16E}\t\nDelta_X\t{1 / rate:.6f}\t\n***End_of_Header***\t\t\n"
        text += "X_Value\tStrain\tComment\n"
        for count, value in enumerate(values, start):
            text += f"{count / rate:.6f}" * timed + f"\t{value}\n"
    return text


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize("form", [{}, {"timed": True}, {"clock": "Time"}])
def test_labview_segments_are_one_record(load, form, mark):
    Path("a.lvm").write_text(labview([0, 20, 40], 1024, **form).replace(".", mark))
    assert_array_equal(load("a.lvm")[:, 0], VALUES)
    assert (read("a.lvm").sample_rate, read("a.lvm").positions) == (1024, None)
    Path("a.lvm").write_text(labview([0, 20, 47], **form).replace(".", mark))
    assert_array_equal(read("a.lvm").positions, np.r_[0:40, 47:67])


def test_labview_segments_without_a_clock_are_snapshots_if_they_are_alike(load):
    Path("a.lvm").write_text(text := labview([0, 20, 40], clock=None))
    with pytest.warns(MvalseWarning, match="times repeat"):
        assert_array_equal(load("a.lvm").T.ravel(), VALUES)
    Path("a.lvm").write_text(text.replace("Strain", "Load", 1))
    with pytest.raises(InputError, match="differ in their channels"):
        read("a.lvm")


def test_a_step_of_three_digits_is_mended_or_widens_the_intervals():
    tone = np.cos(2 * np.pi * 100 / 1024 * np.arange(512)) + np.resize(VALUES, 512)[::-1] * 1e-3
    lines = [LABVIEW.replace("0.002000", "0.000977"), *(f"\t{value}\n" for value in tone)]
    Path("a.lvm").write_text("".join(lines))
    assert (read("a.lvm").sample_rate, read("a.lvm").rate_error) == (1024, 0)
    Path("a.lvm").write_text("".join(lines[:61]))
    with pytest.warns(MvalseWarning, match="few digits"):
        table = fit(read("a.lvm"), order=2).table()
    hertz, margin = map(float, table.splitlines()[2].split()[1:3])
    assert 0.04 < abs(hertz - 100) < margin < 0.06
    assert read("a.lvm", sample_rate=1024).rate_error == 0


@pytest.mark.parametrize("name", ["sampleRateHz", "Sampling Rate (Hz)", "fs_Hz"])
def test_the_names_of_a_rate(name):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("x", data=VALUES).attrs[name] = 500
    assert read("a.h5").sample_rate == 500


@pytest.mark.parametrize(
    ("name", "start", "called"),
    [("a.bin", b"AG10", "Keysight"), ("a.dat", b"RG01", "Rigol"), ("a.csv", b"CDF\1", "NetCDF")],
)
def test_a_known_binary_format_is_named_and_not_read_as_raw(name, start, called):
    Path(name).write_bytes(start + bytes(60))
    for options in [{}] if name == "a.csv" else [{}, {"dtype": "rf32"}]:
        with pytest.raises(InputError, match=called) as caught:
            read(name, **options)
        assert "dtype" not in str(caught.value)
    assert read(name, format="raw", dtype="rf32").n_sensors == 16


def test_a_format_that_is_read_is_known_under_a_raw_extension(load):
    soundfile.write("a.bin", COUNTS[:, 0], 8000, format="WAV")
    assert_array_equal(load("a.bin")[:, 0], COUNTS[:, 0] / 2**15)


def test_a_loggers_table_is_known_by_its_start():
    Path("a.dat").write_text(EXPORTS["logger"])
    assert read("a.dat").sample_rate == 500


def test_hdf5_has_its_rate_as_text_or_its_times_further_out():
    with h5py.File("a.h5", "w") as first, h5py.File("b.h5", "w") as second:
        first["volts"], first.attrs["Sample Rate"] = VALUES, "500"
        second["run/volts"], second["tout"] = VALUES, np.arange(60) / 500
    assert read("a.h5").sample_rate == read("b.h5").sample_rate == 500


def test_a_preamble_of_numbers_can_be_skipped(load):
    Path("a.csv").write_text("60,2,0\n1\ntime,value\n" + body("{t},{v}"))
    with pytest.raises(InputError, match="--skip-rows"):
        read("a.csv")
    assert_array_equal(load("a.csv", skip_rows=2)[:, 0], VALUES)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_text(load, suffix, module):
    content = module.compress(EXPORTS["labview"].encode())
    Path(f"a.csv.{suffix}").write_bytes(content)
    assert_array_equal(load(".")[:, 0], VALUES)
    Path(f"a.csv.{suffix}").write_bytes(content[:-20])
    with pytest.raises(InputError, match="cannot be read as CSV"):
        read(".")


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("a.flac", {}),
        ("a.flac", {"subtype": "PCM_24"}),
        ("a.aiff", {}),
        ("a.wav", {"endian": "BIG"}),
        ("a.wav", {"endian": "BIG", "subtype": "PCM_24"}),
    ],
)
def test_sound_files(load, name, settings):
    soundfile.write(name, COUNTS, 8000, **settings)
    assert_array_equal(load(name, transpose=False), COUNTS.T / 2**15)
    assert read(name, channels=1).sample_rate == 8000


def test_wav_that_was_streamed_or_never_finished(load):
    soundfile.write("a.wav", COUNTS[:, 0], 8000)
    content = Path("a.wav").read_bytes()

    def sized(size, end=None):
        Path("a.wav").write_bytes(content[:40] + struct.pack("<i", size) + content[44:end])
        return "a.wav"

    assert_array_equal(load(sized(-1, -1))[:, 0], COUNTS[:-1, 0] / 2**15)
    with pytest.warns(MvalseWarning, match="never finished"):
        assert read(sized(0)).n_sensors == 500
    with pytest.warns(MvalseWarning, match="800 bytes more"):
        assert read(sized(200)).n_sensors == 100


def test_raw_pcm_of_several_channels(load):
    COUNTS.tofile("a.raw")
    values = load("a.raw", dtype="ri16", n_channels=3, segment=500)
    assert_array_equal(values, COUNTS / 2**15)
    with pytest.raises(InputError, match="--n-channels"):
        read("a.raw", dtype="ri16", channels=3)


def test_hdf5_datasets_are_streamed(Y, load):
    with h5py.File("a.h5", "w") as file:
        file["run/Y"], file["run/volts"] = Y, COUNTS[:, 0]
        file["run/volts"].attrs["sample_rate"] = 250
    with pytest.raises(InputError, match=r"run/Y: 12 × 30.*--variable"):
        read("a.h5")
    assert_array_equal(load("a.h5", variable="/run/Y"), Y)
    assert_array_equal(load("a.h5", variable="run/volts", segment=100).T.ravel(), COUNTS[:, 0])
    assert read("a.h5", variable="run/volts").sample_rate == 250
    with h5py.File("b.h5", "w") as file:
        file.create_dataset("huge", (10**10, 4), "f4", chunks=True)
    assert read("b.h5", segment=100).n_snapshots == 4 * 10**8


def test_tdms(load):
    def channel(group, name, values, **properties):
        return nptdms.ChannelObject(group, name, np.ascontiguousarray(values), properties)

    with nptdms.TdmsWriter("a.tdms") as writer:
        for half in np.split(COUNTS, 2):
            writer.write_segment(
                [channel("fast", f"ai{n}", half[:, n], wf_increment=1e-4) for n in range(3)]
            )
        writer.write_segment([channel("fast", "short", VALUES, wf_increment=1e-4)])
        times = np.datetime64("2024-01-01", "us") + np.r_[0:30, 31:61].astype("m8[s]")
        writer.write_segment([channel("log", "stamp", times), channel("log", "level", VALUES)])
    with pytest.raises(InputError, match=r"'fast', 'log'.*--variable"):
        read("a.tdms")
    with pytest.raises(InputError, match=r"differ in length.*--channels"):
        read("a.tdms", variable="fast")
    chosen = {"variable": "fast", "channels": ["ai2", 0], "segment": 500}
    assert_array_equal(load("a.tdms", **chosen), COUNTS[:, [2, 0]])
    assert read("a.tdms", **chosen).sample_rate == 1e4
    assert_array_equal(read("a.tdms", variable="log").positions, np.r_[0:30, 31:61])


def test_miniseed_traces_share_their_instants(load):
    traces = pymseed.MS3TraceList()
    for code, row, start, stop in ("E", 0, 0, 200), ("E", 0, 240, 500), ("Z", 1, 20, 500):
        samples = COUNTS[start:stop, row].tolist()
        traces.add_data(f"FDSN:XX_ST__B_H_{code}", samples, "i", 20, starttime_seconds=start / 20)
    traces.to_file("XX.ST.2024.001", format_version=2)
    shared = np.r_[20:200, 240:500]
    assert_allclose(load("XX.ST.2024.001", transpose=False), COUNTS[shared, :2].T)
    east = read("XX.ST.2024.001", channels="XX.ST..BHE")
    assert east.sample_rate == 20
    assert_array_equal(east.positions, np.r_[0:200, 240:500])


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("a.flac", "soundfile", "audio"),
        ("a.tdms", "nptdms", "tdms"),
        ("a.mseed", "pymseed", "mseed"),
        ("a.xlsx", "openpyxl", "excel"),
    ],
)
def test_a_damaged_file_or_a_missing_extra_is_named(monkeypatch, name, module, extra):
    Path(name).write_bytes(bytes(range(256)))
    with pytest.raises(InputError, match=name):
        read(name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"mvalse_dist\[{extra}\]"):
        read(name)


@pytest.mark.parametrize(
    ("name", "advice"),
    [("a.nc", "xarray"), ("a.mp3", "ffmpeg"), ("a.mat", "save -v7"), ("a.xyz", "export it as CSV")],
)
def test_other_formats_are_told_how_to_convert(name, advice):
    Path(name).write_text("# Created by another program")
    with pytest.raises(InputError, match=advice):
        read(name)
