"""The manifolds of plane waves at any layout: a_m = exp(j·k·p_m·u), for one k or a band of them.

They differ in where u may be: on a segment, on a circle, in a disc, or on a sphere.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real

_POINTS_A_BIN = 5
_FEWEST_POINTS = 16  # across the whole manifold, however small the array is
_LARGEST_TABLE = 2**22
_ON_THE_RIM = 1 - 1e-9


@dataclass(frozen=True)
class Waves(ABC):
    """A `Manifold`. `positions` are (M, n) along the layout's own axes, and u has n entries."""

    positions: Real
    wavenumbers: Real  # (…)

    @abstractmethod
    def vectors(self, points: Real) -> Real:
        """u, (K, n)."""

    @abstractmethod
    def tangents(self, points: Real) -> Real:
        """The derivative of u by each coordinate of a step, (K, d, n)."""

    @abstractmethod
    def moved(self, points: Real, step: Real) -> Real:
        """The points after a step, kept where a source may be."""

    @property
    @abstractmethod
    def grid(self) -> Real:
        """G points, several to a bin."""

    @property
    @abstractmethod
    def grid_size(self) -> float:
        """About G, which can be asked where the grid itself would not fit in memory."""

    @property
    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """The length (of a surface, half the rim) and the area of the search."""

    @property
    def n_sensors(self) -> int:
        return len(self.positions)

    @property
    def n_shapes(self) -> int:
        return 1

    def nearness(self, shapes: Real) -> Real:
        """1 / the distance of each source, which stays outside the array, (K,)."""
        return np.tanh(shapes[:, 0] / 5) / (np.linalg.norm(self.positions, axis=1).max() * 1.1)

    def bend(self, points: Real, shapes: Real) -> Complex:
        """A spherical front, over a plane one."""
        along, nearness = self.positions @ self.vectors(points).T, self.nearness(shapes)
        squares = nearness * np.vecdot(self.positions, self.positions)[:, None] - 2 * along
        distances = np.sqrt(1 + nearness * squares)
        detours = squares / (1 + distances) + along
        return np.exp(-1j * self.wavenumbers[..., None, None] * detours) / distances

    @cached_property
    def bin_width(self) -> float:
        return 1 / float(self.sharpness.max())

    @cached_property
    def sharpness(self) -> Real:
        """The bins in a unit of u along each axis, (n,). No bin is wider than all there is."""
        return np.sqrt(12 * self._turning**2 + np.pi**2) / (2 * np.pi)

    def steering(self, points: Real) -> Complex:
        return np.exp(1j * (self._phases @ self.vectors(points).T))

    def slopes(self, points: Real, steering: Complex) -> Complex:
        tangents = self.tangents(points)
        turns = self._phases @ tangents.reshape(-1, tangents.shape[-1]).T
        return 1j * turns * steering.repeat(tangents.shape[1], axis=-1)

    def diffuse_field(self) -> Real:
        """The correlation of waves that come from all directions in space alike, (…, M, M)."""
        distances = np.linalg.norm(self.positions[:, None] - self.positions, axis=-1)
        return np.sinc(self.wavenumbers[..., None, None] * distances / np.pi)

    def power(self, columns: Complex) -> Real:
        if self._table is None:
            return self.power_towards(self.vectors(self.grid), columns)
        return _beam_power(columns, self._table)

    def power_towards(self, vectors: Real, columns: Complex) -> Real:
        """‖aᴴX‖² for any number of u, (G, n), in single precision, whose sines are fast."""
        step = max(_LARGEST_TABLE // (self.wavenumbers.size * self.n_sensors), 1)
        single, parts = columns.astype(np.complex64), []
        for start in range(0, len(vectors), step):
            phases = self._phases.astype(np.float32) @ -vectors[start : start + step].T.astype("f4")
            table = np.empty(phases.shape, np.complex64)
            table.real, table.imag = np.cos(phases), np.sin(phases)
            parts.append(_beam_power(single, table))
        return np.concatenate(parts, axis=-1, dtype=float)

    def gaps(self, first: Real, second: Real) -> Real:
        apart = (self.vectors(first)[:, None] - self.vectors(second)) * self.sharpness
        return np.sqrt(np.vecdot(apart, apart))

    def near(self, points: Real, bins: float) -> Mask:
        return self.gaps(self.grid, points).min(axis=1, initial=np.inf) <= bins

    def tidy(self, points: Real, closest: float, paired: bool) -> Real:
        return points[~np.tril(self.gaps(points, points) < closest, -1).any(axis=1)]

    @cached_property
    def _phases(self) -> Real:
        return self.wavenumbers[..., None, None] * self.positions

    @cached_property
    def _turning(self) -> Real:
        """How fast the unit steering vector turns with each entry of u, in the mean over bins."""
        return self.positions.std(axis=0) * np.sqrt(np.mean(self.wavenumbers**2))

    @cached_property
    def _density(self) -> Real:
        """The points of the grid in a unit of u along each axis, (n,)."""
        return np.maximum(_POINTS_A_BIN * self.sharpness, _FEWEST_POINTS / 2)

    @cached_property
    def _table(self) -> Complex | None:
        """The conjugate of A on the grid, unless it is too large to keep."""
        if len(self.grid) * self.wavenumbers.size * self.n_sensors > _LARGEST_TABLE:
            return None
        return self.steering(self.grid).conj()


class Segment(Waves):
    """For sensors along a line. A point is the cosine of the angle from it."""

    def vectors(self, points: Real) -> Real:
        return points[:, None]

    def tangents(self, points: Real) -> Real:
        return np.ones((len(points), 1, 1))

    def moved(self, points: Real, step: Real) -> Real:
        return np.clip(points + step, -1, 1)

    @cached_property
    def grid(self) -> Real:
        return np.linspace(-1, 1, int(self.grid_size))

    @property
    def grid_size(self) -> float:
        return 4 * float(self._density[0]) + 1

    @property
    def extent(self) -> tuple[float, float]:
        return 2 * float(self._turning[0]), 0.0


@dataclass(frozen=True)
class Circle(Waves):
    """For a known elevation. A point is an angle φ, and u = (cos φ, sin φ, 1)·`frame`."""

    frame: Real  # (3, n)

    def vectors(self, points: Real) -> Real:
        return np.cos(points[:, None] - [0, np.pi / 2]) @ self.frame[:2] + self.frame[2]

    def tangents(self, points: Real) -> Real:
        return -np.sin(points[:, None, None] - [0, np.pi / 2]) @ self.frame[:2]

    def moved(self, points: Real, step: Real) -> Real:
        return points + step

    @cached_property
    def grid(self) -> Real:
        return np.linspace(-np.pi, np.pi, int(self.grid_size), endpoint=False)

    @property
    def grid_size(self) -> float:
        return 4 * np.pi * float(self._density.max())

    @cached_property
    def extent(self) -> tuple[float, float]:
        speeds = np.linalg.norm(self.tangents(self.grid) * self._turning, axis=-1)
        return 2 * np.pi * float(speeds.mean()), 0.0


class Disc(Waves):
    """For sensors in a plane, which see only the part of u that lies in it: |u| ≤ 1.

    A point is u in bins, so that steps of one length suit a layout that is long and narrow.
    """

    bin_width = 1.0

    def vectors(self, points: Real) -> Real:
        return points / self.sharpness

    def tangents(self, points: Real) -> Real:
        return np.broadcast_to(np.diag(1 / self.sharpness), (len(points), 2, 2))

    def moved(self, points: Real, step: Real) -> Real:
        points = points + step
        return points / np.maximum(np.linalg.norm(self.vectors(points), axis=1, keepdims=True), 1)

    def outward(self, points: Real) -> Real:
        normals = points / self.sharpness**2
        on_rim = np.linalg.norm(self.vectors(points), axis=1, keepdims=True) > _ON_THE_RIM
        return on_rim * normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)

    @cached_property
    def grid(self) -> Real:
        axes = (np.linspace(-1, 1, 2 * int(density) + 1) for density in self._density)
        square = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        angles = np.linspace(0, 2 * np.pi, int(2 * np.pi * self._density.max()), endpoint=False)
        rim = np.stack((np.cos(angles), np.sin(angles)), axis=-1)
        inside = np.linalg.norm(square, axis=1) < 1 - 0.25 / self._density.max()
        return np.concatenate((square[inside], rim)) * self.sharpness

    @property
    def grid_size(self) -> float:
        return np.pi * float(self._density.prod() + 2 * self._density.max())

    @cached_property
    def extent(self) -> tuple[float, float]:
        turning = self._turning
        return np.pi * float(np.sqrt(np.mean(turning**2))), np.pi * float(turning.prod())


