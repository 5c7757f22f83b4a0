"""`fit_nd` finds, pairs and measures lines; and refuses what it cannot use."""

from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

from mvalse_dist import InputError, MvalseWarning, ResultND, fit_many, fit_nd
from mvalse_dist.cli import main

RADAR = "samples", "chirps", "antennas"
NUMBERS = {"slope": 3e13, "sample_rate": 5e6, "carrier": 77e9, "chirp_period": 1e-4, "spacing": 0.5}
LIGHT = 299_792_458


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def line(frequencies, shape, decibels=30):
    """So high over unit noise in the whole cube. `shape` has lengths, or positions."""
    places = [np.arange(each) if np.isscalar(each) else np.array(each) for each in shape]
    waves = [np.exp(1j * f * p) for f, p in zip(frequencies, places, strict=True)]
    cube = reduce(np.multiply.outer, waves)
    return cube * (10 ** (decibels / 10) / cube.size) ** 0.5


def assert_found(result, truth):
    assert result.order == len(truth)
    scores = np.abs(result.frequencies[:, None] - truth) / result.std[:, None]
    assert scores.max(axis=-1).min(axis=0).max() < 4


@pytest.mark.parametrize("shape", [(80,), (8, 8), (40, 24), (32, 16, 8), (20, 10, 4, 4)])
def test_one_to_four_axes(shape):
    truth = np.array([[-2, 1, 0.3, 2], [0.4, -2.5, 2, -1], [2.2, 2.9, -1, 0.5]])[:, : len(shape)]
    result = fit_nd(sum(line(each, shape) for each in truth) + noise(shape))
    assert_found(result, truth)
    assert result.powers * np.prod(shape) == pytest.approx(1000, rel=0.2)
    assert result.std == pytest.approx(np.tile((6e-3) ** 0.5 / np.array(shape), (3, 1)), rel=0.3)
    assert result.noise_variance == pytest.approx(1, rel=0.3)


def test_targets_that_share_a_range_and_a_speed_over_forty_decibels():
    shape, truth = (32, 24, 8), [[1, -1, -2], [1, -1, -1], [1, -1, 1.5], [1, 0.5, 1.5]]
    cube = sum(line(f, shape, db) for f, db in zip(truth, (60, 40, 30, 20), strict=True))
    assert_found(fit_nd(cube + noise(shape)), truth)


def test_noise_alone_seldom_gives_a_line():
    assert sum(fit_nd(noise((24, 20, 4), seed)).order for seed in range(40)) <= 2


def test_data_without_noise():
    truth = np.array([[-1, 2], [0.7, 0.1]])
    result = fit_nd(sum(line(each, (24, 6)) for each in truth).astype(np.complex64) * 1e-20)
    np.testing.assert_allclose(result.frequencies, truth, atol=1e-5)


def test_other_axes_are_snapshots_and_columns_follow_the_axes():
    cube = line([1, 0, -2], (20, 1, 6), 15) * noise((1, 30, 1), 1) + noise((20, 30, 6))
    result = fit_nd(cube, axes=(-1, 0))
    assert_found(result, [[-2, 1]])
    assert (result.axes, result.shape, result.n_snapshots) == ((2, 0), (6, 20), 30)


@pytest.mark.parametrize("antennas", [[0, 1, 4, 6], [0, 0.9, 2.3, 3.1]])
def test_positions(antennas):
    positions, truth = [np.r_[-26:0, 1:27], antennas], [[-0.5, 2.5], [0.3, -1]]
    cube = sum(line(each, positions, 40) for each in truth) + noise((52, 4))
    assert_found(fit_nd(cube, positions=positions), truth)


def test_empty_places_are_left_out():
    cube = line([1, 2], (64, 4), 50) + noise((64, 4))
    cube[[0, 1, 32, 63]] = 0
    result = fit_nd(cube)
    assert_found(result, [[1, 2]])
    assert "empty at 4 places" in result.findings[0]


