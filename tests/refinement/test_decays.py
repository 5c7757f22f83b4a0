"""Several ring-downs in one short record, which can pass for colour, gains or dead channels."""

import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian
from mvalse_dist import fit

FREQUENCIES, NEPERS = np.array([-1.4, 1.1]), np.array([4.0, 2.5])


def rings(size, weights):
    return 30 * np.exp(np.outer(range(size), 1j * FREQUENCIES - NEPERS / size)) @ weights


def check(result):
    assert_allclose(result.frequencies, FREQUENCIES, atol=1 / result.n_sensors)
    assert_allclose(result.widths * result.n_sensors / 2, NEPERS, rtol=0.25)
    assert not result.bad_sensors and "gain" not in str(result)


@pytest.mark.parametrize("size", [16, 40, 128])
@pytest.mark.parametrize("count", [1, 4, 300])
def test_each_is_one_line_with_its_width(size, count):
    rng = np.random.default_rng([size, count])
    weights = np.exp(2j * np.pi * rng.random((2, count)))
    check(fit(rings(size, weights) + gaussian(rng, size, count)))


def test_the_same_blow_may_be_repeated():
    rng = np.random.default_rng(0)
    check(fit(rings(24, np.ones((2, 300))) + gaussian(rng, 24, 300)))


@pytest.mark.parametrize("count", [8, 300])
def test_the_noise_may_be_coloured(count):
    rng = np.random.default_rng(count)
    noise = scipy.signal.lfilter([0.6], [1, -0.8], gaussian(rng, 264, count), axis=0)[200:]
    result = fit(rings(64, gaussian(rng, 2, count)) + noise)
    check(result)
    assert "coloured" in str(result)
