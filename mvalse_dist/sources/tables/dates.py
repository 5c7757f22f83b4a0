"""Dates, times of day and durations, from text."""

import re
from datetime import datetime
from functools import cache

import numpy as np

from mvalse_dist.model.units import DAY, seconds_in
from mvalse_dist.sources.options import doubt
from mvalse_dist.sources.tables.column import Values

MISSING = {"", "na", "n/a", "#n/a", "#nv", "nan", "nat", "<na>", "null", "none", "-", "?"}

_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?Z?)?)?")
_STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(?P<date>\d{1,4}([-/.])\d\d?\2\d{1,4}|\d{4}[-/]\d\d|\d{8}(?=[t ])|-?\d+ days?"
    r"|\d\d?\.?[- ][a-z]{3,9}\.?[- ]\d{2,4}|[a-z]{3,9}\.? (?:\d\d?,? )?\d{4})?"
    r"(?:(?:^|[t_]|,? +)\+?(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d))?"
    r"(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?\s?(?P<half>[ap]m)?"
    r"\s?(?:z|utc|gmt)?(?:(?P<sign>[+-])(?P<east>\d\d):?(?P<east_minutes>\d\d)?)?)?"
)
_QUANTITY = re.compile(r"([+-]?\d+[.,]?\d*(?:e[+-]?\d+)?) ?([^\W\d]+)")
# Of a date's words and numbers, with single spaces between them. The first that fits all is taken.
_FORMS = (
    *("%Y %m %d", "%Y %m", "%Y%m%d"),
    *("%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y", "%b %Y", "%B %Y"),
)
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_NANOSECONDS = 10**9
_NEVER = np.iinfo(np.int64).min
_YEARS_IN_NANOSECONDS = ("1678", "2261")


def is_date(cell: str) -> bool:
    """Whether a cell looks like a date, a time of day or both."""
    return bool(cell and _STAMP.fullmatch(cell.lower()))


def parse_times(cells: Values, name: str | None = None) -> Values:
    """Text as datetime64, or as timedelta64 if it has no date; NaT where it is missing.

    A guess between day and month is warned of if the column has a `name`. Raises ValueError with
    the first cell that is no time.
    """
    if _ISO.fullmatch(str(cells[0])):
        text = np.strings.rstrip(cells.astype(np.dtypes.StringDType()), "Z")
        if (np.strings.count(text, "-") <= 2).all() and not np.strings.count(text, "+").any():
            try:
                coarse = text.astype("M8[us]")
            except ValueError:
                pass  # the slow way says which cell it is
            else:
                low, high = np.array(_YEARS_IN_NANOSECONDS, "M8[us]")
                finer = len(cells[0]) > 27 and low < np.nanmin(coarse) <= np.nanmax(coarse) < high
                return text.astype("M8[ns]") if finer else coarse
    dates, clocks = zip(*map(_split, cells), strict=True)
    clock = np.array(clocks).view("m8[ns]")
    if not any(dates):
        return _past_midnight(clock)
    present = ~np.isnat(clock)
    distinct, index = np.unique(np.array(dates)[present], return_inverse=True)
    times = np.full(len(clock), "NaT", "M8[us]")
    times[present] = _days(distinct.tolist(), name)[index] + clock[present].astype("m8[us]")
    return times


def _split(cell: object) -> tuple[str, int]:
    """A cell's date as text, and the nanoseconds past its midnight in UTC."""
    text = str(cell).strip().lower().removeprefix("'")
    if text in MISSING:
        return "", _NEVER
    if not (match := _STAMP.fullmatch(text)):
        quantity = _QUANTITY.fullmatch(text)
        if not quantity or not (unit := seconds_in(quantity[2])):
            raise ValueError(repr(str(cell)))
        return "", round(float(quantity[1].replace(",", ".")) * unit * _NANOSECONDS)
    hour, minute, second, east, east_minutes = (
        int(match[part] or 0) for part in ("hour", "minute", "second", "east", "east_minutes")
    )
    date = match["date"] or ""
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "pm")
    if match["fraction"] and not match["second"]:  # a stopwatch's 01:30.5
        hour, minute, second = 0, hour, minute
    if date.endswith(("day", "days")):
        hour, date = hour + 24 * int(date.split()[0]), ""
    minute -= (60 * east + east_minutes) * (-1 if match["sign"] == "-" else 1)
    fraction = int((match["fraction"] or "").ljust(9, "0")[:9])
    return date, (3_600 * hour + 60 * minute + second) * _NANOSECONDS + fraction


def _past_midnight(clock: Values) -> Values:
    """Times of day that wrap round, either way, go on into the next day; 59:59.9, the next hour."""
    present = ~np.isnat(clock)
    seconds = clock[present] / np.timedelta64(1, "s")
    steps = np.diff(seconds)
    period = 3_600 if 3_540 < seconds.max(initial=0) < 3_600 else int(DAY)
    wraps = np.abs(steps) > period / 2
    if wraps.any() and not wraps.all() and np.abs(steps).max() < period:
        direction = int(np.sign(np.median(steps[~wraps])))
        days = np.r_[0, np.cumsum(wraps & (steps * direction < 0))] * direction
        clock[present] += (days * period).astype("m8[s]")
    return clock


def _days(dates: list[str], name: str | None) -> Values:
    """Dates of one form. Where day and month could be either way round, the closer together."""
    dotted = "." in dates[0]  # nobody writes the month first with dots
    groups = (_FORMS + _DAY_FIRST, () if dotted else _MONTH_FIRST)
    readings = []
    for forms in groups:
        form = next((form for form in forms if all(_day(date, form) for date in dates)), None)
        if form:
            readings.append((np.array([_day(date, form) for date in dates], "M8[D]"), form))
    if not readings:
        odd = (date for date in dates if not any(_day(date, form) for form in sum(groups, ())))
        raise ValueError(repr(next(odd, dates[0])))
    days, form = min(
        readings,
        key=lambda reading: np.median(np.diff(np.sort(reading[0]), append=reading[0].max())),
    )
    if name and len(readings) > 1 and np.ptp(readings[0][0] - readings[1][0]):
        first = "day" if form in _DAY_FIRST else "month"
        doubt(
            f"{name} has dates such as {dates[-1]}, which are read with the {first} first; "
            "write them as YYYY-MM-DD to be sure"
        )
    return days


@cache
def _day(date: str, form: str) -> datetime | None:
    try:
        return datetime.strptime(" ".join(re.findall(r"\w+", date)), form)
    except ValueError:
        return None
