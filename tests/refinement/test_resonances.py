"""Sharp peaks of a floor that many snapshots have shown."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import scene
from mvalse_dist import fit_covariance

LAGS = np.subtract.outer(range(48), range(48))


def driven(frequencies, width, count):
    """The fit of Lorentzian peaks of this width, each with 15 dB more power than the noise."""
    peaks = sum(30 * np.exp(1j * LAGS * place - np.abs(LAGS) * width / 2) for place in frequencies)
    truth = replace(scene([], sensors=48), noise=np.linalg.cholesky(peaks + np.eye(48)))
    return fit_covariance(truth.covariance(np.random.default_rng(0), count), count)


@pytest.mark.parametrize("count", [10**3, 10**6])
def test_resonances_are_lines_with_their_widths(count):
    result = driven([-1.0, 1.5], 0.03, count)
    assert_allclose(result.frequencies, [-1.0, 1.5], atol=0.005)
    # Fewer snapshots show only the core, which is then measured as a normal spread.
    assert_allclose(result.widths, 0.03, rtol=0.25 if count > 10**4 else 1)
