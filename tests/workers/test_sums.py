"""Each shard's sums, and their reduction, against the transcription of the paper."""

import numpy as np
import pytest
import transcription as paper
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian, scene
from mvalse_dist.driver.components import Components
from mvalse_dist.driver.reduction import reduce_deltas, reduce_weight_sums, search_support
from mvalse_dist.model.mode import Mode
from mvalse_dist.sources import read
from mvalse_dist.workers.pool import LocalPool
from mvalse_dist.workers.shard import read_shard
from mvalse_dist.workers.sums import Filter, Parameters, delta_sums, weight_sums

M, L = 10, 60
BETA = Parameters(noise_variance=0.9, weight_variance=1.7, activity=0.2)
Y = scene(sensors=M).snapshots(np.random.default_rng(0), L)
PIECES = np.split(Y, [1, 8, 18], axis=1)  # one snapshot; fewer than M; M; more than M
POOL = LocalPool([read_shard(read(piece)) for piece in PIECES])


def components_at(means, kappas):
    components = Components.blank(np.arange(M), len(means), point_estimates=False)
    for index, (mean, kappa) in enumerate(zip(means, kappas, strict=True)):
        components.update(index, Mode(mean, 1 / kappa))
    components.recouple(np.arange(len(means)))
    return components


COMPONENTS = components_at([-1.1, 0.4, 0.6, 1.9, 3.0, -2.4], [900, 80, 30, 2e4, 2, 300])
A = COMPONENTS.steering
FLIPS = [3, 0, 2, 1, 2, 5, 3]  # 2 and 3 are switched off again
SUPPORTS = [[], [3], [0, 3], [0, 2, 3], [0, 1, 2, 3], [0, 1, 3], [0, 1, 3, 5], [0, 1, 5]]


def filter_of(support):
    return Filter(A[:, support], COMPONENTS.gain(np.array(support, int), BETA.ridge))


def direct_deltas(data, support):
    flipped = [sorted(set(support) ^ {k}) for k in range(A.shape[1])]
    return [paper.log_z(data, A, s, *BETA) - paper.log_z(data, A, support, *BETA) for s in flipped]


@pytest.mark.parametrize("index", range(len(PIECES)))
def test_a_shards_deltas_are_the_sums_over_its_snapshots(index):
    expected = [
        [sum(paper.delta(y, A, support, k, *BETA) for y in PIECES[index].T) for k in range(6)]
        for support in SUPPORTS
    ]
    assert_allclose(
        delta_sums(POOL.shards[index], A, COMPONENTS.matrix_j, BETA, FLIPS), expected, rtol=1e-9
    )


@pytest.mark.parametrize("index", range(len(PIECES)))
def test_a_shards_other_sums_are_those_over_its_snapshots(index):
    nu, tau, _ = BETA
    now, before, data = filter_of([0, 1, 2, 3]), filter_of([0, 3]), PIECES[index]
    sums = weight_sums(POOL.shards[index], nu, now, before)

    snapshots = [(y, now.steering, *paper.posterior(y, now.steering, nu, tau)) for y in data.T]
    eta = [sum(paper.eta(*snapshot, i, nu) for snapshot in snapshots) for i in range(4)]
    assert_allclose(sums.eta.T, eta, rtol=1e-9)
    assert_allclose(sums.noise_variance, sum(paper.noise_variance(*s) for s in snapshots), 1e-9)
    assert_allclose(
        sums.weight_variance, sum(paper.weight_variance(*s[2:]) for s in snapshots), 1e-9
    )
    new, old = (f.steering @ paper.posterior(data, f.steering, nu, tau)[0] for f in (now, before))
    assert_allclose(sums.change, np.linalg.norm(new - old) ** 2, rtol=1e-9)
    assert_allclose(sums.energy, np.linalg.norm(new) ** 2, rtol=1e-9)


def test_reduced_deltas_are_differences_of_log_z():
    """Without the (L − 1)·ln(λ/(1−λ)) term, or with its sign swapped, each is off by 82 or 164."""
    supports, deltas = reduce_deltas(POOL, L, COMPONENTS, BETA, FLIPS)
    assert [np.flatnonzero(support).tolist() for support in supports] == SUPPORTS
    assert_allclose(deltas, [direct_deltas(Y, support) for support in SUPPORTS], rtol=1e-9)


def test_uneven_shards_add_up_to_the_whole():
    arguments = BETA.noise_variance, filter_of([0, 1, 3]), filter_of([])
    whole = weight_sums(read_shard(read(Y)), *arguments)
    for reduced, expected in zip(reduce_weight_sums(POOL, *arguments), whole, strict=True):
        assert_allclose(reduced, expected, rtol=1e-9)


@pytest.mark.parametrize("guess", [[], [0, 1, 3], [5, 4, 3, 2, 1, 0], FLIPS])
def test_the_support_is_a_maximum_of_log_z_whatever_was_guessed(guess):
    support, _ = search_support(POOL, L, COMPONENTS, BETA, guess)
    assert np.flatnonzero(support).tolist() == [0, 1, 3]
    assert max(direct_deltas(Y, [0, 1, 3])) < 0


def test_the_search_switches_off_a_component_that_others_explain():
    """The one between two lines fits best alone, and is idle once both are in."""
    between = components_at([0.1, 0.25, 0.4], [1e9] * 3)
    rng = np.random.default_rng(1)
    data = between.steering[:, [0, 2]] @ (10 * gaussian(rng, 2, L)) + gaussian(rng, M, L)
    pool = LocalPool([read_shard(read(data))])
    support, path = search_support(pool, L, between, Parameters(1.0, 100.0, 0.5), [])
    assert support.tolist() == [True, False, True]
    assert path[0] == path[-1] == 1
