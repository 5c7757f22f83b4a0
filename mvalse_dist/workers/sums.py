"""A shard's sums over its snapshots: section IV of the paper.

The columns of the shard's factor stand in for the snapshots. Terms that do not depend on the data
are added once for each true snapshot. Every call carries the whole model, so none has state.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.support import follow_flips
from mvalse_dist.workers.shard import Shard


class Parameters(NamedTuple):
    """The paper's β."""

    noise_variance: float  # ν
    weight_variance: float  # τ
    activity: float  # λ

    @property
    def ridge(self) -> float:
        """ν/τ."""
        return self.noise_variance / self.weight_variance

    @property
    def log_odds(self) -> float:
        """ln(λ/(1−λ))."""
        return math.log(self.activity / (1 - self.activity))


class Filter(NamedTuple):
    """The map from snapshots to the weights of the active components: Ŵ = gain·ÂᴴY."""

    steering: Complex  # Â, (M, K)
    gain: Complex  # C₀/ν, (K, K)

    def weights(self, columns: Complex) -> Complex:
        """Shapes: (M, n) → (K, n)."""
        return self.gain @ (self.steering.conj().T @ columns)


class WeightSums(NamedTuple):
    """Sums over snapshots, given the weights' posterior."""

    eta: Complex  # Σ_l η_{i,l} in column i, (M, K)
    noise_variance: float  # Σ_l ν_l
    weight_variance: float  # Σ_l τ_l
    second_moment: Complex  # Σ_l E w_l w_lᴴ, (K, K)
    change: float  # ‖X̂ − X̂_previous‖²
    energy: float  # ‖X̂‖²


def whole_shard(shard: Shard) -> Shard:
    """The shard itself, for the steps that run on the driver alone."""
    return shard


def delta_sums(
    shard: Shard, steering: Complex, matrix_j: Complex, parameters: Parameters, flips: Sequence[int]
) -> Real:
    """Σ_l Δ_{k,l} for every k, at each support on the way from the empty one through `flips`.

    Shapes: Â (M, N), J (N, N) → (len(flips) + 1, N).
    """
    matrix_h = (shard.factor.conj().T @ steering).conj().T
    active, variances, energies = follow_flips(matrix_j, matrix_h, parameters.ridge, flips)
    per_snapshot = np.log(variances * parameters.ridge) + parameters.log_odds
    sums = shard.n_snapshots * per_snapshot + energies / parameters.noise_variance / variances
    return np.where(active, -sums, sums)


def weight_sums(shard: Shard, noise_variance: float, now: Filter, before: Filter) -> WeightSums:
    """Everything that the updates of β and of the frequencies, and the stopping rule, need."""
    n_sensors, order = now.steering.shape
    weights = now.weights(shard.factor)
    signal = now.steering @ weights
    adjoint = weights.conj().T
    covariance = (shard.n_snapshots * noise_variance) * now.gain  # tr(C_{j,i}) = L·C₀[j, i]
    second_moment = weights @ adjoint + covariance
    powers = second_moment.diagonal().real

    # E‖Y − A W‖²: what the means leave, plus the spread of W, plus the spread of A.
    overlaps = now.steering.conj().T @ now.steering
    misfit = (
        _energy(shard.factor - signal)
        + np.vdot(overlaps, covariance).real
        + powers @ (n_sensors - overlaps.diagonal().real)
    )
    others = now.steering @ second_moment - now.steering * powers
    return WeightSums(
        eta=(shard.factor @ adjoint - others) * (2 / noise_variance),
        noise_variance=float(misfit) / n_sensors,
        weight_variance=float(powers.sum()) / max(order, 1),
        second_moment=second_moment,
        change=_energy(signal - before.steering @ before.weights(shard.factor)),
        energy=_energy(signal),
    )


def _energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)
