"""A program written against release 50bca83, with what its docs add to those of 91f6c2d.

It must pass unchanged in every later release. Never edit a line.
"""

import inspect
import json
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

import mvalse_dist
from mvalse_dist import (
    Covariance,
    Directions,
    InputError,
    MvalseWarning,
    Result,
    StorageError,
    calibrate,
    covariance,
    fit,
    fit_covariance,
    fit_many,
    fit_sequential,
    locate,
    read,
    write_parquet,
)
from mvalse_dist.baselines import deterministic_crb, root_music_covariance, stochastic_crb
from mvalse_dist.simulate import Simulation

TRUTH = [-1.0, 0.5, 2.0]
RING = 0.1 * np.c_[np.cos(np.arange(8) * np.pi / 4), np.sin(np.arange(8) * np.pi / 4)]
MODEL = "noise='auto' gains=None spacing=None"
READING = "channels time n_channels skip_rows"
SIGNATURES = {
    "fit": f"data * {MODEL} robust=False checkpoint=None",
    "fit_covariance": f"covariance n_snapshots * {MODEL}",
    "fit_many": "problems * workers=0 progress=None",
    "covariance": "data * workers=0 checkpoint=None robust=False progress=None",
    "Covariance": "matrix n_snapshots",
    "Covariance.save": "self path * overwrite=False",
    "Covariance.load": "path",
    "calibrate": "data * angle spacing=0.5 sign=1 positions=None workers=0 robust=False "
    "progress=None",
    "locate": "data positions * wavelength=None band=None speed=None sample_rate=None order=None "
    "workers=0 max_order=None elevation=None min_speed=None channels=None segment=None "
    "noise='auto' gains=None false_alarm=0.01 progress=None",
    "Directions.table": "self * level=0.95",
    "Directions.plot": "self ax=None * level=0.95",
    "Directions.save": "self path * overwrite=False",
    "Directions.load": "path",
    "Result.noise_floor": "self frequencies",
    "Result.angles": "self spacing=None sign=1",
    "Result.angle_interval": "self level=0.95 spacing=None sign=1",
    "read": "data * " + " ".join(f"{name}=None" for name in READING.split()),
    "write_parquet": "Y path * compact=True",
}
INPUT = (
    "--transpose --no-transpose --segment --frequency --channels --sample-rate --samples --columns "
    "--time --no-time --variable --dtype --n-channels --skip-rows --encoding --decimal --format"
)
SUMMING = "--workers --checkpoint --robust --overwrite"
FLAGS = {
    "fit": f"{INPUT} {SUMMING} --noise --gains",
    "covariance": f"{INPUT} {SUMMING}",
    "calibrate": f"{INPUT} {SUMMING} --angle --spacing --sign --positions",
    "locate": f"{INPUT} --positions --ring --line --band --wavelength --speed --min-speed "
    "--elevation --order --max-order --false-alarm --noise --gains --workers --json --plot --save "
    "--level --overwrite",
    "convert": f"{INPUT} --no-compact",
    "simulate": "--no-compact",
}
RESULT_KEYS = (
    "widths sensor_noise bad_sensors spacing findings beams gains envelopes tapered spectrum floor "
    "pooled pooled_snapshots pooled_mean absences"
)
DIRECTIONS_FIELDS = (
    "order azimuth elevation speed azimuth_std elevation_std speed_std powers bin_powers bin_noise "
    "frequencies aliases bad_sensors findings"
)


def noise(seed, *shape):
    """Complex, of power 2."""
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def scene(seed, frequencies=TRUTH, positions=range(12), count=400):
    lines = np.exp(1j * np.outer(positions, frequencies)) @ noise(seed, len(frequencies), count)
    return lines + noise(seed + 100, len(positions), count)


def tone(hertz, rate, count):
    wave = np.cos(2 * np.pi * hertz * np.arange(count) / rate)
    return wave + np.random.default_rng(1).normal(0, 0.1, count)


def leads(azimuth, elevation):
    """How many metres each sensor of the ring lies towards a source."""
    azimuth, elevation = np.radians([azimuth, elevation])
    return RING @ [np.cos(azimuth), np.sin(azimuth)] * np.cos(elevation)


def ring_snapshots():
    """From 70° and 30°, at a wavelength of 0.3 m."""
    return np.exp(2j * np.pi * leads(70, 30) / 0.3)[:, None] * noise(0, 1, 500) + noise(1, 8, 500)


