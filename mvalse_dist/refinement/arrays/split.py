"""A whitened sample in two parts: the eigenvectors that stand out of its noise, and the rest.

An eigenvector that stands out is a sum of steering vectors and an error, however loud it is. So
what an imperfect array leaks of a loud line never reaches the rest, in which faint lines go on
gaining from every snapshot.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mvalse_dist.model.arrays import Complex, Mask, Real
from mvalse_dist.refinement.noise.evenness import Evenness
from mvalse_dist.refinement.sample import Sample, adjoint, row_energies


@dataclass(frozen=True)
class Split:
    """R eigenvectors stand out; over a band, bins that have fewer are padded with zeros."""

    sample: Sample
    evenness: Evenness
    gains: Complex | None = None  # of the sensors, where they are far from 1, (M,)
    price: float = 0.0  # of those

    @cached_property
    def standing(self) -> Mask:
        """Which of the R are there, (…, R)."""
        return self.evenness.standing[..., : self.evenness.rank.max()]

    @cached_property
    def directions(self) -> Complex:
        """U, (…, M, R)."""
        return self.evenness.vectors[..., : self.standing.shape[-1]] * self.standing[..., None, :]

    @cached_property
    def heights(self) -> Real:
        """λ, their eigenvalues over the level of the noise, (…, R)."""
        values = self.evenness.values[..., : self.standing.shape[-1]]
        return np.where(self.standing, np.maximum(values / self.evenness.level[..., None], 1), 2)

    @cached_property
    def sampling(self) -> Real:
        """The variance by which noise has turned each towards each dimension, (…, R).

        Near the top of the noise an eigenvalue overstates its line, which Baik, Ben Arous and
        Péché's law corrects.
        """
        size, count = self.sample.n_sensors, self.evenness.worth
        ratio, rank = size / count, self.evenness.rank[..., None]
        half = (self.heights * (1 - rank / self.sample.n_snapshots) - 1 - ratio) / 2
        excess = np.maximum(half + np.sqrt(np.maximum(half**2 - ratio, 0)), ratio**0.5)
        return (1 + excess) / (count * excess * (excess + ratio))

    @cached_property
    def rest(self) -> Complex:
        """A factor of the whitened sample, at a level of 1, with those lowered to it, (…, M, n)."""
        found, columns = self.evenness, self.evenness.vectors.shape[-1]
        values = np.where(found.standing, 1, found.values / found.level[..., None])
        return found.vectors * np.sqrt(values[..., None, :columns])

    @cached_property
    def rounding(self) -> Real:
        """What the factor lacks of that level, in every direction, (…)."""
        found = self.evenness
        lacking = found.vectors.shape[-1] < self.sample.n_sensors
        return found.values[..., -1] / found.level * lacking + 1e-30

    @property
    def uneven(self) -> bool:
        """Whether the noise is of no family."""
        return self.evenness.worth < self.sample.n_snapshots

    @cached_property
    def worth(self) -> float:
        """The snapshots that the rest is worth.

        What a family misses need not be scattered like chance: it may all lie in a few beams. So a
        beam is trusted no further than the eigenvalues are even.
        """
        rank, count = float(self.evenness.rank.mean()), self.sample.n_snapshots
        excess = max(1 / self.evenness.worth - 1 / (count - rank), 0)
        return 1 / (1 / (count - rank) + (self.sample.n_sensors - rank) * excess)

    @property
    def noise_shares(self) -> Real:
        """The variance of each row's noise, over the level of the whitened sample, (…, M)."""
        return row_energies(self.evenness.noise.unwhiten(np.eye(self.sample.n_sensors)))

    @cached_property
    def response(self) -> Complex | None:
        """From the manifold's sensors to the whitened rows, unless they are the same."""
        sample, noise = self.sample, self.evenness.noise
        if noise.white and self.gains is None and not sample.left_out:
            return None
        chosen = np.eye(sample.manifold.n_sensors)[sample.rows]
        return noise.whiten(chosen if self.gains is None else chosen * self.gains)

    def seen(self, columns: Complex) -> Complex:
        """Columns of the manifold, as they appear here."""
        return columns if self.response is None else self.response @ columns

    def power(self, columns: Complex) -> Real:
        """‖aᴴX‖² / ‖a‖² on the grid. Shapes: (…, M, n) → (…, G)."""
        if self.response is None:
            return self.sample.manifold.power(columns) / self.sample.n_sensors
        return self.sample.manifold.power(adjoint(self.response) @ columns) / self.energies

    @cached_property
    def energies(self) -> Real:
        """‖a‖² on the grid, (…, G)."""
        assert self.response is not None
        energies = self.sample.manifold.power(adjoint(self.response))
        return np.maximum(energies, 1e-12 * energies.max())
