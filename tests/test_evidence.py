"""`fit_sequential` adds up the evidence of its groups."""

from collections import deque

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian, scene
from mvalse_dist import MvalseWarning, Result, covariance, fit, fit_sequential, read

pytestmark = pytest.mark.filterwarnings("ignore::mvalse_dist.MvalseWarning")


def has(result, frequency):
    return bool((abs(result.frequencies - frequency) < 0.12).any())


@pytest.mark.parametrize("real", [False, True])
def test_a_line_too_faint_for_any_group_is_found_and_nothing_counts_twice(real):
    data = scene([0.7, 2], [-12 if real else -16, 5], 16).snapshots(np.random.default_rng(0), 400)
    data = data.real if real else data
    groups = np.split(data, 20, axis=1)
    last, whole = list(fit_sequential(groups))[-1], fit(data)
    assert sum(has(fit(group), 0.7) for group in groups) <= 4
    assert has(last, 0.7)
    assert_allclose(last.frequencies, whole.frequencies, atol=whole.std.min() / 10)
    assert_allclose(last.std, whole.std, rtol=0.02)
    assert (last.n_snapshots, last.pooled_snapshots) == (20, 400)
    assert_allclose(last.powers[-1], fit(groups[-1]).powers[-1], rtol=0.02)


def test_a_line_that_comes_and_goes_does_not_cost_the_evidence_of_a_faint_one():
    rng, on = np.random.default_rng(1), [g // 5 % 2 == 0 for g in range(30)]
    groups = (scene([0.7, 2], [-17, 5 if o else -99], 16).snapshots(rng, 20) for o in on)
    results = list(fit_sequential(groups))
    assert [has(result, 2) for result in results] == on
    assert all(has(result, 0.7) for result in results[-8:])


def test_a_faint_line_that_has_gone_is_dropped_before_the_pool_forgets_it():
    rng = np.random.default_rng(2)
    groups = (scene([0.7], -14 if g < 20 else -99, 16).snapshots(rng, 10) for g in range(45))
    results = list(fit_sequential(groups))
    assert has(results[19], 0.7)
    assert not has(results[-1], 0.7)


def test_a_glitch_or_a_repeated_group_stays_out_of_the_pool():
    rng = np.random.default_rng(8)
    first, spoilt, last = (scene([0.7], 0, 8).snapshots(rng, 100) for _ in range(3))
    spoilt[:, 5] += 300 * gaussian(rng, 8)
    results = list(fit_sequential([first, first, spoilt, last]))
    assert [result.pooled_snapshots for result in results] == [100, 100, 100, 200]
    assert results[-1].order == 1


def test_noise_alone_adds_up_to_nothing():
    rng = np.random.default_rng(3)
    runs = [list(fit_sequential(gaussian(rng, 10, 10, 5))) for _ in range(10)]
    assert sum(result.order > 0 for run in runs for result in run) <= 4


def test_a_line_that_jumps_is_not_averaged_with_its_past():
    rng, path = np.random.default_rng(4), [1.0] * 5 + [1.05] * 3
    results = fit_sequential(scene([f], 15, 16).snapshots(rng, 50) for f in path)
    assert_allclose([result.frequencies for result in results], np.c_[path], atol=0.005)


def test_with_widen_a_strong_line_leaves_no_trail_and_a_faint_one_is_found():
    rng, path = np.random.default_rng(5), -2 + 0.008 * np.arange(40)
    groups = (scene([f, 1], [25, -15], 16).snapshots(rng, 20) for f in path)
    for result, frequency in list(zip(fit_sequential(groups, widen=0.008), path, strict=True))[25:]:
        assert result.order == 2 and has(result, 1)
        assert abs(result.frequencies[0] - frequency) < 4 * result.std[0]


def test_the_evidence_is_saved_and_groups_may_be_covariances(tmp_path):
    rng = np.random.default_rng(6)
    groups = [scene([0.7], -12, 16).snapshots(rng, 10) for _ in range(8)]
    whole = list(fit_sequential(groups))
    for cut in 1, 5:
        whole[cut - 1].save(tmp_path / "state.json", overwrite=True)
        state = Result.load(tmp_path / "state.json")
        assert list(fit_sequential(map(covariance, groups[cut:]), resume=state)) == whole[cut:]


def test_the_pool_is_bounded_in_size_and_in_memory(monkeypatch):
    rng = np.random.default_rng(7)
    monkeypatch.setattr("mvalse_dist.sums.pool._MOST_ENTRIES", 40 * 6)
    monkeypatch.setattr("mvalse_dist.sequences.evidence._LONGEST_MEMORY", 4)

    def last(size, count):
        groups = (scene([1], 0, size).snapshots(rng, count) for _ in range(12))
        result = deque(fit_sequential(groups), 1)[0]
        assert has(result, 1)
        return result

    assert last(40, 2).pooled.shape == (40, 6)
    assert last(40, 50).pooled.size == 0
    assert 4 * 20 <= last(8, 20).pooled_snapshots <= 8 * 20


@pytest.mark.parametrize(
    ("rate", "part", "words"),
    [
        (2000, np.asarray, "sample rate 2000, but the group before it had 1000"),
        (1000, np.real, "is real, but the group before it was complex"),
    ],
)
def test_a_group_of_another_kind_begins_anew(rate, part, words):
    data = np.exp(0.7j * np.arange(320)) + np.random.default_rng(0).normal(size=(3, 320))
    rates = 1000, 1000.01, rate
    groups = [
        read(each, segment=16, sample_rate=hertz)
        for each, hertz in zip([data[0], data[1], part(data[2])], rates, strict=True)
    ]
    with pytest.warns(MvalseWarning, match=words) as heard:
        *_, last = fit_sequential(groups)
    assert sum("anew" in str(each.message) for each in heard) == 1
    assert last == next(fit_sequential(groups[2:]))
