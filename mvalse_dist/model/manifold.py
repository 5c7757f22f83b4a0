"""What the likelihood, the test and the search need to know of an array or a record."""

from typing import Protocol, runtime_checkable

from mvalse_dist.model.arrays import Complex, Mask, Real


class Manifold(Protocol):
    """The steering vectors of all the places where a line may be.

    K `points` are (K,) where one number places a line, else (K, d). Over a band, every array of
    sensors gains a leading axis for the bins, written … here.
    """

    @property
    def n_sensors(self) -> int:
        """M."""

    @property
    def grid(self) -> Real:
        """G points, several to a bin, from which any line can be reached."""

    @property
    def bin_width(self) -> float:
        """The resolution of a beamformer, in the units of a point."""

    @property
    def extent(self) -> tuple[float, float]:
        """The length (of a surface, half the rim) and the area of the search.

        Both are measured by how far the unit steering vector turns.
        """

    def steering(self, points: Real) -> Complex:
        """A, with entries of size 1: (…, M, K)."""

    def slopes(self, points: Real, steering: Complex) -> Complex:
        """The derivative of each column of A by each of its coordinates: (…, M, K·d)."""

    @property
    def n_shapes(self) -> int:
        """How many numbers bend a line away from a plane wave."""

    def bend(self, points: Real, shapes: Real) -> Complex:
        """The factor that shapes, (K, n_shapes), put on A. A step of 1 in one is a large step."""

    def power(self, columns: Complex) -> Real:
        """‖aᴴX‖² on the grid. Shapes: (…, M, n) → (…, G)."""

    def gaps(self, first: Real, second: Real) -> Real:
        """The distances between two sets of points, in bins: (K, K′)."""

    def near(self, points: Real, bins: float) -> Mask:
        """The part of the grid within so many bins of any of the points: (G,)."""

    def moved(self, points: Real, step: Real) -> Real:
        """The points after a step, kept where a line may be."""

    def tidy(self, points: Real, closest: float, paired: bool) -> Real:
        """The points, with those under `closest` bins apart merged; `paired` adds their mirrors."""


@runtime_checkable
class Surface(Protocol):
    """A manifold of two dimensions, along whose rim a line can slide."""

    def outward(self, points: Real) -> Real:
        """The unit step that leaves the manifold, at each point on its rim, and else 0: (K, 2)."""
