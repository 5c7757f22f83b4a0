"""Heuristic 2: the von Mises distribution that stands for q(θ) ∝ p(θ)·exp(Re ηᴴa(θ))."""

import math
from typing import NamedTuple

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.steering import steering
from mvalse_dist.model.von_mises import bessel_ratios, kappa_of

_MAX_NEWTON_STEPS = 20
_LARGEST_TABLE = 2**13  # up to here, a product with a table beats the cost of calling an FFT


class Mode(NamedTuple):
    """The peak of ln q(θ), and −1/f″ there."""

    mean: float
    variance: float

    @property
    def kappa(self) -> float:
        """The concentration with that curvature."""
        return kappa_of(self.variance)


class ModeFinder:
    """Maximises f(θ) = κ₀·cos(θ − μ₀) + Re Σ_m η_m*·exp(j·m·θ) for fixed orders m.

    An oversampled FFT finds the highest peak, and Newton's method its top.
    """

    def __init__(self, orders: Integer, grid: Real) -> None:
        self._grid = grid
        self._slots = orders % len(grid)
        self._turn = -1j * orders
        self._derivatives = np.array([self._turn, self._turn**2, self._turn**3])
        small = len(orders) * len(grid) <= _LARGEST_TABLE
        self._table = steering(grid, orders).view(float) if small else None

    def likelihood(self, eta: Complex, frequencies: Real) -> Real:
        """Re ηᴴa(θ) at each of the frequencies."""
        return (np.exp(np.multiply.outer(frequencies, self._turn)) @ eta).real

    def __call__(self, eta: Complex, prior_mean: float = 0.0, prior_kappa: float = 0.0) -> Mode:
        """The mode for one η, of the shape of the orders."""
        heights = self._on_grid(eta)
        if prior_kappa:
            heights = heights - 2 * prior_kappa * np.sin((self._grid - prior_mean) / 2) ** 2
        spacing = float(self._grid[1])
        theta = int(heights.argmax()) * spacing
        if prior_kappa and abs(offset := math.remainder(prior_mean - theta, math.tau)) < spacing:
            theta += offset  # a prior can be too narrow for Newton's last error not to count

        terms = self._derivatives * eta
        for _ in range(_MAX_NEWTON_STEPS):
            slope, curvature, third = terms.dot(np.exp(self._turn * theta)).real.tolist()
            pull = prior_kappa * math.sin(theta - prior_mean)
            slope, third = slope - pull, third + pull
            curvature -= prior_kappa * math.cos(theta - prior_mean)
            if curvature >= 0:  # no peak: η is zero, or nearly
                return Mode(theta, math.inf)
            step = -slope / curvature
            # Halley's correction makes the error cubic, which saves a step.
            step /= max(1 + step * third / (2 * curvature), 0.5)
            theta += max(-spacing, min(step, spacing))
            if abs(step) < 1e-2 * spacing:
                break
        return Mode(theta, -1 / curvature)

    def _on_grid(self, eta: Complex) -> Real:
        if self._table is not None:
            return self._table.dot(np.ascontiguousarray(eta).view(float))
        padded = np.zeros(len(self._grid), complex)
        padded[self._slots] = eta
        return np.fft.fft(padded).real


def expected_steering(positions: Integer, mean: float, kappa: float) -> Complex:
    """â = E a(θ) under a von Mises distribution. Shapes: (M,) → (M,)."""
    return np.exp((1j * mean) * positions) * bessel_ratios(positions, kappa)
