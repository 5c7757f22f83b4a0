"""The pure mathematics, against slow or numerical versions of it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.special import ive
from scipy.stats import vonmises

from benchmarks.scenes import gaussian, scene
from mvalse_dist import VonMises
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.line import Line
from mvalse_dist.model.mode import ModeFinder
from mvalse_dist.model.priors import overlap
from mvalse_dist.model.steering import steering, wrap
from mvalse_dist.model.von_mises import bessel_ratios, kappa_of
from mvalse_dist.refinement.arrays.likelihood import Lines, nowhere
from mvalse_dist.refinement.arrays.prices import chance_of_share
from mvalse_dist.refinement.arrays.split import Split
from mvalse_dist.refinement.arrays.weights import weights_of
from mvalse_dist.refinement.noise.evenness import evenness
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample

SPARSE = Geometry(np.array([-7, 0, 1, 2, 5, 11, 12, 20]))


def lines_of(data, frequencies, rank=0):
    count = data.shape[1]
    sample = Sample(data / np.sqrt(count), count, Line(SPARSE), 1e-15, False)
    split = Split(sample, evenness(sample, Noise(), rank, even=True))
    return Lines(split, nowhere(split).plus(np.array(frequencies, float)))


def test_wrap_keeps_pi_out():
    assert wrap([np.pi, -np.pi, 3 * np.pi, 0.1]).tolist() == [-np.pi, -np.pi, -np.pi, 0.1]


@pytest.mark.parametrize("kappa", [1e-3, 0.5, 3, 40, 499, 501, 1e4, 1e7])
def test_bessel_ratios_and_their_inverse(kappa):
    orders = np.arange(-300, 301)
    assert_allclose(bessel_ratios(orders, kappa), ive(orders, kappa) / ive(0, kappa), atol=2e-6)
    assert_allclose(kappa_of(-2 * np.log(ive(1, kappa) / ive(0, kappa))), kappa, rtol=1e-5)


def test_concentrations_beyond_the_bessel_routines():
    assert_allclose(bessel_ratios(np.array([0, 10**7]), 1e14), [1, np.exp(-0.5)])
    assert_allclose(VonMises(0, [0, 1e20]).std, [np.pi / np.sqrt(3), 1e-10])


@pytest.mark.parametrize("kappa", [0.3, 5, 400, 600, 1e6])
def test_an_interval_holds_its_level(kappa):
    (low,), (high,) = VonMises(3.0, kappa).interval(0.9)
    assert_allclose(quad(vonmises(kappa, 3.0).pdf, low, high)[0], 0.9, atol=1e-4)


def test_widening_adds_variance():
    assert_allclose(
        VonMises(0, [20, 1e6]).widened(0.1).std ** 2, VonMises(0, [20, 1e6]).std ** 2 + 0.01
    )


def test_overlap_is_the_integral_of_the_product():
    expected, _ = quad(lambda x: vonmises.pdf(x, 30, 0.2) * vonmises.pdf(x, 7, 0.9), -np.pi, np.pi)
    assert_allclose(overlap(0.2, 30, np.array(0.9), np.array(7)), np.log(expected))


def test_spectra_by_fft():
    data = gaussian(np.random.default_rng(0), 8, 3)
    direct = np.linalg.norm(steering(SPARSE.positions, SPARSE.grid).conj().T @ data, axis=1) ** 2
    assert_allclose(SPARSE.spectrum(SPARSE.lag_sums(data)), direct)


@pytest.mark.parametrize("prior", [(0, 0), (2.0, 30), (-3.1, 1e6)])
def test_the_mode_is_the_highest_point(prior):
    eta = 10 * steering(SPARSE.positions, 0.77) + gaussian(np.random.default_rng(1), 8)
    grid = np.linspace(-np.pi, np.pi, 200_001)
    heights = (eta.conj() @ steering(SPARSE.positions, grid)).real
    heights += prior[1] * np.cos(grid - prior[0])
    mode = ModeFinder(SPARSE.positions, SPARSE.grid)(eta, *prior)
    assert_allclose(wrap(mode.mean), grid[heights.argmax()], atol=2e-5)
    curvature = np.diff(heights, 2)[heights.argmax() - 1] / (grid[1] - grid[0]) ** 2
    assert_allclose(mode.variance, -1 / curvature, rtol=1e-3)


@pytest.mark.parametrize("count", [1, 2, 200])
def test_the_cost_is_the_gaussian_likelihood_and_the_gradient_its_slope(count):
    data = scene(sensors=SPARSE.positions, coherent=True).snapshots(np.random.default_rng(2), count)
    theta = np.array([-1.12, 0.41, 1.89])
    lines = lines_of(data, theta)
    level = lines.noise * lines.split.evenness.level
    model = lines.steering @ weights_of(lines, level).covariance @ lines.steering.conj().T
    model += level * np.eye(8)
    mismatch = np.trace(np.linalg.solve(model, data @ data.conj().T / count)).real
    whole = lines.cost + lines.split.evenness.cost
    assert_allclose(whole, count * (np.linalg.slogdet(model)[1] + mismatch - 8))
    for rank in 0, 1:
        held = lines_of(data, theta, rank)
        up, down = (
            [lines_of(data, theta + h, rank).cost_at(held.variances) for h in step * np.eye(3)]
            for step in (1e-6, -1e-6)
        )
        assert_allclose(held.gradient, np.subtract(up, down) / 2e-6, rtol=1e-4, atol=1e-5)


def test_the_information_is_the_inverse_of_the_stochastic_bound():
    truth = scene(decibels=(0, 5, -8), sensors=SPARSE.positions)
    root = np.hstack([steering(truth.positions, truth.frequencies) @ truth.mixing, truth.noise])
    lines = lines_of(root * np.sqrt(root.shape[1]), truth.frequencies)
    assert_allclose(np.linalg.inv(lines.information).diagonal(), truth.bound(root.shape[1]))


@pytest.mark.parametrize("count", [1, 6])
def test_rices_formula_gives_the_rate_of_false_peaks(count):
    noise = gaussian(np.random.default_rng(3), 4000, count, 16)
    scans = (np.abs(np.fft.fft(noise, 256)) ** 2).sum(axis=1) / 16
    shares = scans.max(axis=1) / (np.abs(noise) ** 2).sum(axis=(1, 2))
    chances = chance_of_share(shares, count, 15 * count, 2 * np.pi * np.arange(16).std())
    assert_allclose(np.mean(chances < 0.05), 0.05, atol=0.012)
