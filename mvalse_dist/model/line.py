"""The manifold of a line array or a record: a(θ)_m = exp(j·m·θ), for whole or real m."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.model.envelopes import modulation
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.steering import distance, steering, wrap

_FINER_ORDERS = (1j, 3), (1, 2), (1j, 4), (1, 3), (1j, 5)  # of the phase (j) or the amplitude


@dataclass(frozen=True)
class Line:
    """A `Manifold` whose points are the frequencies within ±`reach`."""

    geometry: Geometry
    reach: float = np.pi

    @cached_property
    def closed(self) -> bool:
        """Whether the frequencies go round a whole circle."""
        return self.geometry.whole and self.reach >= np.pi

    @property
    def n_sensors(self) -> int:
        return self.geometry.n_sensors

    @property
    def bin_width(self) -> float:
        return self.geometry.bin_width

    @cached_property
    def grid(self) -> Real:
        return self.geometry.grid if self.closed else wrap(self.geometry.grid)[self._within]

    @cached_property
    def extent(self) -> tuple[float, float]:
        return 2 * self.reach * self.geometry.spread**0.5, 0.0

    @property
    def n_shapes(self) -> int:
        return 2 + len(_FINER_ORDERS)

    def envelopes(self, shapes: Real) -> Complex:
        """α + jβ, as `modulation` takes them: a step of 1 is a neper, or a radian, at each end."""
        return shapes[:, :2] @ np.array([2, 4j])

    def bend(self, points: Real, shapes: Real) -> Complex:
        """A decay and a sweep; and finer terms, since no real front is quite a parabola."""
        positions = self.geometry.positions
        return modulation(positions, self.envelopes(shapes)) * np.exp(self._finer @ shapes[:, 2:].T)

    @cached_property
    def _finer(self) -> Complex:
        places = self.geometry.positions - self.geometry.positions.min()
        polynomials = np.polynomial.legendre.legvander(2 * places / places.max() - 1, 5)
        return np.transpose([turn * polynomials[:, order] for turn, order in _FINER_ORDERS])

    def steering(self, points: Real) -> Complex:
        return steering(self.geometry.positions, points)

    def slopes(self, points: Real, steering: Complex) -> Complex:
        return self._turns * steering

    def power(self, columns: Complex) -> Real:
        power = self.geometry.power(columns)
        return power if self.closed else power[self._within]

    def gaps(self, first: Real, second: Real) -> Real:
        if self.geometry.whole:
            return distance(first[:, None], second) / self.bin_width
        return np.abs(first[:, None] - second) / self.bin_width

    def near(self, points: Real, bins: float) -> Mask:
        spacing = self.geometry.grid[1]
        reach = int(bins * self.bin_width / spacing + 0.5)
        places = np.rint(points / spacing).astype(int)[:, None] + np.arange(-reach, reach + 1)
        mask = np.zeros(len(self.geometry.grid), bool)
        mask[places % len(mask)] = True
        return mask if self.closed else mask[self._within]

    def moved(self, points: Real, step: Real) -> Real:
        return points + step if self.closed else np.clip(points + step, -self._edge, self._edge)

    def tidy(self, points: Real, closest: float, paired: bool) -> Real:
        closest *= self.bin_width
        points = self.moved(wrap(points), np.zeros(()))
        if paired:
            folded = np.abs(points)
            folded[folded < closest / 2] = 0
            if self.closed:
                folded[folded > np.pi - closest / 2] = np.pi
            folded = _merged(np.sort(folded), closest)
            return np.unique(wrap(np.concatenate((-folded, folded))))
        merged = _merged(np.sort(points), closest)
        wraps_round = len(merged) > 1 and merged[0] + 2 * np.pi - merged[-1] < closest
        return merged[:-1] if wraps_round and self.closed else merged

    @cached_property
    def _turns(self) -> Complex:
        return 1j * self.geometry.positions[:, None]

    @cached_property
    def _edge(self) -> float:
        return min(self.reach, float(np.nextafter(np.pi, 0)))

    @cached_property
    def _within(self) -> Mask:
        return np.abs(wrap(self.geometry.grid)) <= max(self._edge, self.geometry.grid[1])


def _merged(ascending: Real, closest: float) -> Real:
    """The mean of each run of values that are closer than `closest`."""
    run = np.cumsum(np.diff(ascending, prepend=-np.inf) >= closest) - 1
    return np.bincount(run, ascending) / np.bincount(run)
