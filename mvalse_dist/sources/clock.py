"""From the time of each sample to a sample rate and positions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Real
from mvalse_dist.sources.grid import find_grid, find_tick, spread_about
from mvalse_dist.sources.options import doubt, spell
from mvalse_dist.sources.runs import Runs

_MONTH = 365.2425 * 86_400 / 12
_UNITS = (1e-9, 1e-6, 1e-3, 1.0, 60.0, 3_600.0, 86_400.0, 12 * _MONTH)
# An instrument's clock and its computer's can differ by this much, and both be right.
DRIFT = 1e-3


class RepeatedTimes(InputError):
    """Two samples have one time."""


@dataclass(frozen=True)
class Times:
    """When each sample was: as datetime64, as timedelta64, or as numbers."""

    name: str
    values: NDArray[Any]
    unit: float | None = None
    """Seconds in a unit of the numbers; None if they only count."""
    basis: Literal["stated", "assumed", "guessed"] = "stated"
    """Seconds are "assumed" of a time without a unit, and "guessed" if it may be no time at all."""


@dataclass(frozen=True)
class Clock:
    """What some times say."""

    rate: float | None
    runs: Runs | None = None
    order: Real | None = None
    """The samples that have a time, from the earliest, unless that is all of them as they are."""
    notes: tuple[str, ...] = ()
    confirmed: bool = False
    """Whether the times bear out a rate that was given."""


def find_clock(times: Times, given: float | None, stated: float | None, label: str) -> Clock:
    """The clock of `times`, given the user's rate and the one that the file states, if any."""
    values, order, notes = _sorted(times, label)
    if len(values) < 2 or values[0] == values[-1]:  # the date of the whole recording
        return stated_clock(given, stated)
    elapsed, tick, unit = _elapsed(values, times.unit)
    repeats = elapsed[1:] == elapsed[:-1]
    if repeats.any():
        tick = max(tick, np.diff(elapsed)[~repeats].min())
    # Times too coarse to show the rate can still agree with it.
    rate = given or stated
    if rate and unit and tick * unit * rate > 0.5:
        spread = spread_about(elapsed, np.arange(len(elapsed)), 1 / (rate * unit))
        if spread < tick - min(1e-6 * tick, 0.5 / (rate * unit)):
            return Clock(rate, None, order, notes, confirmed=elapsed[-1] > 2 * tick)
    if repeats.any():
        coarse = f"If it is one series with a coarse clock, give {spell('sample_rate', 'HZ')}"
        if rate and unit:
            coarse = f"One series at {rate:g} Hz would have other times"
        raise RepeatedTimes(
            f"{label} has the time {values[repeats.argmax()]} more than once in {times.name}, as a "
            f"table in long form does. Pivot it to a column a series. {coarse}; to take its rows "
            f"as evenly spaced, say {spell('time', False)}"
        )
    grid = find_grid(elapsed, tick)
    if order is not None and np.ptp(np.sign(np.diff(order))) and grid.runs and not grid.runs.even:
        note = f"{times.name} of {label} has no order and no step; if it is no time, say "
        notes += (doubt(note + spell("time", False)),)
    clock = Clock(rate, grid.runs, order, notes)
    if unit is None:
        note = f"{times.name} has no unit of time; for Hz, give {spell('sample_rate', 'HZ')}"
        more = stated_clock(given, stated).notes if rate else (note,)
        return replace(clock, notes=(*notes, *more))
    found = float(f"{1 / (grid.step * unit):.14g}")
    if grid.runs and not rate and _looks_rounded(grid.runs) and grid.step < 1.5 * tick:
        note = (
            "the gaps recur as if even times had been rounded; if no rows are lost, give the true "
            f"rate with {spell('sample_rate', 'HZ')}"
        )
        clock = replace(clock, runs=replace(grid.runs, rounded=True), notes=(*notes, note))
    return _reconciled(clock, times, found, grid.slack, given is not None, label)


def stated_clock(given: float | None, stated: float | None) -> Clock:
    """The clock of even samples, at the user's rate or else at the file's."""
    notes = (f"the file states a sample rate of {stated:g} Hz",) if stated else ()
    return Clock(given or stated, notes=notes, confirmed=given == stated)


def join_clocks(pieces: Iterable[tuple[Clock, int]]) -> Clock | None:
    """One clock from those of pieces, with their lengths, each of which starts at the last sample
    of the one before. None unless they are in order and on one grid."""
    places, lengths, first = [0], [1], None
    for clock, count in pieces:
        first = first or clock
        runs = clock.runs or Runs(np.array([0]), np.array([count]))
        alike = math.isclose(clock.rate or 0, first.rate or 0, rel_tol=1e-9)
        if clock.order is not None or not runs.even or not alike:
            return None
        places += (runs.places[1:] + places[-1] + lengths[-1] - 1).tolist()
        lengths[-1] += int(runs.lengths[0]) - 1
        lengths += runs.lengths[1:].tolist()
    joined = Runs(np.array(places), np.array(lengths)) if len(places) > 1 else None
    return first and replace(first, runs=joined)


