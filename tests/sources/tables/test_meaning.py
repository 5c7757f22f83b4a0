"""No column is chosen in silence where another could be meant, in any kind of table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from mvalse_dist import InputError, MvalseWarning, read

TIME = np.arange(40) / 1000
A, B, C = np.random.default_rng(0).standard_normal((3, 40)).round(4)


@pytest.fixture(params=["csv", "parquet", "frame"])
def held(request):
    def held(columns):
        frame = pd.DataFrame(columns)
        if request.param == "frame":
            return frame
        getattr(frame, f"to_{request.param}")(f"a.{request.param}", index=False)
        return f"a.{request.param}"

    return held


@pytest.mark.parametrize("name", ["i", "T (K)", "response_time", "sensor_temp", "latency_ms"])
def test_a_column_named_like_a_label_is_passed_over_with_a_warning(held, load, name):
    with pytest.warns(MvalseWarning, match=f"from 'value', and not from '{name[0]}"):
        assert_array_equal(load(held({name: A, "value": B}))[:, 0], B)


def test_channels_are_chosen_by_name_whatever_the_other_columns(held, load):
    data = held({"CH1 (V)": A, "MATH": B, "ch2": C})
    assert_array_equal(load(data, channels="CH1")[:, 0], A)
    assert_array_equal(load(data, channels=["ch2", "MATH"], segment=40).T, [C, B])


def test_a_channels_number_that_is_anothers_name_warns(held, load):
    data = held({"time": TIME, "1": A, "2": B})
    with pytest.warns(MvalseWarning, match="is the one named '2'"):
        assert_array_equal(load(data, channels=1)[:, 0], B)


def test_an_instruments_overload_is_no_sample(held):
    with pytest.raises(InputError, match="overload, in row 4 of column 'value'"):
        read(held({"time": TIME, "value": np.where(TIME == 0.003, -9.9e37, A)}))


def test_times_within_a_matrix_warn():
    for matrix in np.c_[TIME, A], np.array([TIME, A]):
        with pytest.warns(MvalseWarning, match="rises evenly like a time"):
            assert_array_equal(read(matrix).load(), matrix)
        assert_array_equal(read(matrix, channels=1).load()[:, 0], A)


@pytest.mark.parametrize("name", ["Velocity (m/s)", "Force (N)", "force_N"])
def test_a_unit_makes_no_label(held, load, name):
    data = held({"Time (s)": TIME, name: A, "Temperature (C)": B})
    with pytest.raises(InputError, match="do not say which"):
        read(data)
    assert_array_equal(load(data, columns=name)[:, 0], A)
    assert read(data, columns="Temperature").sample_rate == 1000


def test_counts_and_keys_are_labels(held, load):
    data = held({"sample": range(40), "run_id": [3, 1] * 20, "time": TIME, "value": A})
    assert_array_equal(load(data)[:, 0], A)
    rising = np.delete(np.arange(42), [5, 9])
    assert read(held({"id": rising, "value": A})).positions is None
    assert_array_equal(read(held({"sample": rising, "value": A})).positions, rising)


def test_measured_durations_are_not_taken_for_times_in_silence(held, load):
    assert_array_equal(load(held({"time": A}))[:, 0], A)
    with pytest.raises(InputError, match="no numbers but its times"):
        read(held({"value": A}), time="value")
    with pytest.warns(MvalseWarning, match="no order and no step"):
        read(held({"time": A, "value": B}))


def test_a_series_that_outnumbers_the_signal_warns(held):
    with pytest.warns(MvalseWarning, match="'temp1', 'temp2', and not from 'signal'"):
        read(held({"time": TIME, "signal": A, "temp1": B, "temp2": C}), segment=10)


def test_an_empty_column_is_not_passed_over(held):
    with pytest.raises(InputError, match="'value' is empty"):
        read(held({"time": TIME, "value": np.nan}))
    with pytest.warns(MvalseWarning, match=r"not from 'value \(empty\)'"):
        read(held({"time": TIME, "value": np.nan, "temp": A}))
    with pytest.raises(InputError, match="no numbers but its times"):
        read(held({"time": TIME, "value": "x"}))


def test_an_oscilloscopes_channels_give_no_false_hertz(held, load):
    data = held({"Time(s)": TIME, "CH1(V)": A, "CH2(V)": B, "CH3(A)": C})
    assert_array_equal(load(data, transpose=False), [A, B, C])
    assert read(data, transpose=False).sample_rate is None
    for options in {}, {"sample_rate": 1000}:
        with pytest.warns(MvalseWarning, match="fitted in time"):
            assert_array_equal(load(data, **options).T, [A, B, C])
    with pytest.warns(MvalseWarning, match="does not make them Hz"):
        assert read(data, sample_rate=1000, transpose=False).sample_rate is None
    for options in {"segment": 40}, {"transpose": True}:
        assert_array_equal(load(data, **options).T, [A, B, C])
        assert read(data, **options).sample_rate == 1000
    assert_array_equal(load(data, channels="CH2(V)")[:, 0], B)
    assert read(data, frequency=100, segment=20).carrier == 100


def test_many_real_channels_are_fitted_across_with_a_warning(held, load):
    data = held({"Time(s)": TIME} | {f"mic{n}": A + n for n in range(5)})
    with pytest.warns(MvalseWarning, match="fitted across them.*--segment"):
        assert_allclose(load(data), A + np.arange(5)[:, None])


@pytest.mark.parametrize("name", ["re_{}", "ant{}_re"])
def test_an_arrays_rows_stay_snapshots_at_the_rate_of_their_times(held, name):
    names = [name.format(n).replace("re", part) for n in range(4) for part in ("re", "im")]
    with pytest.warns(MvalseWarning, match="across its channels"):
        source = read(held({"time": TIME} | dict.fromkeys(names, A)), sample_rate=1000)
    assert (source.n_sensors, source.n_snapshots, source.sample_rate) == (4, 40, 1000)


@pytest.mark.parametrize("name", ["signal", "Value (V)"])
def test_a_column_named_as_the_samples_is_taken_with_a_warning(held, load, name):
    with pytest.warns(MvalseWarning, match=r"not from 'Force \(N\)'"):
        assert_array_equal(load(held({"Force (N)": A, name: B}))[:, 0], B)


@pytest.mark.parametrize("name", ["flux_err", "fluxerr", "e_flux", "dflux", "Sigma (e/s)"])
def test_a_column_of_errors_is_no_channel(held, load, name):
    data = held({"time": TIME, "flux": A, name: np.abs(B)})
    for options in {}, {"columns": "*"}:
        assert_array_equal(load(data, **options), A[:, None])
    assert_array_equal(load(data, columns=name)[:, 0], np.abs(B))
    assert_array_equal(load(held({"time": TIME, name: np.abs(B)}))[:, 0], np.abs(B))


def test_timed_snapshots_keep_the_rate_of_their_own_samples(held):
    pulses = held({"time": TIME, "re_0": A, "im_0": B, "re_1": C, "im_1": A})
    source = read(pulses, sample_rate=1e6)
    assert (source.n_sensors, source.sample_rate) == (2, 1e6)


def test_an_index_that_only_counts_makes_no_recording(Y, load):
    pd.DataFrame(Y).to_csv("a.csv")
    for data in "a.csv", pd.DataFrame(Y):
        assert_array_equal(load(data), Y)
        assert not read(data).temporal
        assert_array_equal(load(data, segment=30), Y.T)
    source = read(pd.Series(np.where(A < 1, A, np.nan)).dropna())
    assert_array_equal(source.positions, np.flatnonzero(A < 1))


def test_a_store_partitioned_by_sensor_is_in_long_form():
    frame = pd.DataFrame({"snapshot": np.arange(40) // 2, "sensor": [0, 1] * 20, "re": A, "im": B})
    frame.to_parquet("store", partition_cols=["sensor"])
    with pytest.raises(InputError, match=r"'sensor'\. Pivot it"):
        read("store")
    assert read(next(Path("store").iterdir())).n_sensors == 20


def test_bad_frames_are_refused_with_the_cause():
    for frame, message in [
        (pd.DataFrame(), "is empty"),
        (pd.DataFrame({"ch0": [1, 2], "ch1": [3, None]}), "row 1 .* 'ch1'"),
        (pd.DataFrame({"iq": [[1, 2], [3, 4]]}), "no column of numbers"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "of one name"),
    ]:
        with pytest.raises(InputError, match=message):
            read(frame)


def test_an_xarray_is_an_array_that_may_know_its_times(Y, load):
    coordinates = {"t": ("t", np.arange(30), {"units": "hours since 2024-01-01"})}
    snapshots = xr.DataArray(Y, coordinates, ("sensor", "t"))
    assert_array_equal(load(snapshots), Y)
    assert read(snapshots).sample_rate is None
    for source in read(snapshots.T), read(snapshots, segment=30):
        assert_array_equal(source.load(), Y.T)
        assert_allclose(source.sample_rate, 1 / 3600)
    dataset = xr.Dataset({"a": snapshots, "b": 2 * snapshots})
    with pytest.raises(InputError, match=r"'a', 'b'.*--variable"):
        read(dataset)
    assert_array_equal(load(dataset, variable="b"), 2 * Y)
