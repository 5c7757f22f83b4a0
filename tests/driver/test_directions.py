"""Directions of arrival, sparse arrays and records with gaps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian, scene
from mvalse_dist import InputError, MvalseWarning, VonMises, fit
from mvalse_dist.model.steering import steering

either_way = pytest.mark.parametrize("refine", [False, True])
NESTED = [0, 1, 2, 3, 4, 5, 6, 13, 20, 27, 34, 41]
COPRIME = [0, 3, 6, 7, 9, 12, 14, 15, 18, 21, 28, 35]


def error_over_bound(truth, count, trials, **options):
    rng = np.random.default_rng(0)
    results = [fit(truth.snapshots(rng, count), **options) for _ in range(trials)]
    right = [r for r in results if r.order == len(truth.frequencies)]
    assert len(right) >= 0.9 * trials
    return np.mean([truth.errors(r.frequencies) ** 2 / truth.bound(count) for r in right])


@pytest.mark.parametrize("spacing", [0.25, 0.5])
@pytest.mark.parametrize("sign", [1, -1])
def test_angles_and_their_intervals(spacing, sign):
    degrees = np.array([-40, 10, 65])
    truth = scene(sign * 2 * np.pi * spacing * np.sin(np.radians(degrees)), 10)
    result = fit(truth.snapshots(np.random.default_rng(1), 100))
    angles, (low, high) = result.angles(spacing, sign), result.angle_interval(0.999, spacing, sign)
    assert (low < angles).all() and (angles < high).all()
    assert (low < degrees[::sign]).all() and (degrees[::sign] < high).all()
    slope = np.degrees(1 / (2 * np.pi * spacing * np.cos(np.radians(angles))))
    assert_allclose((high - low) / 2, 3.2905 * result.std * slope, rtol=0.01)


def test_lines_without_an_angle_are_marked_and_wide_spacing_warns():
    result = fit(scene(decibels=10).snapshots(np.random.default_rng(2), 50))
    with pytest.warns(MvalseWarning, match="1 of 3 lines map to no real angle"):
        assert np.isnan(result.angles(0.25)).tolist() == [False, False, True]
        assert "none" in result.table(spacing=0.25)
    with pytest.warns(MvalseWarning, match=r"alias.*±30\.0°"):
        result.angles(1.0)
    for bad in {"spacing": 0}, {"spacing": np.nan}, {"sign": 2}:
        with pytest.raises(InputError, match=next(iter(bad))):
            result.angles(**bad)


@either_way
def test_the_papers_directions_are_at_the_bound(refine):
    truth = scene(np.pi * np.sin(np.radians([5, 9, 70])), 10 - 4.8, 40)
    assert error_over_bound(truth, 20, 40, refine=refine) < 1.5


@either_way
@pytest.mark.parametrize("positions", [NESTED, COPRIME])
def test_twelve_sparse_sensors_find_four_sources_at_the_bound(positions, refine):
    truth = scene([-2.0, -0.4, 0.7, 2.3], 10, positions)
    assert error_over_bound(truth, 50, 30, positions=positions, refine=refine) < 1.5


@either_way
def test_a_shuffled_record_with_gaps_has_its_weights_at_position_0(refine):
    rng = np.random.default_rng(3)
    positions, weights = rng.permutation(100)[:60] - 30, gaussian(rng, 2, 4)
    signal = steering(positions, [-0.8, 2.0]) @ weights
    data = signal + 0.01 * gaussian(rng, 60, 4)
    result = fit(data, positions=positions, refine=refine)
    assert_allclose(result.weights(data), weights, atol=0.01)
    assert_allclose(result.reconstruct(data), signal, atol=0.01)


@either_way
def test_positions_with_a_common_step_warn_and_a_prior_picks_the_alias(refine):
    positions = 1 + 3 * np.arange(10)
    data = scene([2.5], 20, positions).snapshots(np.random.default_rng(4), 20)
    with pytest.warns(MvalseWarning, match="2π/3 apart are ambiguous"):
        folded = fit(data, positions=positions, refine=refine)
        placed = fit(data, positions=positions, refine=refine, prior=VonMises(2.4, 50))
    assert_allclose(folded.frequencies, [2.5 - 2 * np.pi / 3], atol=0.003)
    assert_allclose(placed.frequencies, [2.5], atol=0.003)
    for result in folded, placed:
        assert np.linalg.norm(result.reconstruct(data) - data) < 0.15 * np.linalg.norm(data)


def test_nearly_ambiguous_positions_warn():
    positions = [0, 1, 2, 100, 101, 102]
    with pytest.warns(MvalseWarning, match="nearly ambiguous"):
        fit(scene([1], 30, positions).snapshots(np.random.default_rng(5), 50), positions=positions)
