"""Priors on the frequencies, and sequential estimation, which is built on them."""

import itertools
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import THREE_LINES, gaussian, scene, with_sensor_errors
from mvalse_dist import InputError, VonMises, fit, fit_sequential
from mvalse_dist.model.steering import distance
from mvalse_dist.sources import read, segments

either_way = pytest.mark.parametrize("refine", [False, True])
pytestmark = pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")
Y = scene(decibels=5).snapshots(np.random.default_rng(0), 16)
BIN = 2 * np.pi / 20


@either_way
def test_a_flat_prior_is_no_prior(refine):
    result = fit(Y, prior=VonMises([0.0, 1.0], 0), refine=refine)
    assert_allclose(result.frequencies, fit(Y, refine=refine).frequencies, atol=1e-8)


@either_way
@pytest.mark.parametrize("kappa", [1e12, np.inf])
@pytest.mark.parametrize("size", [20, 50])
def test_certain_priors_make_a_grid(size, kappa, refine):
    grid = np.linspace(-np.pi, np.pi, size, endpoint=False) + 0.01
    data = scene(grid[[2, 9, 17]] + 0.004, 5).snapshots(np.random.default_rng(1), 8)
    result = fit(data, prior=VonMises(grid, kappa), refine=refine)
    assert_allclose(result.frequencies, grid[[2, 9, 17]], rtol=0, atol=1e-8)


@either_way
def test_fewer_priors_than_lines_in_any_order(refine):
    plain = fit(Y, refine=refine)
    result = fit(Y, prior=VonMises([1.9, -1.1], 1e8), refine=refine)
    assert_allclose(result.frequencies[[0, 2]], [-1.1, 1.9], atol=1e-5)
    assert_allclose(result.frequencies[1], plain.frequencies[1], atol=plain.std[1])
    assert_allclose(result.kappa, plain.kappa + np.array([1e8, 0, 1e8]), rtol=0.05)


@either_way
def test_a_prior_where_there_is_nothing_adds_no_line(refine):
    result = fit(Y, prior=VonMises([-2.5, 1.2], 1e6), refine=refine)
    assert_allclose(result.frequencies, THREE_LINES, atol=0.02)


@either_way
def test_priors_beat_the_bound_at_0_db(refine):
    """The paper's setting: 20 priors with κ = 10⁴, L = 8, and 0 dB for the three lines in all."""
    rng = np.random.default_rng(2)
    prior = VonMises((2 * np.arange(1, 21) - 21) / 21 * np.pi, 1e4)
    informed, plain, bound = [], [], []
    for _ in range(40):
        truth = scene(rng.vonmises(prior.mean[[3, 10, 15]], 1e4), -4.8)
        data = truth.snapshots(rng, 8)
        informed.append(truth.errors(fit(data, prior=prior, order=3, refine=refine).frequencies))
        plain.append(truth.errors(fit(data, order=3, refine=refine).frequencies))
        bound.append(truth.bound(8))
    assert np.mean(np.square(informed)) < min(np.mean(np.square(plain)), np.mean(bound))


def test_a_prior_helps_to_detect_a_faint_line_but_not_to_invent_one():
    rng, prior = np.random.default_rng(3), VonMises(0.4, 1e4)
    faint = [scene([0.4], -12).snapshots(rng, 8) for _ in range(60)]
    assert sum(fit(y, prior=prior).order for y in faint) > sum(fit(y).order for y in faint) + 5
    assert sum(fit(gaussian(rng, 20, 8), prior=prior).order for _ in range(150)) <= 4


def test_a_prior_on_a_real_tone_serves_both_its_lines():
    rng = np.random.default_rng(4)
    data = np.cos(0.9 * np.arange(30)[:, None] + rng.uniform(0, 7, 5)) + rng.normal(0, 0.3, (30, 5))
    assert_allclose(fit(data, prior=VonMises(0.9, 1e12)).frequencies, [-0.9, 0.9], atol=1e-7)


@either_way
def test_one_group_is_a_fit(refine):
    assert list(fit_sequential([Y], refine=refine)) == [fit(Y, refine=refine)]


@either_way
def test_steady_sources_grow_surer(refine):
    rng, truth = np.random.default_rng(5), scene()
    runs = [
        list(fit_sequential((truth.snapshots(rng, 10) for _ in range(16)), refine=refine))
        for _ in range(6)
    ]
    errors = np.array([[truth.errors(run[g].frequencies) for g in (0, -1)] for run in runs])
    first, last = np.sqrt(np.mean(errors**2, axis=(0, 2)))
    assert last < first / 2
    for run in runs:
        assert_allclose(run[-1].std, run[0].std / 4, rtol=0.5)


