"""Fitting the parts of a band's noise, a_b·D + c_b·Γ_b, to what some lines leave."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.refinement.coherence import USUAL_ERROR
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies
from mvalse_dist.refinement.whiteness import LEVEL, gamma_tail, sphericity_chance

_MOST_STEPS = 8
_DEEPEST_STEP = 0.1  # of a variance, which must stay positive
_REVERBERANT = 0.1  # the share of the noise that is diffuse
_LEAKING = 0.1  # of the residual
_ALIKE = 0.75  # the correlation between neighbouring bins of what leaks
_EVIDENT = 2  # standard deviations
_SETTLED = 0.1  # a step that changes the misfit and D by less than this share is the last


@dataclass(frozen=True)
class Levels:
    """Q's parts."""

    white: Real  # a, (B,)
    diffuse: Real  # c, (B,)
    variances: Real  # D, (M,)

    @property
    def unequal(self) -> bool:
        return bool(np.ptp(self.variances))

    @property
    def reverberant(self) -> bool:
        return bool(np.mean(self.diffuse / (self.diffuse + self.white)) > _REVERBERANT)


def unevenness(lines: Lines, whole: bool = False) -> float:
    """The relative variance of the eigenvalues of the noise, beyond what chance explains."""
    size, sample = lines.free_dimensions, lines.sample
    residual = lines.residual if whole else lines.incoherent_residual
    count = sample.n_snapshots - (0 if whole else float(lines.kept.sum(axis=-1).mean()))
    if size < 2 or count < 2 or np.median(lines.level) < 10 * sample.rounding:
        return 0.0
    product = adjoint(residual) @ residual
    traces = np.linalg.trace(product).real + 1e-100
    seen = size * np.mean(row_energies(product).sum(axis=-1) / traces**2)
    if sphericity_chance(sample, size, seen - 1, count) > LEVEL:
        return 0.0
    return float(seen - 1 - (size**2 - 1) / (size * count + 1)) / (1 - size**-2)


def incoherent_level(lines: Lines) -> Real:
    """ν in each bin, without what the errors of the array leak into the residual."""
    count = lines.sample.n_snapshots
    energies = row_energies(lines.incoherent_residual).sum(axis=-1) / lines.free_dimensions
    return energies * count / np.maximum(count - lines.kept.sum(axis=-1), 1) + lines.sample.rounding


def leaks(lines: Lines) -> bool:
    """Whether errors of a working array leak so much of the lines that it would pass for noise.

    Early echoes also rise and fall with their source, but differ from one bin to the next.
    """
    if not _LEAKING * lines.free_dimensions < lines.leaked < USUAL_ERROR**2 * lines.signal:
        return False
    errors = np.vecdot(*lines.trusted_signal())
    errors /= np.linalg.norm(errors, axis=1, keepdims=True) + 1e-300
    return bool(abs(np.vdot(errors[1:], errors[:-1])) > _ALIKE * (len(errors) - 1))


@dataclass(frozen=True)
class Fit:
    """Fisher scoring on what does not rise and fall with the lines, which stay where they are."""

    sample: Sample
    points: Real
    field: Real  # Γ
    known: Complex  # Λ

    def lines(self, levels: Levels) -> Lines:
        """The lines in the sample that this noise whitens."""
        shape = self.known + levels.diffuse[:, None, None] * self.field
        shape += (levels.white[:, None, None] + self.sample.rounding) * np.diag(levels.variances)
        whitened = self.sample.whitened(np.linalg.inv(np.linalg.cholesky(shape)))
        lines = Lines(whitened, self.points)
        if leaks(lines):
            return Lines(whitened, self.points, incoherent_level(lines))
        return lines

    def run(
        self, levels: Levels, unequal: bool, diffuse: bool
    ) -> tuple[Levels, Lines, tuple[float, float]]:
        """The best noise, its lines, and the chances that its D and its c are accidents."""
        lines = self.lines(levels)
        # A new line can take nearly all of the noise away, which steps would be slow to follow.
        if np.median(fall := incoherent_level(lines)) < _DEEPEST_STEP:
            levels = Levels(levels.white * fall, levels.diffuse * fall, levels.variances)
            lines = self.lines(levels)
        misfit = unevenness(lines)
        for _ in range(_MOST_STEPS):
            step = _Step(levels, lines, self.field, unequal, diffuse)
            levels, before = step.taken(), misfit
            lines = self.lines(levels)
            misfit = unevenness(lines)
            if misfit >= (1 - _SETTLED) * before and np.abs(step.shared).max() < _SETTLED:
                break
        return levels, lines, step.chances(levels, misfit)


