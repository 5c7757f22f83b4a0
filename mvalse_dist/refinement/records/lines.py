"""The lines of a record, as the search holds them. `model.shape` explains their numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Mask, Real
from mvalse_dist.model.shape import full_width


class Shape(NamedTuple):
    """Along one axis. All but the frequency are zero, and then not fitted, unless they pay."""

    frequency: float
    decay: float = 0.0
    sweep: float = 0.0
    wander: float = 0.0
    spread: float = 0.0


class Line(NamedTuple):
    """A pinned line stays at 0 or π, as an offset or a trend does. A known one was given."""

    energy: float  # its mean power, times the number of samples
    shapes: tuple[Shape, ...]
    pinned: bool = False
    known: bool = False

    @property
    def random(self) -> bool:
        """Whether it loses its coherence along any axis."""
        return any(shape.wander or shape.spread for shape in self.shapes)

    def along(self, axis: int, shape: Shape) -> "Line":
        """The line with another shape along one axis."""
        return self._replace(shapes=(*self.shapes[:axis], shape, *self.shapes[axis + 1 :]))


def pure(energy: float, frequencies: Real) -> Line:
    """A line without a shape."""
    return Line(float(energy), tuple(map(Shape, frequencies.tolist())))


def table(sets: Sequence[Sequence[Line]], n_axes: int) -> tuple[Real, Mask]:
    """A row for each line, of its energy and its shapes, (P, J, 1 + 5D); and which are pinned."""
    rows = np.zeros((len(sets), max(1, *map(len, sets)), 2 + 5 * n_axes))
    for row, lines in zip(rows, sets, strict=True):
        for k, line in enumerate(lines):
            row[k] = sum(line.shapes, (line.pinned, line.energy))
    return rows[..., 1:], rows[..., 0] > 0


def shapes_of(rows: Real) -> Real:
    """A view of the shapes in such rows. (…, 1 + 5D) → (…, D, 5)."""
    return rows[..., 1:].reshape(*rows.shape[:-1], rows.shape[-1] // 5, 5)


@dataclass(eq=False)
class Fitted:
    """A line, with what its patch has shown of it."""

    line: Line
    weights: Complex  # of its modes, in units of its amplitude, (R, r)
    variances: Real  # of the numbers in its shapes; of the logs of wander and spread, (D, 5)
    skirt: tuple[Integer, Real]  # points of the grid, and the noise that it leaves at them
    times: float  # the noise of its patch, over the floor
    fresh: bool = True  # whether other shapes are still to be tried
    due: bool = True  # whether it is to be fitted again
    floor: float = 1.0  # under it
    misfit: float = 0.0  # of the residual around it, in standard deviations
    rested: tuple[float, float] | None = None  # those two, when it came to rest
    borne: float = 0.0  # the misfit when no other shape did better

    @property
    def in_doubt(self) -> bool:
        """Whether to try other shapes. A pure line that leaves noise is done."""
        worse = self.misfit > 1 + 1.5 * max(self.borne, 0)
        return self.due and (worse or (self.fresh and bool(self.widths.any())))

    @cached_property
    def shapes(self) -> Real:
        """(D, 5)."""
        return np.array(self.line.shapes)

    @cached_property
    def widths(self) -> Real:
        """In bins, (D,)."""
        return full_width(self.shapes)
