"""Line 1 of Algorithm 1: starting values of ν, τ, λ and of every q(θ_i)."""

import math

import numpy as np

from mvalse_dist.driver.components import Components
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.mode import Mode, ModeFinder
from mvalse_dist.model.priors import expectation, overlap
from mvalse_dist.model.von_mises import log_normaliser
from mvalse_dist.options import Options
from mvalse_dist.workers.shard import Shard
from mvalse_dist.workers.sums import Parameters

_START_ACTIVITY = 0.5
_EXACT_EIGENVALUES_UP_TO = 512


def start(
    data: Shard, geometry: Geometry, options: Options, least_variance: float
) -> tuple[Parameters, Components]:
    """Place each component on the strongest peak of what those before it leave of the data."""
    n_sensors, size = geometry.n_sensors, options.n_components
    periodogram = geometry.periodogram(data.factor)
    parameters = _start_parameters(
        geometry.lags_of(periodogram) / n_sensors, data.n_snapshots, size, least_variance
    )
    components = Components.blank(geometry.positions, size, options.point_estimates)
    find_mode = ModeFinder(np.arange(geometry.aperture), geometry.grid)
    unused = list(zip(options.prior.mean.tolist(), options.prior.kappa.tolist(), strict=True))
    unused += [(0.0, 0.0)] * (size - len(unused))

    # With T = I − B Bᴴ, the residual Y − ÂŴ is T·Y, and each component adds a column to B.
    basis = np.zeros((n_sensors, size), complex, order="F")
    for index in range(size):
        eta = geometry.lags_of(periodogram) * (2 / (parameters.noise_variance * n_sensors))
        eta[0] = 0
        choice, mode = _best_prior(find_mode, eta, unused) if options.prior else (0, find_mode(eta))
        components.priors[index] = unused.pop(choice)
        steering = components.update(index, mode)

        earlier = basis[:, :index]
        overlaps = steering.conj() @ earlier
        pivot = parameters.ridge + max(n_sensors - np.vdot(overlaps, overlaps).real, 0)
        column = (steering - earlier @ overlaps.conj()) / math.sqrt(pivot)
        periodogram -= _periodogram_drop(geometry, data.factor, earlier, column)
        basis[:, index] = column
    components.recouple(np.arange(size))
    return parameters, components


def _start_parameters(
    gamma: Complex, n_snapshots: int, size: int, least_variance: float
) -> Parameters:
    """ν from the lower quarter of the eigenvalues of γ's Toeplitz matrix; τ from the rest."""
    count = len(gamma)
    if count <= _EXACT_EIGENVALUES_UP_TO:
        lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
        eigenvalues = np.linalg.eigvalsh(gamma[lags], UPLO="L")
    else:
        # Those of the nearest circulant matrix have the same distribution, and cost no M³.
        tapered = gamma * (1 - np.arange(count) / count)
        eigenvalues = np.sort(2 * np.fft.fft(tapered).real - gamma[0].real)
    noise = max(float(eigenvalues[: max(count // 4, 1)].mean()) / n_snapshots, least_variance)
    # As printed, this τ is L times a variance. The published results depend on that.
    weight = (float(gamma[0].real) - n_snapshots * noise) / (_START_ACTIVITY * size)
    return Parameters(noise, max(weight, least_variance), _START_ACTIVITY)


def _periodogram_drop(geometry: Geometry, factor: Complex, basis: Complex, new: Complex) -> Real:
    """What the periodogram of (I − B Bᴴ)·F loses when B gains a column b.

    The residual's Gram matrix falls by b·qᴴ + q·bᴴ, so two FFTs serve for any number of columns.
    """
    row = new.conj() @ factor
    partner = factor @ row.conj()
    partner -= basis @ (partner.conj() @ basis).conj() + (np.vdot(row, row).real / 2) * new
    first, second = geometry.transform(np.array([new, partner]).T)
    return 2 * (first * second.conj()).real


def _best_prior(
    find_mode: ModeFinder, eta: Complex, priors: list[tuple[float, float]]
) -> tuple[int, Mode]:
    """The index of the prior with the most evidence, and the mode under it."""
    means, kappas = np.array(priors).T
    free = find_mode(eta)
    # The best prior either covers the highest peak, or is narrow and sits on another.
    odds = expectation(kappas)
    covering = overlap(free.mean, free.kappa, means, kappas) + odds
    sitting = np.where(kappas > 0, find_mode.likelihood(eta, means), -np.inf)
    shortlist = sorted({int(covering.argmax()), *np.argsort(-sitting)[:3].tolist()})
    modes = {index: find_mode(eta, *priors[index]) for index in shortlist}

    def evidence(index: int) -> float:
        (mean, kappa), mode = priors[index], modes[index]
        peak = find_mode.likelihood(eta, np.array([mode.mean]))[0]
        prior = log_normaliser(kappa) - 2 * kappa * math.sin((mode.mean - mean) / 2) ** 2
        return float(odds[index] + peak + prior - log_normaliser(mode.kappa))

    best = max(shortlist, key=evidence)
    return best, modes[best]
