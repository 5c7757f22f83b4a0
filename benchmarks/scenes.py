"""Scenes with a known truth, for the accuracy benchmark and the tests."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from mvalse_dist.baselines import stochastic_crb
from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.steering import distance, steering, wrap

THREE_LINES = (-1.1, 0.4, 1.9)


@dataclass(frozen=True)
class Scene:
    """Snapshots Ã·B·z + N·u, for white z and u: B Bᴴ is P, and N Nᴴ the noise's covariance."""

    positions: Integer
    frequencies: Real
    mixing: Complex  # B
    noise: Complex  # N
    gains: Complex  # Ã / A, for each sensor (M,), or for each sensor and line (M, K)

    def snapshots(self, rng: Generator, count: int) -> Complex:
        """Y, M × L."""
        root = self._root()
        return root @ gaussian(rng, root.shape[1], count)

    def covariance(self, rng: Generator, count: int) -> Complex:
        """Y Yᴴ / L, by Bartlett's decomposition of its Wishart distribution: cheap at any L."""
        root = self._root()
        size = root.shape[1]
        if count <= size:
            factor = self.snapshots(rng, count)
        else:
            diagonal = np.sqrt(rng.gamma(count - np.arange(size)))
            factor = root @ (np.tril(gaussian(rng, size, size), -1) + np.diag(diagonal))
        return factor @ factor.conj().T / count

    def bound(self, count: int) -> Real:
        """The stochastic Cramér-Rao bound on each frequency's variance, in unit white noise."""
        covariance = self.mixing @ self.mixing.conj().T
        return stochastic_crb(self.frequencies, covariance, 1.0, count, self.positions).diagonal()

    def errors(self, estimates: Real) -> Real:
        """Each of K ascending estimates minus the true frequency that it stands for."""
        shifts = range(len(estimates))  # a line next to ±π may come out at the other end
        trials = [wrap(estimates - np.roll(self.frequencies, shift)) for shift in shifts]
        return min(trials, key=lambda errors: np.abs(errors).sum(), default=estimates)

    def _root(self) -> Complex:
        lines = self.gains.reshape(len(self.positions), -1) * steering(
            self.positions, self.frequencies
        )
        return np.hstack([lines @ self.mixing, self.noise])


def gaussian(rng: Generator, *shape: int) -> Complex:
    """CN(0, 1)."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def scene(
    frequencies: ArrayLike = THREE_LINES,
    decibels: ArrayLike = 0.0,
    sensors: int | ArrayLike = 20,
    coherent: bool = False,
) -> Scene:
    """Ascending lines in unit white noise, uncorrelated or fully coherent."""
    positions = np.arange(sensors) if isinstance(sensors, int) else np.asarray(sensors)
    frequencies = np.asarray(frequencies, float)
    amplitudes = np.broadcast_to(10 ** (np.asarray(decibels) / 20), frequencies.shape)
    mixing = amplitudes[:, None] if coherent else np.diag(amplitudes)
    return Scene(positions, frequencies, mixing, np.eye(len(positions)), np.ones(len(positions)))


def named_scenes() -> dict[str, Scene]:
    """Where the published algorithm or MUSIC fails: weak, unequal, close and coherent lines."""
    width = 2 * np.pi / 20
    return {
        "equal, 0 dB": scene(),
        "equal, −15 dB": scene(decibels=-15),
        "equal, −25 dB": scene(decibels=-25),
        "10, 0, −10 dB": scene(decibels=(10, 0, -10)),
        "30, 10, −5 dB": scene(decibels=(30, 10, -5)),
        "0.3 bin apart, 10 dB": scene((0.4, 0.4 + 0.3 * width, 1.9), 10),
        "1 bin, coherent, 0 dB": scene((0.4, 0.4 + width, 1.9), 0, coherent=True),
        "0.5 bin, coherent, 10 dB": scene((0.4, 0.4 + 0.5 * width, 1.9), 10, coherent=True),
    }


def random_scene(rng: Generator) -> Scene:
    """M in 8…64, K up to M/4, −10 to 20 dB, any correlation, lines half a bin or more apart.

    A third of the scenes have a line within a hundredth of a bin of ±π, and a third have a pair
    that is 0.5 to 0.6 bin apart.
    """
    n_sensors = int(rng.integers(8, 65))
    order = int(rng.integers(1, n_sensors // 4 + 1))
    width = 2 * np.pi / n_sensors
    first = np.pi + rng.uniform(-0.01, 0.01) * width if rng.random() < 1 / 3 else rng.uniform(0, 7)
    frequencies = [first]
    if order > 1 and rng.random() < 1 / 3:
        frequencies.append(first + rng.uniform(0.5, 0.6) * width)
    while len(frequencies) < order:
        if distance(new := rng.uniform(-np.pi, np.pi), frequencies).min() >= width / 2:
            frequencies.append(new)

    base = scene(np.sort(wrap(frequencies)), rng.uniform(-10, 20, order), n_sensors)
    if rng.random() < 1 / 4:
        return base
    mixing = gaussian(rng, order, 1 if rng.random() < 1 / 3 else int(rng.integers(1, order + 1)))
    return replace(base, mixing=base.mixing @ (mixing / np.linalg.norm(mixing, axis=1)[:, None]))


def with_sensor_errors(base: Scene, rng: Generator) -> Scene:
    """Gains that are off by 2% and 2°, root mean square."""
    gain, phase = rng.standard_normal((2, len(base.positions)))
    return replace(base, gains=(1 + 0.02 * gain) * np.exp(1j * np.radians(2) * phase))


def with_coloured_noise(base: Scene, rng: Generator) -> Scene:
    """Noise whose correlation is 0.5 between neighbours, peaking at a random frequency."""
    lags = np.subtract.outer(base.positions, base.positions)
    covariance = 0.5 ** np.abs(lags) * np.exp(1j * rng.uniform(-np.pi, np.pi) * lags)
    return replace(base, noise=np.linalg.cholesky(covariance))


def with_unequal_noise(base: Scene, rng: Generator) -> Scene:
    """Noise powers that differ between sensors by up to ±3 dB."""
    return replace(base, noise=np.diag(10 ** (rng.uniform(-3, 3, len(base.positions)) / 20)))


def paper_snapshots(rng: Generator, count: int) -> Complex:
    """The paper's setting: M = 20, three of its 20 grid points, weights CN(1, 0.1), 4 dB in all."""
    grid = (2 * np.arange(1, 21) - 21) / 21 * np.pi
    while True:
        frequencies = rng.vonmises(rng.choice(grid, 3, replace=False), 1e4)
        if distance(frequencies, np.roll(frequencies, 1)).min() > 2 * np.pi / 20:
            break
    signal = steering(np.arange(20), frequencies) @ (1 + np.sqrt(0.1) * gaussian(rng, 3, count))
    noise = gaussian(rng, 20, count)
    return signal + noise * (np.linalg.norm(signal) / np.linalg.norm(noise) / 10 ** (4 / 20))
