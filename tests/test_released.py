"""A program written against release 91f6c2d, with all that its docs describe.

It must pass unchanged in every later release. Add to it with each release, and never edit a line.
"""

import inspect
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.io import savemat, wavfile

import mvalse_dist
from mvalse_dist import Result, VonMises, baselines, fit, fit_covariance, fit_sequential, read
from mvalse_dist.simulate import Simulation

TRUTH = [-1.0, 0.5, 2.0]
STORED = Path(__file__).parent / "formats" / "v1"
MODEL = (
    "refine=True order=None max_order=None prior=None positions=None point_estimates=False "
    "false_alarm=0.01 tol=1e-05 max_iter=200"
)
UNITS = "spacing=None sign=1 sample_rate=None level=0.95"
READING = [
    "transpose",
    "segment",
    "frequency",
    "sample_rate",
    "samples",
    "columns",
    "variable",
    "dtype",
    "encoding",
    "decimal",
    "format",
]
BOUND = "frequencies weight_covariance noise_variance n_snapshots positions"
SMOOTHING = "* order=None window=None forward_backward=False"
SIGNATURES = {
    ":fit": f"data * workers=0 exchange='rounds' {MODEL} progress=None",
    ":fit_covariance": f"covariance n_snapshots * {MODEL}",
    ":fit_sequential": "groups * widen=0.0 resume=None",
    ":read": "data * " + " ".join(f"{name}=None" for name in READING),
    ":write_parquet": "Y path * files=1 overwrite=False progress=None",
    ":plot_tracks": f"results ax=None * {UNITS}",
    ":VonMises": "mean kappa",
    ":VonMises.interval": "self level=0.95",
    ":Result.interval": "self level=0.95",
    ":Result.hertz": "self sample_rate=None",
    ":Result.weights": "self data",
    ":Result.reconstruct": "self data",
    ":Result.write_weights": "self data path * workers=0 overwrite=False progress=None",
    ":Result.save": "self path * overwrite=False",
    ":Result.load": "path",
    ".simulate:Simulation": "frequencies n_sensors n_snapshots * snr=0.0 seed=0",
    ".baselines:nomp": "data * order=None noise_variance=None false_alarm=0.01",
    ".baselines:spa": "data * order=None window=None",
    ".baselines:epuma": "data * order=None degree=None forward_backward=False",
    ".baselines:root_music": f"data {SMOOTHING}",
    ".baselines:root_music_covariance": f"covariance n_snapshots {SMOOTHING}",
    ".baselines:deterministic_crb": BOUND,
    ".baselines:stochastic_crb": BOUND,
}
FIELDS = [
    "frequencies",
    "kappa",
    "powers",
    "noise_variance",
    "converged",
    "iterations",
    "n_sensors",
    "n_snapshots",
    "workers",
    "model_fits",
    "effective_snapshots",
    "positions",
    "real",
    "autocorrelation",
    "gain",
    "damped",
    "sample_rate",
    "notes",
    "faded",
]
INPUT_FLAGS = " ".join(f"--{name.replace('_', '-')}" for name in READING) + " --no-transpose"
SHOWING_FLAGS = "--json --plot --spacing --sign --level --overwrite"
FLAGS = {
    "fit": f"{INPUT_FLAGS} {SHOWING_FLAGS} --no-refine --order --max-order --false-alarm "
    "--positions --prior --point-estimates --tol --max-iter --workers --exchange --covariance "
    "--save --weights --sequential --group --widen --resume",
    "convert": f"{INPUT_FLAGS} --files --overwrite",
    "simulate": "-M --sensors -L --snapshots --frequencies --angles --snr --seed --dtype --files "
    "--overwrite",
    "demo": f"--workers {SHOWING_FLAGS}",
}


@pytest.fixture(scope="module")
def Y():
    rng = np.random.default_rng(0)
    weights, noise = (rng.standard_normal((rows, 400, 2)) @ [1, 1j] for rows in (3, 12))
    return np.exp(1j * np.outer(range(12), TRUTH)) @ weights + noise


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        try:
            assert import_module("mvalse_dist.cli").main(line.split()) == status
        except SystemExit as stop:
            assert stop.code == status
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(name):
    module, path = name.split(":")
    function = import_module(f"mvalse_dist{module}")
    for part in path.split("."):
        function = getattr(function, part)
    parameters = inspect.signature(function).parameters
    placed, _, named = (part.split() for part in SIGNATURES[name].partition("*"))
    assert list(parameters)[: len(placed)] == [word.split("=")[0] for word in placed]
    for word in placed + named:
        argument, _, default = word.partition("=")
        assert not default or repr(parameters[argument].default) == default
    inspect.signature(function).bind(*placed)  # nothing new is required