def _reconciled(
    clock: Clock, times: Times, found: float, slack: float, given: bool, label: str
) -> Clock:
    """Set the rate that the times give against the one that `clock` has from elsewhere."""
    says = f"{times.name} gives a sample rate of {found:.7g} Hz"
    if 1e-12 < found < 1 / 60:
        says += f" (a step of {timedelta(seconds=1 / found)})"
    if times.basis != "stated":
        says += ", if it is in seconds"
    rate = clock.rate
    # A slow record's rate may be given in samples a day or a year.
    slow = tuple(1 / unit for unit in _UNITS if unit >= 60 and given and found <= 1 / 60)
    units = (1.0, *slow) if times.basis == "stated" else _UNITS
    unit = next((u for u in units if rate and abs(np.log(rate * u / found)) <= slack + DRIFT), 0)
    if rate and unit:
        runs = clock.runs
        if not given and unit == 1 and abs(np.log(rate / found)) > slack:
            return replace(clock, rate=found)  # the stated step was rounded
        if runs and not runs.even:
            runs = Runs.of(runs.positions() * (rate * unit / found))
        note = f"{times.name} is taken to be in units of {unit:g} s"
        if unit != 1 and times.basis == "stated":
            note = doubt(f"in {label}, {says}, so each Hz stands for a cycle in {1 / unit:,.0f} s")
        notes = (note,) * (unit != 1)
        return replace(clock, runs=runs, notes=clock.notes + notes, confirmed=unit == 1)
    if given and times.basis != "guessed":
        raise InputError(
            f"in {label}, {says}, which contradicts sample_rate (--sample-rate) {rate:g}. Leave "
            f"that out; or, if the times are wrong, say {spell('time', False)}"
        )
    if rate:
        rate = rate if times.basis == "guessed" else found
        says = doubt(f"in {label}, {says}, against {clock.rate:g} Hz; {rate:.7g} Hz is used")
    return replace(clock, rate=rate or found, notes=(*clock.notes, says))


def _looks_rounded(runs: Runs) -> bool:
    """Whether single samples are missing at intervals that are as equal as can be."""
    inner, missing = runs.lengths[1:-1], np.diff(runs.places) - runs.lengths[:-1]
    return bool(len(inner) > 1 and np.ptp(inner) <= 1 and (missing == 1).all())


def _sorted(times: Times, label: str) -> tuple[NDArray[Any], Real | None, tuple[str, ...]]:
    values, order, notes = times.values, None, []
    if not (known := np.isfinite(values)).all():
        if not known.any():
            return values[:0], None, ()
        order = np.flatnonzero(known)
        values = values[order]
        count = len(known) - len(order)
        notes.append(doubt(f"rows of {label} that have no time are left out: {count:,}"))
    if (values[1:] < values[:-1]).any():
        falls = not (values[1:] > values[:-1]).any()
        rising = np.arange(len(values))[::-1] if falls else np.argsort(values, kind="stable")
        values, order = values[rising], rising if order is None else order[rising]
        notes.append(f"the rows are sorted, since {times.name} {'falls' if falls else 'jumps'}")
    return values, order, tuple(notes)


def _elapsed(values: NDArray[Any], unit: float | None) -> tuple[Real, float, float | None]:
    """Rising times as floats from 0, what they were rounded to, and the seconds in their unit."""
    if values.dtype.kind == "M" and _is_monthly(values):
        values, unit = values.astype("M8[M]").view(np.int64), _MONTH
    elif values.dtype.kind in "Mm":
        unit = float(np.ones((), values.dtype.str.replace("M8", "m8")) / np.timedelta64(1, "s"))
        values = values.view(np.int64)
    if values.dtype.kind == "f":
        return np.subtract(values, values[0], dtype=float), find_tick(values), unit
    elapsed = values.astype(np.int64, copy=False) - int(values[0])
    return elapsed.astype(float), find_tick(elapsed), unit


def _is_monthly(dates: NDArray[Any]) -> bool:
    """Whether all are as far into their month, or from its end: months then count as equal."""
    if dates[1].astype("M8[M]") == dates[0].astype("M8[M]"):
        return False
    months = dates.astype("M8[M]")
    return any(len(np.unique(dates - start)) == 1 for start in (months, months + 1))
