"""The snapshots of several files, one after another."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.sources.base import Block
from mvalse_dist.sources.clock import DRIFT
from mvalse_dist.sources.options import doubt, spell
from mvalse_dist.sources.sliceable import TIMING, Sliceable

_MAX_NOTES = 8
_SHARED = *TIMING, "positions", "temporal", "quantum"


class Chain(Sliceable):
    """Sources of one width, in their common dtype. A slice holds only the files that it needs."""

    def __init__(self, parts: Sequence[Sliceable], dtype: np.dtype) -> None:
        self.parts, self.dtype = parts, dtype
        self._edges = [0, *accumulate(part.n_snapshots for part in parts)]
        self.n_sensors, self.n_snapshots = parts[0].n_sensors, self._edges[-1]
        vars(self).update({name: getattr(parts[0], name) for name in _SHARED})
        self.quantum = parts[0].quantum if len({part.quantum for part in parts}) == 1 else None
        self.temporal = any(part.temporal for part in parts)
        self.oriented = all(part.oriented for part in parts)
        self.rate_error = max(part.rate_error for part in parts)
        self.label = parts[0].label
        if len(parts) > 1:
            self.label += f" to {parts[-1].label} ({len(parts):,} files)"

    @property
    def read_width(self) -> int:
        return max(part.read_width for part in self.parts)

    def blocks(self) -> Iterator[Block]:
        for part in self.parts:
            for block in part.blocks():
                yield Block(block.values.astype(self.dtype, copy=False), block.origin, block.first)

    def slice(self, start: int, stop: int) -> "Chain":
        edges = self._edges
        parts = [
            self.parts[i].slice(max(start - edges[i], 0), min(stop, edges[i + 1]) - edges[i])
            for i in range(self._index(start), self._index(stop - 1) + 1)
        ]
        known = {name: getattr(self, name) for name in _SHARED}
        return Chain(parts, self.dtype).replace(first=self.first + start, **known)

    def cheap_cut(self, snapshot: int) -> int:
        index = self._index(snapshot)
        return self._edges[index] + self.parts[index].cheap_cut(snapshot - self._edges[index])

    def _index(self, snapshot: int) -> int:
        return bisect_right(self._edges, snapshot) - 1


def join(parts: Sequence[Sliceable]) -> Sliceable:
    """One source for all `parts`, if they hold the same kind of snapshot."""
    first = parts[0]
    if len(parts) == 1:
        return first
    rated = next((part for part in parts if part.sample_rate), first)
    rates = [part.sample_rate for part in parts if part.sample_rate]
    for part in parts:
        if part.n_sensors != first.n_sensors:
            raise InputError(
                f"the files differ in width: {first.label} has {first.n_sensors:,} samples a "
                f"snapshot, and {part.label} has {part.n_sensors:,}"
            )
        if _kind(part) != _kind(first):
            raise InputError(
                f"{first.label} is {_kind(first)} but {part.label} is {_kind(part)}; "
                "fit them separately"
            )
        if part.sample_rate and not math.isclose(part.sample_rate, rates[0], rel_tol=DRIFT):
            raise InputError(
                f"the files differ in sample rate: {rated.label} has {rated.sample_rate:g} Hz, and "
                f"{part.label} has {part.sample_rate:g} Hz. If those are wrong, give the true one "
                f"with {spell('sample_rate', 'HZ')}"
            )
        if not _same_positions(part, first):
            raise InputError(
                f"{first.label} and {part.label} differ in their gaps or times. Fit them "
                f"separately, or cut them between the gaps with {spell('segment', 'M')}"
            )
        if part.carrier != first.carrier and part.carrier and first.carrier:
            raise InputError(
                f"{first.label} holds snapshots at {first.carrier:g} Hz, and {part.label} at "
                f"{part.carrier:g} Hz; fit them separately, or use locate for a band"
            )
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"and {len(notes) - _MAX_NOTES:,} more notes on other files"]
    if rates and max(rates) - min(rates) > 1e-6 * rates[0]:
        found = f"the files have sample rates from {min(rates):.7g} to {max(rates):.7g} Hz"
        notes.append(doubt(f"{found}; {rates[0]:.7g} Hz is used"))
    chain = Chain(parts, np.result_type(*{part.dtype for part in parts}))
    return chain.replace(sample_rate=rated.sample_rate, notes=(*notes, *retuned(parts)))


def retuned(parts: Sequence[Any]) -> list[str]:
    """A warning, if sources or covariances that are to be pooled have different centres."""
    if len(centres := sorted({part.centre for part in parts if part.centre})) < 2:
        return []
    found = f"the radio was retuned between the files, from {centres[0]:,.0f} to {centres[-1]:,.0f}"
    return [doubt(f"{found} Hz, yet they are pooled as offsets from one centre")]


def _same_positions(one: Sliceable, other: Sliceable) -> bool:
    if one.positions is None or other.positions is None:
        return one.positions is other.positions
    return np.allclose(one.positions, other.positions, rtol=0, atol=1e-6)


def _kind(source: Sliceable) -> str:
    return "complex" if source.dtype.kind == "c" else "real"