class Sphere(Waves):
    """For sensors in space. A point is a longitude and a latitude; a step goes east and north."""

    def vectors(self, points: Real) -> Real:
        longitude, latitude = points.T
        across = np.cos(latitude)
        return np.stack(
            (across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)), axis=-1
        )

    def tangents(self, points: Real) -> Real:
        east = self.vectors(points * [1, 0] + [np.pi / 2, 0])
        return np.stack((east, self.vectors(points + np.array([0, np.pi / 2]))), axis=1)

    def moved(self, points: Real, step: Real) -> Real:
        x, y, z = (self.vectors(points) + (step[:, None] @ self.tangents(points))[:, 0]).T
        return np.stack((np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))), axis=-1)

    def outward(self, points: Real) -> Real:
        return np.zeros_like(points)

    @cached_property
    def grid(self) -> Real:
        """Fibonacci's lattice, which is nearly even."""
        steps = np.arange(int(self.grid_size)) + 0.5
        longitudes = steps * np.pi * (3 - 5**0.5) % (2 * np.pi)
        return np.stack((longitudes, np.arcsin(1 - 2 * steps / len(steps))), axis=-1)

    @property
    def grid_size(self) -> float:
        return 4 * np.pi * float(self._density.max()) ** 2

    @cached_property
    def extent(self) -> tuple[float, float]:
        # Thomsen's formula for the area of an ellipsoid, which is right within about 1%.
        products = self._turning * np.roll(self._turning, 1)
        return 0.0, 4 * np.pi * float(np.mean(products**1.6) ** (1 / 1.6))


def _beam_power(columns: Complex, table: Complex) -> Real:
    beams = (columns.mT @ table).view(table.real.dtype)
    squares = np.einsum("...ng,...ng->...g", beams, beams)
    return squares[..., ::2] + squares[..., 1::2]
