"""Families of correlation T(φ) between the sensors, with their derivatives.

Each parameter is scaled so that a step of 1 is a large one.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.model.envelopes import Correlation, flat, lorentzian
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.line import Line
from mvalse_dist.model.steering import steering, wrap
from mvalse_dist.model.waves import Waves
from mvalse_dist.refinement.sample import Sample

# A spectrum of order M/4 has no detail under two bins, so it cannot pass for a line.
_SENSORS_AN_ORDER = 4
_HIGHEST_ORDER = 12
_OVERSAMPLING = 4  # of the grid, for the sharp peaks of an autoregression


class Family(ABC):
    """Positive definite M × M matrices that depend smoothly on p real numbers."""

    name = "coloured"
    """What the result calls this noise; empty if its sensors are uncorrelated."""
    read_off: float = 0.0
    """How many real numbers it has taken from the data, beside its parameters."""

    @property
    def detailed(self) -> bool:
        """Whether it has many parameters."""
        return False

    @abstractmethod
    def start(self, covariance: Complex) -> Real:
        """A first φ, (p,), for a covariance that has lines in it too."""

    @abstractmethod
    def __call__(self, parameters: Real) -> tuple[Complex, Complex]:
        """T and ∂T/∂φ: (M, M) and (p, M, M)."""


@dataclass(frozen=True, eq=False)
class Known(Family):
    """One matrix, with nothing to learn."""

    matrix: Complex
    name: str = ""
    read_off: float = 0.0

    def start(self, covariance: Complex) -> Real:
        return np.zeros(0)

    def __call__(self, parameters: Real) -> tuple[Complex, Complex]:
        return self.matrix, np.zeros((0, *self.matrix.shape))


@dataclass(frozen=True, eq=False)
class _Spectral(Family):
    """Stationary noise on a grid of sensors, given by a smooth spectrum of some order."""

    geometry: Geometry
    order: int

    @property
    def detailed(self) -> bool:
        return self.order > 2

    @cached_property
    def _waves(self) -> Complex:
        """exp(−j·k·θ) for k = 1 … order, (order, G)."""
        size = len(self.geometry.grid) * _OVERSAMPLING
        return steering(np.arange(1, self.order + 1), np.arange(size) * (-2 * np.pi / size))

    @cached_property
    def _lags(self) -> Integer:
        return np.subtract.outer(self.geometry.positions, self.geometry.positions)

    def _matrices(self, spectrum: Real, log_slopes: Complex) -> tuple[Complex, Complex]:
        """`log_slopes` holds the derivatives of ln s by the real parts, plus j × by the others."""
        spectra = spectrum * np.vstack([np.ones(len(spectrum)), log_slopes.real, log_slopes.imag])
        matrices = np.fft.ifft(spectra).take(self._lags, axis=1, mode="wrap")
        return matrices[0], matrices[1:]

    def _complex(self, parameters: Real) -> Complex:
        return parameters[: self.order] + 1j * parameters[self.order :]


class Autoregressive(_Spectral):
    """s(θ) = 1 / |1 + Σ c_k·exp(−jkθ)|²: peaks and slopes over any range."""

    def start(self, covariance: Complex) -> Real:
        lags = np.fft.ifft(np.exp(rough_log_floor(self.geometry, covariance)))[: self.order + 1]
        found = scipy.linalg.solve_toeplitz((lags[:-1], lags[:-1].conj()), -lags[1:])
        return np.concatenate((found.real, found.imag))

    def __call__(self, parameters: Real) -> tuple[Complex, Complex]:
        response = 1 + self._complex(parameters) @ self._waves
        return self._matrices(np.abs(response) ** -2.0, -2 * (self._waves / response).conj())


class Cepstral(_Spectral):
    """ln s(θ) = 2·Re Σ c_k·exp(−jkθ): humps and dips alike."""

    def start(self, covariance: Complex) -> Real:
        found = np.fft.ifft(rough_log_floor(self.geometry, covariance))[1 : self.order + 1]
        return np.concatenate((found.real, found.imag))

    def __call__(self, parameters: Real) -> tuple[Complex, Complex]:
        spectrum = np.exp(2 * (self._complex(parameters) @ self._waves).real)
        return self._matrices(spectrum, 2 * self._waves.conj())


@dataclass(frozen=True, eq=False)
class Hump(Family):
    """A white floor under a hump: φ is the log of their ratio, the width, and perhaps the centre.

    Without a centre it is a diffuse field, which is alike to the left and the right.
    """

    geometry: Geometry
    correlation: Correlation
    name: str = "diffuse"
    centred: bool = True

    @cached_property
    def _lags(self) -> Real:
        lags = np.subtract.outer(self.geometry.positions, self.geometry.positions)
        return lags * (self.geometry.bin_width / 2)

    def start(self, covariance: Complex) -> Real:
        """From the step that best splits the rough floor into two levels."""
        floor, grid = rough_log_floor(self.geometry, covariance), self.geometry.grid
        centre = 0.0 if self.centred else float(np.angle(floor @ np.exp(1j * grid)))
        offsets = np.abs(wrap(grid - centre))
        outward = offsets.argsort()
        sums, inner = np.cumsum(floor[outward] - floor.mean())[:-1], np.arange(1, len(grid))
        best = int((sums**2 / (inner * inner[::-1])).argmax())
        step = sums[best] * len(grid) / (inner[best] * inner[-1 - best])
        width = offsets[outward[best]]
        if step < 0 and self.centred:  # sensors over half a wavelength apart: the ends overlap
            width = 2 * np.pi - width
        ratio = np.expm1(abs(step) + 0.01) * max(width, grid[1]) / np.pi
        unit = self.geometry.bin_width / 2
        return np.array([np.log(ratio), width / unit, centre / unit][: 3 - self.centred])

    def __call__(self, parameters: Real) -> tuple[Complex, Complex]:
        log_ratio, width, centre = np.append(parameters, 0)[:3]
        carrier = np.exp(log_ratio + 1j * centre * self._lags)
        hump, widening = (part * carrier for part in self.correlation(width, self._lags))
        slopes = np.array([hump, widening, 1j * self._lags * hump][: len(parameters)])
        return hump + np.eye(len(hump)), slopes


@dataclass(frozen=True, eq=False)
class Diffuse(Family):
    """A white floor under a field from all directions. φ is the log of their ratio, in each bin."""

    field: Real  # (…, M, M)
    name = "diffuse"

    def start(self, covariance: Complex) -> Real:
        return np.zeros((*self.field.shape[:-2], 1))

    def __call__(self, parameters: Real) -> tuple[Complex, Complex]:
        field = np.exp(parameters[..., None]) * self.field
        return field + np.eye(field.shape[-1]), field[..., None, :, :]


def _glow(sample: Sample, positions: Real) -> Known:
    """Whatever is spread over many beams, which only the nearest tenth of the pairs share."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    taper = np.exp(-((distances / np.quantile(distances[distances > 0], 0.1)) ** 2))
    return Known(sample.covariance * taper, "diffuse", float(np.sum(taper**2)))


