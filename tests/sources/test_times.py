"""Time is data: the same times give the same rate and positions, in whatever they come."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from mvalse_dist import InputError, MvalseWarning, fit, read, write_parquet
from mvalse_dist.sources import read_recording
from mvalse_dist.sources.clock import Times, find_clock
from mvalse_dist.sources.formats.parquet import flat

STEPS = np.arange(200)
KEPT = STEPS[STEPS % 10 != 7]
SIGNAL = np.cos(0.1 * np.pi * STEPS) + np.random.default_rng(0).normal(0, 0.1, 200)
START = pd.Timestamp("2024-03-30 23:59:59.9")


def as_csv(frame):
    frame.to_csv("a.csv", index=False)
    return "a.csv"


def as_parquet(frame):
    frame.to_parquet("a.parquet", row_group_size=64)
    return "a.parquet"


def as_npz(frame):
    np.savez("a.npz", **frame)
    return "a.npz"


def as_series(frame):
    return frame.set_index(frame.columns[0])["value"]


CONTAINERS = {
    "csv": as_csv,
    "parquet": as_parquet,
    "npz": as_npz,
    "pandas": lambda frame: frame,
    "series": as_series,
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "xarray": lambda frame: xr.DataArray.from_series(as_series(frame)),
}
CLOCKS = {
    "time": lambda steps: steps / 1000,
    "time_ms": lambda steps: steps + 17,
    "timestamp": lambda steps: 1_700_000_000_000 + steps,
    "when": lambda steps: START + pd.to_timedelta(steps, "ms"),
}


def table(steps, name="time", values=None):
    values = SIGNAL[steps] if values is None else values
    return pd.DataFrame({name: CLOCKS[name](steps), "value": values})


@pytest.fixture(params=CONTAINERS)
def held(request):
    return CONTAINERS[request.param]


@pytest.mark.parametrize("name", CLOCKS)
def test_steps_give_the_rate_and_gaps_the_positions(load, held, name):
    even = read(held(table(STEPS, name)))
    assert (even.sample_rate, even.positions, even.temporal) == (1000, None, True)
    falling = held(table(KEPT[::-1], name))
    assert_allclose(load(falling)[:, 0], SIGNAL[KEPT], rtol=1e-15)
    assert_array_equal(read(falling).positions, KEPT, strict=True)


def test_empty_cells_are_gaps(load, held):
    data = held(table(STEPS, values=np.where(np.isin(STEPS, KEPT), SIGNAL, np.nan)))
    assert_allclose(load(data)[:, 0], SIGNAL[KEPT], rtol=1e-15)
    assert_array_equal(read(data).positions, KEPT)


def test_uneven_times_are_real_positions(held):
    times = np.sort(np.random.default_rng(1).uniform(0, 0.2, 200))
    data = held(pd.DataFrame({"time": times, "value": SIGNAL}))
    source = read(data)
    assert_allclose(source.positions / source.sample_rate, times - times[0], atol=1e-12)
    with pytest.raises(InputError, match="uneven times"):
        read(data, segment=20)


def test_a_given_rate_wins_over_the_times_and_keeps_their_gaps(held):
    data = held(table(KEPT, "time_ms"))
    with pytest.warns(MvalseWarning, match="1000 Hz, against 500 Hz, which is used"):
        source = read(data, sample_rate=500)
    assert source.sample_rate == 500
    assert_array_equal(source.positions, KEPT)
    assert read(data, sample_rate=1000.5).sample_rate == 1000.5


def test_a_slow_record_may_have_its_rate_in_samples_a_year():
    months = pd.date_range("2000-01-01", periods=200, freq="MS")
    data = as_csv(pd.DataFrame({"date": months, "value": SIGNAL}))
    with pytest.warns(MvalseWarning, match="a cycle in 31,556,952 s"):
        assert_allclose(fit(read(data, sample_rate=12)).hertz(), [-0.6, 0.6], atol=0.003)
    with pytest.warns(MvalseWarning, match="against 5 Hz"):
        assert read(data, sample_rate=5).sample_rate == 5


def test_a_log_with_lost_rows_gives_its_tone():
    result = fit(read(as_csv(table(KEPT)), time_unit="s"))
    assert_allclose(result.hertz(), [-50, 50], atol=0.1)


@pytest.mark.parametrize(
    ("name", "times", "rate"),
    [
        ("Time (µs)", STEPS * 5, 2e5),
        ("t [min]", STEPS / 2, 1 / 30),
        ("Time/ms", STEPS / 2, 2000),
        ("seconds", STEPS * 4, 0.25),
        ("Zeit", np.round(STEPS / 360, 3), 360),
        ("time", [f"{step / 48_000 - 0.002:.6e}" for step in STEPS], 48_000),
        ("time", 1.7e9 + STEPS / 50, 50),
        ("time", [f"{2 * step} ms" for step in STEPS], 500),
        ("time", pd.to_timedelta(STEPS, "h"), 1 / 3600),
        ("time", (START + pd.to_timedelta(STEPS, "s")).strftime("%H:%M:%S"), 1),
        ("time", (START + pd.to_timedelta(STEPS, "h")).strftime("%m/%d/%Y %I:%M %p"), 1 / 3600),
        ("at", pd.date_range(START, periods=200, freq="h", tz="Europe/Oslo"), 1 / 3600),
        ("day", pd.date_range(START, periods=200).strftime("%d.%m.%Y"), 1 / 86_400),
        ("date", pd.date_range(START, periods=200).strftime("%Y%m%d"), 1 / 86_400),
        ("month", pd.date_range("1600-01-31", periods=200, freq="ME", unit="s"), 1 / 2_629_746),
        ("time", (START + pd.to_timedelta(STEPS, "s")).strftime("%Y%m%d%H%M%S"), 1),
        ("time", (START + pd.to_timedelta(STEPS + 9, "s")).strftime("%H%M%S"), 1),
        ("time", [f"{(n // 600 + 59) % 60}:{n % 600 / 10:04.1f}" for n in STEPS + 500], 10),
        ("time", [f"3/14/2024 10:22:31:{step:03}" for step in STEPS], 1000),
        ("year", 1700 + STEPS, 1 / 31_556_952),
        ("time", STEPS * 10, None),
    ],
)
def test_the_spellings_of_a_time(name, times, rate):
    source = read(as_csv(pd.DataFrame({name: times, "value": SIGNAL})))
    assert source.positions is None
    assert source.sample_rate == (rate and pytest.approx(rate, rel=1e-6))


def test_a_time_in_several_columns():
    stamps = START.floor("h") + pd.to_timedelta(KEPT, "h")
    split = {"Date": stamps.strftime("%Y-%m-%d"), "Time": stamps.strftime("%H:%M")}
    parts = {part: getattr(stamps, part) for part in ("year", "month", "day", "hour")}
    for columns in split, parts:
        source = read(as_csv(pd.DataFrame({**columns, "value": SIGNAL[KEPT]})))
        assert source.sample_rate == pytest.approx(1 / 3600)
        assert_array_equal(source.positions, KEPT)


def test_dates_that_could_be_either_way_round_warn():
    Path("a.csv").write_text("date,value\n01/02/2024,1\n02/02/2024,4\n04/02/2024,2\n")
    with pytest.warns(MvalseWarning, match="day first"):
        assert read("a.csv").positions.tolist() == [0, 1, 3]
    Path("a.csv").write_text("date,value\nQ1,1\nQ2,4\nQ4,2\n")
    with pytest.warns(MvalseWarning, match="cannot be read as a time"):
        read("a.csv")


def test_numbers_that_could_be_a_spreadsheets_days_warn():
    frame = pd.DataFrame({"timestamp": 45_300.5 + STEPS / 1440, "value": SIGNAL})
    with pytest.warns(MvalseWarning, match="read in days"):
        assert read(frame).sample_rate == pytest.approx(1 / 60)


def test_the_user_can_name_the_time_or_set_it_aside():
    frame = pd.DataFrame({"value": SIGNAL[KEPT], "stamp_us": KEPT * 10})
    assert read(frame, time="stamp_us").sample_rate == 1e5
    ignored = read(table(KEPT), time=False, sample_rate=7)
    assert (ignored.sample_rate, ignored.positions, ignored.n_snapshots) == (7, None, 1)


def test_a_rate_settles_a_coarse_clock_or_a_missing_unit():
    coarse = pd.DataFrame({"time": START + pd.to_timedelta(STEPS // 10, "s"), "value": SIGNAL})
    assert read(coarse, sample_rate=10).positions is None
    rounded = pd.DataFrame({"time": np.round(STEPS / 600, 3), "value": SIGNAL})
    assert any("had been rounded" in note for note in read(rounded).notes)
    assert read(rounded, sample_rate=600).positions is None
    milliseconds = pd.DataFrame({"time": KEPT / 2, "value": SIGNAL[KEPT]})
    assert_array_equal(read(milliseconds, sample_rate=2000).positions, KEPT)


@settings(max_examples=60)
@given(st.floats(1e-4, 1e6), st.floats(0, 0.4), st.integers(0, 999), st.booleans())
def test_any_rate_and_any_losses_are_recovered(rate, loss, seed, rounded):
    rng = np.random.default_rng(seed)
    steps = np.flatnonzero(rng.random(300) >= loss)
    times = (steps + rng.uniform(-500, 500)) / rate
    if rounded:
        times = times.round(int(np.ceil(np.log10(rate))) + 1)
    clock = find_clock(Times("t", times, 1.0), None, None, "the table")
    assert clock.rate == pytest.approx(rate, rel=1e-3 if rounded else 1e-9)
    found = clock.runs.positions() if clock.runs else np.arange(len(steps))
    assert_array_equal(found, steps - steps[0], strict=True)


def test_no_segment_spans_a_gap(load):
    steps = np.r_[0:45, 50:55, 60:130]
    frame = table(steps, values=np.sin(steps) + 2 * steps)
    starts = np.array([0, 20, 60, 80, 100])
    expected = starts + np.arange(20)[:, None]
    assert_array_equal(load(frame, segment=20), np.sin(expected) + 2 * expected)
    assert "between the gaps; that leaves out 20" in read(frame, segment=20).notes[-1]
    with pytest.raises(InputError, match=r"2 gaps .* after 45 samples.*the longest has 70"):
        read(frame, segment=80)
    with pytest.warns(MvalseWarning, match="taken as consecutive"):
        read_recording(frame)


def test_gaps_that_recur_are_the_positions_of_every_segment(load):
    assert_array_equal(load(table(KEPT), segment=50), SIGNAL[KEPT].reshape(4, 45).T)
    assert_array_equal(read(table(KEPT), segment=50).positions, KEPT[:45])


def test_jittered_times_are_cut_with_a_warning():
    frame = table(STEPS + np.random.default_rng(0).uniform(-0.2, 0.2, 200), values=SIGNAL)
    with pytest.warns(MvalseWarning, match="steps off"):
        assert read(frame, segment=50).sample_rate == pytest.approx(1000, rel=1e-3)


def test_a_drifting_clock_is_cut_with_a_warning():
    frame = table(np.cumsum(np.linspace(0.9, 1.1, 200)), values=SIGNAL)
    with pytest.warns(MvalseWarning, match="steps off"):
        assert read(frame, segment=50).n_snapshots == 4


def test_a_long_log_with_gaps_is_cut_as_they_allow():
    steps, rng = np.arange(200_000), np.random.default_rng(0)
    regular = steps[steps % 10 != 7]
    source = read(table(regular, values=rng.random(len(regular))))
    assert (source.n_sensors, source.n_snapshots) == (45_000, 4)
    assert_array_equal(source.positions, regular[:45_000])
    scattered = steps[rng.random(len(steps)) > 0.01]
    with pytest.warns(MvalseWarning, match="allow segments of only"):
        source = read(table(scattered, values=rng.random(len(scattered))))
    assert source.n_sensors * source.n_snapshots > 0.8 * len(scattered)


def test_a_long_pause_is_not_one_aperture():
    with pytest.warns(MvalseWarning, match="segments of only 100"):
        source = read(table(np.r_[0:100, 10**7 : 10**7 + 100], values=SIGNAL))
    assert (source.n_sensors, source.n_snapshots, source.positions) == (100, 2, None)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_what_is_known_survives_joining_splitting_and_storing(suffix):
    for name in "ab":
        getattr(table(KEPT), f"to_{suffix}")(f"{name}.{suffix}", index=False)
    source = read(".")
    write_parquet(source, "store", files=2)
    for part in (*source.split(2), source.slice(1, 2), read("store")):
        assert (part.sample_rate, part.temporal) == (1000, True)
        assert_array_equal(part.positions, KEPT)
    getattr(table(KEPT[:-1] + (KEPT[:-1] > 90)), f"to_{suffix}")(f"b.{suffix}", index=False)
    getattr(table(KEPT[:-1]), f"to_{suffix}")(f"a.{suffix}", index=False)
    with pytest.raises(InputError, match="differ in their gaps"):
        read(f"*.{suffix}")


@pytest.mark.parametrize("order", [1, -1])
def test_the_times_of_a_large_parquet_table_are_judged_in_pieces(load, monkeypatch, order):
    monkeypatch.setattr(flat, "LOADED_NUMBERS", 100)
    for index, steps in enumerate(np.array_split(KEPT[::order], 3)):
        table(steps, "when").to_parquet(f"part-{index}.parquet")
    assert_array_equal(load(".")[:, 0], SIGNAL[KEPT])
    assert_array_equal(read(".").positions, KEPT)


@pytest.mark.parametrize("save", [as_csv, as_parquet])
def test_times_that_repeat_in_no_long_form_keep_the_rows_in_order(load, save):
    pair = {"ch0": SIGNAL, "ch1": SIGNAL[::-1]}
    sweeps, coarse = STEPS % 50 / 1000, START + pd.to_timedelta(STEPS // 10, "s")
    for columns, options, first in [
        ({"time": coarse, "value": SIGNAL}, {}, SIGNAL),
        ({"time": sweeps, "value": SIGNAL}, {"segment": 50}, SIGNAL[:50]),
        ({"time": sweeps, "value": SIGNAL}, {"segment": 40}, SIGNAL[:40]),
        ({"time": sweeps, "value": SIGNAL}, {}, SIGNAL[:50]),
        ({"time": sweeps, **pair}, {"segment": 40}, SIGNAL[:40]),
        ({"time": STEPS // 2 / 500, **pair}, {"transpose": True}, SIGNAL),
    ]:
        with pytest.warns(MvalseWarning, match="times repeat"):
            assert_allclose(load(save(pd.DataFrame(columns)), **options)[:, 0], first)
    for columns, options in [
        ({"time": coarse, "name": STEPS % 10, **pair}, {"segment": 40, "columns": "ch*"}),
        ({"time": coarse, "name": list("abcdefghij") * 20, "value": SIGNAL}, {}),
    ]:
        with pytest.raises(InputError, match="long form"):
            read(save(pd.DataFrame(columns)), **options)


@pytest.mark.parametrize("save", [as_csv, as_parquet])
def test_the_times_of_snapshots_may_be_coarse_or_missing(save):
    pairs = dict.fromkeys(["re_0", "im_0", "re_1", "im_1"], SIGNAL)
    for times in START + pd.to_timedelta(STEPS // 100, "s"), np.where(STEPS, STEPS / 8, np.nan):
        source = read(save(pd.DataFrame({"time": times, **pairs})))
        assert (source.n_sensors, source.n_snapshots) == (2, 200)
    stamped = pd.DataFrame({"time": START + pd.to_timedelta(STEPS // 100, "s"), **pairs})
    for frame in stamped, stamped.assign(time=STEPS % 50 / 1000):
        assert read(save(frame), sample_rate=1e4).n_sensors == 2


def test_a_date_beside_fast_samples_agrees_with_their_rate():
    frame = pd.DataFrame({"date": START + pd.to_timedelta(STEPS // 100, "D"), "value": SIGNAL})
    assert read(frame, sample_rate=10_000).sample_rate == 10_000


def test_rounded_times_can_be_cut(load):
    frame = pd.DataFrame({"time": np.round(STEPS / 700, 3), "value": SIGNAL})
    with pytest.warns(MvalseWarning, match="rounded even times"):
        assert_array_equal(load(frame, segment=16)[:, 1], SIGNAL[16:32])
        assert read(frame, segment=16).sample_rate == pytest.approx(700, rel=2e-3)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_files_whose_clocks_differ_a_little_are_pooled(load, suffix):
    jitter = np.random.default_rng(0).uniform(0, 0.1, (2, 200))
    for steps, message in ([STEPS, STEPS * 1.0002], "rates from"), (STEPS + jitter, "steps off"):
        for name, each in zip("ab", steps, strict=True):
            getattr(table(each, values=SIGNAL), f"to_{suffix}")(f"{name}.{suffix}", index=False)
        with pytest.warns(MvalseWarning) as caught:
            assert_allclose(load(".").T, [SIGNAL, SIGNAL])
            assert read(".").sample_rate == pytest.approx(1000, rel=1e-3)
        assert message in str(caught[0].message)


def test_the_times_beside_a_square_matrix_must_be_named():
    np.savez("a.npz", Y=SIGNAL[:64].reshape(8, 8), t=KEPT[:8] / 1000)
    with pytest.warns(MvalseWarning, match="either way"):
        assert read("a.npz", sample_rate=5).positions is None
    assert_array_equal(read("a.npz", time="t").positions, KEPT[:8])
