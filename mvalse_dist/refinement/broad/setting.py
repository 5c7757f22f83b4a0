"""The gains and the noise of an array, learned from spread sources.

Such sources fill too many dimensions for either to be seen beside them. But they are uncorrelated,
so R = G·C·Gᴴ + ν·D·T·D has the structure to show all of it: C is that of the sources, G and D are
diagonal, and T is an autoregression of order 1.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.broad.mixture import Mixture, Scene
from mvalse_dist.refinement.noise.families import Autoregressive
from mvalse_dist.refinement.noise.learning import covariance_of
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import adjoint
from mvalse_dist.refinement.whiteness import LEVEL, gamma_tail

# Deviations before the data: of each log-gain, phase and log-variance, and of T's coefficient.
_EXPECTED = 0.15, 0.15, 0.7, 0.5
_LONGEST_STEP = 2  # in those deviations
_SLIGHT = 0.01  # not worth a word, and as much as an inexact shape of the sources leaves
_MOST_ROUNDS = 20
_SETTLED = 0.02  # of the misfit that is left


@dataclass(frozen=True)
class Setting:
    """The array that recorded `raw`."""

    raw: Scene
    parameters: Real  # in units of `_EXPECTED`, (3·M + 2,)

    @classmethod
    def rough(cls, raw: Scene) -> "Setting":
        """Equal sensors, in a noise with about the colour of the spectrum between its peaks."""
        coefficient = _colour(raw).start(covariance_of(raw.sample))
        return cls(raw, np.append(np.zeros(3 * len(raw.positions)), coefficient / _EXPECTED[-1]))

    @cached_property
    def _units(self) -> Real:
        return np.repeat(_EXPECTED, [len(self.raw.positions)] * 3 + [2])

    @cached_property
    def _values(self) -> list[Real]:
        return np.split(self.parameters * self._units, len(self.raw.positions) * np.arange(1, 4))

    @cached_property
    def _gains(self) -> Complex:
        return np.exp(self._values[0] + 1j * self._values[1])

    @cached_property
    def _noise(self) -> tuple[Complex, Complex]:
        """D·T·D, and its derivatives by the two parts of T's coefficient."""
        *_, logs, coefficient = self._values
        shape, slopes = _colour(self.raw)(coefficient)
        scales = np.exp(np.add.outer(logs, logs) / 2)
        return shape * scales, slopes * scales

    @cached_property
    def scene(self) -> Scene:
        """Whitened, and with the gains in its response."""
        sample = self.raw.sample.whitened(np.linalg.inv(np.linalg.cholesky(self._noise[0])))
        return replace(self.raw, sample=replace(sample, response=sample.seen(np.diag(self._gains))))

    def cost(self, mixture: Mixture) -> float:
        """That of a mixture in `scene`, so that it compares between settings."""
        volume = self.raw.count * np.linalg.slogdet(self._noise[0]).logabsdet
        return float(mixture.cost + volume + self.parameters @ self.parameters / 2)

    def slopes(self, mixture: Mixture) -> tuple[Real, Real]:
        """The gradient of the log-likelihood by the parameters, and their Fisher matrix."""
        (shape, slopes), scene = self._noise, self.scene
        seeing = mixture.whitener @ scene.sample.seen(np.diag(1 / self._gains))
        columns = self._gains[:, None] * np.hstack([p.columns(scene)[0] for p in mixture.parts])
        signal = seeing @ columns @ adjoint(columns)
        # A sensor's parameter changes the whitened R by u·vᴴ + v·uᴴ.
        u = np.hstack((seeing, 1j * seeing, seeing))
        v = np.hstack((signal, signal, seeing @ shape * (mixture.noise / 2)))
        dense = seeing @ slopes @ adjoint(seeing) * mixture.noise
        surplus = mixture.whitened @ adjoint(mixture.whitened) - np.eye(len(shape))
        crossed = adjoint(v) @ u
        own = 2 * (crossed * crossed.T + (adjoint(u) @ u) * (adjoint(v) @ v).T).real
        pull, *mixed = 2 * np.vecdot(v.T, (np.array([surplus, *dense]) @ u).mT).real
        flat = dense.reshape(2, -1)
        information = np.block(
            [[own, np.transpose(mixed)], [np.array(mixed), (flat @ adjoint(flat)).real]]
        )
        gradient = np.append(pull, (flat @ surplus.ravel().conj()).real)
        units = self._units * scene.count**0.5
        return gradient * units * scene.count**0.5, information * np.outer(units, units)

    def found(self, mixture: Mixture) -> tuple[Noise, float]:
        """The noise, and the error σ of the gains, each as far as chance does not explain it."""
        size = len(self.raw.positions)
        spreads = np.linalg.inv(self.slopes(mixture)[1] + np.eye(3 * size + 2)).diagonal()
        squares = np.array([self.parameters**2 / spreads, (self.parameters * self._units) ** 2])
        erring, unequal, coloured = (
            gamma_tail(scores.sum(), len(scores), 4 * len(scores)) < LEVEL
            and bool(sizes.mean() > _SLIGHT**2)
            for scores, sizes in np.split(squares, [2 * size, 3 * size], axis=1)
        )
        noise = Noise(self._noise[0], unequal, "coloured" if coloured else None)
        return noise, erring * float(np.sqrt(np.mean(np.abs(np.log(self._gains)) ** 2)))


def _colour(scene: Scene) -> Autoregressive:
    geometry = scene.sample.manifold.order_of_rows
    assert geometry is not None
    return Autoregressive(geometry, 1)


def fitted_together(mixture: Mixture, setting: Setting) -> tuple[Mixture, Setting]:
    """The best of both, by turns, from a mixture in the scene of the setting."""
    size = len(setting.raw.positions)
    # The sources' powers, a shift of them all, and ν would undo these.
    fixed = np.zeros((3 * size + 2, 4))
    fixed[:size, 0] = fixed[size : 2 * size, 1] = fixed[2 * size : 3 * size, 2] = 1
    fixed[size : 2 * size, 3] = setting.raw.along
    free = np.eye(len(fixed)) - fixed @ np.linalg.pinv(fixed)
    for _ in range(_MOST_ROUNDS):
        (gradient, information), before = setting.slopes(mixture), setting.cost(mixture)
        step = np.linalg.solve(
            free @ information @ free + np.eye(len(free)), free @ (gradient - setting.parameters)
        )
        step /= max(1, np.abs(step).max() / _LONGEST_STEP)
        for shrink in 1, 3, 9:
            moved = replace(setting, parameters=setting.parameters + step / shrink)
            if moved.cost(trial := Mixture(moved.scene, mixture.parts, mixture.noise)) < before:
                break
        else:
            break
        mixture, setting = trial.fitted(), moved
        misfit = setting.raw.count * size * mixture.mismatch**2
        if before - setting.cost(mixture) < 1 + _SETTLED * misfit:
            break
    return mixture, setting
