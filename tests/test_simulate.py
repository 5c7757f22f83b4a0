"""Simulated snapshots."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mvalse_dist import InputError
from mvalse_dist.simulate import Simulation


def test_the_covariance_is_the_model_s():
    Y = Simulation([-1.0, 0.5], 6, 200_000, snr=3, dtype=complex).load()
    steering = np.exp(1j * np.outer(np.arange(6), [-1.0, 0.5]))
    expected = steering @ steering.conj().T + 10**-0.3 * np.eye(6)
    assert_allclose(Y @ Y.conj().T / 200_000, expected, atol=0.03)
    assert_allclose(Y @ Y.T / 200_000, 0, atol=0.03)


def test_a_seed_gives_the_same_snapshots_however_they_are_split():
    simulation = Simulation([1.0], 64, 2000, seed=3)
    pieces = [piece.load() for piece in simulation.split(7)]
    assert_array_equal(np.hstack(pieces), simulation.load())
    assert not np.array_equal(Simulation([1.0], 64, 2000, seed=4).load(), simulation.load())


def test_the_end_of_an_enormous_simulation_is_at_hand():
    block = next(Simulation([], 8, 10**15).split(10)[9].blocks())
    assert block.first == 9 * 10**14


@pytest.mark.parametrize(
    "change",
    [{"n_sensors": 1}, {"n_snapshots": 0}, {"frequencies": [np.nan]}, {"snr": 999}, {"seed": -1}],
)
def test_impossible_scenes_are_refused(change):
    with pytest.raises(InputError, match="a simulation needs"):
        Simulation(**{"frequencies": [1], "n_sensors": 4, "n_snapshots": 4} | change)
