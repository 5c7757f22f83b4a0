"""One refinement: its data and options, and the refit that every move of the search ends with."""

from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.priors import assign
from mvalse_dist.model.steering import mirrors
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.refinement.guards import CLOSEST_BINS, separations
from mvalse_dist.refinement.likelihood import Lines
from mvalse_dist.refinement.sample import Sample
from mvalse_dist.refinement.scoring import Pull, score, solve_information

# While lines come and go, a tenth of a standard deviation is near enough.
_SEARCH_TOL = 1e-2
_SEARCH_STEPS = 15


@dataclass(frozen=True)
class Problem:
    """`paired` keeps the lines of real data in ± pairs; `n_flat` lines may do without a prior."""

    sample: Sample
    priors: VonMises
    n_flat: int
    most_lines: int
    false_alarm: float
    paired: bool

    def refit(self, points: Real) -> Lines:
        """The best lines near these. Lines that run into each other become one."""
        steps = _SEARCH_STEPS
        while True:
            lines = Lines(self.sample, self.tidy(points))
            lines, _ = score(lines, Pull(), self.paired, _SEARCH_TOL, steps)
            if self.priors:
                lines, _ = score(lines, self.pull(lines), self.paired, _SEARCH_TOL, steps)
            points = self.tidy(lines.points)
            if len(points) >= lines.order:
                return lines
            steps = max(steps // 2, 3)  # the other lines have had their steps

    def without(self, lines: Lines, drop: Mask) -> Lines:
        """The other lines, refitted."""
        return self.refit(
            lines.points[~(drop | drop[mirrors(lines.points)] if self.paired else drop)]
        )

    def weakest_nearby(self, lines: Lines, doubted: Mask) -> Mask:
        """Those doubted lines that may go together: of two neighbours, each hides the other."""
        rank = lines.heights.argsort().argsort()
        rivals = (separations(lines) < 2) & doubted & (rank < rank[:, None])
        return doubted & ~rivals.any(axis=1)

    def pull(self, lines: Lines) -> Pull:
        """What the priors add to the cost of these lines."""
        if not self.priors:
            return Pull()
        priors = self.priors_of(lines)
        return Pull(priors.mean, priors.kappa / self.sample.n_snapshots)

    def priors_of(self, lines: Lines) -> VonMises:
        """The prior of each line."""
        if not self.priors:
            return VonMises(np.zeros(lines.order), 0)
        return assign(VonMises(lines.points, self.data_kappa(lines)), self.priors, self.n_flat)

    def data_kappa(self, lines: Lines) -> Real:
        """1 / the variance of each line, from the data alone and with the others unknown."""
        inverse = solve_information(lines.information, 0.0, np.eye(lines.points.size))
        variances = np.abs(inverse.diagonal()).reshape(lines.order, lines.dimensions).sum(axis=1)
        return self.sample.n_snapshots / variances

    def tidy(self, points: Real) -> Real:
        """The points, with those that touch merged, and pairs completed."""
        return self.sample.manifold.tidy(points, CLOSEST_BINS, self.paired)

    def on(self, sample: Sample) -> "Problem":
        """The same question, of another sample."""
        return replace(self, sample=sample)
