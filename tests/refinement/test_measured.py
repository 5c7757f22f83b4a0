"""Measured recordings, with the defaults. None of them fits the model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mvalse_dist import fit

pytestmark = pytest.mark.filterwarnings("ignore::mvalse_dist.MisfitWarning")


@pytest.mark.filterwarnings("ignore::mvalse_dist.ConvergenceWarning")  # the published one crawls
@pytest.mark.parametrize(
    ("elements", "degrees", "refine"), [(86, 0.3, False), (86, 0.3, True), (10, 1.0, True)]
)
def test_radar(cases, elements, degrees, refine):
    result = fit(np.load(cases / "measured" / "radar.npy")[:elements], refine=refine)
    by_power = np.argsort(-result.powers)
    assert_allclose(np.sort(result.angles()[by_power[:2]]), [0, 7], atol=degrees)
    assert (result.powers[by_power[2:]] < result.powers[by_power[1]] / 10**1.5).all()


def test_mains(cases):
    result = fit(cases / "measured" / "mains.npy")
    assert result.order <= 10
    for harmonic in 1, 3:
        assert np.abs(result.hertz(400) - 50.04 * harmonic).min() < 0.01 * harmonic


def test_tide(cases):
    cycles = fit(cases / "measured" / "tide.npy").hertz(1)
    for constituent in 0.0805114, 0.0417807, 0.0387307, 0.0833333:  # M2, K1, O1, S2
        assert np.abs(cycles - constituent).min() < 0.0002
