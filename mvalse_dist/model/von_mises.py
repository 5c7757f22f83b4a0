"""The von Mises distribution: the prior and the posterior of a frequency."""

import math
from dataclasses import dataclass

import numpy as np
import scipy  # loads its submodules on first use
from numpy.typing import ArrayLike

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.steering import wrap

# A standard deviation of 1e-15 radians: a point, as far as doubles can tell.
MAX_KAPPA = 1e30
# From here on the series in 1/κ are good to 1e-6, and Bessel routines are slow or out of range.
_LARGE_KAPPA = 500.0
_UNIFORM_STD = math.pi / math.sqrt(3)


@dataclass(frozen=True, init=False, eq=False)
class VonMises:
    """Independent von Mises distributions, one for each line.

    `mean` is in radians. `kappa`, the concentration, is about 1 / variance: 0 knows nothing, and
    infinity fixes the frequency. Either may be one number for all.
    """

    mean: Real
    kappa: Real

    def __init__(self, mean: ArrayLike, kappa: ArrayLike) -> None:
        try:
            if np.iscomplexobj(mean) or np.iscomplexobj(kappa):
                raise TypeError("got complex numbers")
            means, kappas = np.broadcast_arrays(
                np.array(mean, float, ndmin=1), np.array(kappa, float, ndmin=1)
            )
        except (TypeError, ValueError) as error:
            raise InputError(f"mean and kappa must be real and of one length: {error}") from None
        if means.ndim != 1 or not np.isfinite(means).all():
            raise InputError(f"mean must be a list of finite frequencies in radians; got {means}")
        if not (kappas >= 0).all():
            raise InputError(f"kappa must be 0 or more; got {kappas}")
        for name, values in ("mean", wrap(means)), ("kappa", np.minimum(kappas, MAX_KAPPA)):
            values.flags.writeable = False
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.mean)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, VonMises)
            and np.array_equal(self.mean, other.mean)
            and np.array_equal(self.kappa, other.kappa)
        )

    @property
    def std(self) -> Real:
        """The circular standard deviation √(−2 ln(I₁/I₀)), at most that of a uniform angle."""
        large = np.maximum(self.kappa, _LARGE_KAPPA)
        with np.errstate(divide="ignore"):
            exact = -2 * np.log(scipy.special.i1e(self.kappa) / scipy.special.i0e(self.kappa))
        variance = np.where(self.kappa < _LARGE_KAPPA, exact, 1 / (large - 0.5))
        return np.minimum(np.sqrt(variance), _UNIFORM_STD)

    def interval(self, level: float = 0.95) -> tuple[Real, Real]:
        """The ends (low, high) of the central interval. They are not wrapped: low ≤ mean ≤ high."""
        if not 0 < level < 1:
            raise InputError(f"level must be between 0 and 1, such as 0.95; got {level}")
        half_width = scipy.special.ndtri((1 + level) / 2) * self.std
        broad = self.kappa < _LARGE_KAPPA
        if broad.any():
            kappa = np.maximum(self.kappa[broad], 1e-12)
            half_width[broad] = scipy.stats.vonmises.ppf((1 + level) / 2, kappa)
        return self.mean - half_width, self.mean + half_width

    def widened(self, std: float) -> "VonMises":
        """These distributions after a random step with the given standard deviation."""
        if not std:
            return self
        return VonMises(self.mean, [kappa_of(variance) for variance in self.std**2 + std**2])


def log_normaliser(kappa: ArrayLike) -> Real:
    """The log density at the mean, κ − ln(2π I₀(κ))."""
    return -np.log(2 * np.pi * scipy.special.i0e(np.asarray(kappa, float)))


def kappa_of(variance: float) -> float:
    """The κ that solves I₁(κ)/I₀(κ) = exp(−variance / 2)."""
    if variance < 1 / _LARGE_KAPPA:
        return 1 / max(variance, 1 / MAX_KAPPA) + 0.5
    target = math.exp(-variance / 2)
    if target < 1e-6:
        return 2 * target
    kappa = target * (2 - target**2) / -math.expm1(-variance)
    for _ in range(4):
        ratio = float(scipy.special.i1e(kappa) / scipy.special.i0e(kappa))
        kappa -= (ratio - target) / (1 - ratio / kappa - ratio**2)
    return kappa


def bessel_ratios(orders: Integer, kappa: float) -> Real:
    """I_m(κ)/I₀(κ) = |E exp(j·m·θ)|, by which uncertainty damps â. Shapes: (M,) → (M,)."""
    if kappa < _LARGE_KAPPA:
        # Orders past this bound give under 1e-17, and would cost most of the time at large M.
        orders = np.abs(orders)
        bound = min(int(orders.max()), int(9 * math.sqrt(kappa)) + 20)
        return np.append(
            scipy.special.ive(np.arange(bound + 1), kappa) / scipy.special.i0e(kappa), 0
        ).take(orders, mode="clip")
    squares = np.square(orders, dtype=float)
    # The quartic term is written as a divisor, so that the ratio falls at every order.
    return np.exp(squares / ((1 - 2 * kappa) - squares / (6 * kappa)))
