"""How well some lines explain a split sample, and which way they should move.

Eigenvector i is A·b_i plus an error of variance v_i in each dimension, which is that of sampling
unless a larger one pays. The rest is CN(0, A P Aᴴ + ν·I), whose best P and ν have a closed form:
of its eigenvalues within the span of A, those above ν are kept, and ν is the mean of all else.

Over a band, each bin has its own b, v, P and ν. Shapes with … have an axis for the bins.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer, Mask, Real
from mvalse_dist.refinement.arrays.split import Split
from mvalse_dist.refinement.noise.evenness import LOUD_PRICE, PART_PRICE, direction_costs
from mvalse_dist.refinement.sample import adjoint, row_energies


class Places(NamedTuple):
    """K points of the manifold, and their shapes. Those that are not `free` are 0."""

    points: Real
    shapes: Real  # (K, n)
    free: Mask  # (K, n)

    def only(self, kept: Mask | Integer) -> "Places":
        """Some of the lines."""
        return Places(self.points[kept], self.shapes[kept], self.free[kept])

    def plus(self, points: Real) -> "Places":
        """With pure lines at these points."""
        pure = np.zeros((len(points), self.shapes.shape[1]))
        return Places(
            np.concatenate((self.points, points)),
            np.vstack((self.shapes, pure)),
            np.vstack((self.free, pure > 0)),
        )


def nowhere(split: Split) -> Places:
    """No line."""
    manifold = split.sample.manifold
    shapes = np.zeros((0, manifold.n_shapes))
    return Places(manifold.grid[:0], shapes, shapes > 0)


class Lines:
    """The best model of a split sample that has lines at these places."""

    def __init__(self, split: Split, places: Places) -> None:
        self.split, self.places, self.points = split, places, places.points
        self.order, size = len(places.points), split.sample.n_sensors
        self.dimensions = places.points.shape[1] if places.points.ndim > 1 else 1
        self.free_dimensions = size - self.order
        manifold = split.sample.manifold
        self._plane = self._bent = manifold.steering(self.points)
        if places.free.any():
            self._bent = self._plane * manifold.bend(self.points, places.shapes)
        self.steering = split.seen(self._bent)
        self.basis, self._triangle = np.linalg.qr(self.steering)

        self._along = adjoint(self.basis) @ split.directions
        self.errors = split.directions - self.basis @ self._along  # P⊥U
        self.misses = row_energies(self.errors.mT)

        inside = adjoint(self.basis) @ split.rest
        self.residual = split.rest - self.basis @ inside  # P⊥F
        outside = row_energies(self.residual).sum(axis=-1)
        self.level = outside / self.free_dimensions + split.rounding
        self._left, singular, self._right = np.linalg.svd(inside, full_matrices=False)
        values = singular**2 + split.rounding[..., None]
        others = size - values.shape[-1]
        self.noise = _mean_of_the_rest(values, outside + others * split.rounding, others)
        self.excess = np.maximum(values / self.noise[..., None] - 1, 0)
        logs = np.log1p(self.excess).sum() + size * np.log(self.noise).sum()
        self.rest_cost = split.worth * float(logs)

    @cached_property
    def error_dimensions(self) -> float:
        """Those that each eigenvector has left, after the coordinates have taken their share."""
        rank = max(float(self.split.evenness.rank.sum()), 1)
        return max(self.free_dimensions - len(self.owners) / (2 * rank), 0.5)

    @cached_property
    def _scatter(self) -> Real:
        split, dimensions = self.split, self.error_dimensions
        ratios = np.maximum(self.misses / (dimensions * split.sampling), 1)
        pays = dimensions * (ratios - 1 - np.log(ratios)) > PART_PRICE
        return np.minimum(split.sampling * np.where(pays, ratios, 1), 1 / split.sample.n_sensors)

    @cached_property
    def _direction_costs(self) -> tuple[Real, Real]:
        """Of each eigenvector as a sum of the lines, but for its weights; and as a random one."""
        split, size, count = self.split, self.split.sample.n_sensors, self.split.sample.n_snapshots
        own = direction_costs(split.heights, self._scatter, size, count) + np.log(size) + 1
        own += PART_PRICE / split.sample.n_bins * (self._scatter > split.sampling)
        random = direction_costs(split.heights, 1 / size, size, count) + size
        return own + self.misses / self._scatter, random

    @cached_property
    def stray(self) -> Mask:
        """The eigenvectors that are better taken as random directions, (…, R)."""
        split, size, order = self.split, self.split.sample.n_sensors, self.order
        # The log odds of so small a miss, against the share of any K of M dimensions.
        misses = np.clip(self._scatter * self.free_dimensions, 1e-300, 1 - order / size - 1e-9)
        odds = self.free_dimensions * np.log((1 - order / size) / misses)
        odds -= order * np.log((1 - misses) * size / max(order, 1))
        odds += LOUD_PRICE * np.log(split.heights) * (1 - size * self._scatter)
        price = np.log(size) + 1 + PART_PRICE / split.sample.n_bins
        return (odds < price) & (self._scatter > split.sampling) & split.standing | (
            split.standing & (order == 0)
        )

    @cached_property
    def variances(self) -> Real:
        """v, which is infinite for those, (…, R)."""
        return np.where(self.stray, np.inf, self._scatter)

    @cached_property
    def erring(self) -> Mask:
        """The eigenvectors that are further from the lines than sampling leaves them, (…, R)."""
        return (self.variances > self.split.sampling) & self.split.standing

    @cached_property
    def cost(self) -> float:
        """Of the eigenvectors' directions and of the rest, in nats, before the lines are paid."""
        own, random = self._direction_costs
        return self.rest_cost + float(np.where(self.stray, random, own)[self.split.standing].sum())

    def cost_at(self, variances: Real) -> float:
        """The part of it that the places decide, while v is held."""
        return self.rest_cost + float((self.misses / variances).sum())

    @cached_property
    def _leverage(self) -> Real:
        return row_energies(self.unmix)

    @cached_property
    def unmix(self) -> Complex:
        """From coordinates in the basis to weights, (…, K, K)."""
        return np.linalg.inv(self._triangle + 1e-100 * np.eye(self.order))

    @cached_property
    def _weights(self) -> Complex:
        """Those of the eigenvectors that stand out, and of the rest's, (…, K, R + n)."""
        return self.unmix @ np.concatenate((self._along, self._left), axis=-1)

    @cached_property
    def precisions(self) -> Real:
        """1 / the variance of each of those eigenvectors, (…, R + n)."""
        faint = self.split.worth * self.excess**2 / (1 + self.excess)
        return np.concatenate((1 / self.variances, faint), axis=-1)

    @property
    def eigenvectors(self) -> Complex:
        """Their parts within the span of the lines, (…, M, R + n)."""
        return self.steering @ self._weights

    @cached_property
    def deviations(self) -> Complex:
        """Their parts outside it, (…, M, R + n)."""
        scale = np.sqrt((1 + self.excess) / self.noise[..., None]) / (self.excess + 1e-100)
        faint = (self.residual @ adjoint(self._right)) * (scale * (self.excess > 0))[..., None, :]
        return np.concatenate((self.errors, faint), axis=-1)

    @cached_property
    def scaled_weights(self) -> Complex:
        """Each line's weight in each eigenvector, over that one's deviation, (…, K, R + n)."""
        return self._weights * np.sqrt(self.precisions[..., None, :])

    @cached_property
    def strengths(self) -> Real:
        """About what the cost would rise by without line k, while the others stay put, (K,)."""
        return self.split.sample.summed(row_energies(self.scaled_weights) / self._leverage)

    @cached_property
    def ranking(self) -> Integer:
        """The lines, strongest first, (…, K)."""
        return np.argsort(-row_energies(self.scaled_weights) * row_energies(self.steering.mT))

    @cached_property
    def evidence(self) -> Complex:
        """In that order, each line's weights in standard deviations, given only those before it."""
        columns = np.take_along_axis(self._triangle, self.ranking[..., None, :], -1)
        sizes = np.diagonal(np.linalg.qr(columns, mode="r"), 0, -2, -1)[..., None]
        return np.take_along_axis(self.scaled_weights, self.ranking[..., None], -2) * sizes

    @cached_property
    def _excesses(self) -> Real:
        """The energy of each eigenvector over the noise, (…, R + n)."""
        loud = (self.split.heights - 1) * self.split.standing
        return np.concatenate((loud, self.excess * self.noise[..., None]), axis=-1)

    @property
    def energies(self) -> Real:
        """That which only line k explains, (K,)."""
        shares = np.abs(self._weights) ** 2 / self._leverage[..., None]
        return self.split.sample.summed(np.vecdot(shares, self._excesses[..., None, :]))

    @cached_property
    def cancellation(self) -> float:
        """The sum of the lines' own energies, over the energy of their sum."""
        weights = self._weights * np.sqrt(self._excesses[..., None, :])
        apart = np.vecdot(row_energies(self._bent.mT), row_energies(weights))
        ratios = apart / (row_energies(self._bent @ weights).sum(axis=-1) + 1e-100)
        return float(ratios.min())  # the low bins of a band cannot tell any sources apart

    @cached_property
    def owners(self) -> Integer:
        """The line of each coordinate: first those of the points, then the free shapes."""
        return np.r_[np.arange(self.order).repeat(self.dimensions), self.places.free.nonzero()[0]]

    @cached_property
    def slopes(self) -> Complex:
        """P⊥ times the derivative of its line's steering vector by each coordinate, (…, M, C)."""
        manifold, (points, shapes, free) = self.split.sample.manifold, self.places
        slopes = manifold.slopes(points, self._bent)
        if free.any():
            lines, kinds = free.nonzero()
            nudge = 1e-5 * np.eye(manifold.n_shapes)[kinds]
            up, down = (manifold.bend(points[lines], shapes[lines] + s) for s in (nudge, -nudge))
            slopes = np.concatenate((slopes, self._plane[..., lines] * (up - down) / 2e-5), axis=-1)
        slopes = self.split.seen(slopes)
        return slopes - self.basis @ (adjoint(self.basis) @ slopes)

    @cached_property
    def pulls(self) -> Complex:
        """Z, (…, M, C), such that the gradient is the sum of 2·Re(conj(slopes) ⊙ Z) over rows."""
        weighted = self.deviations * self.precisions[..., None, :]
        return -weighted @ adjoint(self._weights[..., self.owners, :])

    @cached_property
    def gradient(self) -> Real:
        """Of the cost, by the coordinates, (C,)."""
        return 2 * self.split.sample.summed(np.vecdot(self.slopes.mT, self.pulls.mT).real)

    @cached_property
    def information(self) -> Real:
        """Fisher's, on the coordinates, (C, C)."""
        weights = self.scaled_weights[..., self.owners, :]
        signal = weights @ adjoint(weights)
        return 2 * self.split.sample.summed(((adjoint(self.slopes) @ self.slopes) * signal.mT).real)

    @cached_property
    def room(self) -> Real:
        """aᴴP⊥a / aᴴa on the grid: how much of a(θ) the lines do not already span, (…, G)."""
        return np.maximum(1 - self.split.power(self.basis), 1e-6)

    @cached_property
    def beams(self) -> Real:
        """The energy of each eigenvector's error along what is left of a(θ), (R, …, G)."""
        columns = np.moveaxis(self.errors, -1, 0)[..., None]
        powers = [self.split.power(column) / self.room for column in columns]
        return np.maximum(np.reshape(powers, (len(columns), *self.room.shape)), 0)

    @cached_property
    def gaps(self) -> Real:
        """The distances between the lines in bins, infinite on the diagonal, (K, K)."""
        gaps = self.split.sample.manifold.gaps(self.points, self.points)
        return gaps + np.diag(np.full(self.order, np.inf))


def _mean_of_the_rest(eigenvalues: Real, outside: Real, dimensions: int) -> Real:
    """ν: the mean of the energy outside the lines, and of those eigenvalues that are under ν."""
    sums = outside[..., None] + eigenvalues[..., ::-1].cumsum(axis=-1)
    # Taking in the eigenvalues from the smallest lowers the mean until the next is above it.
    means = sums / np.arange(dimensions + 1, dimensions + 1 + eigenvalues.shape[-1])
    return np.asarray(np.minimum(outside / dimensions, means.min(axis=-1, initial=np.inf)))
