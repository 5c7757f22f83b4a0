"""Pictures of directions. They need matplotlib, the `plot` extra."""

from typing import Any

import numpy as np

from mvalse_dist.errors import InputError
from mvalse_dist.extras import import_extra
from mvalse_dist.location.record import Record, sigmas
from mvalse_dist.model.arrays import Real

_COLOUR = "C3"
_BEAM = "beam power (dB)"
_DEEPEST = 30  # dB under the peak


def plot_sky(record: Record, ax: Any, level: float) -> Any:
    """A polar curve at one elevation, a disc for the sky above or for slownesses, else a map."""
    reach, rows = sigmas(level), record.beam_rows
    polar = len(rows) == 1 or rows[0] >= 0
    ax = _axes(ax, polar)
    beam = np.maximum(record.beam, record.beam.max() - _DEEPEST)
    turn = np.radians if polar else np.asarray
    azimuth = np.vstack((record.azimuth, reach * record.azimuth_std))
    if len(rows) == 1:
        low, high = beam.min(), beam.max() + 0.12 * np.ptp(beam) + 1e-3
        ax.plot(turn(record.beam_azimuths), beam[0], color="0.5", linewidth=1, label=_BEAM)
        ax.set_ylim(low - 0.1 * (high - low), high)
        radial = np.interp(record.azimuth, record.beam_azimuths, beam[0]) * [[1], [0]]
        others = np.interp(record.aliases[:, 1], record.beam_azimuths, beam[0])
    else:
        if record.speed_sought:
            rows, slowness = rows * 1e3, 1e3 / record.speed
            radial = np.vstack((slowness, reach * slowness * record.speed_std / record.speed))
            others = 1e3 / record.aliases[:, 3]
        else:
            radial = np.vstack((record.elevation, reach * record.elevation_std))
            others = record.aliases[:, 2]
        image = ax.contourf(turn(record.beam_azimuths), rows, beam, 24, cmap="Blues", zorder=0)
        ax.figure.colorbar(image, ax=ax, label=_BEAM, shrink=0.7, format="%.1f", pad=0.08)
        _label(ax, record, rows)

    # Where the azimuth is unknown, the interval goes all the way round.
    azimuth = np.where(np.isnan(azimuth), 180, azimuth)
    for number, ((around, wide), (out, deep)) in enumerate(zip(azimuth.T, radial.T, strict=True)):
        arc = np.linspace(around - wide, around + wide, 60)
        ax.plot(turn(arc), np.full_like(arc, out), color=_COLOUR, scalex=False, scaley=False)
        ends = np.clip([out - deep, out + deep], *sorted(ax.get_ylim()))
        ax.plot(turn([around] * 2), ends, color=_COLOUR)
        ax.annotate(
            number + 1, (turn(around), out), (6, 6), textcoords="offset points", color=_COLOUR
        ).set(fontweight="bold", path_effects=_halo())
    name = f"sources, with {level * 100:g}% intervals"
    dots = {"color": _COLOUR, "clip_on": False, "zorder": 4}
    ax.plot(turn(azimuth[0]), radial[0], "o", ms=5, mec="white", label=name, **dots)
    if len(others):
        ax.plot(turn(record.aliases[:, 1]), others, "x", label="aliases", **dots)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), frameon=False, fontsize="small")
    return ax


def _label(ax: Any, record: Record, rows: Real) -> None:
    if record.speed_sought:
        ax.set(ylim=(0, rows[-1]), xlabel="azimuth; outwards, slowness (s/km)")
        ax.set_yticks([tick for tick in ax.get_yticks() if 0 < tick < rows[-1]])
    elif rows[0] >= 0:
        ax.set(ylim=(90, 0), xlabel="azimuth; inwards, elevation")
        ax.set_yticks([30, 60], ["30°", "60°"])
    else:
        ax.set(xlim=(0, 360), ylim=(-90, 90), xlabel="azimuth (°)", ylabel="elevation (°)")
        ax.set(xticks=range(0, 361, 45), yticks=range(-90, 91, 30))
    ax.grid(alpha=0.5, linewidth=0.5)


def _halo() -> list[Any]:
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=2, foreground="white")]


def _axes(ax: Any, polar: bool) -> Any:
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot", "a plot")
        figure = pyplot.figure(figsize=(6, 5.4) if polar else (8, 4.4), layout="constrained")
        return figure.add_subplot(polar=polar)
    if (ax.name == "polar") != polar:
        raise InputError(f"these directions need axes from add_subplot(polar={polar})")
    return ax
