"""From the time of each sample to a sample rate and positions."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mvalse_dist.errors import InputError
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.units import DAY, YEAR
from mvalse_dist.sources.grid import find_grid, find_tick, spread_about
from mvalse_dist.sources.options import doubt, spell
from mvalse_dist.sources.runs import Runs

_UNITS = (1e-9, 1e-6, 1e-3, 1.0, 60.0, 3_600.0, DAY, YEAR)
_HOUR, _CHANGING_MONTHS = np.timedelta64(1, "h"), (3, 4, 9, 10, 11)
# An instrument's clock and its computer's can differ by this much, and both be right.
DRIFT = 1e-3


class RepeatedTimes(InputError):
    """A table holds several series that have the same times."""


@dataclass(frozen=True)
class Times:
    """When each sample was: as datetime64, as timedelta64, or as numbers."""

    name: str
    values: NDArray[Any]
    unit: float | None = None
    """Seconds in a unit of the numbers, or 1 if that is not known; None if they only count."""
    unknown: str | None = None
    """Words for a unit that is not known, such as "unit of time"."""
    guessed: bool = False
    """Whether it may be no time at all."""


@dataclass(frozen=True)
class Clock:
    """What some times say. `Sliceable` explains `time_unit` and `error`."""

    rate: float | None
    runs: Runs | None = None
    order: Real | None = None
    """The samples that have a time, from the earliest, unless that is all of them as they are."""
    notes: tuple[str, ...] = ()
    confirmed: bool = False
    """Whether the times bear out a rate that was given."""
    time_unit: str | None = None
    error: float = 0.0
    tied: Times | None = None
    """The times, if some repeat: only the samples can show what that means."""
    run: int | None = None
    """The length of each run, where the times start again and again."""


def find_clock(times: Times, given: float | None, stated: float | None, label: str) -> Clock:
    """The clock of `times`, given the user's rate and the one that the file states, if any."""
    times, changes = _without_summer_time(times, label)
    values, order, notes = _sorted(times, label)
    if len(values) < 2 or values[0] == values[-1]:  # the date of the whole recording
        return stated_clock(given, stated)
    clock = Clock(rate := given or stated, None, order, changes + notes)
    elapsed, tick, unit = elapsed_of(values, times.unit)
    if (repeats := elapsed[1:] == elapsed[:-1]).any():
        tick = max(tick, np.diff(elapsed)[~repeats].min())
    # Times too coarse to show the rate can still agree with it.
    if rate and unit and tick * unit * rate > 0.5:
        spread = spread_about(elapsed, np.arange(len(elapsed)), 1 / (rate * unit))
        if spread < tick - min(1e-6 * tick, 0.5 / (rate * unit)):
            return replace(clock, confirmed=elapsed[-1] > 2 * tick)
    if repeats.any():
        return replace(clock, tied=times)
    grid = find_grid(elapsed, tick)
    runs, notes = grid.runs, ()
    if order is not None and np.ptp(np.sign(np.diff(order))) and runs and not runs.even:
        note = f"{times.name} of {label} has no order and no step; if it is no time, say "
        notes += (doubt(note + spell("time", False)),)
    if unit is None:
        note = f"{times.name} has no unit of time; for Hz, give {spell('time_unit', 'UNIT')}"
        notes += stated_clock(given, stated).notes if rate else (f"{note}, or --sample-rate",)
        return replace(clock, runs=runs, notes=clock.notes + notes)
    found = float(f"{1 / (grid.step * unit):.14g}")
    ask = f"if no rows are lost, give the true rate with {spell('sample_rate', 'HZ')}"
    if runs and not rate and _looks_rounded(runs) and grid.step < 1.5 * tick:
        runs = replace(runs, rounded=True)
        notes += (f"the gaps recur as if even times had been rounded; {ask}",)
    elif (
        runs and not rate and found > 1e3 and runs.span > 10 * len(values) and len(runs.places) > 3
    ):
        notes += (doubt(f"the rows of {label} come in bursts, as times of arrival do; {ask}"),)
    clock = replace(clock, runs=runs, notes=clock.notes + notes)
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
        if clock.order is not None or clock.tied or not runs.even or not alike:
            return None
        places += (runs.places[1:] + places[-1] + lengths[-1] - 1).tolist()
        lengths[-1] += int(runs.lengths[0]) - 1
        lengths += runs.lengths[1:].tolist()
    joined = Runs(np.array(places), np.array(lengths)) if len(places) > 1 else None
    return first and replace(first, runs=joined)