def colours(sample: Sample) -> Iterator[list[Family]]:
    """The families that suit a layout, in groups: the cheapest to try come first."""
    manifold, rows, real = sample.manifold, sample.rows, sample.real
    if isinstance(manifold, Waves):
        yield [Diffuse(manifold.diffuse_field()[..., rows[:, None], rows])]
        if sample.factor.ndim == 2 and sample.shows_its_noise:
            yield [_glow(sample, manifold.positions[rows])]
        return
    assert isinstance(manifold, Line)
    geometry = Geometry(manifold.geometry.positions[rows])
    if not geometry.distinct or geometry.n_sensors <= _SENSORS_AN_ORDER:
        return
    highest = min(geometry.n_sensors // _SENSORS_AN_ORDER, _HIGHEST_ORDER)
    if geometry.whole:
        yield [Autoregressive(geometry, 1)]
    else:
        yield [Hump(geometry, lorentzian, "coloured", centred=real)]
    yield [Hump(geometry, flat)]
    if geometry.whole and highest > 1:
        yield [
            *(Autoregressive(geometry, p) for p in sorted({2, highest})),
            Cepstral(geometry, highest),
        ]


def rough_log_floor(geometry: Geometry, covariance: Complex) -> Real:
    """The log of Capon's spectrum on the grid, less its narrow peaks, which are the lines."""
    inverse_root = np.linalg.inv(np.linalg.cholesky(covariance)).conj().T
    capon = -np.log(np.maximum(geometry.power(inverse_root), 1e-300))
    points = 2 * round(geometry.bin_width / geometry.grid[1]) + 1
    return scipy.ndimage.grey_opening(capon, min(points, len(capon) // 4), mode="wrap")