def test_errors_and_warnings():
    assert issubclass(mvalse_dist.InputError, ValueError)
    assert issubclass(mvalse_dist.WorkerError, RuntimeError)
    assert issubclass(mvalse_dist.MvalseWarning, UserWarning)
    for warning in mvalse_dist.MisfitWarning, mvalse_dist.ConvergenceWarning:
        assert issubclass(warning, mvalse_dist.MvalseWarning)
    with pytest.raises(mvalse_dist.InputError):
        fit(np.zeros((2, 3, 4)))
    with pytest.raises(FileNotFoundError):
        fit("no such file.npy")


def test_a_result(Y, tmp_path):
    result = fit(Y, workers=0, exchange="once", progress=False)
    assert type(result) is Result is import_module("mvalse_dist.result").Result
    assert_allclose(result.frequencies, TRUTH, atol=0.01)
    assert_allclose([*result.powers, result.noise_variance], 2, rtol=0.2)
    assert (result.order, result.n_sensors, result.n_snapshots, result.workers) == (3, 12, 400, 0)
    assert (result.model_fits, result.converged, result.real) == (True, True, False)
    assert (result.effective_snapshots, result.sample_rate, result.notes) == (400, None, ())
    assert result.positions.tolist() == list(range(12))
    assert result.positions.dtype.kind == "i"
    assert result.posterior == VonMises(result.frequencies, result.kappa)
    assert_allclose(result.interval()[1] - result.frequencies, 1.96 * result.std, rtol=1e-3)
    assert_allclose(result.hertz(2 * np.pi), result.frequencies)
    assert_allclose(result.angles(), np.degrees(np.arcsin(result.frequencies / np.pi)))
    assert_allclose(result.angles(0.5, -1), -result.angles(spacing=0.5, sign=1))
    assert_allclose(result.angle_interval(0.95, 0.5, 1), result.angle_interval(level=0.95))
    assert_allclose(result.angle_interval(spacing=0.5, sign=1)[0], result.angles(), atol=0.3)
    steering = np.exp(1j * np.outer(result.positions, result.frequencies))
    assert_allclose(result.weights(Y), result.gain @ steering.conj().T @ Y)
    assert_allclose(result.reconstruct(Y), steering @ result.weights(Y))
    assert "3 lines in 400 snapshots of 12 samples" in str(result)
    assert "Hz" in result.table(spacing=0.5, sign=-1, sample_rate=10, level=0.9)
    assert "<table>" in result._repr_html_()
    with pytest.raises(AttributeError):
        result.noise_variance = 1

    pyplot.switch_backend("Agg")
    axes = pyplot.subplots()[1]
    assert result.plot(axes, spacing=0.5, sign=1, sample_rate=None, level=0.9) is axes
    assert mvalse_dist.plot_tracks([result], ax=axes) is axes
    pyplot.close("all")

    result.write_weights(Y, tmp_path / "weights")
    assert read(tmp_path / "weights").n_sensors == 3
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json") == result
    assert Result(**{name: getattr(result, name) for name in FIELDS}).order == 3


def test_the_keys_of_the_json(Y):
    result = fit(Y)
    saved = json.loads(json.dumps(result.to_dict()))
    assert set(saved) >= {"format", "version", "order", "std", "posterior", *FIELDS}
    assert (saved["format"], saved["order"]) == ("mvalse_dist.result", 3)
    assert saved["posterior"] == {"mean": saved["frequencies"], "kappa": result.kappa.tolist()}
    assert set(saved["gain"]) == set(saved["autocorrelation"]) == {"real", "imag"}


