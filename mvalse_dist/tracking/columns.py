"""Lines as rows of numbers: from a window's fit, for linking, and by track."""

from collections.abc import Sequence

import numpy as np

from mvalse_dist.location import Directions
from mvalse_dist.location.sky import aperture
from mvalse_dist.model.arrays import Integer
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.result import Result
from mvalse_dist.result.columns import NAMES, Columns, columns
from mvalse_dist.result.view import decibels
from mvalse_dist.tracking.linking import Lines

# In radians. The beam of a small array is wider, but its fits part sources far closer than that.
_WIDEST_BEAM = 0.5


def columns_of(found: Result | Directions, sign: int) -> Columns:
    """A row for each line, tone of real data, or source, as `to_frame` has it."""
    if isinstance(found, Result):
        return {k: v for k, v in columns(found, sign=sign).items() if k in NAMES and k != "line"}
    names = "azimuth", "elevation", *["speed"] * found.speed_sought
    places = {n + end: getattr(found, n + end) for n in names for end in ("", "_std")}
    return places | {"power": found.powers, "snr": decibels(found.powers / found.noise_variance)}


def stacked(parts: Sequence[Columns]) -> Columns:
    """A fit has only the columns that apply to it: a pure line has no width, and no decay."""
    whole = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        absent = 0 if name in ("width", "decay", "damping") else np.nan
        whole[name] = np.hstack([e.get(name, np.full(len(e["power"]), absent)) for e in parts])
    return whole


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
    around = columns["radians"] if "radians" in columns else np.radians(columns["azimuth"])
    weights = powers * (np.abs(around - around[firsts][rows]) < np.pi)  # no mean across the seam
    shares = weights / np.bincount(rows, weights)[rows]
    joined = {name: np.bincount(rows, shares * each) * 1.0 for name, each in columns.items()}
    joined["power"] = np.bincount(rows, powers) * 1.0
    joined["snr"] = decibels(np.bincount(rows, 10 ** (columns["snr"] / 10)))
    if "amplitude" in columns:
        joined["amplitude"] = np.sqrt(np.bincount(rows, columns["amplitude"] ** 2))
    for name in columns.keys() & {"phase", "phase_std"}:
        joined[name][np.bincount(rows) > 1] = np.nan
    return joined | {"track": keys[:, 0] + 1, "window": keys[:, 1]}
