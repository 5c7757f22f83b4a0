"""The published algorithm, and what must hold with or without the refinement."""

from dataclasses import dataclass, field

import numpy as np
import pytest
import transcription as paper
from numpy.testing import assert_allclose

import mvalse_dist
from benchmarks.scenes import THREE_LINES, gaussian, scene
from mvalse_dist import ConvergenceWarning, MvalseWarning, fit, fit_covariance, write_parquet
from mvalse_dist.estimator import fit_pool
from mvalse_dist.model.steering import steering
from mvalse_dist.options import check_options
from mvalse_dist.workers.pool import LocalPool
from mvalse_dist.workers.shard import read_shard

either_way = pytest.mark.parametrize("refine", [False, True])
Y = scene(decibels=(3, 0, 1)).snapshots(np.random.default_rng(0), 700)


@dataclass(frozen=True)
class CountingPool(LocalPool):
    rounds: list = field(default_factory=list)

    def map(self, function, *arguments):
        self.rounds.append(function)
        return super().map(function, *arguments)


def fit_in_shards(data, count, refine, rounds):
    source = mvalse_dist.read(data)
    pool = CountingPool([read_shard(piece) for piece in source.split(count)])
    options = check_options(source.n_sensors, fit_covariance.__kwdefaults__ | {"refine": refine})
    return fit_pool(pool, options, "shards", rounds), len(pool.rounds)


def assert_finite(result):
    for values in result.frequencies, result.kappa, result.std, result.powers, *result.interval():
        assert np.isfinite(values).all()
    assert 0 < result.noise_variance < np.inf


@pytest.mark.filterwarnings("ignore::mvalse_dist.ConvergenceWarning")
@pytest.mark.parametrize(("count", "iterations"), [(1, 1), (1, 6), (5, 6), (30, 3)])
def test_each_iteration_is_the_papers(count, iterations):
    data = scene(decibels=8, sensors=12).snapshots(np.random.default_rng(count), count)
    frequencies, noise_variance = paper.mvalse(data, iterations)
    result = fit(data, refine=False, tol=0, max_iter=iterations)
    assert_allclose(result.frequencies, frequencies, atol=1e-6)
    assert_allclose(result.noise_variance, noise_variance, rtol=1e-5)


def test_the_results_of_the_authors_code(cases):
    paths = sorted((cases / "authors").glob("*.npz"))
    assert paths
    for path in paths:
        case = np.load(path)
        (M, L), nu = case["Y"].shape, case["mvalse_noise_variance"]
        result = fit(case["Y"], refine=False)
        sigma = np.sqrt(6 * nu / (L * M * (M**2 - 1)))
        assert_allclose(result.frequencies, case["mvalse_frequencies"], rtol=0, atol=0.1 * sigma)
        assert_allclose(result.noise_variance, nu, rtol=1e-3)
        error = result.reconstruct(case["Y"]) - case["mvalse_signal"]
        assert np.linalg.norm(error) < 1e-3 * np.linalg.norm(case["mvalse_signal"])


@either_way
@pytest.mark.parametrize("rounds", [True, False])
@pytest.mark.parametrize("shards", [1, 2, 32])
@pytest.mark.parametrize("length", [40, 700])
def test_shards_exchange_and_storage_change_nothing(tmp_path, length, shards, rounds, refine):
    data = Y[:, :length]
    expected = fit(data, refine=refine)
    assert expected.order == 3
    write_parquet(data, tmp_path / "store", files=3)
    for source in data, tmp_path / "store":
        result, asked = fit_in_shards(source, shards, refine, rounds)
        assert_allclose(result.frequencies, expected.frequencies, rtol=0, atol=1e-8)
        # The refinement of a full array needs only the sums.
        assert 1 < asked <= 4 * result.iterations if rounds and not refine else asked == 1


@either_way
def test_a_covariance_gives_what_its_snapshots_give(refine):
    expected = fit(Y, refine=refine)
    result = fit_covariance(Y @ Y.conj().T / 700, 700, refine=refine)
    assert_allclose(result.frequencies, expected.frequencies, rtol=0, atol=1e-8)
    assert_allclose(result.powers, expected.powers, rtol=1e-8)


