"""Newtonized orthogonal matching pursuit (NOMP) for many snapshots.

The threshold, and the grid that it applies to, are those of its authors' program,
github.com/RiverZhu/MNOMP-code.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainccinv, gammainccinv

from mvalse_dist.baselines.checks import check_between, check_order, checked_snapshots
from mvalse_dist.baselines.estimate import Estimate, least_squares_estimate
from mvalse_dist.baselines.subspace import snapshot_factor
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.steering import steering

_OVERSAMPLING = 4
_MAX_CYCLES = 200
# The cycles end when one removes less than this share of the residual.
_CYCLE_TOLERANCE = 1e-6
# A residual with this share of the data's energy is rounding error.
_NUMERICAL_FLOOR = 1e-22
# Lines not yet found pass for noise and can mask each other, so a failed test is not yet final.
_LOOK_AHEAD = 4


class _Stage(NamedTuple):
    frequencies: Real  # (K,)
    residual: Complex  # what they leave of the factor, (M, min(M, L))


def nomp(
    data: ArrayLike,
    *,
    order: int | None = None,
    noise_variance: float | None = None,
    false_alarm: float = 0.01,
) -> Estimate:
    """Estimate the lines in `data`, M × L, by NOMP.

    Args:
        order: the number of lines. By default lines are added while the strongest DFT bin of
            the residual is too strong for noise.
        noise_variance: ν, which the published stopping rule needs. By default the bin is
            compared with the rest of the residual.
        false_alarm: the probability that noise alone passes the test.
    """
    snapshots = checked_snapshots(data)
    check_order(order, len(snapshots), snapshots)
    check_between("false_alarm", false_alarm, 0, 1)
    if noise_variance is not None:
        check_between("noise_variance", noise_variance, 0, np.inf)
    n_snapshots = snapshots.shape[1]
    factor = snapshot_factor(snapshots)
    if order is not None:
        stage = next(islice(_pursue(factor), order, None))
    elif noise_variance is not None:
        stage = _stop_at_known_noise(factor, n_snapshots, noise_variance, false_alarm)
    else:
        stage = _stop_at_unknown_noise(factor, n_snapshots, false_alarm)
    return least_squares_estimate(stage.frequencies, factor)


def bin_powers(residual: Complex, oversampling: int = 1) -> Real:
    """‖a(θ)ᴴ R‖² / M at θ = 2πn / (oversampling · M). Shapes: (M, r) → (oversampling · M,)."""
    spectrum = np.fft.fft(residual, oversampling * len(residual), axis=0)
    return np.sum(np.abs(spectrum) ** 2, axis=1) / len(residual)


def newton_step(positions: Real, frequency: float, target: Complex) -> float:
    """A step up G(θ) = ‖a(θ)ᴴ target‖²: −G′/G″ where G is concave, and at most half a grid cell.

    Shapes: (M,), a number, (M, r) → a number.
    """
    factors = np.vander(-1j * positions, 3, increasing=True).T
    value, first, second = (factors * steering(positions, -frequency)) @ target
    slope = np.vdot(value, first).real
    curvature = np.vdot(value, second).real + np.vdot(first, first).real
    longest = np.pi / (_OVERSAMPLING * len(positions))
    if abs(slope) < -curvature * longest:
        return float(-slope / curvature)
    return float(np.sign(slope) * longest)


def _stop_at_known_noise(
    factor: Complex, n_snapshots: int, noise_variance: float, false_alarm: float
) -> _Stage:
    """Under noise alone each DFT bin's power, times L / ν, is Gamma(L)."""
    quantile = gammainccinv(n_snapshots, _false_alarm_per_bin(false_alarm, len(factor)))
    threshold = max(noise_variance * quantile / n_snapshots, _NUMERICAL_FLOOR * _energy(factor))
    for stage in _pursue(factor):
        if bin_powers(stage.residual).max() <= threshold:
            break
    return stage


def _stop_at_unknown_noise(factor: Complex, n_snapshots: int, false_alarm: float) -> _Stage:
    """Under noise alone each DFT bin's share of the residual is Beta(L, L (M − K − 1) − K/2)."""
    n_sensors = len(factor)
    per_bin = _false_alarm_per_bin(false_alarm, n_sensors)
    stages: list[_Stage] = []
    order = 0
    for found, stage in enumerate(_pursue(factor)):
        stages.append(stage)
        if _energy(stage.residual) <= _NUMERICAL_FLOOR * _energy(factor):
            return stage
        other_freedoms = n_snapshots * (n_sensors - found - 1) - found / 2
        if other_freedoms <= 0:
            break
        share = bin_powers(stage.residual).max() / _energy(stage.residual)
        if share > betainccinv(n_snapshots, other_freedoms, per_bin):
            order = found + 1
        elif found >= min(order + _LOOK_AHEAD, n_sensors // 3):
            # Past M/3 lines, fits to pure noise leave too little of it for the test to hold.
            break
    return stages[order]


def _pursue(factor: Complex) -> Iterator[_Stage]:
    """Yield the fits with 0, 1, … M − 1 lines, each grown from the one before."""
    n_sensors = len(factor)
    positions = np.arange(n_sensors) - (n_sensors - 1) / 2
    stage = _Stage(np.empty(0), factor)
    yield stage
    for _ in range(n_sensors - 1):
        powers = bin_powers(stage.residual, _OVERSAMPLING)
        strongest = 2 * np.pi * np.argmax(powers) / len(powers)
        stage = _refine_in_cycles(positions, np.append(stage.frequencies, strongest), factor)
        yield stage


def _refine_in_cycles(positions: Real, start: Real, factor: Complex) -> _Stage:
    """Give each line in turn a Newton step against what the others leave, until all settle."""
    frequencies = start.copy()
    weights, residual = _least_squares(positions, frequencies, factor)
    for _ in range(_MAX_CYCLES):
        before = _energy(residual)
        for line in reversed(range(len(frequencies))):
            target = residual + np.outer(steering(positions, frequencies[line]), weights[line])
            moved = frequencies[line] + newton_step(positions, frequencies[line], target)
            vector = steering(positions, moved)
            remainder = target - np.outer(vector, vector.conj() @ target / len(positions))
            if _energy(remainder) <= _energy(residual):
                frequencies[line], residual = moved, remainder
        weights, residual = _least_squares(positions, frequencies, factor)
        if _energy(residual) >= (1 - _CYCLE_TOLERANCE) * before:
            break
    return _Stage(frequencies, residual)


def _least_squares(positions: Real, frequencies: Real, factor: Complex) -> tuple[Complex, Complex]:
    vectors = steering(positions, frequencies)
    weights = np.linalg.lstsq(vectors, factor)[0]
    return weights, factor - vectors @ weights


def _false_alarm_per_bin(false_alarm: float, n_bins: int) -> float:
    """1 − (1 − false_alarm)^(1 / n_bins), for independent bins."""
    return float(-np.expm1(np.log1p(-false_alarm) / n_bins))


def _energy(matrix: Complex) -> float:
    return float(np.vdot(matrix, matrix).real)