@pytest.mark.parametrize(
    "options",
    [
        {"refine": False, "point_estimates": True, "tol": 1e-4, "max_iter": 500},
        {"order": 3, "positions": range(5, 17)},
        {"max_order": 5, "false_alarm": 1e-3, "prior": VonMises([0.5], kappa=1e4)},
    ],
)
def test_the_options_of_every_way_to_fit(Y, options):
    results = (
        fit(data=Y, **options),
        fit_covariance(covariance=Y @ Y.conj().T / 400, n_snapshots=400, **options),
        *fit_sequential(np.array_split(Y, 2, axis=1), widen=0.01, **options),
    )
    for result in results:
        assert_allclose(result.frequencies, TRUTH, atol=0.02)


def test_reading_and_writing(Y, tmp_path):
    source = read(Y.T, transpose=True, sample_rate=100)
    assert (source.n_sensors, source.n_snapshots, source.sample_rate) == (12, 400, 100)
    assert isinstance(source.notes, tuple)
    mvalse_dist.write_parquet(source, tmp_path / "store", files=2)
    schema = pq.read_schema(next((tmp_path / "store").iterdir()))
    assert schema.names == ["iq"]
    assert json.loads(schema.metadata[b"mvalse_dist"])["version"] == 1

    np.save(tmp_path / "y.npy", Y)
    np.savez(tmp_path / "y.npz", Y=Y, other=Y[:3])
    savemat(tmp_path / "y.mat", {"Y": Y})
    np.savetxt(tmp_path / "y.csv", Y, delimiter=",")
    for name in "store", "y.npy", "y.npz", "y.mat", "y.csv":
        assert_allclose(fit(tmp_path / name).frequencies, TRUTH, atol=0.01)
    assert read(tmp_path / "y.npz", variable="other").n_sensors == 3

    Y[:, 0].astype(np.complex64).tofile(tmp_path / "y.dat")
    assert read(tmp_path / "y.dat", format="raw", dtype="cf32").n_sensors == 12
    tone = np.cos(2 * np.pi * np.arange(4000) / 8) + np.random.default_rng(1).normal(0, 0.1, 4000)
    wavfile.write(tmp_path / "tone.wav", 400, tone)
    assert_allclose(fit(read(tmp_path / "tone.wav", segment=100)).hertz(), [-50, 50], atol=0.05)
    assert read(np.c_[tone, tone], frequency=50, sample_rate=400).n_sensors == 2


def test_the_stored_formats_open_whole():
    saved = json.loads((STORED / "result.json").read_text())
    loaded = Result.load(STORED / "result.json").to_dict()
    assert all(loaded[key] == value for key, value in saved.items() if key != "version")
    source = read(STORED / "store.parquet")
    assert (source.n_sensors, source.n_snapshots, source.sample_rate) == (6, 12, 1000)
    assert_allclose(fit(source).frequencies, saved["frequencies"], atol=1e-4)


def test_a_simulation_and_the_baselines(Y):
    simulation = Simulation(TRUTH, n_sensors=12, n_snapshots=500, snr=5, seed=1, dtype=complex)
    assert_allclose(fit(simulation).frequencies, TRUTH, atol=0.01)
    estimate = baselines.root_music(Y)
    assert isinstance(estimate, baselines.Estimate)
    assert (estimate.order, estimate.n_sensors) == (3, 12)
    assert_allclose(estimate.frequencies, TRUTH, atol=0.01)
    assert_allclose([*estimate.powers, estimate.noise_variance], 2, rtol=0.2)
    assert (estimate.weights(Y).shape, estimate.reconstruct(Y).shape) == ((3, 400), (12, 400))


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name, command):
    words = command(f"{name} --help").replace(",", " ").split()
    assert set(FLAGS[name].split()) <= set(words)


def test_commands(command):
    command("simulate store -M 12 -L 1e3 --files 2 --snr 5 --seed 1")
    command("convert store copy.parquet")
    printed = json.loads(command("fit copy.parquet --json --save r.json --weights w"))
    assert_allclose(printed["frequencies"], TRUTH, atol=0.01)
    assert len(command("fit store --sequential --resume r.json --json").splitlines()) == 2
    assert "angle" in command("fit store --spacing 0.5 --sign -1 --level 0.9 --positions 0..11")
    assert json.loads(command("demo --json"))["order"] == 3
    command("fit store --order 99", status=2)
    version = subprocess.run(
        [sys.executable, "-m", "mvalse_dist", "--version"], capture_output=True, text=True
    )
    assert mvalse_dist.__version__ in version.stdout
