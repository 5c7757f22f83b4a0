"""The Cramér-Rao bounds, against Fisher matrices built by numerical differentiation."""

import numpy as np
import pytest

from mvalse_dist.baselines import deterministic_crb, stochastic_crb
from mvalse_dist.errors import InputError
from mvalse_dist.model.steering import steering

FREQUENCIES = np.array([-1.1, 0.4, 0.65])
NOISE_VARIANCE = 0.7
ARRAYS = {"uniform": np.arange(8), "sparse": np.array([0, 1, 4, 9, 11, 17])}
BOUNDS = [deterministic_crb, stochastic_crb]


def draw_weights(n_snapshots):
    return np.random.default_rng(0).normal(size=(3, n_snapshots, 2)) @ [1, 1j]


def derivatives(function, point, step=1e-6):
    shifts = step * np.eye(len(point))
    return np.array([(function(point + s) - function(point - s)) / (2 * step) for s in shifts])


@pytest.mark.parametrize("positions", ARRAYS.values(), ids=ARRAYS)
@pytest.mark.parametrize("n_snapshots", [1, 5], ids=["singular", "regular"])
def test_deterministic_bound_inverts_the_fisher_matrix(positions, n_snapshots):
    weights = draw_weights(n_snapshots)

    def mean(parameters):
        real, imaginary = parameters[3:].reshape(2, 3, n_snapshots)
        return (steering(positions, parameters[:3]) @ (real + 1j * imaginary)).ravel()

    slopes = derivatives(mean, np.r_[FREQUENCIES, weights.real.ravel(), weights.imag.ravel()])
    fisher = 2 / NOISE_VARIANCE * np.real(slopes.conj() @ slopes.T)
    power = weights @ weights.conj().T / n_snapshots
    bound = deterministic_crb(FREQUENCIES, power, NOISE_VARIANCE, n_snapshots, positions)
    np.testing.assert_allclose(bound, np.linalg.inv(fisher)[:3, :3], rtol=1e-5)


@pytest.mark.parametrize("positions", ARRAYS.values(), ids=ARRAYS)
@pytest.mark.parametrize("rank", [1, 3], ids=["singular", "regular"])
def test_stochastic_bound_inverts_the_fisher_matrix(positions, rank):
    power = draw_weights(rank) @ draw_weights(rank).conj().T

    def covariance(parameters):
        # A real matrix holds a Hermitian one in its symmetric and antisymmetric parts.
        packed = parameters[4:].reshape(3, 3)
        hermitian = (packed + packed.T) / 2 + 1j * (packed - packed.T) / 2
        vectors = steering(positions, parameters[:3])
        return vectors @ hermitian @ vectors.conj().T + parameters[3] * np.eye(len(positions))

    truth = np.r_[FREQUENCIES, NOISE_VARIANCE, (power.real + power.imag).ravel()]
    slopes = np.linalg.solve(covariance(truth), derivatives(covariance, truth))
    fisher = 50 * np.einsum("imn,jnm->ij", slopes, slopes).real
    bound = stochastic_crb(FREQUENCIES, power, NOISE_VARIANCE, 50, positions)
    np.testing.assert_allclose(bound, np.linalg.inv(fisher)[:3, :3], rtol=1e-5)


def test_one_line_has_the_textbook_bounds():
    textbook = 6 * 0.5 / (2.0 * 10 * 20 * (20**2 - 1))
    assert deterministic_crb([0.3], [2.0], 0.5, 10, 20).item() == pytest.approx(textbook)
    penalty = 1 + 0.5 / (2.0 * 20)
    assert stochastic_crb([0.3], [2.0], 0.5, 10, 20).item() == pytest.approx(textbook * penalty)


def test_bounds_meet_when_the_noise_vanishes():
    arguments = (FREQUENCIES, [1e6, 1, 1e-6], 1e-20, 10**9, 20)
    np.testing.assert_allclose(
        np.diag(stochastic_crb(*arguments)), np.diag(deterministic_crb(*arguments)), rtol=1e-6
    )


@pytest.mark.parametrize("bound", BOUNDS)
def test_no_lines_give_an_empty_bound(bound):
    assert bound([], [], 1.0, 10, 8).shape == (0, 0)


@pytest.mark.parametrize("bound", BOUNDS)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1, 0.1], [1, 1], 1, 10, 8), "coincide"),
        (([0.1, np.nan], [1, 1], 1, 10, 8), "finite"),
        (([0.1, 1], [1, 1, 1], 1, 10, 8), "2 × 2"),
        (([0.1, 1], [[1, 2], [2, 1]], 1, 10, 8), "semi-definite"),
        (([0.1, 1], [1, 0], 1, 10, 8), "positive power"),
        (([0.1, 1], [1, 1], 0, 10, 8), "noise_variance"),
        (([0.1, 1], [1, 1], 1, 0, 8), "n_snapshots"),
        (([0.1, 1], [1, 1], 1, 10, 2), "fewer lines than sensors"),
        (([0.1, 1], [1, 1], 1, 10, 8.5), "positions"),
        (([-1, 0.1, 2], np.ones((3, 3)), 1, 10, 4), "singular"),
    ],
)
def test_bad_arguments_are_named(bound, arguments, message):
    with pytest.raises(InputError, match=message):
        bound(*arguments)
