"""Which lines are fitted together in a round, and in which patch of bins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.refinement.records.lines import Fitted, Line, pure
from mvalse_dist.refinement.records.peaks import Peak
from mvalse_dist.refinement.records.record import Record

# Gaps are in bins, or in widths where lines are broad.
_NEAR, _ENTANGLED = 5, 1.2
_MEMBERS, _ENTANGLED_MEMBERS, _IN_A_CELL, _NEIGHBOURS = 3, 5, 7, 6
_MARGIN = 6  # bins of floor on each side
_WIDEST, _WIDEST_WITH_GAPS = 512, 128


@dataclass(eq=False)
class Group:
    """Its members, and a line at its peak if it has one, are free. Its neighbours stay."""

    members: list[Fitted]
    peak: Peak | None
    neighbours: list[Line]
    low: Real  # the frequencies that it answers for, (D,)
    high: Real
    centre: Real  # of its patch, (D,)
    halves: tuple[int, ...]
    mirrored: bool  # whether the patch is around 0 or π of real data


def groups(
    record: Record, lines: Sequence[Fitted], due: Sequence[Fitted], peaks: Sequence[Peak]
) -> Iterator[Group]:
    """A group around each peak, and then around each due line that is still free."""
    n_axes, index = len(record.axes), {each: k for k, each in enumerate(lines)}
    places = np.reshape(
        [each.shapes[:, 0] for each in lines] + [p.frequencies for p in peaks], (-1, n_axes)
    )
    widths = np.reshape(
        [each.widths for each in lines] + [[p.width] * n_axes for p in peaks], (-1, n_axes)
    )
    every = [each.line for each in lines] + [pure(peak.energy, peak.frequencies) for peak in peaks]
    is_line, taken = np.arange(len(every)) < len(lines), np.zeros(len(every), bool)
    movable = np.array([not line.known for line in every], bool)
    # In several axes a patch is dear, and lines that are a few bins apart hardly interact. But
    # those in one cell, which differ only along entire axes, must be judged together.
    near_enough, most = (_NEAR, _ENTANGLED_MEMBERS) if n_axes == 1 else (_NEAR / 3, _IN_A_CELL)
    cut = np.array([not axis.entire for axis in record.axes])
    cut |= not cut.any()

    def solitude(k: int) -> float:
        gaps = _gaps(record.wrapped(places - places[k]) * cut, widths + widths[k])
        return float(np.delete(gaps[is_line], k).min(initial=np.inf))

    # The closest go first, or a further line would part a loud one from its own sidebands.
    for seed in [
        *range(len(lines), len(every)),
        *sorted(map(index.__getitem__, due), key=solitude),
    ]:
        if taken[seed]:
            continue
        offsets = record.wrapped(places - places[seed])
        gaps = _gaps(offsets * cut, widths + widths[seed])
        if (taken & (is_line | (n_axes > 1)) & (gaps < _ENTANGLED)).any():
            continue  # two groups would both take up what such lines leave
        order = np.argsort(gaps)
        free = is_line & ~taken & (gaps < near_enough) & movable
        if not is_line[seed]:  # a broad peak's patch is no place to judge a narrow line
            free &= (4 * (1 + widths) > widths[seed]).all(axis=1)
        near = order[free[order]]
        entangled = min(int((gaps[near] < _ENTANGLED).sum()), most)
        members = near[: max(_MEMBERS - (not is_line[seed]), entangled)]
        inside = np.union1d(members, [seed])
        taken[inside] = True
        low = (offsets - widths - 2)[inside].min(axis=0) + places[seed]
        high = (offsets + widths + 2)[inside].max(axis=0) + places[seed]
        centre, halves, mirrored = _patch(record, low, high, widths[inside].max(axis=0))
        beside = np.isin(np.arange(len(every)), inside, invert=True)
        beside &= (np.abs(record.wrapped(places - centre)) < np.add(halves, 2)).all(axis=1)
        beside &= (widths < halves).all(axis=1)
        neighbours = [
            every[k]._replace(pinned=not is_line[k]) for k in order[beside[order]][:_NEIGHBOURS]
        ]
        peak = None if is_line[seed] else peaks[seed - len(lines)]
        yield Group(
            [lines[k] for k in members], peak, neighbours, low, high, centre, halves, mirrored
        )


def apart(record: Record, peaks: Sequence[Peak], lines: Sequence[Fitted]) -> list[Peak]:
    """The peaks that cannot be a part of any of the lines."""
    places, widths = np.reshape(
        [(e.shapes[:, 0], e.widths) for e in lines], (-1, 2, len(record.axes))
    ).swapaxes(0, 1)
    # Along an entire axis a line has no width, so a peak beside it is no part of it.
    # Along a cube's others it may be, where a group would be too small to merge them again.
    finer = [2 if axis.entire else 1 if record.in_time else 0.4 for axis in record.axes]
    return [
        peak
        for peak in peaks
        if (
            _gaps(record.wrapped(places - peak.frequencies) * finer, widths + peak.width)
            > _ENTANGLED
        ).all()
    ]


def touch(record: Record, one: Group, other: Group) -> bool:
    """Whether the frequencies that they answer for overlap."""
    gaps = record.wrapped((one.low + one.high - other.low - other.high) / 2)
    return bool((2 * np.abs(gaps) < one.high - one.low + other.high - other.low).all())


def _gaps(offsets: Real, widths: Real) -> Real:
    return np.linalg.norm(offsets / (1 + widths / 2), axis=1)


def _patch(
    record: Record, low: Real, high: Real, widths: Real
) -> tuple[Real, tuple[int, ...], bool]:
    """The centre, the half sizes, and whether it is mirrored. Few sizes make large stacks."""
    centre, need = np.rint((low + high) / 2), (high - low + widths) / 2 + _MARGIN
    entire = np.array([axis.entire for axis in record.axes])
    if not record.in_time:
        extra = need - _MARGIN - 2
        halves = np.where(extra > 1.5, 5, 3) if (~entire).sum() > 1 else 2 ** np.ceil(np.log2(need))
        halves = np.where(entire, record.periods, np.minimum(halves, _WIDEST_WITH_GAPS))
        return centre * ~entire, tuple(map(int, halves)), False
    widest = [_WIDEST if axis.gapless else _WIDEST_WITH_GAPS for axis in record.axes]
    halves = np.minimum(2 ** np.ceil(np.log2(need)), widest)
    if not record.real:
        return centre, tuple(map(int, halves)), False
    top = record.periods / 2
    if (np.minimum(centre, top - centre) > need + 2).all() and 2 * halves < top:
        return np.clip(centre, halves, np.floor(top) - halves), tuple(map(int, halves)), False
    end = top * (centre > top / 2)
    halves = np.minimum(2 ** np.ceil(np.log2(need + np.abs(centre - end))), widest)
    return end, tuple(map(int, np.minimum(halves, (record.periods - 1) // 2))), True
