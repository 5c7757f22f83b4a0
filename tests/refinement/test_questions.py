"""A band to search, frequencies that are known, and error bars."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian
from mvalse_dist import InputError, Result, covariance, fit, read
from mvalse_dist.cli import main

STEPS = np.arange(1000)


def waves(radians, amplitudes, steps=STEPS):
    return (amplitudes @ np.exp(1j * np.outer(radians, steps))).real


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)


def test_a_band_has_only_its_own_lines_even_beside_a_far_louder_one(tmp_path):
    data = waves([0.5, 0.97, 1.1, 2], [1, 1000, 0.5j, 1]) + 0.3 * noise(1000)
    result = fit(read(data, sample_rate=2 * np.pi), band=(1, 1.5))
    assert_allclose(result.frequencies, [-1.1, 1.1], atol=1e-3)
    assert_allclose(result.shapes(data), [[0.5j]], atol=0.06)
    assert "from 1 to 1.5 Hz" in str(result)
    result.save(tmp_path / "a.json")
    assert Result.load(tmp_path / "a.json") == result


def test_a_narrow_band_shows_a_line_that_is_too_faint_for_the_whole_range():
    rest = gaussian(np.random.default_rng(0), 4000, 1)[:, 0]
    line = np.exp(-1j * np.arange(4000))
    near = line[:, None] * np.vander(np.linspace(-1, 1, 4000), 3)
    data = rest - near @ np.linalg.lstsq(near, rest)[0] + line * np.sqrt(10 / 4000)
    assert fit(data).order == 0
    assert_allclose(fit(data, band=(-1.005, -0.995)).frequencies, [-1], atol=1e-3)


def test_uneven_times_show_a_band_over_their_mean_rate():
    days = np.sort(np.random.default_rng(0).uniform(0, 100, 300))
    flux = np.cos(2 * np.pi * 7.3 * days + 1)
    source = read(pd.DataFrame({"t": days, "flux": flux + 0.3 * noise(300)}), time_unit="day")
    assert "cycles/day; for higher ones, give band" in fit(source).findings[-1]
    result = fit(source, band=("5/day", "10/day"))
    assert_allclose(result.to_frame().hertz * 86_400, [7.3], atol=1e-3)
    assert_allclose(np.mean(result.interval(), axis=0), result.frequencies)
    assert_allclose(result.predict(result.positions), flux, atol=0.2)  # 4σ at the ends
    assert_allclose(result.reconstruct(source)[:, 0], flux, atol=0.2)


def test_known_lines_are_measured_as_by_least_squares_and_others_are_found():
    known = np.array([0, 1, 1.0063, 1.0126, 2, 2.5])
    data = waves([*known, 1.022, 0.3], [5, 10, 0.02, 1j, 0, 0.01, 2, 1]) + 0.3 * noise(1000)
    frame = (result := fit(data, known=known)).to_frame()
    assert_allclose(frame.radians, np.sort([*known, 1.022, 0.3]), atol=3e-4)
    basis = np.exp(1j * np.outer(STEPS, frame.radians))
    parts = np.linalg.lstsq(np.c_[basis.real, -basis.imag[:, 1:]], data)[0]
    expected = parts[:8] + 1j * np.r_[0, parts[8:]]
    assert_allclose(frame.amplitude * np.exp(1j * frame.phase), expected, atol=0.005)
    assert_allclose(result.shapes(data)[0], expected, atol=0.005)
    assert_allclose(frame.amplitude_std[6], 0.3 * np.sqrt(2 / 1000), rtol=0.15)


def test_an_array_has_a_known_line_that_is_too_faint_to_be_found():
    rng = np.random.default_rng(0)
    data = np.exp(1j * np.arange(10))[:, None] * gaussian(rng, 1, 200) + gaussian(rng, 10, 200)
    result = fit(data, known=[-2])
    assert_allclose(result.frequencies, [-2, 1], atol=0.02)
    assert result.powers[0] < 0.03


@pytest.mark.filterwarnings("ignore:column .time.")
def test_errors_follow_their_rows_and_weigh_them(tmp_path, capsys):
    rng, size = np.random.default_rng(0), 400
    seconds, errors = rng.uniform(0, size, size), rng.choice([0.1, 0.2, 30], size)
    table = pd.DataFrame({"time": seconds, "bar": errors})
    table["speed"] = np.cos(0.7 * seconds) + errors * noise(size, 1)
    table.loc[5, ["speed", "bar"]] = np.nan
    result = fit(source := read(table, errors="bar", time_unit="s"))
    same = read(table[["time", "speed"]], errors=table.bar, time_unit="s")
    assert_allclose(same.errors, source.errors)
    (row,) = result.to_frame().itertuples()
    assert abs(row.hertz - 0.7 / (2 * np.pi)) < 4 * row.hertz_std
    assert_allclose(row.amplitude_std, np.sqrt(2 / (errors**-2).sum()), rtol=0.35)
    assert_allclose(
        [row.amplitude, abs(result.shapes(source).item())], 1, atol=4 * row.amplitude_std
    )
    table.to_csv(tmp_path / "a.csv", index=False)
    flags = "--errors bar --time-unit s --band 0.05,0.2 --known 0.3 --brief"
    assert main(["fit", str(tmp_path / "a.csv"), *flags.split()]) == 0
    found = [line["hertz"] for line in json.loads(capsys.readouterr().out)["lines"]]
    assert_allclose(found, [row.hertz, 0.3], atol=row.hertz_std)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda x: fit(read(x, sample_rate=100), band=(10, 60)), "60 Hz.*only up to 50"),
        (lambda x: fit(x, band=(2, 1)), "low < high"),
        (lambda x: fit(x, band=1), "low < high"),
        (lambda x: fit(x, band=(-2, -1)), "data is real"),
        (lambda x: fit(x, known=["2/day"]), "no sample rate"),
        (lambda x: fit(x, known=[np.nan]), "must be numbers"),
        (lambda x: fit(x, known=[1, 2], order=1), "room for 1"),
        (lambda x: fit(x, known=[1], refine=False), "need the refinement"),
        (lambda x: read(x, errors=np.arange(100)), "positive.*sample 0"),
        (lambda x: read(x, errors=np.ones(99)), "each of the 100 samples"),
        (lambda x: read(x, errors=np.ones(100), segment=50), "one piece"),
        (lambda x: read(x, errors="bar"), "does not apply to an array"),
        (lambda x: read(pd.DataFrame({"y": x}), errors="bar"), "'bar'"),
        (lambda x: covariance(read(x, errors=np.ones(100))), "one fit"),
    ],
)
def test_what_cannot_be_answered_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call(noise(100))
