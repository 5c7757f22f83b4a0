"""The shapes that one line may have, each with one number w for how broad it is.

A line of power 1 has the covariance G·Gᴴ. G is a(θ) times the columns that its shape gives, at
places x that run from 0 to 1 along the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from mvalse_dist.model.arrays import Complex, Real

_MOST_NODES = 32
_TAIL_TERMS = 24  # half a bin apart
_FASTEST_GROWTH = -6.0  # nepers; what grows faster is a click at the end of the record


class Shape(Protocol):
    """A family of lines. A step of 1 in w is a large one."""

    @property
    def least(self) -> float:
        """The lowest w."""

    def columns(self, breadth: float, along: Real) -> tuple[Complex, Complex]:
        """The columns for w = `breadth`, and the derivatives of their logs by w: (M, q) each."""

    def width(self, breadth: float) -> float:
        """The full width at half power, in radians over the whole record."""

    def envelope(self, breadth: float) -> complex:
        """As `Result.envelopes` has it."""


@dataclass(frozen=True)
class Modulated:
    """One waveform: exp(−α·x + jβ·(x − ½)²), with α + jβ = w·`direction`."""

    direction: complex
    least: float = -np.inf

    def columns(self, breadth: float, along: Real) -> tuple[Complex, Complex]:
        # Referred to the middle, so that the power does not depend on w to first order.
        offsets = along[:, None] - 0.5
        slopes = 1j * self.direction.imag * offsets**2 - self.direction.real * offsets
        return np.exp(breadth * slopes), slopes

    def width(self, breadth: float) -> float:
        """That of a Lorentzian for a decay, and the range of the sweep for a chirp."""
        return 2 * abs(breadth * self.direction)

    def envelope(self, breadth: float) -> complex:
        return breadth * self.direction


@dataclass(frozen=True)
class Spread:
    """Power that is spread over frequency with a standard deviation of exp(w), as a quadrature."""

    rule: Callable[[int], tuple[Real, Real]]  # nodes and weights, of any scale
    half_power: float  # the full width, in standard deviations
    likelihood: float  # that a spread line has this shape, before the data
    least = -np.inf

    def columns(self, breadth: float, along: Real) -> tuple[Complex, Complex]:
        deviation = float(np.exp(min(breadth, 5)))
        nodes, roots = _quadrature(self.rule, min(5 + int(3 * deviation), _MOST_NODES))
        slopes = np.outer(along - 0.5, 1j * deviation * nodes)
        return np.exp(slopes) * roots, slopes

    def width(self, breadth: float) -> float:
        return self.half_power * float(np.exp(breadth))

    def envelope(self, breadth: float) -> complex:
        return 0j


@dataclass(frozen=True)
class Wandering:
    """Lorentz's line, of half width exp(w). Its tails are those of any jump in level or phase."""

    least = -8.0

    def columns(self, breadth: float, along: Real) -> tuple[Complex, Complex]:
        # The Fourier series of the correlation exp(−h·|lag|), over lags of ±1.
        half, orders = float(np.exp(min(breadth, 5))), np.arange(-_TAIL_TERMS, _TAIL_TERMS + 1)
        ends, poles = (-1.0) ** orders * np.exp(-half), half**2 + (np.pi * orders) ** 2
        turn = np.exp(1j * np.pi * (along - 0.5))
        waves = np.vander(turn, len(orders), True) * turn[:, None] ** -_TAIL_TERMS
        slopes = (1 + half * ends / (1 - ends)) / 2 - half**2 / poles
        return waves * np.sqrt(half * (1 - ends) / poles), slopes[None, :]

    def width(self, breadth: float) -> float:
        return 2 * float(np.exp(breadth))

    def envelope(self, breadth: float) -> complex:
        return 0j


@cache
def _quadrature(rule: Callable[[int], tuple[Real, Real]], size: int) -> tuple[Real, Real]:
    """Nodes of variance 1, and the roots of weights that add up to 1."""
    nodes, weights = rule(size)
    weights = weights / weights.sum()
    return nodes / np.sqrt(weights @ nodes**2), np.sqrt(weights)


def _both_tails(size: int) -> tuple[Real, Real]:
    nodes, weights = np.polynomial.laguerre.laggauss(size)
    return np.r_[-nodes, nodes], np.r_[weights, weights]


PURE, DAMPED, SWEEPING = Modulated(0j), Modulated(1 + 0j, _FASTEST_GROWTH), Modulated(4j)
NORMAL = Spread(np.polynomial.hermite_e.hermegauss, np.sqrt(8 * np.log(2)), 0.45)
FLAT = Spread(np.polynomial.legendre.leggauss, np.sqrt(12), 0.45)
PEAKED = Spread(_both_tails, np.sqrt(2) * np.log(2), 0.1)  # Laplace's distribution
SPREADS = NORMAL, FLAT, PEAKED
WANDERING = Wandering()