def test_a_floor_that_falls_with_range_and_has_a_ridge():
    shape, truth = (64, 32, 4), [[-0.5, 1, 1]]
    floor = np.fft.fft(noise(shape) + 2 * noise((64, 1, 4), 1), axis=0)
    floor = np.fft.ifft(floor * np.geomspace(1, 0.1, 64)[:, None, None], axis=0)
    result = fit_nd(floor + line(truth[0], shape, 5))  # far under the mean floor's threshold
    assert_found(result, truth)
    assert result.floors[0] < result.noise_variance / 10


def test_a_strong_reflector_stays_one_line():
    shape = 32, 24, 8
    cube = line([1, -1, 0.5], shape, 60) * (1 + 0.1 * noise((8,), 1))
    result = fit_nd(cube * np.exp(4j * np.linspace(-0.5, 0.5, 24) ** 2)[:, None] + noise(shape))
    assert_found(result, [[1, -1, 0.5]])
    assert result.widths[0, 1] > 0
    assert "sensors err" in result.findings[-1]


def test_transmitters_that_take_turns():
    shape, delays, truth = (24, 24, 8), np.repeat([0, 0.5], 4), [[1, 2.5, 0.3], [2, -2, -1]]
    cube = sum(line(f, shape, 40) * np.exp(1j * f[1] * delays) for f in truth) + noise(shape)
    assert_found(fit_nd(cube, layout=RADAR, delays=delays), truth)


def test_order_and_max_order():
    cube = line([1, 1], (20, 20), 40) + line([-1, 2], (20, 20), 25) + noise((20, 20))
    assert_found(fit_nd(cube, max_order=1), [[1, 1]])
    assert [fit_nd(cube, order=order).order for order in (0, 4)] == [0, 4]


def test_real_data_lists_each_tone_once():
    result = fit_nd((line([1, -2], (32, 20)) + noise((32, 20))).real)
    assert_found(result, [[1, -2], [-1, 2]])
    assert result.to_frame()["radians_1"].tolist() == pytest.approx([-2], abs=0.02)


@pytest.fixture(scope="module")
def frame():
    """A target at 20 m, 3 m/s and −25°."""
    beat, doppler = 2 * 20 * 3e13 / LIGHT / 5e6, 2 * 3 * 77e9 / LIGHT * 1e-4
    cycles = np.array([beat, doppler, 0.5 * np.sin(np.radians(-25))])
    return line(2 * np.pi * cycles, (32, 20, 4), 50) + noise((32, 20, 4))


def test_units_table_and_plot(frame):
    result = fit_nd(frame, layout=RADAR, **NUMBERS)
    (row,) = result.to_frame().to_dict("records")
    for name, value in ("range", 20), ("speed", 3), ("angle", -25):
        assert abs(row[name] - value) < 4 * row[f"{name}_std"] < 0.3
    assert all(heading in str(result) for heading in ("range (m)", "speed (m/s)", "angle (°)"))
    pyplot.switch_backend("Agg")
    ax = result.plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("range (m)", "speed (m/s)")
    mesh, marks = ax.collections
    assert marks.get_offsets().tolist() == [[row["range"], row["speed"]]]
    top = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    assert mesh.get_coordinates()[top].tolist() == pytest.approx([20, 3], abs=0.7)
    pyplot.close("all")


def test_delays_in_nanoseconds():
    packet = line([-2 * np.pi * 312_500 * 150e-9], (64,), 50) + noise((64,))
    result = fit_nd(packet, layout="subcarriers", subcarrier_spacing=312_500)
    assert result.to_frame()["delay"].tolist() == pytest.approx([150], abs=0.5)
    pyplot.switch_backend("Agg")
    assert result.plot().get_xlabel() == "delay (ns)"
    pyplot.close("all")


@pytest.mark.parametrize("order", [0, 1])
def test_save_and_load(frame, order, tmp_path):
    result = fit_nd(frame, order=order, layout=RADAR, **NUMBERS)
    result.save(tmp_path / "cube.json")
    loaded = ResultND.load(tmp_path / "cube.json")
    assert (loaded.to_dict(), str(loaded)) == (result.to_dict(), str(result))
    (tmp_path / "bad.json").write_text((tmp_path / "cube.json").read_text().replace("std", "s"))
    with pytest.raises(InputError, match="damaged"):
        ResultND.load(tmp_path / "bad.json")


