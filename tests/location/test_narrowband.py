"""`locate` at one frequency: every kind of layout, and what each cannot tell."""

import numpy as np
import pytest
from plane_waves import RING, apart, recording, snapshots

from benchmarks import directions
from mvalse_dist import Covariance, MvalseWarning, covariance, fit, locate, read
from mvalse_dist.location.positions import line, ring

WIDE = ring(8, 0.6)
CUBE = np.random.default_rng(3).uniform(-0.7, 0.7, (12, 3))


@pytest.mark.parametrize(
    ("positions", "angles"),
    [
        (WIDE, [(40, 30), (200, 55)]),
        (WIDE + np.array([4e5, 5e6, 300]), [(359.9, 10)]),
        (CUBE, [(75, -40), (250, 20)]),
        (WIDE[:, [0, 2, 1]], [(60, -20)]),
    ],
    ids=["ring", "far from the origin", "space", "wall"],
)
def test_directions_lie_within_their_intervals(positions, angles):
    found = locate(snapshots(positions, angles), positions, wavelength=1)
    assert found.order == len(angles)
    missed, claimed = directions.errors(found, np.array(angles, float))
    assert (np.abs(missed) < 4 * claimed).all()
    assert claimed.max() < 1.5
    assert found.powers == pytest.approx(4, rel=0.2)
    assert found.noise_variance == pytest.approx(1, rel=0.1)
    assert found.model_fits


@pytest.mark.parametrize("positions", [WIDE, CUBE], ids=["ring", "space"])
def test_the_horizon_and_the_zenith_have_finite_intervals(positions):
    for seed in range(4):
        data = snapshots(positions, [(123, 0), (0, 90)], seed=seed)
        found = locate(data, positions, wavelength=1)
        low, high = found.elevation.argsort()
        assert apart(found.azimuth[low], 123) < 4 * found.azimuth_std[low] < 1
        assert abs(found.elevation[low]) < 3 * found.elevation_std[low] < 12
        assert 90 - found.elevation[high] < 0.6
        assert 10 < found.azimuth_std[high] < 92
        assert found.converged


@pytest.mark.parametrize("name", ["ring of 8", "10 in space"])
@pytest.mark.parametrize("wide", [False, True], ids=["narrow", "wide"])
def test_count_error_and_coverage(name, wide):
    score = directions.measure(name, wide, False, 20)
    assert np.mean(score.right) >= 0.9
    assert 0.7 < score.efficiency < 1.3
    assert np.mean(score.covered) > 0.87
    assert directions.false_sources(name, wide, 30) < 0.07


@pytest.mark.parametrize("wide", [False, True], ids=["narrow", "wide"])
def test_gain_errors_and_unequal_noise(wide):
    score = directions.measure("ring of 8", wide, True, 20)
    assert np.mean(score.right) >= 0.85
    assert np.mean(score.covered) > 0.88


@pytest.mark.parametrize("spacing", [0.5, 0.3])
def test_a_line_gives_what_fit_gives(spacing):
    positions = line(10, spacing)
    data = snapshots(positions, [(50, 0), (115, 0)], count=40, amplitude=1)
    found, result = locate(data, positions[:, 0], wavelength=1), fit(data, spacing=spacing)
    strongest = np.argsort(-result.powers)
    frequencies = 2 * np.pi * spacing * np.cos(np.radians(found.azimuth))
    assert frequencies == pytest.approx(result.frequencies[strongest], abs=1e-9)
    assert found.powers == pytest.approx(result.powers[strongest])
    slopes = 2 * np.pi * spacing * np.sin(np.radians(found.azimuth))
    assert np.radians(found.azimuth_std) * slopes == pytest.approx(result.std[strongest], rel=0.02)
    assert np.isnan(found.elevation).all()
    assert "front from back" in found.findings[0]


def test_lines_that_are_uneven_slanted_or_upright():
    along = np.array([0, 0.31, 0.77, 1.13, 1.6, 2.21, 2.5])
    slanted = np.outer(along, [np.cos(0.5), np.sin(0.5), 0])
    found = locate(snapshots(slanted, [(100, 20)]), slanted, wavelength=1, elevation=20)
    assert found.azimuth == pytest.approx([100], abs=0.3)
    upright = np.outer(along, [0, 0, 1])
    found = locate(snapshots(upright, [(100, -25)]), upright, wavelength=1)
    assert found.elevation == pytest.approx([-25], abs=0.3)
    assert np.isnan(found.azimuth).all()
    assert "azimuth" not in found.table().splitlines()[1]


