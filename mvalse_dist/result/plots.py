"""Pictures of results. They need matplotlib, the `plot` extra."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mvalse_dist.model import units
from mvalse_dist.model.arrays import Real
from mvalse_dist.model.geometry import Geometry
from mvalse_dist.model.steering import wrap
from mvalse_dist.result.record import Record
from mvalse_dist.result.view import (
    MANY,
    View,
    array_spacing,
    decibels,
    frequency_unit,
    margins,
    ranking,
    view,
)

_POINTS = 2048


def plot_lines(
    result: Record,
    ax: Any,
    spacing: float | None,
    sign: int,
    sample_rate: float | None,
    level: float,
) -> Any:
    """Stems, intervals and widths, on the data's spectrum and the floor of its noise."""
    ax, lines = _axes(ax), view(result, level)
    spacing = array_spacing(result, spacing, sample_rate)
    frequencies, spectrum = _spectrum(result)
    shown = np.abs(frequencies) <= 2 * np.pi * (spacing or np.inf)
    if result.band.size:
        ends = np.searchsorted(
            frequencies, [f(np.r_[result.band, lines.centres]) for f in (min, max)]
        )
        shown[: max(ends[0] - 2, 0)] = shown[ends[1] + 2 :] = False
    heights = np.interp(lines.centres, frequencies, spectrum := decibels(spectrum))
    frequencies, spectrum = frequencies[shown], spectrum[shown]
    label, places = _along_axis(result, frequencies, spacing, sign, sample_rate)
    floor = decibels(result.noise_floor(frequencies) / result.working.sum())
    ax.plot(places, spectrum, color="0.65", linewidth=0.8, label="spectrum")
    ax.plot(places, floor, color="0.1", linestyle=":", linewidth=1.3, label="noise")

    centres, errors = _with_errors(result, lines, spacing, sign, sample_rate)
    top = max(spectrum.max(), floor.max())
    lowest = min(floor.min(), np.quantile(spectrum, 0.1), heights.min(initial=np.inf))
    bottom = max(lowest, top - 180) - 6
    ranks = ranking(result, lines)
    leading, many = ranks[:MANY], len(ranks) > MANY
    ax.vlines(centres[leading], bottom, heights[leading], color="C0", linewidth=0.8, alpha=0.6)
    name = f"{'tones' if result.real else 'lines'}, with {level * 100:g}% intervals"
    style = {"color": "C0", "ms": 2 if many else 4, "capsize": 0 if many else 3}
    ax.errorbar(centres, heights, xerr=errors, fmt="o", label=name, **style)
    ax.plot(centres[leading], heights[leading], "o", color="C0", ms=4)
    if (broad := (widths := result.widths[lines.index]) > 0).any():
        halves = replace(lines, low=lines.centres - widths / 2, high=lines.centres + widths / 2)
        below, above = _with_errors(result, halves, spacing, sign, sample_rate)[1]
        edges = (centres - below)[broad], (centres + above)[broad]
        ax.hlines(heights[broad] - 3, *edges, color="C1", linewidth=3, label="widths")
    ax.set(xlabel=label, ylabel="power (dB)", xlim=(places.min(), places.max()))
    if spacing is None and _crowds_near_zero(result, lines, floor):
        ax.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(places[4])), linscale=0.5)
    ax.set_ylim(bottom, top + 0.2 * (top - bottom))
    ax.legend(loc="upper center", ncols=4, frameon=False, fontsize="small")
    _label_apart(ax, np.c_[centres, heights][leading], [f"{c:z.4g}" for c in centres[leading]])
    return ax


def _label_apart(ax: Any, points: Real, texts: list[str]) -> None:
    """Label each point, unless that would run into the label of one before it."""
    taken: list[Any] = []
    for point, text in zip(points, texts, strict=True):
        if np.isfinite(point).all():
            label = ax.annotate(
                text, point, (0, 5), textcoords="offset points", ha="center", size=8
            )
            label.set(in_layout=False, bbox={"color": "white", "alpha": 0.6, "pad": 0})
            box = label.get_window_extent().padded(3)  # the layout may yet shrink the axes
            if box.count_overlaps(taken):
                label.remove()
            else:
                taken.append(box)


def _crowds_near_zero(result: Record, lines: View, floor: Real) -> bool:
    """Whether a logarithmic axis helps: several lines, or most of the floor's fall, are low."""
    if not result.real or len(floor) < 200 or result.band.size:
        return False
    low = (lines.centres > 0) & (lines.centres < np.pi / 16)
    crowded = low.sum() >= max(len(low) / 2, 3) or (low & (lines.centres < np.pi / 200)).any()
    return bool(crowded or floor[: len(floor) // 16].max() > np.median(floor) + 30)


def plot_tracks(
    results: Iterable[Record],
    ax: Any = None,
    *,
    spacing: float | None = None,
    sign: int = 1,
    sample_rate: float | None = None,
    level: float = 0.95,
) -> Any:
    """Draw the lines of a sequential run, with their intervals, by group; return the axes.

    The units are chosen as in `Result.plot`.
    """
    ax = _axes(ax)
    label, points = "frequency", [np.zeros((5, 0))]
    for group, result in enumerate(results):
        lines, spacing = view(result, level), array_spacing(result, spacing, sample_rate)
        label, _ = _along_axis(result, np.zeros(0), spacing, sign, sample_rate)
        centres, errors = _with_errors(result, lines, spacing, sign, sample_rate)
        powers = decibels(result.powers[lines.index])
        points.append(np.vstack([np.full(len(centres), group), centres, errors, powers]))
    groups, centres, below, above, powers = np.hstack(points)
    ax.errorbar(groups, centres, yerr=[below, above], fmt="none", color="0.6", linewidth=1)
    dots = ax.scatter(groups, centres, c=powers, s=12, zorder=3)
    ax.figure.colorbar(dots, ax=ax, label="power (dB)")
    ax.set(xlabel="group", ylabel=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            'plots need matplotlib, the "plot" extra: pip install matplotlib'
        ) from None
    return pyplot.subplots(figsize=(8, 4), layout="constrained")[1]


def _spectrum(result: Record) -> tuple[Real, Real]:
    if result.spectrum.size:
        frequencies, power = result.spectrum[
            :, result.spectrum[0] >= (0 if result.real else -np.inf)
        ]
        return frequencies, power / result.working.sum()
    size = max(len(Geometry(result.positions).grid), _POINTS)
    frequencies = wrap(np.arange(size) * (2 * np.pi / size))
    power = np.fft.hfft(result.autocorrelation, size) / result.working.sum() ** 2
    shown = frequencies.argsort()[size // 2 if result.real else 0 :]
    return frequencies[shown], power[shown]


def _along_axis(
    result: Record, frequencies: Real, spacing: float | None, sign: int, sample_rate: float | None
) -> tuple[str, Real]:
    if spacing is not None:
        return "angle from broadside (°)", units.angles(frequencies, spacing, sign)
    unit, scale = frequency_unit(result, sample_rate)
    return f"frequency ({unit})", frequencies * scale


def _with_errors(
    result: Record, lines: View, spacing: float | None, sign: int, sample_rate: float | None
) -> tuple[Real, Real]:
    """Where the lines are on the axis, and how far their intervals reach below and above."""
    _, centres = _along_axis(result, lines.centres, spacing, sign, sample_rate)
    if spacing is None:
        half = margins(result, lines, sample_rate) * frequency_unit(result, sample_rate)[1]
        return centres, np.array([half, half])
    ends = np.array(units.angle_interval(lines.low, lines.high, spacing, sign))
    return centres, np.abs(ends - centres)