@either_way
@pytest.mark.parametrize("scale", [1e-90, 1e-12, 1e12, 1e90])
def test_scale_changes_only_the_powers(scale, refine):
    result, expected = fit(Y * scale, refine=refine), fit(Y, refine=refine)
    assert_allclose(result.frequencies, expected.frequencies, rtol=0, atol=1e-8)
    assert_allclose(result.kappa, expected.kappa, rtol=1e-6)
    assert_allclose(result.powers, expected.powers * scale**2, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::mvalse_dist.ConvergenceWarning")
@either_way
@pytest.mark.parametrize("count", [1, 5, 500])
def test_noise_free_data(count, refine):
    data = steering(np.arange(20), THREE_LINES) @ gaussian(np.random.default_rng(1), 3, count)
    result = fit(data, refine=refine)
    assert_finite(result)
    if refine:
        assert_allclose(result.frequencies, THREE_LINES, atol=1e-8)
    assert_allclose(result.reconstruct(data), data, atol=1e-3)


@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
@either_way
def test_extreme_inputs_give_finite_results(refine):
    rng = np.random.default_rng(2)
    for data in gaussian(rng, 20, 50), gaussian(rng, 2), np.ones((6, 3)), np.eye(7)[:, :2]:
        assert_finite(fit(data, refine=refine))
    assert_finite(fit_covariance(scene().covariance(rng, 10**12), 10**12, refine=refine))
    assert_finite(fit_covariance(np.eye(5), 10**12, refine=refine))


@pytest.mark.parametrize("options", [{}, {"refine": False, "order": 1}])
def test_two_sensors_find_one_line(options):
    """Left to itself, the published start takes half of the power for noise, and finds nothing."""
    result = fit(scene([0.7], 20, 2).snapshots(np.random.default_rng(3), 30), **options)
    assert_allclose(result.frequencies, [0.7], atol=0.06)


@either_way
def test_noise_alone_is_all_noise(refine):
    data = gaussian(np.random.default_rng(4), 20, 200)
    result = fit(data, refine=refine)
    assert result.order == 0
    assert_allclose(result.noise_variance, np.mean(np.abs(data) ** 2))
    assert result.weights(data).shape == (0, 200)
    assert not result.reconstruct(data).any()


@either_way
@pytest.mark.parametrize("order", [0, 1, 3, 5, 19])
@pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
def test_a_known_order_is_kept(order, refine):
    result = fit(Y, order=order, refine=refine)
    assert result.order == order
    assert_finite(result)
    if 0 < order <= 5:
        strongest = np.sort(result.frequencies[np.argsort(-result.powers)[:3]])
        assert_allclose(strongest, THREE_LINES[:order], atol=0.02)


@either_way
def test_point_estimates_find_the_same_lines(refine):
    result = fit(Y[:, :20], point_estimates=True, refine=refine)
    assert_allclose(result.frequencies, THREE_LINES, atol=0.03)
    assert not result.damped
    if not refine:  # an uncertain frequency counts as noise, and a point does not
        assert result.noise_variance < fit(Y[:, :20], refine=False).noise_variance


@either_way
@pytest.mark.filterwarnings("ignore::mvalse_dist.MisfitWarning")
def test_max_order_bounds_the_order(refine):
    assert_allclose(fit(Y[:, :50], max_order=2, refine=refine).frequencies, [-1.1, 1.9], atol=0.02)


@either_way
@pytest.mark.filterwarnings("ignore::mvalse_dist.MisfitWarning")
def test_the_default_cap_warns_when_it_binds(monkeypatch, refine):
    monkeypatch.setattr("mvalse_dist.options.DEFAULT_MAX_ORDER", 2)
    with pytest.warns(MvalseWarning, match="default cap"):
        assert fit(Y[:, :50], refine=refine).order == 2


def test_running_out_of_iterations_warns_at_the_users_line():
    with pytest.warns(ConvergenceWarning, match="max_iter=2") as caught:
        result = fit(Y, refine=False, max_iter=2)
    assert (result.converged, result.iterations, caught[0].filename) == (False, 2, __file__)


@either_way
def test_a_long_record(refine):
    truth = scene(np.linspace(-3, 3, 6), -3, 1500)
    weights = np.exp(1j * np.arange(6))
    rng = np.random.default_rng(5)
    data = steering(truth.positions, truth.frequencies) @ weights + gaussian(rng, 1500)
    result = fit(data, refine=refine)
    assert_allclose(result.frequencies, truth.frequencies, atol=2e-4)
    assert_allclose(result.weights(data)[:, 0], weights, atol=0.2)
