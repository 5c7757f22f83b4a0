"""Measured recordings, with the defaults. None of them is lines in white noise."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import welch

from benchmarks.measured import records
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
    # Every line is a peak of the whole recording, at four times the resolution.
    _, spectrum = welch(np.load(cases / "measured" / "mains.npy").T.ravel(), nperseg=400)
    for hertz in np.rint(np.abs(result.hertz(400))).astype(int):
        assert spectrum[hertz - 1 : hertz + 2].max() > 3 * np.median(
            spectrum[hertz - 8 : hertz + 9]
        )
    assert np.diff(result.hertz(400)).min() > 4  # and none is split
    for harmonic in 1, 3:
        assert np.abs(result.hertz(400) - 50.04 * harmonic).min() < 0.01 * harmonic


def test_tide(cases):
    cycles = fit(cases / "measured" / "tide.npy").hertz(1)
    for constituent in 0.0805114, 0.0417807, 0.0387307, 0.0833333:  # M2, K1, O1, S2
        assert np.abs(cycles - constituent).min() < 0.0002


@pytest.mark.filterwarnings("ignore:the fit reached the default cap")
def test_records_show_their_known_lines(cases):
    least = {"ligo": 7, "ecg": 2, "sunspots": 1, "brain": 3, "co2": 3, "tide": 4, "mains": 3}
    least |= {"phosphorus": 10, "protons": 8, "planets": 1, "plaskett": 4}
    for record in (each for each in records(cases) if each.name in least):  # the rest are slow
        result = record.fit()
        found, others = record.score(result.frequencies)
        assert found >= least[record.name], record.name
        if record.name in ("sunspots", "co2"):
            assert others == (0 in result.frequencies)  # an offset is a true line
        if record.name in ("sunspots", "brain"):
            assert result.widths[(result.powers * (result.frequencies != 0)).argmax()] > 0
