"""Which lines a table or a plot shows, and along which axis."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its submodules on first use

from mvalse_dist.model import units
from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.result.record import Record

# For records with a sample every so many seconds or more: the unit of time, and its seconds.
_SLOW_UNITS = (6 * 86_400, "year", 365.25 * 86_400), (3600, "day", 86_400), (60, "hour", 3600)
MANY = 20
"""With more lines than this, the table and the plot lead with those that stand highest."""


@dataclass(frozen=True)
class View:
    """The lines to show, in radians. Of real data, each tone once, at its positive frequency."""

    index: Integer  # into the result's arrays
    centres: Real
    low: Real
    high: Real
    amplitudes: Real | None  # of real tones
    sides: Real  # 2 for a tone that is a ± pair of lines, else 1


def view(result: Record, level: float) -> View:
    """The lines of `result`, with intervals at `level`."""
    low, high = result.interval(level)
    if not result.real:
        return View(
            np.arange(result.order), result.frequencies, low, high, None, np.ones(result.order)
        )
    tolerance = Geometry(result.positions).bin_width / 4
    index, amplitudes = units.tones(result.frequencies, result.powers, tolerance)
    centres, half_widths = np.abs(result.frequencies[index]), (high - low)[index] / 2
    sides = 1.0 + (amplitudes**2 > 2 * result.powers[index])
    return View(index, centres, centres - half_widths, centres + half_widths, amplitudes, sides)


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


def mean_powers(result: Record, lines: View) -> Real:
    """Over the whole record, where `powers` has those at its start."""
    fall = -2 * (result.decays * result.extent[1])[lines.index]
    return result.powers[lines.index] * lines.sides * scipy.special.exprel(fall)


def ranking(result: Record, lines: View) -> Integer:
    """The rows, from the one that stands highest over its floor."""
    return np.argsort(-mean_powers(result, lines) / result.noise_floor(lines.centres))


def array_spacing(result: Record, given: float | None, sample_rate: float | None) -> float | None:
    """The spacing for angles: that given, that of the fit, or 0.5 if the data may be an array's."""
    if (spacing := result.spacing if given is None else given) is not None:
        return spacing
    timed = result.real or frequency_unit(result, sample_rate)[0] != "rad"
    return None if timed or result.carrier is not None else 0.5


def margins(result: Record, lines: View, sample_rate: float | None) -> Real:
    """Half of each interval in radians, widened by what a rate of few digits leaves open."""
    rated = sample_rate is None and frequency_unit(result, None)[0] != "rad"
    return (lines.high - lines.low) / 2 + np.abs(lines.centres) * result.rate_error * rated


def decibels(power: Real | float) -> Real:
    """10·log₁₀, finite at zero."""
    return 10 * np.log10(np.maximum(power, 1e-300))
