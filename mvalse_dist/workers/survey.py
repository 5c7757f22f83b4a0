"""What the one pass notes of the snapshots besides their sums."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from mvalse_dist.model.arrays import Complex, Real
from mvalse_dist.workers.batches import HEAD, Batches, batch_length, join_batches
from mvalse_dist.workers.glitches import Suspects, Watch, join_suspects
from mvalse_dist.workers.kernel import Kernel, pack


@dataclass(frozen=True)
class Survey:
    """Enough to tell whether the snapshots are independent and alike. Its size is bounded."""

    batches: Batches
    suspects: Suspects

    @classmethod
    def of_factor(cls, factor: Complex, n_snapshots: int) -> "Survey":
        """Of snapshots that were not looked at: one batch, and no suspects."""
        product = pack(factor[:HEAD] @ factor[:HEAD].conj().T)
        unknown = np.zeros((1, len(factor)), complex)
        batches = Batches(0, np.array([n_snapshots]), product[None], unknown)
        return cls(batches, Suspects.none(len(factor)))


def join_surveys(parts: Sequence[Survey]) -> Survey:
    """The survey of consecutive parts."""
    offsets = [0, *accumulate(int(part.batches.counts.sum()) for part in parts[:-1])]
    return Survey(
        join_batches([part.batches for part in parts]),
        join_suspects([part.suspects for part in parts], offsets),
    )


class Surveyor:
    """Feeds tiles to a kernel, cut where batches end, and surveys them from its products.

    The snapshots begin at `start` of the whole input, and `expected` of them are to come.
    """

    def __init__(self, n_sensors: int, start: int, expected: int) -> None:
        self._start, self._expected, self._count = start, expected, 0
        self._counts: list[int] = []
        self._products: list[Real] = []
        self._firsts: list[Complex] = []
        self._watch = Watch(n_sensors)

    def add(self, tile: Complex, kernel: Kernel) -> None:
        """Add a tile to `kernel` and to the survey."""
        length = batch_length(max(self._expected, self._count + tile.shape[1]))
        rest, products = tile, []
        while rest.size:
            done = (self._start + self._count) % length
            run, rest = rest[:, : length - done], rest[:, length - done :]
            products.append(kernel.add(run))
            if done and self._counts:
                self._counts[-1] += run.shape[1]
                self._products[-1] += products[-1][:HEAD, :HEAD]
            else:
                self._counts.append(run.shape[1])
                self._products.append(products[-1][:HEAD, :HEAD].copy())
                self._firsts.append(run[:, 0].astype(complex))
            self._count += run.shape[1]
        if kernel.finite():
            self._watch.see(tile, sum(products[1:], products[0]), kernel)

    def survey(self) -> Survey:
        """Of all tiles so far."""
        counts, products, firsts = map(np.array, (self._counts, self._products, self._firsts))
        batches = Batches(self._start, counts, products, firsts)
        if self._count > self._expected:  # the first were cut too short
            batches = join_batches([batches])
        return Survey(batches, self._watch.suspects)
