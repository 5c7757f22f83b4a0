"""Bad values and options are refused with their cause."""

import numpy as np
import pytest

from benchmarks.scenes import scene
from mvalse_dist import InputError, MvalseWarning, VonMises, fit, fit_covariance

Y = scene(sensors=8).snapshots(np.random.default_rng(0), 40)
S = Y @ Y.conj().T / 40


@pytest.mark.parametrize(("value", "kind"), [(np.nan, "NaN"), (-np.inf, "infinity")])
@pytest.mark.parametrize("count", [5, 40, 300_000])
def test_values_that_are_not_finite_are_located(value, kind, count):
    data = np.resize(Y.astype(np.complex64), (8, count))
    data[6, -2] = value
    with pytest.raises(InputError, match=f"{kind} in snapshot {count - 2} .*sensor 6"):
        fit(data)
    with pytest.raises(InputError, match=kind):
        fit(Y).weights(data)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (np.zeros((8, 0)), "empty"),
        (np.zeros((2, 3, 4)), "3"),
        (np.zeros((8, 30)), "all zeros"),
        (Y * 1e-170, "out of range"),
        (Y * 1e120, "out of range"),
        (Y * 1e200, "too large"),
    ],
)
def test_unusable_data(data, cause):
    with pytest.raises(InputError, match=cause):
        fit(data)


def test_a_dead_channel_is_named():
    data = Y.copy()
    data[5] = 0
    with pytest.warns(MvalseWarning) as caught:
        fit(data)
    assert "dead channel: sensor 5 " in str(caught[0].message)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"order": 8}, "at most 7 lines"),
        ({"order": -1}, "order must be a whole number"),
        ({"order": 2.5}, "order must be a whole number"),
        ({"order": 3, "max_order": 2}, "more than max_order"),
        ({"max_order": 0}, "max_order"),
        ({"max_order": 10**6}, "limit of 1,024"),
        ({"workers": -1}, "workers"),
        ({"exchange": "twice"}, '"rounds" or "once"'),
        ({"false_alarm": 0}, "between 0 and 1"),
        ({"false_alarm": np.nan}, "between 0 and 1"),
        ({"tol": -1}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"prior": ([0], [1])}, "VonMises"),
        ({"positions": np.arange(8) * 1j}, "finite real numbers"),
        ({"noise": "pink"}, "auto, white, unequal, coloured"),
        ({"noise": "unequal", "refine": False}, "needs the refinement"),
        ({"gains": np.ones(7)}, "each of the 8 sensors"),
        ({"gains": np.arange(8)}, "sensor 0 has 0"),
        ({"spacing": 0}, "positive number of wavelengths"),
        ({"positions": range(7)}, "each of the 8 sensors"),
        ({"positions": np.arange(8) * 1.1, "refine": False}, "whole numbers"),
        ({"positions": [0, 1, 2, 3, 4, 5, 6, 6], "refine": False}, "distinct"),
        ({"positions": [3] * 8}, "not all be the same"),
        ({"positions": [0, 1, 2, 3, 4, 5, 6, 10**9]}, "the limit"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(InputError, match=cause):
        fit(Y, **options)


@pytest.mark.parametrize(
    ("covariance", "count", "cause"),
    [
        (Y, 40, "square"),
        (Y[:, :8], 40, "Hermitian"),
        (S - 2 * np.eye(8), 40, "positive semi-definite"),
        (S * np.nan, 40, "NaN in row 0"),
        (np.ma.masked_array(S, np.eye(8)), 40, "masked"),
        ([[1, 0], [0]], 40, "differ in length"),
        ([["a"]], 40, "numbers"),
        ([[1.0]], 40, "at least 2"),
        (np.zeros((3, 3)), 40, "all zeros"),
        (S, 0, "n_snapshots"),
        (S, 2.5, "n_snapshots"),
    ],
)
def test_bad_covariances(covariance, count, cause):
    with pytest.raises(InputError, match=cause):
        fit_covariance(covariance, count)


@pytest.mark.parametrize(
    ("mean", "kappa", "cause"),
    [
        ([0, 1], [1, 2, 3], "one length"),
        (np.nan, 1, "finite"),
        (0, -1, "0 or more"),
        (1j, 1, "real"),
    ],
)
def test_bad_priors(mean, kappa, cause):
    with pytest.raises(InputError, match=cause):
        VonMises(mean, kappa)
