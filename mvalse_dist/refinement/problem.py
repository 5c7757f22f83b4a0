"""One refinement: its data and options, and the refit that every move of the search ends with."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.priors import assign
from mvalse_dist.model.steering import mirrors, wrap
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.refinement.guards import CLOSEST_BINS, separations
from mvalse_dist.refinement.likelihood import Lines, Sample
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

    def refit(self, frequencies: Real) -> Lines:
        """The best lines near these. Lines that run into each other become one."""
        steps = _SEARCH_STEPS
        while True:
            lines = Lines(self.sample, self.tidy(frequencies))
            lines, _ = score(lines, Pull(), self.paired, _SEARCH_TOL, steps)
            if self.priors:
                lines, _ = score(lines, self.pull(lines), self.paired, _SEARCH_TOL, steps)
            frequencies = self.tidy(lines.frequencies)
            if len(frequencies) >= lines.order:
                return lines
            steps = max(steps // 2, 3)  # the other lines have had their steps

    def is_full(self, lines: Lines) -> bool:
        """Whether a cap, and not the number of sensors, keeps out any further line."""
        return lines.free_dimensions > 2 and lines.order + self.paired >= self.most_lines

    def without(self, lines: Lines, drop: Mask) -> Lines:
        """The other lines, refitted."""
        return self.refit(lines.frequencies[~self.with_partners(lines, drop)])

    def with_partners(self, lines: Lines, chosen: Mask) -> Mask:
        """The chosen lines and, where lines are paired, their mirror images."""
        return chosen | chosen[mirrors(lines.frequencies)] if self.paired else chosen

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
            return VonMises(lines.frequencies, 0)
        return assign(VonMises(lines.frequencies, self.data_kappa(lines)), self.priors, self.n_flat)

    def data_kappa(self, lines: Lines) -> Real:
        """1 / the variance of each frequency, from the data alone and with the others unknown."""
        inverse = solve_information(lines.information(), 0.0, np.eye(lines.order))
        return self.sample.n_snapshots / np.abs(inverse.diagonal())

    def tidy(self, frequencies: Real) -> Real:
        """The frequencies in ascending order, with those that touch merged, and pairs completed."""
        closest = CLOSEST_BINS * self.sample.geometry.bin_width
        frequencies = wrap(frequencies)
        if self.paired:
            folded = np.abs(frequencies)
            folded[folded < closest / 2] = 0
            folded[folded > np.pi - closest / 2] = np.pi
            folded = _merged(np.sort(folded), closest)
            return np.unique(wrap(np.concatenate((-folded, folded))))
        merged = _merged(np.sort(frequencies), closest)
        wraps_round = len(merged) > 1 and merged[0] + 2 * np.pi - merged[-1] < closest
        return merged[:-1] if wraps_round else merged


def _merged(ascending: Real, closest: float) -> Real:
    """The mean of each run of values that are closer than `closest`."""
    run = np.cumsum(np.diff(ascending, prepend=-np.inf) >= closest) - 1
    return np.bincount(run, ascending) / np.bincount(run)
