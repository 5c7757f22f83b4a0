"""NOMP, SPA, EPUMA and root-MUSIC: exact without noise, and near the bound with it."""

import subprocess
import sys
from itertools import combinations

import numpy as np
import pytest
from scipy.linalg import toeplitz

from mvalse_dist.baselines import (
    deterministic_crb,
    epuma,
    nomp,
    root_music,
    root_music_covariance,
    spa,
)
from mvalse_dist.baselines.covariance_fit import fit_toeplitz_covariance
from mvalse_dist.baselines.puma import best_exchange
from mvalse_dist.errors import InputError
from mvalse_dist.model.steering import distance, steering

FREQUENCIES = np.array([-1.1, 0.4, 1.9])
every_method = pytest.mark.parametrize("method", [nomp, spa, epuma, root_music])


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


def lines(weights, n_sensors=12, frequencies=FREQUENCIES):
    return steering(np.arange(n_sensors), frequencies) @ weights


def test_nomp_matches_its_authors_program(cases):
    paths = sorted((cases / "authors").glob("*.npz"))
    assert paths
    for path in paths:
        case = np.load(path)
        n_sensors, n_snapshots = case["Y"].shape
        noise_variance = case["true_noise_variance"].item()
        estimate = nomp(case["Y"], noise_variance=noise_variance)
        sigma = np.sqrt(6 * noise_variance / (n_snapshots * n_sensors * (n_sensors**2 - 1)))
        assert estimate.order == case["nomp_frequencies"].size, path.name
        assert distance(estimate.frequencies, case["nomp_frequencies"]).max() < 0.3 * sigma


@every_method
@pytest.mark.parametrize("order", [3, None])
@pytest.mark.parametrize("n_snapshots", [6, 40])
def test_exact_without_noise(method, order, n_snapshots):
    weights = gaussian(np.random.default_rng(1), 3, n_snapshots)
    data = lines(weights)
    estimate = method(data, order=order)
    # SPA is as exact as its solver.
    tolerance = 1e-5 if method is spa else 1e-10
    np.testing.assert_allclose(estimate.frequencies, FREQUENCIES, rtol=0, atol=tolerance)
    np.testing.assert_allclose(estimate.weights(data), weights, atol=100 * tolerance)
    np.testing.assert_allclose(estimate.reconstruct(data), data, atol=100 * tolerance)
    np.testing.assert_allclose(estimate.powers, np.mean(abs(weights) ** 2, axis=1), rtol=1e-4)


@every_method
@pytest.mark.parametrize("n_snapshots", [8, 50])
def test_within_twice_the_bound_at_20_db(method, n_snapshots):
    rng = np.random.default_rng(2)
    noise_variance = 3 / 100
    squared_error = bound = 0.0
    for _ in range(30):
        weights = gaussian(rng, 3, n_snapshots)
        data = lines(weights) + np.sqrt(noise_variance) * gaussian(rng, 12, n_snapshots)
        squared_error += np.sum(distance(method(data, order=3).frequencies, FREQUENCIES) ** 2)
        power = weights @ weights.conj().T / n_snapshots
        bound += np.trace(deterministic_crb(FREQUENCIES, power, noise_variance, n_snapshots, 12))
    assert 0.5 < squared_error / bound < 2


@every_method
@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_finds_order_and_noise_at_any_scale(method, scale):
    rng = np.random.default_rng(3)
    estimate = method(scale * (lines(gaussian(rng, 3, 200)) + 0.3 * gaussian(rng, 12, 200)))
    np.testing.assert_allclose(estimate.frequencies, FREQUENCIES, atol=0.01)
    assert estimate.noise_variance == pytest.approx((0.3 * scale) ** 2, rel=0.1, abs=0)


@every_method
def test_one_real_snapshot_gives_mirrored_lines(method):
    data = np.cos(0.9 * np.arange(16) + 0.3)
    options = {"window": 8} if method is root_music else {}
    estimate = method(data, order=2, **options)
    np.testing.assert_allclose(estimate.frequencies, [-0.9, 0.9], atol=1e-4)
    assert estimate.weights(data).shape == (2,)


@every_method
def test_a_line_at_pi_stays_in_range(method):
    data = lines(gaussian(np.random.default_rng(4), 2, 8), frequencies=[0, np.pi])
    found = method(data, order=2).frequencies
    assert -np.pi <= found[0] < found[1] < np.pi
    assert distance(found, np.pi).min() < 1e-5


@every_method
def test_zeros_hold_no_lines(method):
    estimate = method(np.zeros((8, 20)))
    assert (estimate.order, estimate.noise_variance) == (0, 0)
    assert not estimate.reconstruct(np.ones((8, 2))).any()


@pytest.mark.parametrize("noise_variance", [1.0, None], ids=["known", "estimated"])
@pytest.mark.parametrize("n_snapshots", [1, 8])
def test_nomp_raises_false_alarms_at_the_stated_rate(noise_variance, n_snapshots):
    rng = np.random.default_rng(5)
    alarms = [
        nomp(gaussian(rng, 12, n_snapshots), noise_variance=noise_variance, false_alarm=0.1).order
        for _ in range(200)
    ]
    assert 0.04 < np.count_nonzero(alarms) / 200 < 0.2


