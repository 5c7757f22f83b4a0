"""The data along its D axes, and their joint grid. A record in time has one axis."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Real
from mvalse_dist.refinement.records.axis import Axis, Window
from mvalse_dist.refinement.records.lines import Fitted, Line

_SAMPLES_AT_ONCE = 2**20


@dataclass(frozen=True)
class Record:
    """Arrays over the samples, or over the grid, are flat. Frequencies have a last axis of D."""

    axes: tuple[Axis, ...]
    factor: Complex  # Fᵀ with F Fᴴ the covariance of a snapshot, (r, N); real if the data is
    count: float  # of snapshots
    rounding: float  # a variance under which the data holds only rounding error
    false_alarm: float
    reach: Real  # the highest frequency that a line may have, (D,)
    white: bool = False  # whether the floor is known to be flat
    band: tuple[float, float] | None = None  # to which the search of one axis is limited

    @cached_property
    def real(self) -> bool:
        return np.isrealobj(self.factor)

    @cached_property
    def in_time(self) -> bool:
        """Whether it is one long axis, as a recording is."""
        return len(self.axes) == 1 and not self.axes[0].entire

    @cached_property
    def periods(self) -> Integer:
        return np.array([axis.period for axis in self.axes])

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """Of the grid."""
        return tuple(len(axis.grid) for axis in self.axes)

    @cached_property
    def density(self) -> float:
        """The independent values to a bin."""
        return float(np.prod([axis.density for axis in self.axes]))

    @cached_property
    def modes(self) -> tuple[int, ...]:
        """Those of a line along each axis, if it is random there."""
        return (3,) * len(self.axes)

    def point(self, frequencies: Real) -> Integer:
        """The nearest points of the grid."""
        halves = np.rint(2 * frequencies).astype(int)
        return np.ravel_multi_index(tuple(np.moveaxis(halves, -1, 0)), self.sizes, mode="wrap")

    def frequencies(self, points: Integer) -> Real:
        """Of points of the grid."""
        return self.wrapped(np.stack(np.unravel_index(points, self.sizes), axis=-1) / 2)

    def wrapped(self, offsets: Real) -> Real:
        """The same frequencies, the short way round from 0."""
        return offsets - self.periods * np.rint(offsets / self.periods)

    def beyond(self, frequencies: Real) -> Real:
        """How far outside the band they lie. Shapes: (…, D) → (…)."""
        places, (low, high) = self.wrapped(frequencies)[..., 0], self.band or (-np.inf, np.inf)
        places = np.abs(places) if self.real else places
        gaps = np.abs(self.wrapped((places[..., None] - np.array(self.band or (0, 0)))[..., None]))
        return np.where((low <= places) & (places <= high), 0, gaps[..., 0].min(axis=-1))

    def with_mirrors(self, spectrum: Real) -> Real:
        """Real data has at −θ all that it has at θ."""
        return spectrum + np.roll(spectrum[::-1], 1) if self.real else spectrum

    def transform(self, values: Complex) -> Complex:
        """aᴴy / √N on the grid. Shapes: (r, N) → (r, G)."""
        values = values.reshape(-1, *(len(axis.x) for axis in self.axes))
        for axis in reversed(self.axes):
            values = np.moveaxis(axis.transform(values), -1, 1)
        return values.reshape(len(values), -1)

    def responses(
        self, windows: Sequence[Window], shapes: Real, ranks: Integer, centres: Real
    ) -> tuple[Complex, Real]:
        """As a `Window` has them, for all axes. Shapes: (K, D, 5), (D,), (K, D)."""
        return product(w.responses(shapes[:, d], ranks[d]) for d, w in enumerate(windows))

    def amended(
        self, members: Sequence[Fitted], trials: Iterable[tuple[Line, ...]]
    ) -> Iterable[tuple[Line, ...]]:
        """The trials of a group as they suit these axes."""
        return trials

    def signal(self, lines: Sequence[Fitted]) -> Complex:
        """The modes of these lines in the data, (r, N)."""
        total, step = np.zeros_like(self.factor), max(_SAMPLES_AT_ONCE // self.factor.shape[1], 1)
        for rank in 1, 3:
            alike = [each for each in lines if each.line.random == (rank > 1)]
            for some in (alike[start : start + step] for start in range(0, len(alike), step)):
                shapes = np.array([each.shapes for each in some])
                waves, _ = product(a.waveforms(shapes[:, d], rank) for d, a in enumerate(self.axes))
                weights = np.vstack([each.line.energy**0.5 * each.weights for each in some])
                part = weights.T @ waves.reshape(len(weights), -1)
                total += 2 * part.real if self.real else part
        return total


def box(offsets: Iterable[Real]) -> Real:
    """Every combination of these offsets along each axis, (n, D)."""
    mesh = np.meshgrid(*offsets, indexing="ij")
    return np.stack(mesh, axis=-1).reshape(-1, len(mesh))


def product(responses: Iterable[tuple[Complex, Real]]) -> tuple[Complex, Real]:
    """The Kronecker product of covariances V Vᴴ + diag(d), in that form again.

    It keeps the modes that lead along all axes but one. Shapes: (K, R, n) and (K, n) for each.
    """

    def outer(first: Complex, second: Complex) -> Complex:
        both = first[..., :, None] * second[..., None, :]
        return both.reshape(*both.shape[:-2], both.shape[-2] * both.shape[-1])

    def times(one: tuple[Complex, Real], other: tuple[Complex, Real]) -> tuple[Complex, Real]:
        (first, rest), (second, more) = one, other
        columns = np.hstack((outer(first, second[:, :1]), outer(first[:, :1], second[:, 1:])))
        if columns.shape[1] == 1 or rest.size == 1:
            return columns, outer(rest, more)
        left, right = np.abs(first) ** 2, np.abs(second) ** 2
        minor = outer(left[:, 1:].sum(axis=1), right[:, 1:].sum(axis=1))
        return columns, outer(rest, right.sum(axis=1) + more) + outer(left.sum(1), more) + minor

    return reduce(times, responses)
