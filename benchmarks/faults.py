"""Imperfect arrays and noise that is not white, each of a random size, and their bounds."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.scenes import Scene, scene
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering, wrap

Fault = Callable[[Scene, Generator], Scene]


def apart(rng: Generator, order: int, n_sensors: int, bins: float = 2.0) -> Real:
    """Random ascending frequencies, so many bins or more from each other."""
    slack = rng.dirichlet(np.ones(order)) * (n_sensors - bins * order)
    return np.sort(wrap(rng.uniform(0, 7) + np.cumsum(bins + slack) * 2 * np.pi / n_sensors))


def loud_and_faint(rng: Generator, n_sensors: int | None = None) -> Scene:
    """Lines at 20, −10, −15 and 5 dB, two bins or more apart; under 12 sensors, the first M/3."""
    n_sensors = n_sensors or int(rng.integers(8, 65))
    levels = rng.permutation([20, -10, -15, 5][: n_sensors // 3])
    return scene(apart(rng, len(levels), n_sensors), levels, n_sensors)


def gain_errors(base: Scene, rng: Generator) -> Scene:
    """0.2 to 0.8 dB and 2° to 8°, root mean square."""
    gain, degrees = rng.uniform(0.2, 0.8) / 8.686, rng.uniform(2, 8)
    size, turn = rng.standard_normal((2, len(base.positions)))
    return _times(base, np.exp(gain * size + 1j * np.radians(degrees) * turn)[:, None])


def coupling(base: Scene, rng: Generator) -> Scene:
    """0.03 to 0.15 between neighbours, at any phase."""
    strength = rng.uniform(0.03, 0.15) * np.exp(2j * np.pi * rng.random())
    matrix = (np.abs(_lags(base)) == 1) * strength + np.eye(len(base.positions))
    ideal = steering(base.positions, base.frequencies)
    return _times(base, matrix @ ideal / ideal)


def position_errors(base: Scene, rng: Generator) -> Scene:
    """0.01 to 0.04 spacings, root mean square."""
    shifts = rng.uniform(0.01, 0.04) * rng.standard_normal(len(base.positions))
    return _times(base, steering(shifts, base.frequencies))


def near_sources(base: Scene, rng: Generator) -> Scene:
    """Every source is ten apertures from the middle of a half-wavelength array."""
    along, reach = base.positions - base.positions.mean(), 10 * np.ptp(base.positions)
    paths = np.sqrt(
        reach**2 + along[:, None] ** 2 - 2 * reach * np.outer(along, base.frequencies / np.pi)
    )
    return _times(
        base,
        reach / paths * np.exp(1j * np.pi * (reach - paths)) / steering(along, base.frequencies),
    )


def unequal_noise(base: Scene, rng: Generator) -> Scene:
    """Noise powers within ±1 to ±5 dB."""
    levels = rng.uniform(-1, 1, len(base.positions)) * rng.uniform(1, 5)
    return replace(base, noise=10 ** (levels[:, None] / 20) * base.noise)


def noisy_channel(base: Scene, rng: Generator) -> Scene:
    """One channel is 10 to 30 dB noisier."""
    chosen = base.positions == rng.choice(base.positions)
    return replace(
        base, noise=np.where(chosen, 10 ** rng.uniform(0.5, 1.5), 1)[:, None] * base.noise
    )


def unequal_receivers(base: Scene, rng: Generator) -> Scene:
    """Gains within ±2 to ±8 dB, of the signals and the noise alike."""
    gains = 10 ** (rng.uniform(-1, 1, (len(base.positions), 1)) * rng.uniform(2, 8) / 20)
    return replace(_times(base, gains), noise=gains * base.noise)


def dead_channel(base: Scene, rng: Generator) -> Scene:
    """One channel has no signal, and either its noise, a little of it, or none."""
    alive = (base.positions != rng.choice(base.positions))[:, None]
    noise = np.where(alive, 1, rng.choice([0, 0.03, 1])) * base.noise
    return replace(_times(base, alive), noise=noise)


def autoregressive_noise(base: Scene, rng: Generator) -> Scene:
    """A correlation of 0.3 to 0.8 between neighbours, peaking at a random frequency."""
    lags = _lags(base)
    return _noisy(
        base, rng.uniform(0.3, 0.8) ** np.abs(lags) * np.exp(1j * rng.uniform(0, 7) * lags)
    )


def two_humps(base: Scene, rng: Generator) -> Scene:
    """Two humps of 3 to 10 dB over a white floor, each about 1.2 to 2.5 rad wide."""
    grid = np.arange(512) * (2 * np.pi / 512)
    spectrum = np.ones(512)
    for _ in range(2):
        shape = np.exp(rng.uniform(1, 4) * (np.cos(grid - rng.uniform(0, 7)) - 1))
        spectrum += (10 ** rng.uniform(0.3, 1) - 1) * shape
    return _noisy(base, np.fft.ifft(spectrum / spectrum.mean())[_lags(base)])


def diffuse_noise(base: Scene, rng: Generator) -> Scene:
    """A field from all directions, 0 to 10 dB over a white floor, at 0.2 to 0.45 wavelengths."""
    field, lags = 10 ** rng.uniform(0, 1), _lags(base)
    return _noisy(
        base, (field * np.sinc(2 * rng.uniform(0.2, 0.45) * lags) + (lags == 0)) / (1 + field)
    )


def spread(base: Scene, rng: Generator) -> Scene:
    """Each source is spread normally over 0.05 to 0.3 bin. This comes after any other fault."""
    lags, size = _lags(base)[..., None], len(base.positions)
    deviations = rng.uniform(0.05, 0.3, len(base.frequencies)) * 2 * np.pi / size
    fading = np.exp(1j * lags * base.frequencies - (deviations * lags) ** 2 / 2)
    gains = base.gains.reshape(size, -1) * np.abs(base.mixing.diagonal())
    signal = (gains[:, None] * fading * gains.conj()).sum(axis=-1)
    return _noisy(replace(base, mixing=0 * base.mixing), signal + base.noise @ base.noise.conj().T)


def together(*faults: Fault) -> Fault:
    """One fault after another."""

    def spoil(base: Scene, rng: Generator) -> Scene:
        for fault in faults:
            base = fault(base, rng)
        return base

    return spoil


FAULTS: dict[str, Fault] = {
    "gain errors": gain_errors,
    "coupling": coupling,
    "position errors": position_errors,
    "unequal noise": unequal_noise,
    "one noisy channel": noisy_channel,
    "one dead channel": dead_channel,
    "gain errors, unequal receivers": together(gain_errors, unequal_receivers),
    "autoregressive noise": autoregressive_noise,
    "two humps of noise": two_humps,
    "diffuse noise": diffuse_noise,
    "gains, coupling, positions, unequal": together(
        gain_errors, coupling, position_errors, unequal_noise
    ),
    "gains, unequal, autoregressive": together(gain_errors, autoregressive_noise, unequal_noise),
}


def bound_in_unknown_noise(truth: Scene, count: int) -> Real:
    """The Cramér-Rao bound on each frequency's variance, from the whole Fisher matrix.

    P is unknown, and so is the noise: each sensor's variance if they are uncorrelated, else the
    level and the correlation of a first-order autoregression.
    """
    size, order = len(truth.positions), len(truth.frequencies)
    vectors = steering(truth.positions, truth.frequencies)
    powers, noise = truth.mixing @ truth.mixing.conj().T, truth.noise @ truth.noise.conj().T
    halves = [
        np.outer(1j * truth.positions * vectors[:, k], (vectors @ powers[:, k]).conj())
        for k in range(order)
    ]
    for i, k in zip(*np.triu_indices(order), strict=True):
        halves += [
            turn * np.outer(vectors[:, i], vectors[:, k].conj()) for turn in (1, 1j)[: 1 + (i != k)]
        ]
    if abs(noise[0, 1]) < 1e-12:
        halves += [np.diag(row) for row in np.eye(size)]
    else:
        halves += [noise, noise * np.abs(_lags(truth)), 1j * noise * _lags(truth)]
    whitener = np.linalg.inv(np.linalg.cholesky(vectors @ powers @ vectors.conj().T + noise))
    slopes = np.array([(whitener @ (h + h.conj().T) @ whitener.conj().T).ravel() for h in halves])
    return np.linalg.inv(count * (slopes @ slopes.conj().T).real).diagonal()[:order]


def _lags(base: Scene) -> Real:
    return np.subtract.outer(base.positions, base.positions)


def _times(base: Scene, factors: Complex) -> Scene:
    return replace(base, gains=base.gains.reshape(len(base.positions), -1) * factors)


def _noisy(base: Scene, covariance: Complex) -> Scene:
    return replace(base, noise=np.linalg.cholesky(covariance))
