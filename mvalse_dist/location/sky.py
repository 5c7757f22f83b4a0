"""The directions that a layout can tell apart, and how they lie in the user's coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.model.waves import Circle, Disc, Segment, Sphere, Waves

_FLAT = 0.01  # radians: a layout is flat along an axis that adds less phase, as an rms
_LEVEL = 1e-6  # a component of a unit vector that counts as 0
_MOST_SCANNED = 2**24  # points of the grid, times bins
_SIGMAS = 1.959964  # an interval that is honest at 95% is what `std` is taken from
# Sound in cold air, and most surface waves, are faster than this.
_SLOWEST = 250.0
_FEWEST_BINS, _MOST_BINS = 2, 16  # from the middle of the slownesses to their rim
_PIXELS_A_BIN = 3
_DRAWN_BINS = 32  # more of the band would only slow the picture


@dataclass(frozen=True)
class Sky:
    """A manifold, and the unit vectors (n, 3) of its axes. Missing ones complete them to three."""

    manifold: Waves
    axes: Real  # (3, 3); the first n are the manifold's
    elevation: float | None = None  # in degrees, where the user gave it
    slowest: float | None = None  # where speeds are sought, that on the rim of the disc

    @cached_property
    def rank(self) -> int:
        """The dimensions of the layout."""
        return self.manifold.positions.shape[1]

    @cached_property
    def blind(self) -> tuple[bool, bool]:
        """Whether nothing can be said of the azimuth, and of the elevation."""
        if self.rank > 1 or self.elevation is not None:
            return False, self.slowest is not None
        rise = abs(self.axes[0, 2])
        return rise > 1 - _LEVEL, rise < _LEVEL

    def coordinates(self, points: Real) -> Real:
        """The azimuth and the elevation in degrees, and the slowness over the rim's, (3, K)."""
        seen = self.manifold.vectors(points)
        length = np.linalg.norm(seen, axis=1)
        vectors = seen @ self.axes[: self.rank]
        if isinstance(self.manifold, Circle):
            vectors = np.stack((np.cos(points), np.sin(points), 0 * points), axis=1)
        elif self.rank < 3:
            vectors += np.outer(np.sqrt(np.maximum(1 - length**2, 0)), self.axes[self.rank])
        x, y, z = vectors.T
        # The second remainder is for a tiny negative angle, which the first rounds to 360.
        azimuth = np.degrees(np.arctan2(y, x)) % 360 % 360
        elevation = np.degrees(np.arctan2(z, np.hypot(x, y))) + (self.elevation or 0)
        return np.array([azimuth, elevation, length])

    def deviations(self, points: Real, covariance: Real) -> Real:
        """The standard deviations of `coordinates`, from how far they go on a 95% ellipse.

        Unlike derivatives, that stays finite and honest at the horizon and the zenith.
        """
        turn = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        circle = np.array([np.cos(turn), np.sin(turn)] if points.ndim > 1 else [[1, -1]])
        size, deviations = len(circle), np.zeros((3, len(points)))
        for index, centre in enumerate(self.coordinates(points).T):
            own = slice(index * size, (index + 1) * size)
            values, vectors = np.linalg.eigh(covariance[own, own])
            lengths = np.minimum(_SIGMAS * np.abs(values) ** 0.5, 1e3)
            steps = (
                vectors * (lengths if points.ndim > 1 else np.minimum(lengths, np.pi))
            ) @ circle
            start = points[[index]].repeat(circle.shape[1], axis=0)
            edge = self.coordinates(self.manifold.moved(start, steps.T.reshape(start.shape)))
            apart = edge - centre[:, None]
            apart[0] = (apart[0] + 180) % 360 - 180
            deviations[:, index] = np.abs(apart).max(axis=1) / _SIGMAS
        return deviations

    def beam(self, factor: Complex) -> tuple[Real, Real, Real]:
        """Azimuths, elevations or slownesses, and the share of the power that a beam there gets."""
        sharpness = _PIXELS_A_BIN * float(self.manifold.sharpness.max())
        count = int(np.clip(sharpness * np.pi / 2, 18, 90))
        azimuths, radial = np.linspace(0, 360, 4 * count + 1), np.linspace(0, 90, count + 1)
        if self.elevation is not None or (self.rank == 1 and self.blind[1]):
            azimuths, radial = np.linspace(0, 360, 721), np.array([self.elevation or 0.0])
        elif self.rank != 2 or self.axes[2, 2] < np.cos(np.radians(5)):
            radial = np.linspace(-90, 90, 2 * count + 1)
        around, up = np.radians(np.meshgrid(azimuths, radial)).reshape(2, -1)
        across = np.cos(up) if self.slowest is None else up / (np.pi / 2)
        vectors = np.stack((across * np.cos(around), across * np.sin(around), np.sin(up)), axis=1)
        if self.rank == 1 and self.elevation is not None:
            vectors /= across[0]  # the wavenumbers have that factor
        manifold = self.manifold
        if factor.ndim > 2:
            some = slice(None, None, -(-len(factor) // _DRAWN_BINS))
            manifold = replace(manifold, wavenumbers=manifold.wavenumbers[some])
            factor = factor[some]
        power = manifold.power_towards(vectors @ self.axes[: self.rank].T, factor)
        share = power.reshape(-1, len(radial), len(azimuths)).mean(axis=0) / factor.shape[-2] ** 2
        return azimuths, radial if self.slowest is None else radial / 90 / self.slowest, share

    def limits(self) -> Iterator[str]:
        """What this layout cannot tell, whatever the data."""
        side = np.round(self.axes[min(self.rank, 2)], 2) + 0.0
        if self.slowest is not None:
            yield f"Apparent speeds were sought from {self.slowest:.3g} m/s up, in the xy plane."
        elif self.rank == 1 and self.blind[0]:
            yield "A vertical line of sensors tells only the elevation."
        elif self.rank == 1 and (self.blind[1] or self.elevation is not None):
            first = round(float(np.degrees(np.arctan2(self.axes[0, 1], self.axes[0, 0]))))
            yield (
                "A line of sensors cannot tell front from back, nor the elevation: azimuths are "
                f"given from {first % 360}° to {(first + 180) % 360}°, for sources at "
                f"{self.elevation or 0:g}° of elevation."
            )
        elif self.rank == 1:
            yield (
                "A line of sensors tells only the angle from itself: each source may be anywhere "
                "on the cone about the line that holds the direction given."
            )
        elif self.rank == 2 and self.elevation is None:
            if side[2] == 1:
                yield "A flat array cannot tell above from below; sources are taken to be above."
            else:
                yield (
                    "A flat array cannot tell front from back; sources are taken to be on the "
                    f"side of ({', '.join(f'{part:g}' for part in side)})."
                )


def sky_of(positions: Real, wavenumbers: Real, elevation: float | None) -> Sky:
    """The sky of waves whose speed is known."""
    centred = positions - positions.mean(axis=0)
    axes, spreads = _principal_axes(centred)
    rank = int((spreads > min(_FLAT / wavenumbers.max(), spreads[0] / 10)).sum())
    if rank == 1 and abs(axes[0, 2]) < 1 - _LEVEL:
        side = np.cross([0, 0, 1], axes[0])
        axes[1] = side / np.linalg.norm(side)
    own = centred @ axes[:rank].T
    manifold: Waves
    if elevation is None:
        manifold = (Segment, Disc, Sphere)[rank - 1](own, wavenumbers)
    elif rank == 1:
        if abs(axes[0, 2]) > _LEVEL:
            raise InputError("elevation does not go with a line of sensors that is not level")
        manifold = Segment(own, wavenumbers * np.cos(np.radians(elevation)))
    else:
        rise = np.radians(elevation)
        frame = axes[:rank].T * [[np.cos(rise)], [np.cos(rise)], [np.sin(rise)]]
        manifold = Circle(own, wavenumbers, frame)
    return Sky(_scannable(manifold), axes, elevation)


def sky_of_speeds(positions: Real, frequencies: Real, slowest: float) -> Sky:
    """The sky of waves that cross the xy plane at any speed from `slowest` up."""
    level = (positions - positions.mean(axis=0)) * [1, 1, 0]
    axes, _ = _principal_axes(level)
    manifold = Disc(level @ axes[:2].T, 2 * np.pi * frequencies / slowest)
    return Sky(_scannable(manifold), axes, slowest=slowest)


def default_slowest(positions: Real, band: tuple[float, float]) -> float:
    """The least speed to seek. A very small array looks further, and a very large one less far."""
    spreads = _principal_axes((positions - positions.mean(axis=0)) * [1, 1, 0])[1]
    bins = np.sqrt(12) * spreads[0] * np.hypot(*band) / np.sqrt(2)  # at 1 m/s
    return float(f"{np.clip(_SLOWEST, bins / _MOST_BINS, bins / _FEWEST_BINS):.2g}")


def check_spans_a_plane(positions: Real) -> None:
    """Refuse to seek speeds with sensors that lie along a line, as seen from above."""
    spreads = _principal_axes((positions - positions.mean(axis=0)) * [1, 1, 0])[1]
    if spreads[1] <= 1e-3 * spreads[0]:
        raise InputError(
            "sensors along a line cannot tell the speed from the direction; give speed (--speed), "
            "such as 343 for sound in air"
        )


def aperture(positions: Real) -> float:
    """The largest distance between two sensors."""
    return float(scipy.spatial.distance.pdist(positions).max())


def _principal_axes(centred: Real) -> tuple[Real, Real]:
    """The axes of a layout, longest first, and the rms of the positions along each.

    The first points towards +x, and the last upwards, as far as they can.
    """
    _, singular, axes = np.linalg.svd(np.vstack((centred, np.zeros((3, 3)))), full_matrices=False)
    for axis, preferred in zip(axes, ([0, 1, 2], [2, 1, 0], [2, 1, 0]), strict=True):
        # A wall that leans by a degree still has a front.
        axis *= np.sign(next(part for part in axis[preferred] if abs(part) > 0.05))
    return axes, singular / np.sqrt(len(centred))


def _scannable(manifold: Waves) -> Waves:
    if manifold.grid_size * manifold.wavenumbers.size > _MOST_SCANNED:
        size = aperture(manifold.positions)
        raise InputError(
            f"the array is {size:.3g} m across, which is "
            f"{size * manifold.wavenumbers.max() / (2 * np.pi):,.0f} wavelengths: too many "
            "directions to scan. Check that positions are in metres, or give a lower band or an "
            "elevation"
        )
    return manifold