def test_the_stored_format_opens():
    stored = ResultND.load(Path(__file__).parents[1] / "formats" / "v1" / "cube.json")
    assert stored.to_frame()["range"].tolist() == pytest.approx([4], abs=0.05)


def test_fit_many(frame):
    with pytest.warns(MvalseWarning, match="problem 1: skipped"):
        results = fit_many(np.array([frame, 0 * frame]), axes=(0, 1, 2), on_error="skip")
    assert (results[0].to_dict(), results[1]) == (fit_nd(frame).to_dict(), None)


def test_the_command_line(frame, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.savez("cube.npz", cube=frame[..., [0, 1, 3]], other=[1, 2])
    command = "fit cube.npz --variable cube --axes 0,1,2 --layout samples,chirps,antennas"
    flags = "--spacing 0.5 --axis-positions 2 0,1,3 --save out.json --plot out.png"
    assert main(f"{command} {flags}".split()) == 0
    result = ResultND.load("out.json")
    assert capsys.readouterr().out == f"{result}\n"
    assert result.to_frame()["angle"].tolist() == pytest.approx([-25], abs=0.3)
    assert Path("out.png").stat().st_size
    for wrong, cause in [
        (f"{command} --robust", "does not go with --robust"),
        ("fit cube.npz --slope 1", "--slope needs --axes"),
        ("fit cube.npz --axes 0", "choose one"),
    ]:
        assert main(wrong.split()) == 2
        assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"axes": (0, -3)}, "repeated"),
        ({"axes": (0, 3)}, "axes of the data"),
        ({"data": np.ones((2,) * 5)}, "1 to 4"),
        ({"data": np.ones((8, 1))}, "one sample"),
        ({"data": np.broadcast_to(1j, (1024, 1024, 64))}, "limit"),
        ({"data": np.zeros((4, 4))}, "all zero"),
        ({"data": [[1, np.nan], [1, 1]]}, r"nan at \(0, 1\)"),
        ({"positions": [None, None]}, "list of 3"),
        ({"positions": [None, None, [0, 1, 2]]}, "axis 2 has 4 samples"),
        ({"positions": [None, None, [0, 1, 2, 10**9]]}, "limit"),
        ({"layout": RADAR[:2]}, "each of the 3 axes"),
        ({"spacing": 0.5}, "needs a layout"),
        ({"layout": RADAR, "slope": 1e12}, "slope and sample_rate"),
        ({"delays": [0, 0, 0.5, 0.5]}, "need a layout"),
        ({"layout": RADAR, "delays": [0, 0, 5e-5, 5e-5]}, "seconds"),
        ({"false_alarm": 1}, "between 0 and 1"),
    ],
)
def test_bad_input(frame, options, cause):
    with pytest.raises(InputError, match=cause):
        fit_nd(**{"data": frame} | options)


def test_a_measured_radar(cases):
    case = np.load(cases / "cubes/radar_two_movers.npz")
    layout = "chirps", "antennas", "samples"
    result = fit_nd(case["data"], layout=layout, delays=np.repeat([0, 0.5], 4))
    bins = result.frequencies[:, [2, 0]] * 64 / np.pi
    for mover in case["true_bins"][:2]:
        assert (np.abs(bins - mover) < 1.5).all(axis=1).sum() == 1


def test_a_measured_packet(cases):
    used = np.r_[6:127, 130:251]
    packet, layout = (
        np.load(cases / "cubes/wifi_cable.npz")["data"][0, used],
        ("subcarriers", "antennas"),
    )
    result = fit_nd(packet, positions=[used, None], layout=layout, subcarrier_spacing=312_500)
    loudest = result.to_frame().nlargest(4, "power")
    assert np.diff(np.sort(loudest["delay"])) == pytest.approx([200] * 3, abs=20)
