"""Which lines a table or a plot shows, and along which axis."""

from dataclasses import dataclass

import numpy as np

from mvalse_dist.model import units
from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.result.record import Record

# For records with a sample every so many seconds or more: the unit of time, and its seconds.
_SLOW_UNITS = (6 * 86_400, "year", 365.25 * 86_400), (3600, "day", 86_400), (60, "hour", 3600)


@dataclass(frozen=True)
class View:
    """The lines to show, in radians. Of real data, each tone once, at its positive frequency."""

    index: Integer  # into the result's arrays
    centres: Real
    low: Real
    high: Real
    amplitudes: Real | None  # of real tones


def view(result: Record, level: float) -> View:
    """The lines of `result`, with intervals at `level`."""
    low, high = result.interval(level)
    if not result.real:
        return View(np.arange(result.order), result.frequencies, low, high, None)
    tolerance = Geometry(result.positions).bin_width / 4
    index, amplitudes = units.tones(result.frequencies, result.powers, tolerance)
    centres, half_widths = np.abs(result.frequencies[index]), (high - low)[index] / 2
    return View(index, centres, centres - half_widths, centres + half_widths, amplitudes)


def frequency_unit(result: Record, sample_rate: float | None) -> tuple[str, float]:
    """The name of the unit and its factor from radians: Hz, or slower, where a rate is known."""
    rate = result.sample_rate if sample_rate is None else sample_rate
    own = sample_rate is None
    # Complex rows whose rate is in doubt are more often sensors, and want angles.
    if rate is None or (own and result.rate_in_doubt and not result.real):
        return "rad", 1.0
    hertz = units.hertz_per_radian(rate)
    if own and result.time_unit == "day":
        return "cycles/day", hertz * units.DAY
    if own and result.time_unit:
        return f"cycles per {result.time_unit}", hertz
    for step, name, seconds in _SLOW_UNITS:
        if rate * step <= 1.001:
            return f"cycles/{name}", hertz * seconds
    return "Hz", hertz


def margins(result: Record, lines: View, sample_rate: float | None) -> Real:
    """Half of each interval in radians, widened by what a rate of few digits leaves open."""
    rated = sample_rate is None and frequency_unit(result, None)[0] != "rad"
    return (lines.high - lines.low) / 2 + np.abs(lines.centres) * result.rate_error * rated


def decibels(power: Real | float) -> Real:
    """10·log₁₀, finite at zero."""
    return 10 * np.log10(np.maximum(power, 1e-300))