class _Step:
    """In the relative changes of each a and of D, and in the change of each c."""

    def __init__(
        self, levels: Levels, lines: Lines, field: Real, unequal: bool, diffuse: bool
    ) -> None:
        self.levels, self.lines = levels, lines
        size, count = lines.sample.n_sensors, lines.sample.n_snapshots
        back = adjoint(lines.sample.seen(np.eye(size)))
        signal = back @ (lines.eigenvectors * lines.kept[:, None, :])
        precision = back @ adjoint(back) - signal @ adjoint(signal)  # of the noise's dimensions
        noise = back @ lines.noise_factor
        spare = np.maximum(count - lines.kept.sum(axis=-1), 1)[:, None, None]
        error = noise @ adjoint(noise) * (count / spare) - precision

        own = levels.white[:, None] * levels.variances
        pulls = own * error.diagonal(axis1=1, axis2=2).real
        sensors = own[:, :, None] * np.abs(precision) ** 2 * own[:, None, :]
        seen = precision @ field
        mixed = own * np.vecdot(precision, seen).real
        cross = np.stack((sensors.sum(axis=2), mixed), axis=1)  # of (a, c) and D, (B, 2, M)
        information = np.empty((len(own), 2, 2))
        information[:, 0] = cross.sum(axis=2)
        information[:, 1] = np.stack((mixed.sum(axis=1), (seen * seen.mT).real.sum(axis=(1, 2))), 1)
        gradient = np.stack((pulls.sum(axis=1), (error.real * field).sum(axis=(1, 2))), axis=1)
        # Where a bin cannot tell the two apart, this keeps them near where they are.
        information = information * (1 + 1e-3 * np.eye(2)) + 1e-30 * np.eye(2)

        inverse = np.linalg.inv(information)
        self._diffuse_variances = inverse[:, 1, 1].copy()
        # A c that is only chance could not be negative, and so would be a bias.
        least = _EVIDENT * np.sqrt(self._diffuse_variances / count) if diffuse else np.inf
        held = levels.diffuse + np.vecdot(inverse[:, 1], gradient) <= least
        change = np.zeros_like(gradient)
        change[held, 1] = -levels.diffuse[held]
        inverse[held] = np.diag([1, 0]) / information[held, :1, :1]
        change += np.vecdot(inverse, (gradient - information[:, 1] * change[:, 1:])[:, None])

        self._shared_information = (sensors - cross.mT @ inverse @ cross).sum(axis=0)
        self.shared = np.zeros(size)
        if unequal:
            ridge = 1e-3 * self._shared_information.diagonal().max() + 1e-30
            pull = (pulls - (change[:, None] @ cross)[:, 0]).sum(axis=0)
            self.shared = np.linalg.solve(self._shared_information + ridge * np.eye(size), pull)
            change -= (inverse @ cross) @ self.shared
        self.change = change

    def taken(self) -> Levels:
        """The levels after the step."""
        levels = self.levels
        white = levels.white * np.maximum(1 + self.change[:, 0], _DEEPEST_STEP)
        variances = levels.variances * np.maximum(1 + self.shared, _DEEPEST_STEP)
        diffuse = np.maximum(levels.diffuse + self.change[:, 1], 0)
        # The sensors' own noise is never nothing, or Q would be singular at low frequencies.
        white = np.maximum(white * variances.mean(), 1e-6 * diffuse)
        return Levels(white, diffuse, variances / variances.mean())

    def chances(self, levels: Levels, misfit: float) -> tuple[float, float]:
        """Wald's tests. A misfit is the same in every bin, so bins do not average it out of D."""
        lines = self.lines
        n_bins, size = lines.sample.n_bins, lines.sample.n_sensors
        sampling, persistent = 1 / lines.sample.n_snapshots, misfit / lines.free_dimensions
        logs = np.log(levels.variances / np.median(levels.variances))
        unequal = logs @ self._shared_information @ logs / (sampling + n_bins * persistent)
        diffuse = (levels.diffuse**2 / self._diffuse_variances).sum() / (sampling + persistent)
        # Half of the bins have c = 0 by chance.
        return (
            gamma_tail(unequal, size - 1, 2 * (size - 1)),
            gamma_tail(diffuse, n_bins / 2, 5 * n_bins / 4),
        )
