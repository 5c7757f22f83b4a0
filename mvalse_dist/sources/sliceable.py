"""Sources of known length, from which any run of snapshots can be taken."""

from collections.abc import Iterator, Sequence
from copy import copy
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np

from mvalse_dist.model.arrays import Complex
from mvalse_dist.sources.base import Source

_CACHED_BYTES = 2**20
_MAX_BLOCK_BYTES = 2**25
_MIN_SNAPSHOTS = 1_024


class Sliceable(Source):
    """A source that knows its length and its dtype. It splits by slicing."""

    n_snapshots: int
    dtype: np.dtype[Any]
    first: int = 0
    """The snapshot of the whole at which this slice starts."""
    oriented: bool = False
    """Whether the file itself says which axis is which, so that no shape is suspect."""
    channels: Sequence[str] = ()
    """The snapshots' names, if each is a whole channel."""

    def slice(self, start: int, stop: int) -> "Sliceable":
        """Snapshots `start` to `stop` of this source."""
        return self.replace(first=self.first + start, n_snapshots=stop - start)

    def cheap_cut(self, snapshot: int) -> int:
        """The snapshot nearest to this one at which reading can start without waste."""
        return snapshot

    def split(self, parts: int) -> list["Sliceable"]:
        length = self.n_snapshots
        parts = min(parts, length)
        edges = [0]
        for part in range(1, parts):
            even = length * part // parts
            cheap = self.cheap_cut(even)
            edges.append(cheap if abs(cheap - even) <= length / parts / 10 else even)
        return [self.slice(start, stop) for start, stop in pairwise([*edges, length])]

    def block_length(self) -> int:
        """Snapshots that fit the cache; for large M more, since each block costs an M × M sum."""
        size = self.n_sensors * self.dtype.itemsize
        return max(_CACHED_BYTES // size, min(_MIN_SNAPSHOTS, _MAX_BLOCK_BYTES // size), 1)

    def spans(self) -> Iterator[tuple[int, int]]:
        """Where each block starts and stops in the whole."""
        stop = self.first + self.n_snapshots
        return pairwise(chain(range(self.first, stop, self.block_length()), [stop]))

    def replace(self, **attributes: Any) -> Self:
        """A shallow copy with some attributes changed."""
        changed = copy(self)
        vars(changed).update(attributes)
        return changed

    def describe_as(self, other: "Sliceable") -> Self:
        """Take over what is known of `other` and does not depend on its shape."""
        self.label, self.notes, self.centre = other.label, other.notes, other.centre
        self.sample_rate, self.quantum = other.sample_rate, other.quantum
        self.carrier = other.carrier
        return self.knowing(time_unit=other.time_unit, rate_error=other.rate_error)

    def knowing(self, **known: Any) -> Self:
        """Set those that say anything: a default that was set would rename a checkpoint's entry."""
        vars(self).update({name: value for name, value in known.items() if value})
        return self

    def noting(self, *notes: str) -> Self:
        """A copy with more notes."""
        return self.replace(notes=(*self.notes, *notes))

    def load(self) -> Complex:
        """All snapshots in memory, M × L."""
        blocks = [block.values for block in self.blocks()]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


class Matrix(Sliceable):
    """A source that can as well be read along its other axis. Until then, a row is a sensor."""

    rows_are_snapshots = False
    first_sensor = 0

    def transposed(self) -> Self:
        """The same values with sensors and snapshots swapped."""
        return self.replace(
            rows_are_snapshots=not self.rows_are_snapshots,
            first=self.first_sensor,
            first_sensor=self.first,
            n_sensors=self.n_snapshots,
            n_snapshots=self.n_sensors,
        )