def test_a_flat_array_says_that_it_takes_the_source_above():
    found = locate(snapshots(WIDE, [(40, -30)]), WIDE[:, :2], wavelength=1)
    assert found.elevation == pytest.approx([30], abs=1)
    assert "above from below" in found.table()


@pytest.mark.parametrize(("height", "ambiguous"), [(0.002, True), (0.05, False)])
def test_the_data_decide_whether_a_nearly_flat_array_tells_the_side(height, ambiguous):
    positions = WIDE + np.outer([1, -1] * 4, [0, 0, height])
    found = locate(snapshots(positions, [(40, -30)], 100, 1), positions, wavelength=1)
    assert found.elevation == pytest.approx([30 if ambiguous else -30], abs=3)
    assert found.aliases[:, 2] == pytest.approx([-30] * ambiguous, abs=3)


@pytest.mark.parametrize(("rows", "jitter"), [(1, 0), (1, 1e-4), (4, 0)])
def test_grating_lobes_are_stated(rows, jitter):
    positions = np.array([(x + jitter * x**2, y, 0) for x in range(5) for y in range(rows)])
    with pytest.warns(MvalseWarning, match="ambiguous"):
        found = locate(snapshots(positions, [(20, 0)]), positions, wavelength=1)
    assert found.order == 1
    assert "Source 1 is ambiguous" in found.table()
    assert apart([*found.azimuth, *found.aliases[:, 1]], 20).min() < 1


def test_a_known_elevation_leaves_only_the_azimuth():
    found = locate(snapshots(WIDE, [(1, 15), (170, 15)]), WIDE, wavelength=1, elevation=15)
    assert np.sort(found.azimuth) == pytest.approx([1, 170], abs=0.4)
    assert found.elevation.tolist() == [15, 15]
    assert not found.elevation_std.any()


def test_order_and_max_order():
    data = snapshots(WIDE, [(40, 30)], seed=1) + 3 * snapshots(WIDE, [(200, 30)])
    assert [locate(data, WIDE, wavelength=1, order=k).order for k in (0, 1, 3)] == [0, 1, 3]
    assert locate(data, WIDE, wavelength=1, max_order=1).azimuth == pytest.approx([200], abs=2)


def test_a_covariance_and_its_file_give_what_the_snapshots_give(tmp_path):
    data = snapshots(WIDE, [(40, 30)])
    expected = locate(data, WIDE, wavelength=1)
    covariance(data).save(tmp_path / "a.cov")
    for given in tmp_path / "a.cov", Covariance(data @ data.conj().T / 500, 500):
        assert locate(given, WIDE, wavelength=1).azimuth == pytest.approx(expected.azimuth)


def test_a_real_covariance_is_doubted():
    with pytest.warns(MvalseWarning, match="its opposite"):
        assert locate(Covariance(np.eye(8), 1000), WIDE, wavelength=1).order == 0


def test_one_snapshot_and_data_without_noise():
    found = locate(snapshots(CUBE, [(40, 30)], 1, 100)[:, 0], CUBE, wavelength=1)
    assert found.azimuth == pytest.approx([40], abs=1)
    found = locate(snapshots(WIDE, [(40, 30), (90, 10)], 50, 1e12), WIDE, wavelength=1)
    assert np.sort(found.azimuth) == pytest.approx([40, 90], abs=1e-5)


def test_gains_are_divided_out_and_a_dead_channel_is_named():
    gains = np.exp(1j * np.arange(8.0) ** 2)
    data = snapshots(WIDE, [(40, 30)]) * gains[:, None]
    data[5] = 0
    with pytest.warns(MvalseWarning, match="sensor 5 is dead"):
        found = locate(data, WIDE, wavelength=1, gains=gains)
    assert found.azimuth == pytest.approx([40], abs=0.5)
    assert found.bad_sensors == (5,)


def test_a_recording_at_one_frequency_needs_only_the_speed():
    source = read(recording(RING, [(300, 20)], amplitude=3), frequency=2000, sample_rate=8000)
    assert locate(source, RING, speed=343).azimuth == pytest.approx([300], abs=1)
