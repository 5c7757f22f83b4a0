"""Fitting S ≈ (any matrix of rank r) + Q(φ), which trusts no steering vector.

Q = D·T(φ)·D, with D diagonal. Where Q is right, the M − r smallest eigenvalues of S relative to
Q are equal, so Gauss-Newton steps make their logarithms as even as they can be.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.refinement.noise.families import Family
from mvalse_dist.refinement.noise.model import Noise
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies
from mvalse_dist.refinement.whiteness import LEVEL

# Sampling error leaves eigenvalues within two standard deviations of their mean. The error of a
# wrong family has longer tails, so a line's must stand twice as far.
_GAP = 4.0
_TRIM = 2
_MOST_STEPS = 15
_HALVINGS = 4
_SETTLED = 0.05  # a step that would remove less than this share of a misfit is not worth taking


@dataclass(frozen=True)
class Spectrum:
    """The eigenvalues of S relative to some Q that has `n_parameters`, and what they say of Q."""

    logs: Real  # ascending
    n_snapshots: float
    n_parameters: int
    real: bool
    tolerance: float = 0.0  # of the family

    @cached_property
    def _sizes(self) -> Real:
        return np.arange(1, len(self.logs) + 1)

    @cached_property
    def freedom(self) -> Real:
        """The real numbers left to test Q with, for noise in 1, 2 … M dimensions."""
        sizes = self._sizes
        return (sizes * (sizes + 1) / 2 if self.real else sizes**2) - 1 - self.n_parameters

    @property
    def testable(self) -> Mask:
        """With as few equations as unknowns, any Q would fit."""
        return self.freedom > self.n_parameters / 2

    def deviances(self) -> Real:
        """Twice the log-likelihood that unequal eigenvalues would gain, with Bartlett's factor."""
        sizes, logs = self._sizes, self.logs - self.logs[0]
        unevenness = sizes * np.log1p(np.cumsum(np.expm1(logs)) / sizes) - np.cumsum(logs)
        count = self.n_snapshots - sizes[::-1] + 1 - (2 * sizes**2 + 1) / (6 * sizes)
        return np.maximum(unevenness, 0) * np.maximum(count, 1) * (1 if self.real else 2)

    def dimensions(self) -> tuple[int, bool]:
        """How many eigenvalues are noise, and whether they are as even as chance leaves them."""
        sizes, logs, freedom = self._sizes, self.logs - self.logs[0], self.freedom
        testable = self.testable
        means = np.cumsum(logs) / sizes
        variances = np.maximum(np.cumsum(logs**2) / sizes - means**2, 0)
        # The parameters, and a small count, make the rest seem more even than it is.
        variances *= (sizes**2 + 4) / np.maximum(freedom - 2, 0.1)
        spreads = np.sqrt(np.maximum(variances, sizes / self.n_snapshots))
        rises = np.append(logs[1:], np.inf) - means
        testable = testable & (rises > 2 * self.tolerance)
        gapped = testable & (rises > _GAP * spreads)
        size = int(gapped.argmax()) + 1 if gapped.any() else len(logs)

        chances = scipy.special.chdtrc(np.maximum(freedom, 1), self.deviances())
        exact = testable & (chances > LEVEL) & (sizes <= size) & (3 * sizes >= 2 * size)
        return (int(exact.nonzero()[0][-1]) + 1, True) if exact.any() else (size, False)


@dataclass(frozen=True)
class _Trial:
    parameters: Real  # of the family, and then the log-variance of each sensor
    shape: Complex  # Q
    slopes: Complex  # ∂Q/∂φ
    logs: Real
    vectors: Complex  # V, with VᴴQV = I

    def misfit(self, size: int) -> float:
        return float(self.logs[:size].var()) * size


def white_noise(sample: Sample, covariance: Complex) -> Noise:
    """One variance: the fewest lines that leave the other eigenvalues even, if any do."""
    logs = np.log(np.maximum(np.linalg.eigvalsh(covariance), sample.rounding))
    return _judged(_spectrum(sample, logs, 0), None, False, None)


