"""The pool of a sequence: its groups so far, of which the old ones may weigh less."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.result import Result
from mvalse_dist.sums.covariances import Covariance
from mvalse_dist.workers.shard import Shard, factorise

_MOST_ENTRIES = 2**18  # of the pool's factor, which every result carries


@dataclass(frozen=True)
class Pool:
    """Snapshots by the sum of their y yᴴ and their mean, counted as independent ones."""

    factor: Complex
    count: float
    mean: Complex  # empty where it is not known

    @classmethod
    def of(cls, shard: Shard) -> "Pool":
        count = float(shard.worth or shard.n_snapshots)
        mean = np.zeros(0, complex) if shard.mean is None else shard.mean.copy()
        return cls(shard.factor * math.sqrt(count / shard.n_snapshots), count, mean)

    def plus(self, new: "Pool", memory: float) -> "Pool":
        """With a new group. Once it holds `memory` groups, the old ones weigh ever less."""
        weight = min(max((memory - 1) * new.count / self.count, 1 - 1 / memory), 1)
        total = weight * self.count + new.count
        worth = total**2 / (weight**2 * self.count + new.count)
        count = min(worth, max(2 * memory * new.count, total))
        factor = np.hstack([self.factor * math.sqrt(weight), new.factor]) * math.sqrt(count / total)
        if factor.shape[1] > len(factor):
            factor = factorise(factor @ factor.conj().T)
        mean = np.zeros(0, complex)
        if self.mean.size and new.mean.size:
            mean = self.mean + (new.mean - self.mean) * (new.count / total)
        return Pool(factor, count, mean)

    def bounded(self) -> "Pool":
        """Within `_MOST_ENTRIES`: the latest snapshots while each is a column, and else none."""
        size, columns = self.factor.shape
        if size * columns <= _MOST_ENTRIES:
            return self
        kept = _MOST_ENTRIES // size if columns < size and self.count > columns - 1 else 0
        latest = self.factor[:, columns - kept :] if kept else np.zeros((0, 0), complex)
        return Pool(latest.copy(), kept * self.count / columns, np.zeros(0, complex))

    def covariance(self, like: Covariance) -> Covariance:
        count = max(round(self.count), 1)
        factor, mean = self.factor * math.sqrt(count / self.count), self.mean
        shard = Shard(factor, count, like.shard.precision, mean if mean.size else None)
        return Covariance.of_shard(shard, like)

    def kept_in(self, result: Result, absences: Real | None = None) -> Result:
        kept = self.bounded()
        rows = np.zeros((0, 3)) if absences is None else absences
        return replace(
            result,
            pooled=kept.factor,
            pooled_snapshots=kept.count,
            pooled_mean=kept.mean,
            absences=rows,
        )
