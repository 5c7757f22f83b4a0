"""What the caller asks of the lines of an array."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Mask, Real
from mvalse_dist.model.priors import assign, with_mirrors
from mvalse_dist.model.steering import distance, wrap
from mvalse_dist.model.von_mises import VonMises
from mvalse_dist.options import Options
from mvalse_dist.refinement.arrays.likelihood import Lines


@dataclass(frozen=True)
class Problem:
    """`paired` keeps the lines of real data in ± pairs; `n_flat` lines may do without a prior."""

    priors: VonMises
    n_flat: int
    most_lines: int
    exact: bool  # whether there must be so many
    false_alarm: float
    paired: bool
    start: Callable[[], Real] | None = None  # MVALSE's frequencies
    band: tuple[float, float] | None = None  # the lines outside it are fitted, and not counted

    @classmethod
    def of(cls, options: Options, real: bool, start: Callable[[], Real] | None) -> "Problem":
        """From the arguments of `fit` or `locate`."""
        priors = with_mirrors(options.prior) if real else options.prior
        n_flat = max(options.n_components - len(priors), 0) + int((priors.kappa == 0).sum())
        informative = VonMises(priors.mean[priors.kappa > 0], priors.kappa[priors.kappa > 0])
        most, exact = options.most_lines, options.order is not None
        paired = real and most > 1
        return cls(
            informative, n_flat, most, exact, options.false_alarm, paired, start, options.band
        )

    def counts(self, points: Real) -> Mask:
        """Whether each point lies in the band, or has a prior that holds it where it is."""
        if self.band is None:
            return np.ones(len(points), bool)
        low, high = self.band
        places = np.abs(wrap(points)) if self.paired else points
        held = distance(points[:, None], self.priors.mean) < 1e-9
        return ((places - low) % (2 * np.pi) <= high - low) | held.any(axis=1)

    def priors_of(self, lines: Lines) -> VonMises:
        """The prior of each line."""
        if not self.priors:
            return VonMises(np.zeros(lines.order), 0)
        seen = VonMises(lines.points, 1 / covariance_of(lines).diagonal()[: lines.order])
        return assign(seen, self.priors, max(self.n_flat, lines.order - len(self.priors)))


def covariance_of(lines: Lines, prior_kappa: Real | float = 0.0) -> Real:
    """That of the coordinates, where the model holds. A line without power gets a finite one."""
    information = lines.information
    ridge = np.abs(1e-12 * information.diagonal()) + 1e-9
    ridge[: lines.points.size] += prior_kappa
    return np.linalg.inv(information + np.diag(ridge))