def fit_family(sample: Sample, covariance: Complex, family: Family, unequal: bool) -> Noise | None:
    """The best Q of a family, with a variance for each sensor if `unequal`; None if it has none."""
    # What the other sensors cannot predict of one is nearly all noise.
    scales = -np.log(np.linalg.inv(covariance).diagonal().real) if unequal else np.zeros(0)
    even = covariance / np.exp(np.add.outer(scales, scales) / 2) if unequal else covariance
    own = family.start(even)
    n_parameters = ((len(own) + 1) // 2 if sample.real else len(own)) + max(len(scales) - 1, 0)
    fit = _Fit(sample, covariance, family, len(own), n_parameters)
    trial = fit.at(np.concatenate((own, scales)))
    if trial is None or fit.spectrum(trial).freedom[-1] <= n_parameters:
        return None
    # Q would bend to take in faint lines, and so hide them, unless the highest are first left out.
    trial = fit.descend(trial, trimmed=True)
    if unequal:
        trial = fit.with_lone_sensors(trial)
    if (noise := fit.judged(trial)).mismatch > 1:
        return noise
    trial = fit.descend(trial, trimmed=False)
    return min(map(fit.judged, [trial, *fit.with_fewer_lines(trial)]), key=lambda noise: noise.cost)


@dataclass(frozen=True)
class _Fit:
    sample: Sample
    covariance: Complex
    family: Family
    n_own: int
    n_parameters: int

    def at(self, parameters: Real) -> _Trial | None:
        """None where Q is no covariance."""
        with np.errstate(all="ignore"):
            shape, slopes = self.family(parameters[: self.n_own])
            if len(scales := parameters[self.n_own :]):
                outer = np.exp(np.add.outer(scales, scales) / 2)
                shape, slopes = shape * outer, slopes * outer
        if not np.isfinite(shape).all():
            return None
        try:
            whitener = np.linalg.inv(np.linalg.cholesky(shape))
            values, vectors = np.linalg.eigh(whitener @ self.covariance @ adjoint(whitener))
        except np.linalg.LinAlgError:
            return None
        if not values[0] > 0:
            return None
        return _Trial(parameters, shape, slopes, np.log(values), adjoint(whitener) @ vectors)

    def descend(self, trial: _Trial, trimmed: bool) -> _Trial:
        """Steps on the eigenvalues that are noise; if `trimmed`, less the highest of them."""
        for _ in range(_MOST_STEPS):
            spectrum = self.spectrum(trial)
            size, exact = spectrum.dimensions()
            if trimmed and exact:
                break
            if trimmed:
                size = max(size - _TRIM - size // 16, int(spectrum.testable.argmax()) + 1)
            misfit = trial.misfit(size)
            step, gain = _step(trial, size)
            # An exact fit is worth finishing, until the step is within its own sampling error.
            if gain < (0.5 / spectrum.n_snapshots if exact else _SETTLED * misfit):
                break
            for _ in range(_HALVINGS):
                moved = self.at(trial.parameters + step)
                if moved is not None and moved.misfit(size) < misfit:
                    break
                step /= 3
            else:
                break
            trial = moved
        return trial

    def with_fewer_lines(self, trial: _Trial) -> Iterator[_Trial]:
        """A Q that takes in the faintest lines, if a step promises that: they may be its errors."""
        size, _ = self.spectrum(trial).dimensions()
        for more in range(min(size + _TRIM + 1, len(trial.logs)), size, -1):
            if trial.logs[more - 1] - trial.logs[size // 2] < 1:
                step, gain = _step(trial, more)
                if gain > 0.8 * trial.misfit(more) and (moved := self.at(trial.parameters + step)):
                    yield self.descend(moved, trimmed=False)
                    return

    def with_lone_sensors(self, trial: _Trial) -> _Trial:
        """A sensor whose variance is too low passes for a line. Raise it to what that explains."""
        size, _ = self.spectrum(trial).dimensions()
        shares = (trial.shape @ trial.vectors * trial.vectors.conj()).real
        lone = shares[:, :size].sum(axis=1) < 0.1 * size / len(shares)
        if not lone.any():
            return trial
        inverse = np.abs(shares) @ np.exp(trial.logs[:size].mean() - trial.logs)
        step = np.append(np.zeros(self.n_own), np.where(lone, 0.05 - np.log(inverse), 0))
        return self.at(trial.parameters + step) or trial

    def spectrum(self, trial: _Trial) -> Spectrum:
        tolerance = self.family.tolerance(trial.parameters[: self.n_own])
        return _spectrum(self.sample, trial.logs, self.n_parameters, tolerance)

    def judged(self, trial: _Trial) -> Noise:
        shape = trial.shape.real if self.sample.real else trial.shape
        unequal = len(trial.parameters) > self.n_own
        return _judged(self.spectrum(trial), shape, unequal, self.family.name)


def _spectrum(sample: Sample, logs: Real, n_parameters: int, tolerance: float = 0.0) -> Spectrum:
    """Where sampling error would be smaller than the rounding of S, fewer snapshots count."""
    above_rounding = np.exp(min(logs[0] - np.log(10 * sample.rounding), 100))
    count = min(sample.n_snapshots, max(above_rounding**2, 2.0 * len(logs)))
    return Spectrum(logs, count, n_parameters, sample.real, tolerance)


def _judged(spectrum: Spectrum, shape: Complex | None, unequal: bool, name: str | None) -> Noise:
    size, exact = spectrum.dimensions()
    rest, n_sensors = spectrum.logs[:size], len(spectrum.logs)
    level = float(np.exp(rest).mean())
    freedom, deviance = spectrum.freedom, spectrum.deviances()[size - 1]
    dispersion = 1.0 if exact else max(deviance / max(freedom[size - 1], 1), 1.0)
    # A parameter costs twice what noise gains from it. A misfit that is under a third of the
    # sampling error of 100,000 snapshots is not worth more of them.
    length = deviance / dispersion + 4 * (freedom[-1] - freedom[size - 1] + spectrum.n_parameters)
    error = max(dispersion / spectrum.n_snapshots, 1e-6)
    # The parameters have taken up a part of the error.
    hidden = np.sqrt(1 + spectrum.n_parameters / max(freedom[size - 1], 1))
    scale = 1.0 if shape is None else float(shape.diagonal().real.mean())
    return Noise(
        shape=None if shape is None else shape / scale,
        unequal=unequal,
        colour=name or None,
        flexible=spectrum.tolerance > 0,
        level=level * scale,
        rank=n_sensors - size,
        mismatch=0.0 if exact else float(np.abs(rest - np.log(level)).max() * hidden),
        cost=float(np.log(error) / 2 + length / (16 * n_sensors)),
    )


def _step(trial: _Trial, size: int) -> tuple[Real, float]:
    """The Gauss-Newton step, and by how much it should lower the misfit."""
    vectors, errors = trial.vectors[:, :size], trial.logs[:size] - trial.logs[:size].mean()
    jacobian = adjoint(vectors) @ trial.slopes @ vectors
    flat = jacobian.reshape(len(jacobian), size * size)
    information = (flat @ adjoint(flat)).real
    diagonals = jacobian.diagonal(axis1=1, axis2=2).real
    if len(trial.parameters) > len(jacobian):
        # A sensor's log-variance changes Q by (E·Q + Q·E)/2, whose products have a closed form.
        images = trial.shape @ vectors
        mixed = images @ adjoint(vectors)
        own = (vectors @ adjoint(vectors)) * (images @ adjoint(images)).T + mixed * mixed.T
        cross = np.vecdot(vectors, images @ jacobian).real
        information = np.block([[information, cross], [cross.T, own.real / 2]])
        diagonals = np.vstack([diagonals, (images * vectors.conj()).real])
    traces = diagonals.sum(axis=1)
    information -= np.outer(traces, traces) / size  # the scale of Q is free
    # As a prior of variance 1 would, this holds back what the noise's dimensions do not show.
    ridge = row_energies(errors) / size + 1e-10 * information.diagonal().max(initial=1)
    gradient = diagonals @ errors
    step = np.linalg.solve(information + ridge * np.eye(len(gradient)), gradient)
    return step, float(step @ gradient)
