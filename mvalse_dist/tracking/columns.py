"""Lines as rows of numbers: from a window's fit, for linking, and in the user's units."""

import numpy as np

from mvalse_dist.location import Directions
from mvalse_dist.location.sky import aperture
from mvalse_dist.model.arrays import Integer, Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.result import Result
from mvalse_dist.result.view import decibels, view
from mvalse_dist.tracking.linking import Lines

Columns = dict[str, Real]

_PERIODS = {"radians": 2 * np.pi, "azimuth": 360.0}
# In radians. The beam of a small array is wider, but its fits part sources far closer than that.
_WIDEST_BEAM = 0.5


def columns_of(found: Result | Directions) -> Columns:
    """A row for each line, tone of real data, or source."""
    if isinstance(found, Directions):
        names = (
            ("azimuth", "elevation", "speed") if found.speed_sought else ("azimuth", "elevation")
        )
        places = {n + end: getattr(found, n + end) for n in names for end in ("", "_std")}
        return places | {"power": found.powers, "noise": np.full(found.order, found.noise_variance)}
    lines = view(found, 0.95)
    powers = found.powers[lines.index]
    amplitudes = np.sqrt(powers) if lines.amplitudes is None else lines.amplitudes
    return {
        "radians": lines.centres,
        "radians_std": found.std[lines.index],
        "width": found.widths[lines.index],
        "amplitude": amplitudes,
        "power": powers * (1 + (amplitudes**2 > 2 * powers)),  # a tone is both its lines
        "noise": found.noise_floor(lines.centres),
    }


def for_linking(
    columns: Columns, like: Result | Directions, wavelength: float, hop: float
) -> Lines:
    """Frequencies in bins; directions as unit vectors in beams, which have no pole."""
    windows, powers = columns["window"], columns["power"]
    if isinstance(like, Result):
        unit = Geometry(like.positions).bin_width
        places, stds = columns["radians"][:, None], columns["radians_std"][:, None]
        return Lines(windows, places / unit, stds / unit, powers, 2 * np.pi / unit, True, hop)
    names = "azimuth", "elevation", "azimuth_std", "elevation_std"
    around, up, across, rise = np.radians(np.nan_to_num([columns[name] for name in names]))
    level = np.array([np.cos(around), np.sin(around)])
    places = np.vstack([level * np.cos(up), np.sin(up)])
    flat = np.hypot(level[::-1] * np.cos(up) * across, level * (np.sin(up) + rise) * rise)
    stds = np.vstack([flat, np.cos(up) * rise])
    if like.speed_sought:
        places[2], stds[2] = np.log(columns["speed"]), columns["speed_std"] / columns["speed"]
    beam = wavelength / aperture(like.positions)
    unit = float(np.fmin(beam, _WIDEST_BEAM))
    return Lines(windows, places.T / unit, stds.T / unit, powers, 2 / unit, False, hop)


def by_track(columns: Columns, tracks: Integer) -> Columns:
    """One row for each track in each window, in that order: the centre of its lines' power."""
    keys = np.c_[tracks, columns["window"]]
    keys, firsts, rows = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    rows, powers = rows.ravel(), np.maximum(columns["power"], 1e-300)
    shares = powers / np.bincount(rows, powers)[rows]
    joined: Columns = {}
    for name, values in columns.items():
        offsets = values - values[firsts][rows]
        if period := _PERIODS.get(name):
            offsets = offsets - period * np.rint(offsets / period)
        joined[name] = values[firsts] + np.bincount(rows, shares * offsets)
    if "azimuth" in joined:
        joined["azimuth"] %= 360
    else:  # a real tone at π stays there
        joined["radians"] -= 2 * np.pi * np.rint(joined["radians"] / (2 * np.pi))
    joined["power"] = np.bincount(rows, columns["power"]).astype(float)
    if "amplitude" in columns:
        joined["amplitude"] = np.sqrt(np.bincount(rows, columns["amplitude"] ** 2))
    return joined | {"track": keys[:, 0] + 1, "window": keys[:, 1]}


def in_units(columns: Columns, hertz: float | None, spacing: float | None, sign: int) -> Columns:
    """With the SNR; in Hz, at so many to a radian; and as angles, at a `spacing`."""
    known = {k: v for k, v in columns.items() if not (v.size and np.isnan(v).all())}
    more: Columns = {}
    if hertz:
        more |= {"hertz": known["radians"] * hertz, "hertz_std": known["radians_std"] * hertz}
        known["width"] = known["width"] * hertz
    if spacing:
        centres, stds = known["radians"], known["radians_std"]
        low, angle, high = (degrees(centres + k * stds, spacing, sign) for k in (-1, 0, 1))
        more |= {"angle": angle, "angle_std": np.abs(high - low) / 2}
    noise = known.pop("noise")
    return more | known | {"snr": decibels(known["power"] / noise)}


def degrees(radians: Real, spacing: float, sign: int) -> Real:
    """Angles from broadside. The fits seek only real ones, so what lies beyond is at endfire."""
    return np.degrees(np.arcsin(np.clip(radians / (sign * 2 * np.pi * spacing), -1, 1)))
