"""What the one pass notes of the snapshots: their worth and their glitches. And `robust=True`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.scenes import gaussian
from benchmarks.snapshots import low_pass
from mvalse_dist import MvalseWarning, covariance, fit, read, write_parquet
from mvalse_dist.workers.shard import merge, read_shard

M, L = 12, 6000
LINES, POWERS = [-2.0, 0.3, 1.6], np.array([100, 1, 0.05])
A = np.exp(1j * np.outer(range(M), LINES)) * np.sqrt(POWERS)
PLACES = [3, 1234, 4100, 4101, 5999]
SOURCES = {
    "Gaussian": lambda rng: gaussian(rng, 3, L),
    "steady": lambda rng: np.exp(1j * np.outer(rng.normal(0, 3 / L, 3), range(L))),
    "slow": lambda rng: low_pass(gaussian(rng, 3, L), 0.003),
    "on and off": lambda rng: (
        5 * gaussian(rng, 3, L) * (rng.random((3, L)) < [[0.002], [0.02], [0.3]])
    ),
    "one pulse": lambda rng: 30 * gaussian(rng, 3, L) * (abs(np.arange(L) - 5000) < 10),
}


def clean(seed):
    rng = np.random.default_rng(seed)
    return A @ gaussian(rng, 3, L) + gaussian(rng, M, L)


def glitchy(decibels=50, places=PLACES):
    data = clean(0)
    data[:, places] += 10 ** (decibels / 20) * gaussian(np.random.default_rng(1), M, len(places))
    return data


@pytest.mark.parametrize("kind", SOURCES)
def test_no_source_in_independent_noise_lowers_the_worth_or_is_a_glitch(kind):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        signal = A @ SOURCES[kind](rng)
        data = signal + gaussian(rng, M, L) * np.linspace(1, 1 + seed % 2, L)
        dead = data * (np.arange(M) != 4)[:, None]
        for each in data, data.real, dead, data.astype("c8"), signal:
            shard = read_shard(read(each))
            assert (shard.worth, shard.glitches().tolist()) == (None, [])


@pytest.mark.parametrize(
    ("change", "times"),
    [
        (lambda y: np.repeat(y[:, : L // 3], 3, axis=1), 3),
        (lambda y: low_pass(y, 0.1), 10),
        (lambda y: low_pass(y, 0.1).real, 10),
        (lambda y: sum(np.roll(y, shift, axis=1) for shift in range(4)), 1 + 2 * 14 / 16),
    ],
)
def test_the_worth_of_dependent_snapshots_however_they_are_split(change, times):
    source = read(change(clean(2)))
    worth = read_shard(source).worth
    assert_allclose(worth, L / times, rtol=0.35)
    for parts in 2, 7, 40:
        assert_allclose(merge([read_shard(p) for p in source.split(parts)]).worth, worth, 1e-6)


@pytest.mark.parametrize("decibels", [25, 50, 100])
def test_glitches_are_named_even_under_a_strong_source_however_they_are_split(decibels):
    source = read(glitchy(decibels))
    for parts in 1, 2, 9:
        assert merge([read_shard(p) for p in source.split(parts)]).glitches().tolist() == PLACES


def test_spikes_on_one_channel_are_not_taken_for_a_source():
    data = clean(0)
    data[7, PLACES] += 500
    assert read_shard(read(data)).glitches().tolist() == PLACES


def test_a_late_glitch_in_a_long_read_is_seen():
    data = np.tile(clean(3).astype("c8"), 40)
    data[:, 200_001] += 30 * gaussian(np.random.default_rng(4), M)
    assert read_shard(read(data), 2).glitches().tolist() == [200_001]


def test_the_fit_names_them_from_sums_and_checkpoints_too(tmp_path):
    write_parquet(glitchy(), tmp_path / "store", files=4)
    halves = [covariance(half) for half in np.split(glitchy(), 2, axis=1)]
    for data, options in (halves, {}), (tmp_path / "store", {"checkpoint": tmp_path / "kept"}):
        with pytest.warns(MvalseWarning) as said:
            (finding,) = (text for text in fit(data, **options).findings if "robust=True" in text)
        assert "3, 1234, 4100, 4101, 5999" in finding
        assert finding in [str(each.message) for each in said]


@pytest.mark.parametrize("fault", ["none", "five", "a tenth", "Student", "silence"])
def test_robust_finds_the_lines_on_their_scale(fault):
    rng, data, scale, noise = np.random.default_rng(5), clean(0), 1, (0.97, 1.03)
    if fault == "five":
        data = glitchy()
    elif fault == "a tenth":
        data = glitchy(places=np.arange(0, L, 10))
    elif fault == "Student":
        data = A @ gaussian(rng, 3, L) + gaussian(rng, M, L) / np.sqrt(rng.chisquare(3, L) / 3)
        noise = 1, 3  # between the scale of that distribution and its variance
    elif fault == "silence":
        data[:, L // 2 :], scale = 0, 0.5
    result = fit(data, robust=True)
    assert_allclose(result.frequencies, LINES, atol=0.03)
    assert_allclose(result.powers / scale, POWERS, rtol=0.15)
    assert noise[0] < result.noise_variance / scale < noise[1]
    assert result.n_snapshots == L
    assert not any("robust" in finding for finding in result.findings)


def test_robust_keeps_the_mean_and_realness_and_copes_with_few_snapshots():
    assert_allclose(covariance(glitchy(70) + 3, robust=True).shard.mean, 3, atol=0.4)
    assert covariance(glitchy().real, robust=True).real
    assert_allclose(fit(glitchy()[:, :30], robust=True, order=2).frequencies, LINES[:2], atol=0.06)
    assert fit(clean(0)[:, 0], robust=True) == fit(clean(0)[:, 0])
