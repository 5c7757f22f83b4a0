"""Quick, seeded versions of the accuracy benchmark."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scores import Score

from benchmarks import scenes
from benchmarks.scenes import THREE_LINES, gaussian, scene
from mvalse_dist import VonMises, fit, fit_covariance
from mvalse_dist.model.steering import distance, steering

pytestmark = pytest.mark.filterwarnings("ignore::mvalse_dist.MisfitWarning")


def trials(draw, counts, repeats, seed=0):
    rng, score = np.random.default_rng(seed), Score()
    for count in counts:
        for _ in range(repeats):
            truth = draw(rng)
            result = fit_covariance(truth.covariance(rng, count), count, positions=truth.positions)
            score.add(truth, count, result.frequencies, result.interval()[1] - result.frequencies)
            score.flagged.append(not result.model_fits)
    return score


@pytest.mark.parametrize("name", scenes.named_scenes())
def test_hard_scenes_are_right_at_the_bound(name):
    """The margins are three standard errors of 45 trials."""
    score = trials(lambda rng: scenes.named_scenes()[name], [10**4, 10**6, 10**9], 15)
    assert np.mean(score.orders) >= 0.93
    assert 0.6 < np.mean(score.ratios) < 1.45
    assert np.mean(score.covered) > 0.89
    assert np.mean(score.flagged) < 0.05


def test_random_scenes_are_right_at_the_bound():
    score = trials(scenes.random_scene, [10**4, 10**6, 10**9], 40)
    assert np.mean(score.orders) >= 0.95
    assert 0.8 < np.mean(score.ratios) < 1.3
    assert 0.92 < np.mean(score.covered) < 0.98


def test_false_alarms_follow_the_option():
    rng = np.random.default_rng(1)
    noise = scene([], sensors=12)
    data = [(noise.covariance(rng, n), n) for n in (1, 3, 100, 10**9) for _ in range(75)]
    rates = [
        np.mean([fit_covariance(*d, false_alarm=a).order > 0 for d in data]) for a in (0.01, 0.2)
    ]
    assert rates[0] <= 0.02
    assert 0.1 < rates[1] < 0.25


def test_real_noise_has_no_more_false_alarms():
    rng = np.random.default_rng(2)
    results = [fit(rng.standard_normal((16, n))) for n in (1, 10, 1000) for _ in range(200)]
    assert np.mean([result.order > 0 for result in results]) <= 0.025
    assert np.mean([not result.model_fits for result in results]) <= 0.025


@pytest.mark.parametrize(("count", "least"), [(1, 0.5), (3, 0.95), (5, 0.95), (7, 0.95)])
def test_the_papers_setting(count, least):
    rng = np.random.default_rng(3)
    assert np.mean([fit(scenes.paper_snapshots(rng, count)).order == 3 for _ in range(80)]) >= least


@pytest.mark.parametrize(
    "spoil", [scenes.with_sensor_errors, scenes.with_coloured_noise, scenes.with_unequal_noise]
)
def test_a_wrong_model_is_reported_and_the_order_stays_right(spoil):
    score = trials(lambda rng: spoil(scene(decibels=10), rng), [100, 10**4, 10**9], 10)
    assert np.mean(score.orders) >= 0.9
    assert np.mean(score.flagged) >= 0.9
    assert np.mean(score.covered) >= 0.85


def test_intervals_stop_shrinking_where_the_model_is_wrong():
    rng = np.random.default_rng(4)
    truth = scenes.with_sensor_errors(scene(decibels=10), rng)
    with warnings.catch_warnings(action="error"):  # what has been learned needs no warning
        few, many = (fit_covariance(truth.covariance(rng, n), n) for n in (10**5, 10**11))
    assert_allclose(many.std, few.std, rtol=0.2)
    assert many.effective_snapshots < 1000
    assert many.model_fits is False
    assert "gain and phase errors of about 4%" in str(many)


def test_a_line_under_the_top_of_coloured_noise_is_found_where_that_is_low():
    truth = scene([0.2, 3.1], (10, -14), 64)
    lags = np.subtract.outer(truth.positions, truth.positions)
    truth = replace(truth, noise=np.linalg.cholesky(0.7 ** np.abs(lags)))
    result = fit_covariance(truth.covariance(np.random.default_rng(5), 10**6), 10**6)
    assert_allclose(result.frequencies, truth.frequencies, atol=0.005)


@pytest.mark.parametrize(
    "truth",
    [
        scene(np.linspace(-3, 2.5, 12), 10, 16),
        scene(np.linspace(-2.5, 2.5, 5), 10, 6),
        scene(np.array([0, 0.6, 1.2, 1.9]) * 2 * np.pi / 24, (15, -5, 10, 0), 24, coherent=True),
        scene(np.array([24.87, 25.49]) * 2 * np.pi / 51, (-8, 5), 51, coherent=True),
        scene(np.arange(30) * 0.15 - 2, -20, 128),
    ],
    ids=["dense", "M - 1 lines", "coherent cluster", "faint beside strong", "faint comb"],
)
def test_crowded_scenes(truth):
    score = trials(lambda rng: truth, [10**8], 2)
    assert all(score.orders)
    assert max(score.ratios) < 16


@pytest.mark.parametrize("count", [50, 5000, 150_000])
def test_rounding_does_not_become_lines(count):
    data = scene(decibels=80).snapshots(np.random.default_rng(6), count).astype(np.complex64)
    single, double = fit(data), fit(data.astype(complex))
    assert (single.order, double.order, single.model_fits) == (3, 3, True)
    assert_allclose(single.frequencies, double.frequencies, rtol=0, atol=0.01 * double.std.min())


def test_rounding_of_a_single_precision_covariance_does_not_become_lines():
    covariance = scene(decibels=50).covariance(np.random.default_rng(7), 10**9)
    result = fit_covariance(covariance.astype(np.complex64), 10**9)
    assert_allclose(result.frequencies, THREE_LINES, atol=1e-6)


def test_real_tones_come_in_exact_pairs():
    rng, m = np.random.default_rng(8), np.arange(50)[:, None]
    tone = 2 * np.cos(0.9 * m + rng.uniform(0, 7, 30))
    result = fit(1.5 + tone + (-1.0) ** m + 0.3 * rng.standard_normal((50, 30)))
    assert_allclose(result.frequencies, [-np.pi, -0.9, 0, 0.9], atol=1e-3)
    assert result.frequencies[1] == -result.frequencies[3]
    assert_allclose(result.powers, [1, 1, 2.25, 1], rtol=0.05)


@st.composite
def unruly_data(draw):
    M, L = draw(st.sampled_from([3, 8, 20, 32])), draw(st.sampled_from([1, 2, 12, 300]))
    rng, m = np.random.default_rng(draw(st.integers(0, 10**6))), np.arange(M)[:, None]
    shapes = {
        "tone": lambda: 1,
        "chirp": lambda: np.exp(1j * rng.uniform(0, 3) * (m / M) ** 2),
        "drift": lambda: np.exp(1j * m / M * rng.uniform(0, 1) * rng.standard_normal(L)),
        "ramp": lambda: m / M - 0.5,
        "decay": lambda: np.exp(-3 * m / M),
        "clutter": lambda: np.cumsum(gaussian(rng, M, L), axis=0),
        "click": lambda: m == rng.integers(M),
    }
    data = gaussian(rng, M, L) * draw(st.sampled_from([1, 1e-6]))
    for name in draw(st.lists(st.sampled_from(sorted(shapes)), min_size=1, max_size=3)):
        carrier = steering(m[:, 0], [draw(st.floats(-np.pi, np.pi))]) * gaussian(rng, L)
        data += 10 ** draw(st.floats(0, 3)) * shapes[name]() * carrier
    return data.real if draw(st.booleans()) else data


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::mvalse_dist.MvalseWarning")
@settings(max_examples=120)
@given(unruly_data(), st.sampled_from([{}, {}, {"order": 2}, {"prior": VonMises([0.3, 2], 400)}]))
def test_no_duplicates_and_no_cancelling_powers(data, options):
    result = fit(data, **options)
    gaps = distance(result.frequencies[:, None], result.frequencies) + 9 * np.eye(result.order)
    assert gaps.min(initial=9) >= 0.0499 * 2 * np.pi / len(data)
    # The power of a decay is that at its start.
    means = np.mean(np.abs(result._steering()) ** 2, axis=0)
    assert result.powers @ means <= 10 * np.mean(np.abs(data) ** 2)
    assert np.isfinite([result.kappa, result.powers, result.std]).all()
