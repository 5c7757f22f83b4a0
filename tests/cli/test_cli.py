"""The command line, as a user meets it."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from mvalse_dist import Result, VonMises, WorkerError, fit, fit_sequential, read
from mvalse_dist.cli import main
from mvalse_dist.simulate import Simulation

TRUTH = [-1.0, 0.5]
COMMAND = [sys.executable, "-m", "mvalse_dist"]


@pytest.fixture(autouse=True)
def Y(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = Simulation(TRUTH, 12, 300, snr=10, dtype=complex).load()
    np.save("Y.npy", values)
    return values


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        returned = main(line.split())
        out, err = capsys.readouterr()
        assert returned == status, err
        return SimpleNamespace(out=out, err=err)

    return run


def column(table, index):
    rows = [line.split() for line in table.splitlines()]
    return [
        float(row[index])
        for row in rows
        if len(row) in (7, 8) and row[0].isdecimal() and row[1] != "lines"
    ]


def test_the_demo_finds_what_it_simulated(run):
    output = run("demo")
    assert_allclose(column(output.out, 3), [-20, 10, 12], atol=0.1)
    assert output.err == ""


def test_no_arguments_show_the_commands(run):
    assert all(name in run("").out for name in ("demo", "fit", "simulate", "convert"))


def test_the_radar_shows_its_reflectors_in_degrees(run, cases):
    for name in ("radar.npy", "radar_original.mat"):
        table = run(f"fit {cases / 'measured' / name}").out
        strongest = np.argsort(column(table, 5))[-2:]
        assert_allclose(np.sort(np.take(column(table, 3), strongest)), [0, 7], atol=0.3)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        ("--no-refine --point-estimates", {"refine": False, "point_estimates": True}),
        ("--order 1", {"order": 1}),
        ("--max-order 1 --false-alarm 0.2", {"max_order": 1, "false_alarm": 0.2}),
        ("--tol 0 --max-iter 2", {"tol": 0, "max_iter": 2}),
        ("--positions -3..7,9", {"positions": [*range(-3, 8), 9]}),
        ("--prior -1:1e6,0.5:1e6", {"prior": VonMises(TRUTH, 1e6)}),
    ],
)
@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
def test_json_is_the_result_of_the_same_options_in_python(run, flags, options):
    assert json.loads(run(f"fit Y.npy --json {flags}").out) == fit("Y.npy", **options).to_dict()


def test_workers_and_exchange_reach_the_fit(run, monkeypatch):
    calls = []
    monkeypatch.setattr("mvalse_dist.cli.fit.fit", lambda Y, **given: calls.append(given) or fit(Y))
    run("fit --workers 32 Y.npy --workers 4 --exchange once")
    assert (calls[0]["workers"], calls[0]["exchange"]) == (4, "once")


def test_units_follow_the_flags(run):
    expected = np.degrees(np.arcsin(-np.array(TRUTH) / (2 * np.pi * 0.25)))
    assert_allclose(column(run("fit Y.npy --spacing 0.25 --sign -1").out, 3), expected, atol=0.3)
    table = run("fit Y.npy --sample-rate 1000 --level 0.5").out
    assert "frequency (Hz)" in table and "50%" in table and "-159." in table


def test_notes_and_warnings_go_to_stderr_once_a_line_each(run, Y):
    np.save("R.npy", Y @ Y.conj().T / 300)
    output = run("fit R.npy --json")
    assert json.loads(output.out)["n_snapshots"] == 12
    assert output.err.startswith("warning: ") and output.err.count("Hermitian") == 1
    assert all(line.startswith(("warning: ", "note: ")) for line in output.err.splitlines())


def test_a_covariance_gives_the_result_of_its_snapshots(run, Y):
    np.savetxt("R.csv", Y @ Y.conj().T / 300, delimiter=",")
    output = run("fit R.csv --covariance 300 --json")
    assert_allclose(json.loads(output.out)["frequencies"], fit(Y).frequencies, atol=1e-7)
    assert output.err == ""


def test_outputs_are_written_and_not_replaced_unasked(run, Y):
    line = "fit Y.npy --save r.json --plot p.png --weights w"
    run(line)
    result = Result.load("r.json")
    assert_allclose(read("w").load(), result.weights(Y), atol=1e-12)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    for flag in ("--save r.json", "--plot p.png", "--weights w"):
        output = run(f"fit Y.npy {flag}", status=2)
        assert "--overwrite" in output.err and output.out == ""
    run(f"{line} --overwrite")
    assert sorted(os.listdir()) == ["Y.npy", "p.png", "r.json", "w"]


def test_a_sequence_runs_by_path_file_or_group_and_resumes(run):
    def frequencies(line):
        return [json.loads(text)["frequencies"] for text in run(line).out.splitlines()]

    run("convert Y.npy store --files 3")
    first, second, third = sorted(Path("store").iterdir())
    flags = "--sequential --widen 0.01 --json"
    whole = frequencies(f"fit store {flags}")
    results = fit_sequential([first, second, third], widen=0.01)
    assert whole == [result.frequencies.tolist() for result in results]
    grouped = frequencies(f"fit Y.npy --group 100 {flags}")
    assert_allclose(np.hstack(grouped), np.hstack(whole), atol=1e-8)
    assert frequencies(f"fit {first} {second} {flags} --save r.json") == whole[:2]
    assert frequencies(f"fit {third} {flags} --resume r.json") == whole[2:]
    assert "Group 1: 2 lines" in run("fit store --sequential --plot tracks.svg").out
    assert "group" in Path("tracks.svg").read_text()


def test_a_simulated_store_holds_the_lines_that_were_asked_for(run):
    output = run("simulate store -M 16 -L 2e3 --angles -20,10 --snr 10 --files 4")
    assert "16 × 2,000" in output.out and len(os.listdir("store")) == 4
    assert_allclose(fit("store").angles(), [-20, 10], atol=0.05)
    run("simulate store -M 8 -L 50 --frequencies 1 --seed 2 --dtype complex128 --overwrite")
    assert_array_equal(read("store").load(), Simulation([1], 8, 50, seed=2, dtype=complex).load())


def test_a_converted_recording_keeps_its_rate_and_realness(run):
    noise = np.random.default_rng(0).standard_normal(4000)
    wavfile.write("a.wav", 400, 0.5 * np.cos(2 * np.pi * 50 * np.arange(4000) / 400) + noise / 100)
    assert "40 segments of 100" in run("convert a.wav a.parquet --segment 100").err
    assert run("fit a.parquet").out == run("fit a.wav --segment 100").out
    assert "1 real tone" in run("fit a.parquet").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit nothing.npy", "nothing.npy does not exist"),
        ("fit", "required: PATH"),
        ("guess", "invalid choice"),
        ("fit Y.npy --order 12", "order=12 is too high"),
        ("fit Y.npy --order two", "expected a number"),
        ("fit Y.npy --order 1.5", "expected a whole number"),
        ("fit Y.npy --workers -1", "workers must be"),
        ("fit Y.npy --level 95", "between 0 and 1"),
        ("fit Y.npy --spacing 0", "over 0"),
        ("fit Y.npy --prior 0.5", "MEAN:KAPPA"),
        ("fit Y.npy --positions 0..1e15", "too long"),
        ("fit Y.npy --variable Y", "does not apply"),
        ("fit Y.npy --widen 0.1", "--widen needs --sequential"),
        ("fit Y.npy --sequential --weights w", "does not go with"),
        ("fit Y.npy --sequential --resume Y.npy", "not a saved result"),
        ("fit Y.npy --covariance 10", "a covariance is square"),
        ("fit Y.npy --plot p.docx", "takes a picture"),
        ("fit Y.npy --save no/r.json", "there is no folder"),
        ("simulate s -L 0", "at least 1"),
        ("simulate s -M 1e6", "limit is M"),
        ("convert Y.npy Y.npy --overwrite", "a store is Parquet"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, line, message):
    output = run(line, status=2)
    assert output.err.startswith("error: ") and output.err.count("\n") == 1
    assert message in output.err
    assert (output.out, os.listdir()) == ("", ["Y.npy"])


def test_a_plot_without_a_display_or_matplotlib_is_explained(run, monkeypatch):
    pytest.importorskip("matplotlib").use("agg")
    assert "no display" in run("fit Y.npy --plot", status=2).err
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    assert "mvalse_dist[plot]" in run("fit Y.npy --plot p.png", status=2).err


def test_a_lost_cluster_is_one_line_and_status_1(run, monkeypatch):
    def fail(*arguments, **options):
        raise WorkerError("shard 3 was lost")

    monkeypatch.setattr("mvalse_dist.cli.fit.fit", fail)
    assert run("fit Y.npy", status=1).err == "error: shard 3 was lost\n"


def test_an_ascii_terminal_gets_the_table():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    assert b"2 lines" in subprocess.check_output([*COMMAND, "fit", "Y.npy"], env=environment)


def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "fit", "Y.npy"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_write_that_is_stopped_is_quiet_and_leaves_nothing(stop):
    with subprocess.Popen(
        [*COMMAND, "simulate", "store", "-L", "1e8"],
        stderr=subprocess.PIPE,
        # A shell starts background jobs, such as this suite may be, deaf to Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            while process.poll() is None and not any(
                file.stat().st_size > 2**20 for file in Path().glob(".store*/**/*.parquet")
            ):
                time.sleep(0.02)
            process.send_signal(stop)
            assert (process.communicate(timeout=30)[1], process.returncode) == (b"", 128 + stop)
        finally:
            process.kill()  # left alone, it would write 50 GB
    assert os.listdir() == ["Y.npy"]


def test_covariances_are_saved_added_and_fitted(run):
    np.save("Z.npy", Z := Simulation(TRUTH, 12, 100, snr=10, seed=1, dtype=complex).load())
    assert "12 × 300" in run("covariance Y.npy y.cov --checkpoint kept").out
    run("covariance Z.npy z.cov")
    run("covariance y.cov z.cov both.cov")
    expected = fit(["Y.npy", "Z.npy"]).frequencies
    for data in "both.cov", "y.cov z.cov", "Y.npy Z.npy --checkpoint kept":
        assert_allclose(json.loads(run(f"fit {data} --json").out)["frequencies"], expected, 1e-7)
    assert len(os.listdir("kept")) == 2
    assert run("fit y.cov z.cov --sequential").out.count("2 lines") == 2
    for flag in (
        "--robust",
        "--weights w",
        "--segment 4",
        "--covariance 9",
        "--sequential --group 5",
    ):
        assert "snapshots" in run(f"fit y.cov {flag}", status=2).err
    assert "--overwrite" in run("covariance Y.npy y.cov", status=2).err
    run("covariance Y.npy Z.npy --overwrite", status=2)
    assert_array_equal(np.load("Z.npy"), Z)


def test_the_flags_of_the_noise_and_the_array_reach_the_fit(run, monkeypatch):
    gains = np.exp(1j * np.arange(12) ** 2)
    np.save("known.npy", gains[:, None] * Simulation([np.pi / 2], 12, 500, snr=30).load())
    assert "gain (dB)" in run("calibrate known.npy g.npy --angle -30 --sign -1").out
    assert "Is OUT missing" in run("calibrate known.npy Y.npy --angle 0 --overwrite", status=2).err
    np.save("turned.npy", gains[:, None] * np.load("Y.npy"))
    found = json.loads(run("fit turned.npy --gains g.npy --json").out)["frequencies"]
    assert_allclose(found, TRUTH, atol=0.01)
    calls = []
    monkeypatch.setattr("mvalse_dist.cli.fit.fit", lambda Y, **given: calls.append(given) or fit(Y))
    run("fit Y.npy --gains g.npy --noise unequal --robust --spacing 0.4 --positions 0..10,11.5")
    assert_allclose(calls[0]["gains"], gains, atol=0.01)
    assert [calls[0][name] for name in ("noise", "robust", "spacing")] == ["unequal", True, 0.4]
    assert calls[0]["positions"] == [*range(11), 11.5]
    assert "one number a sensor" in run("fit Y.npy --gains Y.npy", status=2).err


def test_a_line_beyond_endfire_is_no_fault_of_the_array(run):
    np.save("edge.npy", Simulation([0.5, 1.65], 8, 500, snr=10).load())
    printed = run("fit edge.npy --spacing 0.25")
    assert printed.out.splitlines()[3].split()[3] == "none"
    assert float(printed.out.splitlines()[3].split()[1]) == pytest.approx(1.65, abs=0.01)
    assert "no real angle" in printed.err


def test_each_named_channel_gets_its_own_amplitude(run):
    values = np.random.default_rng(0).normal(0, 0.05, (200, 4))
    values[:, 0], values[:, 2] = range(200), values[:, 2] + 2 * np.cos(np.arange(200))
    np.savetxt("a.csv", values, delimiter=",", header="time,X,Y,Z", comments="")
    lines = run("fit a.csv --columns X,Y,Z --time-unit ms").out.splitlines()
    assert "(Hz)" in lines[1] and "RMS" in lines[3]
    assert lines[-2].split() == ["line", "X", "Y", "Z"]
    assert_allclose(np.double(lines[-1].split()[1:]), [0, 2, 0], atol=0.03)


def test_locate_needs_no_word_on_the_channels_of_snapshots(run, Y):
    Y.T.astype(np.complex64).tofile("a.cf32")
    assert "2 sources" in run("locate a.cf32 --n-channels 12 --line 12,0.5 --wavelength 1").out