def ring_recording():
    """A second of sound at 8 kHz, from 150° in the plane of the ring."""
    rng = np.random.default_rng(0)
    phases = np.exp(2j * np.pi * np.outer(leads(150, 0) / 343, np.fft.rfftfreq(8000, 1 / 8000)))
    return np.fft.irfft(phases * np.fft.rfft(rng.normal(size=8000))) + rng.normal(size=(8, 8000))


def samples(source):
    return np.hstack([block.values for block in source.blocks()])


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("Agg")
    yield
    pyplot.close("all")


@pytest.fixture
def command(capsys):
    def run(line, status=0):
        try:
            assert import_module("mvalse_dist.cli").main(line.split()) == status
        except SystemExit as stop:
            assert stop.code == status
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(name):
    function = mvalse_dist
    for part in name.split("."):
        function = getattr(function, part)
    signature = inspect.signature(function)
    placed, _, named = (part.split() for part in SIGNATURES[name].partition("*"))
    assert list(signature.parameters)[: len(placed)] == [word.split("=")[0] for word in placed]
    for word in placed + named:
        argument, _, default = word.partition("=")
        assert not default or repr(signature.parameters[argument].default) == default
    signature.bind(*placed, **{word: 0 for word in named if "=" not in word})  # and no more


def test_importing_is_light_and_storage_errors_are_of_the_system():
    assert issubclass(StorageError, OSError)
    check = "import sys, mvalse_dist; print({'ray', 'pyarrow', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).strip() == "set()"


def test_the_later_fields_of_a_result():
    result = fit(scene(0), spacing=0.4, noise="white")
    assert_allclose(result.frequencies, TRUTH, atol=0.01)
    assert (result.spacing, result.bad_sensors, result.widths.tolist()) == (0.4, (), [0, 0, 0])
    assert isinstance(result.findings, tuple)
    assert_allclose(result.sensor_noise, np.full(12, 2), rtol=0.2)
    assert_allclose(result.noise_floor([-2, 1]), [2, 2], rtol=0.2)
    assert_allclose(result.angles(), result.angles(0.4))
    saved = result.to_dict()
    assert set(saved) >= set(RESULT_KEYS.split())
    assert set(saved["beams"]) == {"real", "imag"}


@pytest.mark.parametrize("kind", ["auto", "white", "unequal", "coloured"])
def test_every_kind_of_noise_may_be_asked_for(kind):
    Y = scene(0)
    for result in fit(Y, noise=kind), fit_covariance(Y @ Y.conj().T / 400, 400, noise=kind):
        assert_allclose(result.frequencies, TRUTH, atol=0.01)


def test_unequal_noise_and_a_dead_channel():
    levels = np.geomspace(1, 10, 12)
    lines = np.exp(1j * np.outer(range(12), TRUTH)) @ noise(0, 3, 4000)
    Y = lines + np.sqrt(levels / 2)[:, None] * noise(1, 12, 4000)
    result = fit(Y)
    assert_allclose(result.frequencies, TRUTH, atol=0.01)
    assert_allclose(result.sensor_noise, levels, rtol=0.2)
    Y[5] = 0
    with pytest.warns(MvalseWarning):
        result = fit(Y)
    assert result.bad_sensors == (5,)
    assert_allclose(result.frequencies, TRUTH, atol=0.01)


def test_positions_that_are_not_whole():
    positions = [0, 1.1, 1.9, 3.3, 4.2, 5.5, 6.1, 7.7, 9.4, 10.2]
    result = fit(scene(0, positions=positions), positions=positions)
    assert_allclose(result.frequencies, TRUTH, atol=0.01)


def test_a_decay_has_a_width():
    steps = np.arange(200)
    result = fit(10 * np.exp((1j - 0.02) * steps) + 0.1 * noise(0, 200))
    assert_allclose([*result.frequencies, *result.widths], [1, 0.04], atol=0.005)


def test_glitches_are_told_of_and_weighed_down():
    Y = Simulation(TRUTH, 12, 2000).load()
    Y[:, [70, 1321]] += 1000 * noise(0, 12, 2)
    with pytest.warns(MvalseWarning):
        assert "70, 1321" in " ".join(fit(Y, order=3).findings)
    for result in fit(Y, robust=True), fit(covariance(Y, robust=True)):
        assert_allclose(result.frequencies, TRUTH, atol=0.01)


def test_calibration():
    receiver = np.exp(1j * np.random.default_rng(0).uniform(0, 6, (12, 1)))
    gains = calibrate(receiver * scene(1, [np.pi / 2], count=5000), angle=30)
    assert_allclose(gains, receiver[:, 0] / receiver[0], atol=0.1)
    assert_allclose(fit(receiver * scene(0), gains=gains).frequencies, TRUTH, atol=0.02)


