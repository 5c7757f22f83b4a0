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
from mvalse_dist.result.view import View, decibels, frequency_unit, margins, view

_POINTS = 2048


def plot_lines(
    result: Record,
    ax: Any,
    spacing: float | None,
    sign: int,
    sample_rate: float | None,
    level: float,
) -> Any:
    """Stems, intervals and widths, over the data's spectrum and the floor of its noise."""
    ax = _axes(ax)
    spacing = result.spacing if spacing is None else spacing
    frequencies, spectrum = _spectrum(result)
    if spacing is not None:
        visible = np.abs(frequencies) <= 2 * np.pi * spacing
        frequencies, spectrum = frequencies[visible], spectrum[visible]
    label, places = _along_axis(result, frequencies, spacing, sign, sample_rate)
    floor = decibels(result.noise_floor(frequencies) / result.n_sensors)
    ax.plot(places, decibels(spectrum), color="0.6", linewidth=1, label="spectrum of the data")
    ax.plot(places, floor, color="0.2", linestyle=":", linewidth=1.2, label="noise")

    lines = view(result, level)
    centres, errors = _with_errors(result, lines, spacing, sign, sample_rate)
    widths = result.widths[lines.index]
    # A broad line's power is not in one place, so it is marked on the spectrum.
    heights = np.interp(lines.centres, frequencies, decibels(spectrum))
    heights = np.where(widths > 0, heights, decibels(result.powers[lines.index]))
    top = max(float(decibels(spectrum.max())), heights.max(initial=-np.inf))
    lowest = min(
        floor.min(), float(decibels(np.quantile(spectrum, 0.1))), heights.min(initial=np.inf)
    )
    bottom = max(lowest, top - 140) - 6
    ax.vlines(centres, bottom, heights, color="C0", linewidth=1)
    name = f"{'tones' if result.real else 'lines'}, with {level * 100:g}% intervals"
    ax.errorbar(centres, heights, xerr=errors, fmt="o", color="C0", ms=4, capsize=4, label=name)
    if widths.any():
        halves = replace(lines, low=lines.centres - widths / 2, high=lines.centres + widths / 2)
        (below, above), broad = (
            _with_errors(result, halves, spacing, sign, sample_rate)[1],
            widths > 0,
        )
        ends = (centres - below)[broad], (centres + above)[broad]
        ax.hlines(heights[broad] - 3, *ends, color="C1", linewidth=3, label="widths")
    ax.set(xlabel=label, ylabel="power (dB)", xlim=(places.min(), places.max()))
    if spacing is None and _crowds_near_zero(result, lines, floor):
        ax.set_xscale("symlog", linthresh=places[4], linscale=0.2)
    ax.set_ylim(bottom, top + 0.18 * (top - bottom))
    ax.legend(loc="upper center", ncols=4, frameon=False, fontsize="small")
    return ax


def _crowds_near_zero(result: Record, lines: View, floor: Real) -> bool:
    """Whether a logarithmic axis helps: several lines, or most of the floor's fall, are low."""
    if not result.real or len(floor) < 200:
        return False
    low = (lines.centres > 0) & (lines.centres < np.pi / 16)
    return bool(low.sum() >= 3 or floor[: len(floor) // 16].max() > np.median(floor) + 30)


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
        lines, spacing = view(result, level), result.spacing if spacing is None else spacing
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
        return frequencies, power / result.n_sensors
    size = max(len(Geometry(result.positions).grid), _POINTS)
    frequencies = wrap(np.arange(size) * (2 * np.pi / size))
    power = np.fft.hfft(result.autocorrelation, size) / result.n_sensors**2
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
