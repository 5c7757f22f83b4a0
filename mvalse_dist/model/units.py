"""From radians a sample to the units that users think in: degrees, hertz, days, real tones."""

import math
from numbers import Real as Number
from unicodedata import normalize

import numpy as np

from mvalse_dist.errors import InputError, warn
from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.steering import distance, mirrors

DAY = 86_400.0
YEAR = 365.2425 * DAY
_SECONDS = {
    word: seconds
    for seconds, spellings in {
        1e-12: "ps picosecond",
        1e-9: "ns nsec nanos nanosecond",
        1e-6: "us μs usec μsec micros microsecond",
        1e-3: "ms msec millis millisecond",
        1.0: "s sec second sek sekunden",
        60.0: "min minute",
        3_600.0: "h hr hour",
        DAY: "d day",
        7 * DAY: "week",
        YEAR / 12: "month",
        YEAR: "yr year",
    }.items()
    for word in spellings.split()
}


def seconds_in(unit: str) -> float | None:
    """How long a unit such as ms, [s] or "days since 1970" is, if it is one of time."""
    text = normalize("NFKC", unit).lower().strip("()[] ").partition(" since ")[0]
    text = text.removeprefix("in ")
    return _SECONDS.get(text) or (_SECONDS.get(text.removesuffix("s")) if len(text) > 2 else None)


def sines(frequencies: Real, spacing: float, sign: int) -> Real:
    """sin φ = θ / (sign·2π·spacing), for a spacing in wavelengths."""
    if not (isinstance(spacing, Number) and 0 < spacing < math.inf):
        raise InputError(f"spacing must be a positive number of wavelengths; got {spacing!r}")
    if sign not in (1, -1):
        raise InputError(f"sign must be 1 or -1; got {sign!r}")
    if spacing > 0.5:
        warn(
            f"a spacing of {spacing:g} wavelengths is over a half, so directions alias: sources "
            f"beyond ±{math.degrees(math.asin(0.5 / spacing)):.1f}° appear inside that range"
        )
    return frequencies / (sign * 2 * np.pi * spacing)


def angles(frequencies: Real, spacing: float, sign: int) -> Real:
    """Degrees from broadside; NaN, with a warning, where |sin φ| would be over 1."""
    sine = sines(frequencies, spacing, sign)
    unreal = np.abs(sine) > 1
    if unreal.any():
        warn(
            f"{unreal.sum()} of {len(sine)} lines map to no real angle at a spacing of "
            f"{spacing:g} wavelengths; they are marked NaN"
        )
    return np.where(unreal, np.nan, _degrees(sine))


def angle_interval(low: Real, high: Real, spacing: float, sign: int) -> tuple[Real, Real]:
    """The directions within intervals of frequency; NaN where there are none."""
    ends = np.sort(sines(np.array([low, high]), spacing, sign), axis=0)
    low, high = np.where((ends[0] > 1) | (ends[1] < -1), np.nan, _degrees(ends))
    return low, high


def hertz_per_radian(sample_rate: float | None) -> float:
    """The factor from θ to Hz."""
    if not (isinstance(sample_rate, Number) and 0 < sample_rate < math.inf):
        raise InputError(f"sample_rate must be a positive number of Hz; got {sample_rate!r}")
    return sample_rate / (2 * math.pi)


def tones(frequencies: Real, powers: Real, tolerance: float) -> tuple[Integer, Real]:
    """The lines of real data, a ± pair counted once: their indices by |θ|, and their amplitudes.

    A·cos(mθ + φ) is two lines of power A²/4; at θ = 0 or π it is one, of power A².
    """
    index, partner = np.arange(len(frequencies)), mirrors(frequencies)
    matched = (distance(-frequencies, frequencies[partner]) < tolerance) & (
        partner[partner] == index
    )
    hidden = matched & (frequencies < frequencies[partner])
    amplitudes = np.sqrt(powers) * np.where(matched & (partner == index), 1, 2)
    shown = index[~hidden][np.abs(frequencies[~hidden]).argsort()]
    return shown, amplitudes[shown]


def _degrees(sine: Real) -> Real:
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))