def _reconciled(
    clock: Clock, times: Times, found: float, slack: float, given: bool, label: str
) -> Clock:
    """Set the rate that the times give against another. The caller's wins; then the times'."""
    rate, runs = clock.rate, clock.runs
    says = f"{times.name} gives a sample rate of {found:.7g} "
    says += f"per {times.unknown}" if times.unknown else "Hz"
    shown = times.unknown or ("day" if times.unit == DAY else None)
    if not rate:
        return replace(clock, rate=found, notes=(*clock.notes, says), time_unit=shown)
    # The times may be in any unit unless they state one, and a slow rate in samples a day or so.
    units = _UNITS if times.unknown else (1.0, *(1 / u for u in _UNITS if given and u * found >= 1))
    unit = next((u for u in units if abs(np.log(rate * u / found)) <= slack + DRIFT), None)
    filled = runs.lengths.sum() / runs.span if runs else 1.0
    # Bursts that average the rate are times of arrival, and their gaps are none.
    if filled < 0.5 < found * filled / rate < 2 and unit != 1:
        unit = runs = None
    elif runs and not runs.even:
        runs = Runs.of(runs.positions() * (rate * unit / found)) if unit else None
    if not given and unit == 1 and abs(np.log(rate / found)) > slack:
        return replace(clock, rate=found)  # the stated step was rounded
    if unit == 1 or (unit and times.unknown):
        notes = (f"{times.name} is taken to be in units of {unit:g} s",) * (unit != 1)
        return replace(clock, runs=runs, notes=clock.notes + notes, confirmed=unit == 1)
    says = f"in {label}, {says}, against {rate:g} Hz"
    if not (given or times.guessed):
        note = doubt(f"{says}; the times are used")
        return replace(clock, rate=found, notes=(*clock.notes, note), time_unit=shown)
    says += ", which is used" + " for evenly spaced rows" * (not runs)
    if unit:
        says += f", so each Hz stands for a cycle in {1 / unit:,.0f} s"
    return replace(clock, runs=runs, notes=(*clock.notes, doubt(says)))


def _without_summer_time(times: Times, label: str) -> tuple[Times, tuple[str, ...]]:
    """Steps of an hour too much or too little are the clock's own, if all are on Sunday nights."""
    values = times.values
    if values.dtype.kind != "M" or len(values) < 4:
        return times, ()
    steps, notes = np.diff(values), []
    usual = np.sort(steps[:255])[len(steps[:255]) // 2]
    for shift in (_HOUR, -_HOUR) if np.timedelta64(0) <= usual <= _HOUR else ():
        rows = np.flatnonzero(np.abs(steps - usual - shift) <= min(usual / 4, _HOUR / 3_600))
        hours = (times.values[rows] - np.datetime64("1970-01-04")) // _HOUR % (7 * 24)
        months = times.values[rows].astype("M8[M]").view(int) % 12 + 1
        if len(rows) and (hours < 4).all() and np.isin(months, _CHANGING_MONTHS).all():
            note = f"{times.name} of {label} jumps by an hour after {times.values[rows[0]]}"
            notes.append(doubt(f"{note}, which is taken for a change of summer time and undone"))
            values = values - shift * np.searchsorted(rows, np.arange(len(values)))
    return replace(times, values=values), tuple(notes)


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


def elapsed_of(values: NDArray[Any], unit: float | None) -> tuple[Real, float, float | None]:
    """Rising times as floats from 0, what they were rounded to, and the seconds in their unit."""
    if values.dtype.kind == "M" and _is_monthly(values):
        values, unit = values.astype("M8[M]").view(np.int64), YEAR / 12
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
