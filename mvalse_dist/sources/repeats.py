"""What it means that two rows have one time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mvalse_dist.model.arrays import Complex, Integer
from mvalse_dist.sources.clock import Clock, Times, elapsed_of, find_clock
from mvalse_dist.sources.grid import fit_step
from mvalse_dist.sources.options import Options, doubt, spell
from mvalse_dist.sources.runs import Runs
from mvalse_dist.sources.sliceable import Sliceable
from mvalse_dist.sources.views import Rows

# Measurements at one instant differ by less than this share of what neighbours in time do.
_ALIKE = 0.25
Reader = Callable[[Times], Clock]


def untie(clock: Clock, samples: Sliceable, options: Options) -> Clock:
    """The clock of rows that share times: consecutive samples, copies, or one instant's."""
    times, label, given = clock.tied, samples.label, options.sample_rate
    assert times is not None
    clock_of = partial(find_clock, given=given, stated=None if given else clock.rate, label=label)
    order = np.arange(len(times.values)) if clock.order is None else clock.order
    distinct, index = np.unique(times.values[order], return_inverse=True)
    tied = np.diff(index) == 0
    change = np.nan_to_num(np.abs(np.diff(1.0 * Rows(samples, [0]).load()[0, order])))
    alike = change[tied].mean() <= _ALIKE * change[~tied].mean()
    if np.ptp(np.sign(np.diff(order))):
        even = _set_back(times, alike, clock_of, options) if change[tied].any() else None
    else:
        even = None if alike else _coarse(times, order, clock, clock_of, options)
    if even:
        note = (
            f"times repeat in {times.name} of {label}, so the rows are taken as evenly spaced, in "
            f"their own order. Pivot a table in long form; otherwise say {spell('time', False)}"
        )
        return replace(even, tied=None, notes=(*even.notes, doubt(note)))
    kept = _without_copies(index, samples.load()[:, order])
    found = clock_of(replace(times, values=distinct))
    notes, runs = [*clock.notes, *found.notes], found.runs
    if copies := len(order) - len(kept):
        notes.append(f"rows that repeat another exactly are left out: {copies:,}")
    if shared := len(kept) - len(distinct):
        notes.append(f"rows that share their time with another are kept: {shared:,}")
        runs = Runs.of(runs.positions()[index[kept]] if runs else index[kept])
    return replace(found, runs=runs, order=order[kept], notes=tuple(notes))


def _set_back(times: Times, alike: bool, clock_of: Reader, options: Options) -> Clock | None:
    """Even times that step back: runs, if they start again, or else a clock that was corrected."""
    values = times.values
    starts = np.r_[0, np.flatnonzero(values[1:] < values[:-1]) + 1]
    lengths, runs = np.diff(starts, append=len(values)), (values[starts] == values[0]).all()
    if np.median(lengths) < 4 or (alike and not runs):
        return None
    longest = values[starts[lengths.argmax()] :][: lengths.max()]
    clock = clock_of(replace(times, values=longest))
    if clock.runs and not options.cuts:
        return None
    run = int(lengths[0]) if runs and not np.ptp(lengths) else None
    return replace(clock, runs=None, order=None, run=run)


def _coarse(
    times: Times, order: Integer, tied: Clock, clock_of: Reader, options: Options
) -> Clock | None:
    """A clock too coarse for its rows. The rows at which it ticks give the rate, if steadily."""
    elapsed, rounding, unit = elapsed_of(times.values[order], times.unit)
    ticks = np.flatnonzero(np.diff(elapsed)) + 1
    steps = np.diff(elapsed[ticks], prepend=0)
    tick = max(rounding, float(np.median(steps)))
    if len(ticks) > 1 and len(elapsed) > len(ticks) + 3:
        step, spread = fit_step(elapsed[ticks], ticks)
        if spread <= tick:
            clock = clock_of(replace(times, values=step * np.arange(len(elapsed)), unit=unit))
            error = 0.0 if tied.rate else float((spread + step) / np.ptp(elapsed[ticks]))
            return replace(clock, order=tied.order, error=error)
    steady = len(elapsed) > 2 * len(ticks) and np.quantile(steps, 0.75) < 1.5 * tick
    return tied if steady or options.cuts else None


def _without_copies(index: Integer, values: Complex) -> Integer:
    """The first of each set of rows that have one time and the same values."""
    rows = np.vstack([index, values.real, values.imag]).T
    return np.sort(np.unique(np.nan_to_num(rows, nan=np.inf), axis=0, return_index=True)[1])