def test_sensor_errors_do_not_average_out_over_groups():
    rng = np.random.default_rng(6)
    truth = with_sensor_errors(scene(decibels=10), rng)
    results = list(fit_sequential(truth.snapshots(rng, 3000) for _ in range(12)))
    assert (results[-1].std > results[0].std / 1.5).all()


@either_way
def test_lines_appear_and_vanish(refine):
    rng, present = np.random.default_rng(7), [[-1], [-1, 2], [-1, 2], [2], [], [0.5]]
    groups = (scene(lines, 3).snapshots(rng, 30) for lines in present)
    for result, lines in zip(fit_sequential(groups, refine=refine), present, strict=True):
        assert_allclose(result.frequencies, lines, atol=0.02)


@either_way
@pytest.mark.parametrize(("absent", "remembered"), [(3, True), (4, False)])
def test_a_line_that_fades_briefly_keeps_what_was_known(tmp_path, absent, remembered, refine):
    rng, present = np.random.default_rng(10), [[-1, 2]] * 8 + [[2]] * absent + [[-1, 2]]
    groups = [scene(lines, 3).snapshots(rng, 30) for lines in present]
    results = list(fit_sequential(groups, refine=refine))
    assert (results[-1].std[0] < results[7].std[0]) == remembered
    results[-2].save(tmp_path / "state.json")
    resumed = fit_sequential(groups[-1:], refine=refine, resume=tmp_path / "state.json")
    assert list(resumed) == results[-1:]


@either_way
def test_widening_follows_a_moving_source_round_the_circle(refine):
    rng, path = np.random.default_rng(8), 1 + np.arange(200) * BIN / 10
    groups = (scene([frequency], 0).snapshots(rng, 10) for frequency in path)
    results = fit_sequential(groups, widen=BIN / 10, refine=refine)
    errors = [distance(r.frequencies, f).min() for r, f in zip(results, path, strict=True)]
    assert max(errors) < BIN / 5


def test_a_saved_result_resumes_a_run_over_files(tmp_path):
    paths = [tmp_path / f"{number}.npy" for number in range(4)]
    for path, group in zip(paths, np.split(Y, 4, axis=1), strict=True):
        np.save(path, group)
    whole = list(fit_sequential(paths, widen=1e-3))
    whole[1].save(tmp_path / "state.json")
    for state in whole[1], tmp_path / "state.json":
        assert list(fit_sequential(paths[2:], widen=1e-3, resume=state)) == whole[2:]


def test_an_endless_run_keeps_nothing():
    rng = np.random.default_rng(9)
    results = fit_sequential(scene([1], 5, 8).snapshots(rng, 500) for _ in itertools.count())
    next(itertools.islice(results, 3, None))
    tracemalloc.start()
    sizes = [(next(results).order, tracemalloc.get_traced_memory()[0])[1] for _ in range(40)]
    tracemalloc.stop()
    assert sizes[-1] - sizes[9] < 64_000  # the size of one group


def test_recordings_in_a_sequence_may_differ_in_length(monkeypatch):
    monkeypatch.setattr(segments, "MAX_SENSORS", 200)
    rng = np.random.default_rng(0)
    records = [np.exp(0.7j * np.arange(n)) + rng.normal(size=(n, 2)) @ [1, 1j] for n in (360, 570)]
    groups = [read(record, channels=0, sample_rate=10) for record in records]
    results = list(fit_sequential(groups))
    assert [result.n_sensors for result in results] == [180, 190]
    assert_allclose([result.frequencies for result in results], [[0.7], [0.7]], atol=0.003)
    with pytest.raises(InputError, match="190 sensors"):
        list(fit_sequential([groups[0], read(records[1], channels=0, sample_rate=20)]))


def test_bad_groups_are_named():
    with pytest.raises(InputError, match="not a single one"):
        fit_sequential(Y)
    with pytest.raises(InputError, match="widen"):
        fit_sequential([Y], widen=-1)
    with pytest.raises(InputError, match="prior or resume"):
        fit_sequential([Y], resume=fit(Y), prior=VonMises(0, 1))
    with pytest.raises(InputError, match=r"group 1: .* 12 sensors, but .* 20"):
        list(fit_sequential([Y, Y[:12]]))
    with pytest.raises(InputError, match=r"group 1: .*NaN"):
        list(fit_sequential([Y, Y * np.nan]))