def test_nomp_finds_equal_lines_that_mask_each_other():
    frequencies = np.array([-2.5, -1.2, 0.1, 1.3, 2.6])
    data = lines(np.ones(5), 20, frequencies) + 0.05 * gaussian(np.random.default_rng(6), 20)
    np.testing.assert_allclose(nomp(data).frequencies, frequencies, atol=0.01)


@pytest.mark.parametrize("forward_backward", [False, True])
@pytest.mark.parametrize("n_snapshots", [6, 1000])
def test_mdl_finds_nothing_in_noise(forward_backward, n_snapshots):
    noise = gaussian(np.random.default_rng(7), 20, n_snapshots)
    assert root_music(noise, forward_backward=forward_backward).order == 0


def test_smoothing_separates_coherent_lines():
    rng = np.random.default_rng(8)
    data = lines(np.ones((3, 1)) * gaussian(rng, 1, 200)) + 0.1 * gaussian(rng, 12, 200)
    assert root_music(data).order == 1
    smoothed = root_music(data, window=9, forward_backward=True)
    np.testing.assert_allclose(smoothed.frequencies, FREQUENCIES, atol=0.01)
    np.testing.assert_allclose(epuma(data, order=3).frequencies, FREQUENCIES, atol=0.01)


def test_root_music_recovers_an_exact_covariance():
    root = lines(np.diag([10, 1, 0.1]))
    estimate = root_music_covariance(root @ root.conj().T + np.eye(12), 10**9)
    np.testing.assert_allclose(estimate.frequencies, FREQUENCIES, rtol=0, atol=1e-9)
    assert estimate.noise_variance == pytest.approx(1)


def test_epuma_exchange_finds_the_best_subset():
    rng = np.random.default_rng(9)
    data = lines(gaussian(rng, 3, 5)) + gaussian(rng, 12, 5)
    candidates = rng.uniform(-np.pi, np.pi, 9)

    def misfit(subset):
        return np.linalg.lstsq(steering(np.arange(12), subset), data)[1].sum()

    best = min(combinations(candidates, 3), key=misfit)
    assert set(best_exchange(candidates[:3], candidates[3:], data)) == set(best)


@pytest.mark.parametrize("n_snapshots", [3, 20], ids=["singular", "regular"])
def test_spa_fit_minimises_the_published_criterion(n_snapshots):
    rng = np.random.default_rng(10)
    factor = lines(gaussian(rng, 3, n_snapshots), 6) + gaussian(rng, 6, n_snapshots)
    sample = factor @ factor.conj().T
    right = np.linalg.inv(sample) if n_snapshots >= 6 else np.eye(6)

    def criterion(model):
        return np.trace(np.linalg.solve(model, sample - model) @ right @ (sample - model)).real

    fitted = fit_toeplitz_covariance(factor)
    np.testing.assert_allclose(fitted, toeplitz(fitted[:, 0]), atol=1e-9)
    step = 0.01 * np.linalg.eigvalsh(fitted)[0]
    assert step > 0
    for _ in range(20):
        change = step * toeplitz(np.r_[rng.normal(), gaussian(rng, 5)])
        assert criterion(fitted) < min(criterion(fitted + change), criterion(fitted - change))


def test_spa_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match=r"mvalse_dist\[spa\]"):
        spa(np.eye(6))


def test_importing_the_baselines_leaves_cvxpy_alone():
    script = "import sys, mvalse_dist.baselines; print('cvxpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@every_method
@pytest.mark.parametrize(
    ("data", "order", "message"),
    [
        ("data.parquet", None, "array of numbers"),
        ([[1, 2], [3]], None, "rectangular"),
        (np.ones((4, 4, 4)), None, r"shape \(4, 4, 4\)"),
        (np.ones((1, 9)), None, "2 sensors"),
        (np.ones((9, 0)), None, "1 snapshot"),
        ([[1, 2], [np.nan, 4]], None, r"index \(1, 0\)"),
        (np.ones((4, 9)), 4, "from 0 to 3"),
        (np.ones((4, 9)), 1.5, "integer"),
        (np.zeros((4, 9)), 1, "all zero"),
    ],
)
def test_bad_data_is_named(method, data, order, message):
    with pytest.raises(InputError, match=message):
        method(data, order=order)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: nomp(data, noise_variance=0), "noise_variance"),
        (lambda data: nomp(data, false_alarm=1), "false_alarm"),
        (lambda data: nomp(data).weights(data[:5]), "8 rows"),
        (lambda data: spa(data, window=9), "window"),
        (lambda data: spa(data[:3]), "give `order`"),
        (lambda data: epuma(data, order=3, degree=2), "degree"),
        (lambda data: root_music(data, order=4, window=4), "from 0 to 3"),
        (lambda data: root_music(data[:, 0]), "one snapshot"),
        (lambda data: root_music_covariance(data, 10), "M × M"),
        (lambda data: root_music_covariance(data[:, :8], 10), "Hermitian"),
        (lambda data: root_music_covariance(np.eye(8), 0), "n_snapshots"),
    ],
)
def test_bad_options_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(gaussian(np.random.default_rng(11), 8, 10))
