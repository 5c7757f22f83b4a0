"""Clocks as loggers have them: without a unit, coarse, set back, or the same for several rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvalse_dist import Covariance, InputError, MvalseWarning, covariance, fit, read

RNG = np.random.default_rng(0)
STEPS = np.arange(300)
SIGNAL = np.cos(0.1 * np.pi * STEPS) + RNG.normal(0, 0.05, 300)
UNEVEN = np.sort(RNG.uniform(0, 90, 300)).round(4)
DAY = 86_400


@pytest.fixture(params=["csv", "parquet", "frame"])
def held(request):
    def held(times, values=SIGNAL, name="time", **others):
        frame = pd.DataFrame({name: times, "value": values, **others})
        if request.param == "frame":
            return frame
        getattr(frame, f"to_{request.param}")(f"a.{request.param}", index=False)
        return f"a.{request.param}"

    return held


def test_a_time_without_a_unit_is_not_in_seconds(held):
    data = held(STEPS / 40, name="t")
    result = fit(data)
    assert "frequency (cycles per unit of t)" in str(result)
    assert "Hz" not in str(result)
    with pytest.warns(MvalseWarning, match="--time-unit"):
        assert_allclose(result.hertz(), [-2, 2], atol=0.01)
    daily = fit(read(data, time_unit="days", segment=100))
    assert "cycles/day" in str(daily)
    assert_allclose(daily.hertz() * DAY, [-2, 2], atol=0.01)
    assert read(data, sample_rate=40).time_unit is None


def test_the_unit_outlasts_joining_and_keeping():
    for name in "a.csv", "b.csv":
        pd.DataFrame({"t": STEPS / 40, "value": SIGNAL}).to_csv(name, index=False)
    kept = covariance(read("*.csv", segment=20))
    (kept + kept).save("a.cov")
    assert Covariance.load("a.cov").time_unit == "unit of t"


def test_the_callers_unit_wins_and_must_apply(held):
    assert read(held(STEPS, name="sample"), time_unit="ms").sample_rate == 1000
    assert read(held(STEPS, name="Time (s)"), time_unit="ms").sample_rate == 1000
    with pytest.raises(InputError, match="must be a unit such as"):
        read(held(STEPS), time_unit="parsec")
    with pytest.raises(InputError, match=r"time_unit .* does not apply"):
        read(held(STEPS), time_unit="s", time=False)


@pytest.mark.parametrize(
    "name",
    ["mjd", "BJD_TDB", "HJD-2450000", "Time (BJD - 2457000)", "time [BTJD]", "Julian Date", "doy",
     "time_yday", "day_of_year", "Time (d)"],
)  # fmt: skip
def test_days_are_known_by_their_names(held, name):
    source = read(held(20 + STEPS / 720, name=name))
    assert (source.time_unit, source.sample_rate) == ("day", pytest.approx(1 / 120))


def test_days_are_guessed_only_of_dates(held):
    for times in 2_459_000 + STEPS / 48, 58_000 + UNEVEN:
        with pytest.warns(MvalseWarning, match="read in days"):
            assert read(held(times)).time_unit == "day"
    with pytest.warns(MvalseWarning, match="read in days"):
        assert read(pd.DataFrame({"time": 1_325 + STEPS / 48, "flux": SIGNAL})).time_unit == "day"
    since_midnight = read(held(45_000 + STEPS / 50))
    assert (since_midnight.time_unit, since_midnight.sample_rate) == ("unit of time", 50)


def test_measurements_at_one_instant_are_kept(held, load):
    for times in UNEVEN, STEPS / 8:
        times = np.sort(np.r_[times[:-3], times[[20, 20, 111]]])
        data = held(times, name="Time (s)", telescope=list("ab") * 150)
        assert_allclose(load(data)[:, 0], SIGNAL, rtol=1e-15)
        assert_allclose(read(data).positions / read(data).sample_rate, times - times[0], atol=1e-9)
    thrice = np.repeat(STEPS[:100], 3)
    source = read(held(thrice / 2, np.cos(thrice) + RNG.normal(0, 0.01, 300)))
    assert_array_equal(source.positions, thrice)


@pytest.mark.parametrize("fault", ["tie", "step back"])
def test_a_flawed_time_without_a_header_is_still_time(load, fault):
    times = 55_000 + UNEVEN
    times[50] = times[49] - 0.001 * (fault != "tie")
    np.savetxt("a.csv", np.c_[times, SIGNAL + 16, RNG.uniform(0.02, 0.05, 300)], delimiter=",")
    with pytest.warns(MvalseWarning) as caught:
        assert_allclose(load("a.csv")[:, 0], SIGNAL[times.argsort(kind="stable")] + 16)
        source = read("a.csv")
    assert any("taken for errors" in str(each.message) for each in caught)
    assert_allclose(source.positions / source.sample_rate / DAY, np.sort(times) - times[0])


@pytest.mark.parametrize("rows", [np.r_[0:200, 176:300], np.repeat(STEPS, 2), np.tile(STEPS, 2)])
def test_identical_rows_are_dropped(held, load, rows):
    data = held(rows / 8, SIGNAL[rows])
    assert_allclose(load(data)[:, 0], SIGNAL, rtol=1e-15)
    source = read(data)
    assert (source.sample_rate, source.positions) == (8, None)
    assert f"rows that repeat another exactly are left out: {len(rows) - 300}" in source.notes


@pytest.mark.parametrize("rate", [1.5, 2, 12.5, 50])
def test_a_clock_that_ticks_once_a_second_gives_the_rate(held, load, rate):
    times = pd.Timestamp("2024-05-01") + pd.to_timedelta((STEPS + 1) // rate, "s")
    data = held(times, SIGNAL.round(1))  # equal neighbours are no copies
    with pytest.warns(MvalseWarning, match="times repeat"):
        assert_array_equal(load(data)[:, 0], SIGNAL.round(1))
        source = read(data)
    assert (source.sample_rate, source.positions) == (pytest.approx(rate), None)
    with pytest.warns(MvalseWarning):
        assert read(data, sample_rate=1000).sample_rate == 1000


def test_times_of_three_digits_give_the_rate(held):
    times = [float(f"{(step - 150) / 4000 - 0.1:.2e}") for step in STEPS]
    with pytest.warns(MvalseWarning, match="times repeat"):
        source = read(held(times, name="Time (s)"))
    assert abs(source.sample_rate / 4000 - 1) <= source.rate_error < 0.02


def test_stacked_runs_are_snapshots(held, load):
    data = held(STEPS % 60 / 1000, run=STEPS // 60 + 1.5)
    with pytest.warns(MvalseWarning, match="times repeat"):
        assert_allclose(load(data, columns="value"), SIGNAL.reshape(5, 60).T, rtol=1e-15)
        assert read(data, columns="value").sample_rate == 1000


def test_a_clock_that_was_set_back_keeps_its_rows_in_order(held, load):
    data = held(np.where(STEPS < 170, STEPS, STEPS - 7) / 10)
    with pytest.warns(MvalseWarning, match="in their own order"):
        assert_allclose(load(data)[:, 0], SIGNAL, rtol=1e-15)


@pytest.mark.parametrize("step", ["1h", "10min"])
@pytest.mark.parametrize(
    ("zone", "start"), [("Europe/Berlin", "2024-10-26"), ("America/New_York", "2023-03-11")]
)
def test_summer_time_is_undone(held, zone, start, step):
    times = pd.date_range(start, periods=300, freq=step, tz=zone).tz_localize(None)
    with pytest.warns(MvalseWarning, match="summer time"):
        source = read(held(times))
    assert source.positions is None
    assert_allclose(source.load()[:, 0], SIGNAL, rtol=1e-15)


def test_a_lost_hour_on_a_sunday_night_in_june_is_a_gap(held):
    times = pd.date_range("2024-06-01", periods=301, freq="h").delete(26)
    assert read(held(times)).positions[26] == 27


@pytest.mark.parametrize("within", [1e-5, 1e-6])
def test_times_of_arrival_yield_to_the_rate(held, within):
    data = held(STEPS // 20 * 0.02 + STEPS % 20 * within)
    with pytest.warns(MvalseWarning, match="evenly spaced rows"):
        source = read(data, sample_rate=1000)
    assert (source.sample_rate, source.positions) == (1000, None)
    with pytest.warns(MvalseWarning, match="come in bursts"):
        read(data)


def test_the_published_algorithm_takes_jitter_but_no_uneven_times(held):
    data = held((STEPS + RNG.normal(0, 0.01, 300)) / 1000)
    with pytest.warns(MvalseWarning, match="takes them as even"):
        result = fit(data, refine=False, max_order=4)
    assert_allclose(np.abs(result.frequencies[result.powers > 0.1]), 0.1 * np.pi, atol=1e-3)
    with pytest.raises(InputError, match="--no-time"):
        fit(held(UNEVEN), refine=False)
