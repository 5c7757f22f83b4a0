"""How an array in the driver's memory reaches the actors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mvalse_dist.sources.array import ArraySource
from mvalse_dist.sources.base import Block, Source
from mvalse_dist.workers.ray import runtime


def ship(piece: Source) -> Source:
    """`piece` in a form that is cheap to send. Sources that stand for files already are.

    Pickled whole, an array would be in memory three more times. Block by block, its only copy is
    in Ray's object store, which spills to disk when it is full.
    """
    if not isinstance(piece, ArraySource):
        return piece
    parcels = [
        # Ray shares only contiguous arrays; "K" keeps the memory order, which is the fast copy.
        _Parcel(runtime.store(np.copy(block.values, "K")), block.first, block.values.shape[1])
        for block in piece.blocks()
    ]
    return _Shipped(parcels, piece.label, piece.n_sensors)


@dataclass(frozen=True)
class _Parcel:
    values: runtime.Reference
    first: int
    n_snapshots: int


class _Shipped(Source):
    def __init__(self, parcels: Sequence[_Parcel], label: str, n_sensors: int) -> None:
        self._parcels, self.label, self.n_sensors = parcels, label, n_sensors
        self.n_snapshots = sum(parcel.n_snapshots for parcel in parcels)

    def blocks(self) -> Iterator[Block]:
        for parcel in self._parcels:
            yield Block(runtime.fetch(parcel.values), self.label, parcel.first)

    def split(self, parts: int) -> list["_Shipped"]:
        edges = sorted({len(self._parcels) * part // parts for part in range(parts + 1)})
        return [
            _Shipped(self._parcels[start:stop], self.label, self.n_sensors)
            for start, stop in pairwise(edges)
        ]
