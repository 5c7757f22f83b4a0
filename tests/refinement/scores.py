"""The order, the error over the bound and the coverage of many trials."""

from dataclasses import dataclass, field

import numpy as np

from benchmarks.scenes import Scene
from mvalse_dist.model.arrays import Real


@dataclass
class Score:
    """One method's record. Errors and coverage count only where the order is right."""

    orders: list[bool] = field(default_factory=list)
    ratios: list[float] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)
    flagged: list[bool] = field(default_factory=list)

    def add(self, truth: Scene, count: int, frequencies: Real, reach: Real | None = None) -> None:
        """Record a trial; `reach` is the half-width of the 95% intervals."""
        self.orders.append(len(frequencies) == len(truth.frequencies))
        if self.orders[-1]:
            errors = truth.errors(frequencies)
            nearest = np.abs(np.exp(1j * frequencies[:, None]) - np.exp(1j * truth.frequencies))
            self.ratios.extend(errors**2 / truth.bound(count)[nearest.argmin(axis=1)])
            if reach is not None:
                self.covered.extend(np.abs(errors) <= reach)
