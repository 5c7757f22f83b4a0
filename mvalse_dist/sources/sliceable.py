"""Sources of known length, from which any run of snapshots can be taken."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from itertools import chain, pairwise
from typing import Any, Self

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer
from mvalse_dist.sources.base import Source

_CACHED_BYTES = 2**20
_MAX_BLOCK_BYTES = 2**25
_MIN_SNAPSHOTS = 1_024
TIMING = "sample_rate", "time_unit", "rate_error", "carrier", "centre"
"""What a source says of time and frequency, and so hands on to what is made of it."""
_DESCRIPTION = "label", "notes", "quantum", *TIMING


class Sliceable(Source):
    """A source that knows its length and its dtype. It splits by slicing."""

    n_snapshots: int
    dtype: np.dtype[Any]
    first: int = 0
    """The snapshot of the whole at which this slice starts."""
    oriented: bool = False
    """Whether the file itself says which axis is which, so that no shape is suspect."""
    origins: tuple[Integer, int] | None = None
    """Which of the input's samples the rows are, and how many it had, if any were moved or lost."""
    channels: Sequence[str] = ()
    """The channels' names, if each snapshot is a whole channel or a segment of one."""
    timeline: Callable[[], Any] | None = None
    """Of what `read` returns: gives the `Timeline` of its data, before that was cut."""

    def __getstate__(self) -> dict[str, Any]:
        """A copy may be a slice, which has another timeline, and must travel without the whole."""
        return {name: value for name, value in vars(self).items() if name != "timeline"}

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
        vars(self).update({name: getattr(other, name) for name in _DESCRIPTION})
        return self

    def noting(self, *notes: str) -> Self:
        """A copy with more notes."""
        return self.replace(notes=(*self.notes, *notes))

    def load(self) -> Complex:
        """All snapshots in memory, M × L."""
        blocks = [block.values for block in self.blocks()]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)


def gathered(blocks: Iterable[Complex], least: int, multiple: int = 1) -> Iterator[Complex]:
    """Join short runs of columns into at least `least`. All but the last are of a `multiple`."""
    pending, count = [], 0
    for block in blocks:
        pending.append(block)
        count += block.shape[1]
        if count >= least:
            values = np.hstack(pending) if len(pending) > 1 else block
            whole, count = count - count % multiple, count % multiple
            yield values[:, :whole]
            pending = [values[:, whole:]] if count else []
    if count:
        yield np.hstack(pending)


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
