"""Snapshots in a NumPy array."""

from collections.abc import Iterator
from itertools import pairwise

from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Block, Source

_BLOCK_SAMPLES = 2**22


class ArraySource(Source):
    """The columns of an M × L array, which is never copied."""

    def __init__(self, values: Complex, label: str = "the array", first: int = 0) -> None:
        self.values, self.label, self.first = values, label, first
        self.n_sensors, self.n_snapshots = values.shape

    def blocks(self) -> Iterator[Block]:
        step = max(_BLOCK_SAMPLES // self.n_sensors, 1)
        for start in range(0, self.values.shape[1], step):
            yield Block(self.values[:, start : start + step], self.label, self.first + start)

    def split(self, parts: int) -> list["ArraySource"]:
        length = self.values.shape[1]
        parts = min(parts, length)
        edges = [length * part // parts for part in range(parts + 1)]
        return [
            ArraySource(self.values[:, start:stop], self.label, self.first + start)
            for start, stop in pairwise(edges)
        ]
