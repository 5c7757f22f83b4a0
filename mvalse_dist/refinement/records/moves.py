"""The accounts that are tried for a group of lines: add, drop, split, merge and reshape."""

from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np

from mvalse_dist.model.arrays import Real
from mvalse_dist.model.shape import FREQUENCY, WANDER, full_width
from mvalse_dist.refinement.records.groups import Group
from mvalse_dist.refinement.records.lines import Fitted, Line, Shape, pure
from mvalse_dist.refinement.records.record import Record

Trial = tuple[Line, ...]
_SURE = 100  # squared standard deviations from zero, or times the noise


def trials(record: Record, group: Group, rough: bool) -> Iterator[Trial]:
    """First the lines as they are."""
    lines = tuple(each.line for each in group.members)

    def instead(old: Sequence[Line], *new: Line) -> Trial:
        return *(line for line in lines if line not in old), *new

    yield lines
    if peak := group.peak:
        new = pure(peak.energy, peak.frequencies + 0.01)
        shaped = _shaped(record, new, np.full(len(record.axes), peak.width), 0.5)
        for line in (
            new,
            *_pinned(record, new, peak.width),
            *(shaped if peak.width or rough or not lines else ()),
        ):
            yield *lines, line
    if not (due := [each for each in group.members if each.due]):
        return
    for each in due:
        for line in (*_simpler(each), *_pinned(record, each.line, each.widths[0])):
            yield instead([each.line], line)
    weakest = min(group.members, key=lambda each: each.line.energy / each.floor)
    if len(lines) > 1 or weakest.line.energy < _SURE * weakest.floor * (1 + weakest.widths).prod():
        yield instead([weakest.line])
    if rough:
        if (worst := focus(group)) and not worst.widths.any():
            yield from (instead([worst.line], line) for line in _reshaped(record, worst))
        return
    if worst := focus(group):
        for line in _reshaped(record, worst):
            yield instead([worst.line], line)
        if not worst.line.pinned:
            yield instead([worst.line], *_split(worst))
    if len(lines) > 1 and any(each.fresh for each in group.members):
        pairs = combinations(group.members, 2)
        closest = min(pairs, key=lambda two: _scatter(record, two))
        for some in dict.fromkeys((tuple(group.members), closest)):
            if _scatter(record, some) < 1.5 * len(some):
                for line in _merged(record, some):
                    yield instead([each.line for each in some], line)


def focus(group: Group) -> Fitted | None:
    """The member whose shape is most in doubt."""
    return max((e for e in group.members if e.in_doubt), key=lambda e: e.misfit, default=None)


def _shaped(record: Record, line: Line, widths: Real, least: float) -> Iterator[Line]:
    """The line with each single shape along one axis, at about these widths."""
    for axis, (shape, width) in enumerate(
        zip(line.shapes, np.maximum(widths, least).tolist(), strict=True)
    ):
        frequency = shape.frequency
        yield line.along(axis, Shape(frequency, wander=width))
        yield line.along(axis, Shape(frequency, spread=width))
        if record.real or not line.pinned:
            yield line.along(axis, Shape(frequency, decay=np.pi * width))
        if not line.pinned:
            for side in (1, -1)[: 1 + (width > 0.5)]:
                yield line.along(axis, Shape(frequency, sweep=1.5 * side * width))


def _reshaped(record: Record, each: Fitted) -> Iterator[Line]:
    """The line with another shape, or with one more."""
    line = each.line
    for other in _shaped(record, line, each.widths, 0.3):
        if not np.array_equal(np.array(other.shapes) != 0, each.shapes != 0):
            yield other
    for axis, (shape, width) in enumerate(zip(line.shapes, each.widths.tolist(), strict=True)):
        starts = {"wander": width / 30, "spread": width / 3}
        if not line.pinned:
            starts |= {"decay": 0.3} if line.random else {"decay": 0.3, "sweep": 0.3}
        for name, start in starts.items():
            if width and not getattr(shape, name):
                yield line.along(axis, shape._replace(**{name: start}))


def _simpler(each: Fitted) -> Iterator[Line]:
    """The line without each part of its shape that is not beyond doubt."""
    sizes = np.where(np.arange(5) < WANDER, each.shapes**2, 1)
    doubted = (each.shapes != 0) & (sizes < _SURE * each.variances)
    for axis, kind in zip(*np.nonzero(doubted), strict=True):
        if kind != FREQUENCY:
            shape = each.line.shapes[axis]._replace(**{Shape._fields[kind]: 0.0})
            yield each.line.along(axis, shape)


def _pinned(record: Record, line: Line, width: float) -> Iterator[Line]:
    """In its place, if it is that near: an offset, a trend, or a floor that rises towards 0."""
    if line.pinned or len(record.axes) > 1:
        return
    for end in (0, record.periods[0] / 2)[: 1 + record.real]:
        if abs(line.shapes[0].frequency - end) < 2 + width:
            pin = Line(line.energy, (Shape(float(end)),), True)
            yield from [pin] * record.real
            if line.random and record.real:
                yield pin.along(0, line.shapes[0]._replace(frequency=float(end), sweep=0.0))
            yield from _shaped(record, pin, np.array([width]), 1)


def _split(each: Fitted) -> Iterator[Line]:
    """Two lines, side by side along its widest axis."""
    axis = int(each.widths.argmax())
    shape, gap = each.line.shapes[axis], max(float(each.widths[axis]), 0.8) / 2
    for side in -1, 1:
        half = Shape(shape.frequency + side * gap, shape.decay / 2, 0.0, shape.wander / 3)
        yield each.line._replace(energy=each.line.energy / 2).along(axis, half)


def _scatter(record: Record, some: Sequence[Fitted]) -> float:
    """The distance that these lines span, in bins or in widths."""
    offsets = record.wrapped(np.array([each.shapes[:, 0] - some[0].shapes[:, 0] for each in some]))
    return float(np.max(np.ptp(offsets, axis=0) / (1 + np.max([e.widths for e in some], axis=0))))


def _merged(record: Record, some: Sequence[Fitted]) -> Iterator[Line]:
    """One line in the place of these."""
    loudest, energies = max(some, key=lambda e: e.line.energy), [e.line.energy for e in some]
    shapes = np.array([each.shapes for each in some])
    offsets = record.wrapped(shapes[..., 0] - loudest.shapes[:, 0])
    centre = np.average(offsets, axis=0, weights=energies) * (not loudest.line.pinned)
    squares = np.average(5 * (offsets - centre) ** 2 + full_width(shapes) ** 2, 0, energies)
    one = pure(sum(energies), loudest.shapes[:, 0] + centre)._replace(pinned=loudest.line.pinned)
    yield from _shaped(record, one, np.sqrt(squares), 0.2)
    if loudest.widths.any():
        axis = int(squares.argmax())
        shape, width = loudest.line.shapes[axis], float(squares[axis]) ** 0.5
        yield loudest.line.along(
            axis,
            shape._replace(wander=shape.wander or width / 30, spread=shape.spread or width / 3),
        )