def test_many_problems():
    cube = np.array([scene(seed, [seed / 2], count=64) for seed in range(3)])
    results = fit_many(cube, order=1)
    assert [type(result) for result in results] == [Result] * 3
    assert_allclose([result.frequencies[0] for result in results], [0, 0.5, 1], atol=0.03)
    with pytest.raises(InputError, match="1"):
        fit_many([cube[0], np.zeros((2, 3, 4))])


def test_covariances(tmp_path):
    monday, tuesday = scene(0), scene(1)
    Y = np.hstack([monday, tuesday])
    parts = [covariance(read(day, sample_rate=10)) for day in (monday, tuesday)]
    both = parts[0] + parts[1]
    assert both == sum(parts)
    assert_allclose(both.matrix, Y @ Y.conj().T / 800)
    assert (both.n_sensors, both.n_snapshots, both.sample_rate, both.real) == (12, 800, 10, False)
    assert (both.positions, both.carrier, both.temporal, both.notes) == (None, None, True, ())
    with pytest.raises(InputError):
        both + covariance(Y[:5])

    both.save("both.cov")
    with pytest.raises(InputError):
        both.save("both.cov")
    both.save((tmp_path / "both.cov").as_uri(), overwrite=True)
    assert Covariance.load("both.cov") == both
    with np.load("both.cov") as archive:
        assert json.loads(archive["mvalse_dist.covariance"])["n_snapshots"] == 800
        assert_allclose(archive["factor"] @ archive["factor"].conj().T, Y @ Y.conj().T)
        assert_allclose(archive["mean"], Y.mean(axis=1))
    parts[0].save("monday")
    for data in "both.cov", parts, ["monday", parts[1]], Covariance(both.matrix, n_snapshots=800):
        result = fit(data)
        assert result.n_snapshots == 800
        assert_allclose(result.frequencies, TRUTH, atol=0.01)
    assert_allclose(root_music_covariance(both.matrix, 800).frequencies, TRUTH, atol=0.01)


def test_the_bounds():
    exact, drawn = (
        bound([0.5], [[1.0]], 1.0, 100, range(12)) for bound in (deterministic_crb, stochastic_crb)
    )
    assert_allclose(exact, 6 / (100 * 12 * (12**2 - 1)))
    assert_allclose(drawn, exact * (1 + 1 / 12))


def test_a_checkpoint_of_a_store_that_grows_and_shrinks():
    write_parquet(scene(0), "store", files=4)
    assert fit("store", checkpoint="sums").n_snapshots == 400
    write_parquet(scene(1), "store/tuesday.parquet")
    assert_allclose(covariance("store", checkpoint="sums").matrix, covariance("store").matrix)
    assert fit("store", checkpoint="sums").n_snapshots == 800
    min(Path("store").glob("part*")).unlink()
    assert fit("store", checkpoint="sums").n_snapshots == 700


def test_a_sequence_adds_up_and_resumes():
    groups = [scene(seed, count=50) for seed in range(3)]
    first, second, third = fit_sequential(groups)
    assert (third.std < first.std).all()
    second.save("state.json")
    (resumed,) = fit_sequential(groups[2:], resume="state.json")
    assert_allclose(resumed.frequencies, third.frequencies, atol=1e-6)
    assert_allclose(third.frequencies, TRUTH, atol=0.02)


def test_directions_at_one_frequency():
    Y = ring_snapshots()
    found = locate(Y, RING, wavelength=0.3)
    assert (type(found), found.order, found.bad_sensors) == (Directions, 1, ())
    assert_allclose([*found.azimuth, *found.elevation], [70, 30], atol=4)
    assert_allclose([*found.powers, found.noise_variance], 2, rtol=0.2)
    assert 0 < found.azimuth_std[0] < 2
    assert found.aliases.shape[1:] == (4,)
    assert "azimuth" in found.table(level=0.9)
    assert found.plot().figure
    saved = json.loads(json.dumps(found.to_dict()))
    assert saved["format"] == "mvalse_dist.directions"
    assert set(saved) >= set(DIRECTIONS_FIELDS.split())
    found.save("sky.json")
    assert Directions.load("sky.json") == found

    np.savetxt("ring.csv", 1000 * RING, delimiter=",", header="x (mm),y (mm)", comments="")
    known = locate(covariance(Y), "ring.csv", wavelength=0.3, order=1, elevation=30, noise="white")
    assert_allclose(known.azimuth, [70], atol=2)


def test_directions_over_a_band():
    options = {"band": (500, 1500), "sample_rate": 8000, "segment": 64, "order": 1}
    found = locate(ring_recording(), RING, speed=343, elevation=0, **options)
    assert_allclose([*found.azimuth, *found.speed], [150, 343], atol=3)
    assert found.bin_powers.shape == (len(found.frequencies), 1)
    assert found.bin_noise.shape == found.frequencies.shape
    found = locate(ring_recording(), RING, min_speed=200, **options)
    assert_allclose(found.speed, [343], rtol=0.1)


def test_a_compact_store():
    counts = np.random.default_rng(0).integers(-2000, 2000, size=(8, 500), dtype=np.int16)
    write_parquet(counts, "store", files=2)
    assert_array_equal(samples(read("store")), counts)
    row = pq.read_table("store")["real_q0"][0].as_py()
    assert_array_equal(np.frombuffer(row, "<i2"), counts[:, 0])
    write_parquet(counts, "store", compact=False, overwrite=True)
    assert pq.read_table("store")["real"][0].as_py() == counts[:, 0].tolist()


def test_times_give_a_rate_and_positions():
    kept = np.delete(np.arange(200), [7, 8, 100])
    frame = pd.DataFrame({"Time (ms)": 2.5 * kept, "Voltage (V)": tone(50, 400, 200)[kept]})
    frame.to_csv("log.csv", index=False)
    Path("long.csv").write_text("1,2,3\n" + Path("log.csv").read_text())
    write_parquet(frame, "log.parquet")
    named = read("long.csv", skip_rows=1, time="Time (ms)", columns="Voltage")
    for source in read(frame), read("log.csv"), read("log.parquet"), named:
        assert source.sample_rate == pytest.approx(400)
        assert_array_equal(source.positions, kept)
    assert read("log.csv", time=False).positions is None
    assert_allclose(fit("log.csv").hertz(), [-50, 50], atol=0.1)


def test_recordings():
    sound = np.c_[tone(50, 400, 2000), tone(120, 400, 2000)]
    wavfile.write("two.wav", 400, sound)
    assert_allclose(fit(read("two.wav", channels=1, segment=50)).hertz(), [-120, 120], atol=0.1)
    assert read("two.wav", frequency=50).carrier == 50
    (1000 * sound).astype("<i2").tofile("two.raw")
    raw = read("two.raw", dtype="ri16", n_channels=2, transpose=False)
    assert_allclose(samples(raw), sound.T * 1000 / 2**15, atol=2**-15)
    with h5py.File("run.h5", "w") as file:
        file["run1/volts"], file["run1/amps"] = sound.T
    assert_array_equal(samples(read("run.h5", variable="run1/volts"))[:, 0], sound[:, 0])
    long = read(tone(50, 400, 480_000), sample_rate=400)
    assert (long.n_sensors, long.n_snapshots) == (60_000, 8)


@pytest.mark.parametrize("name", FLAGS)
def test_flags(name, command):
    words = command(f"{name} --help").replace(",", " ").split()
    assert set(FLAGS[name].split()) <= set(words)


def test_commands(command):
    command("simulate monday -M 12 -L 1e3 --files 2 --seed 1")
    command("simulate known -M 12 -L 5e3 --angles 10 --snr 10")
    command("convert monday copy --no-compact")
    command("covariance monday monday.cov --checkpoint sums")
    command("covariance monday monday.cov", status=2)
    command("covariance copy copy.cov --robust")
    command("calibrate known gains.npy --angle 10")
    assert_allclose(np.load("gains.npy"), np.ones(12), atol=0.05)
    printed = json.loads(command("fit monday.cov --gains gains.npy --noise white --json"))
    assert_allclose(printed["frequencies"], TRUTH, atol=0.01)
    assert json.loads(command("fit monday.cov copy.cov --order 3 --json"))["n_snapshots"] == 2000

    np.save("ring.npy", ring_snapshots())
    command("locate ring.npy --ring 8,0.1 --wavelength 0.3 --save sky.json")
    assert_allclose(Directions.load("sky.json").azimuth, [70], atol=2)
    wavfile.write("ring.wav", 8000, ring_recording().T)
    line = "locate ring.wav --ring 8,0.1 --band 500,1500 --speed 343 --segment 64 --order 1 --json"
    assert_allclose(json.loads(command(line))["azimuth"], [150], atol=3)
